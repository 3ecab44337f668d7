"""The parts of an answer that describe the model and the quotes, and the doubts they raise."""

import math

import numpy as np

from ngarch.daemon._engine.result import Counts, Model
from ngarch.daemon._market.book import Book
from ngarch.daemon._market.reader import Reading
from ngarch.daemon._market.stream import Stream
from ngarch.daemon._market.terms import Terms
from ngarch.daemon._solver.calibrator import event_move
from ngarch.daemon._solver.estimates import estimates
from ngarch.daemon._solver.search import Solution
from ngarch.daemon._surface.scores import Scores
from ngarch.daemon._vocabulary import Reason, Verdict
from ngarch.surrogate._model.params import Params
from ngarch.surrogate._pricing.domain import PARAMETER_AXES

_ENOUGH_QUOTES, _ENOUGH_EXPIRIES = 10, 2  # To tell five parameters apart.
_THIN_SHARE = 0.15  # Of the listed contracts that have a two-sided quote.
_POOR_SHARE = 0.15  # rmse_vol over the mean volatility.
_LEAST_INSIDE = 0.6  # Of an American snapshot's quotes.
_OLD_SHARE = 0.25  # Of the quoted rungs, in the maturities that are fitted.

_USED, _NO_MARKET, _INVALID = map(int, (Verdict.USED, Verdict.NO_MARKET, Verdict.INVALID))
_TOO_WIDE = int(Verdict.TOO_WIDE)
_LEFT_OUT = [verdict.name.lower() for verdict in Verdict][_NO_MARKET:]


def describe_solution(solution: Solution, steps_per_year: float, has_events: bool) -> Model:
    used = solution.descent.quotes
    params, errors = estimates(solution.patch.maps, solution.x, solution.normal, used)
    places = zip(PARAMETER_AXES, solution.x.tolist(), strict=False)
    return describe_params(
        Params(*params),
        steps_per_year,
        dict(zip(Params._fields, errors, strict=True)),
        tuple(name for name, x in places if abs(x) == 1),
        event_move(solution.x) if has_events else None,
    )


def describe_params(
    params: Params,
    steps_per_year: float,
    errors: dict[str, float] | None = None,
    at_bound: tuple[str, ...] = (),
    move: float | None = None,
) -> Model:
    decay = 1 - params.persistence
    long_run_vol = math.sqrt(params.beta0 / decay * steps_per_year) if decay > 0 else None
    return Model(params._asdict(), errors, 1 - decay, long_run_vol, at_bound, move)


def count_quotes(tally: list[int]) -> Counts:
    left_out = {name: n for name, n in zip(_LEFT_OUT, tally[_NO_MARKET:], strict=True) if n}
    return Counts(tally[_USED], sum(tally[_INVALID:]), left_out)


def doubts(solution: Solution, scores: Scores, tally: list[int], expiries: int) -> list[Reason]:
    """Why a fresh fit, to this many expiries, is not `ok`."""
    listed, reasons = sum(tally[_USED:]), []
    if listed - tally[_NO_MARKET] - tally[_TOO_WIDE] - tally[_INVALID] < _THIN_SHARE * listed:
        reasons.append(Reason.THIN_MARKET)
    if tally[_USED] < _ENOUGH_QUOTES or expiries < _ENOUGH_EXPIRIES:
        reasons.append(Reason.UNIDENTIFIED)
    if not scores.rmse_vol <= _POOR_SHARE * scores.mean_vol:
        reasons.append(Reason.POOR_FIT)
    if solution.is_held_back:
        reasons.append(Reason.OUTSIDE_DOMAIN)
    if not solution.descent.converged:
        reasons.append(Reason.NOT_CONVERGED)
    return reasons


def misprices_exercise(scores: Scores, book: Book, reading: Reading) -> bool:
    """Whether the quotes in the money belie the terms, as they do with a dividend unknown."""
    if not (reading.settled.american and scores.inside_all < _LEAST_INSIDE):
        return False
    quotes = book.chain.quotes
    return bool(np.mean((quotes["ask"] > quotes["bid"]) & (quotes["vol_error"] == 0)) > 0.4)


def market_doubts(
    stream: Stream, terms: Terms, reading: Reading, forwards: list[float]
) -> list[Reason]:
    """Why the quotes themselves are not `ok`."""
    found = (
        (Reason.SEQUENCE_GAP, stream.state.feed.gapped),
        (Reason.DOUBTFUL_TIME, stream.time_is_doubted),
        (Reason.OLD_QUOTES, reading.unvouched_share > _OLD_SHARE),
        (Reason.SPOT_MISMATCH, reading.settled.spot_adrift),
        (Reason.FORWARD_MISMATCH, reading.settled.forwards_broken),
        (Reason.EXERCISE_MISMATCH, terms.contradicted),
        (Reason.NO_FORWARD, math.isnan(sum(forwards))),
    )
    return [reason for reason, holds in found if holds]
