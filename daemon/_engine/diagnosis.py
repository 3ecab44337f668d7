"""The parts of an answer that describe the model and the quotes, and the doubts they raise."""

import math
from itertools import compress

import numpy as np

from ngarch.daemon._book.book import Book
from ngarch.daemon._book.stream import Stream
from ngarch.daemon._engine.result import Counts, Model, Quality
from ngarch.daemon._reading.reader import Reading
from ngarch.daemon._reading.rounds import Terms
from ngarch.daemon._solver.calibrator import event_move
from ngarch.daemon._solver.estimates import estimates
from ngarch.daemon._solver.search import Solution
from ngarch.daemon._surface.scores import Scores
from ngarch.daemon._vocabulary import Reason, Verdict
from ngarch.surrogate._model.params import Params
from ngarch.surrogate._pricing.domain import PARAMETER_AXES

_ENOUGH_QUOTES = 10  # To tell five parameters apart,
_ENOUGH_EXPIRIES = 2  # and persistence from h0.
_THIN_SHARE = 0.15  # Of the listed contracts that have a two-sided quote.
_POOR_SHARE = 0.15  # rmse_vol over the mean volatility.
_LEAST_INSIDE = 0.75  # Of an American chain's quotes, if many of them are current:
_CURRENT = 0.25  # their error from age is under this share of their spread.
_OLD_SHARE = 0.25  # Of the quoted straddles, in the maturities that are fitted.

_USED, _NO_MARKET, _INVALID = map(int, (Verdict.USED, Verdict.NO_MARKET, Verdict.INVALID))
_TOO_WIDE = int(Verdict.TOO_WIDE)
_BOUNDS = -1.0, 1.0
_LEFT_OUT = [verdict.name.lower() for verdict in Verdict][_NO_MARKET:]


def describe_solution(solution: Solution, steps_per_year: float, has_events: bool) -> Model:
    x, places = solution.x, solution.x.tolist()[: len(PARAMETER_AXES)]
    params, errors = estimates(solution.patch.maps, x, solution.normal, solution.descent.quotes)
    return describe_params(
        Params._make(params),
        steps_per_year,
        dict(zip(Params._fields, errors, strict=True)),
        tuple(compress(PARAMETER_AXES, map(_BOUNDS.__contains__, places))),
        event_move(x) if has_events else None,
    )


def describe_quality(solution: Solution, scores: Scores) -> Quality:
    vol_30d = scores.vol_30d if scores.vol_30d > 0 else None
    iterations = solution.descent.iterations
    return Quality(scores.rmse_vol, scores.inside_spread, iterations, scores.inside_all, vol_30d)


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
    counts = tally[_NO_MARKET:]
    left_out = dict(compress(zip(_LEFT_OUT, counts, strict=True), counts))
    return Counts(tally[_USED], sum(tally[_INVALID:]), left_out)


def doubts(
    solution: Solution,
    scores: Scores,
    tally: list[int],
    expiries: int,
    book: Book,
    reading: Reading,
) -> list[Reason]:
    """Why a fresh fit, to this many expiries, is not `ok`."""
    listed, reasons = sum(tally[_USED:]), []
    if listed - tally[_NO_MARKET] - tally[_TOO_WIDE] - tally[_INVALID] < _THIN_SHARE * listed:
        reasons.append(Reason.THIN_MARKET)
    if tally[_USED] < _ENOUGH_QUOTES or expiries < _ENOUGH_EXPIRIES or reading.judged.only_short:
        reasons.append(Reason.UNIDENTIFIED)
    is_close = scores.rmse_vol <= _POOR_SHARE * scores.mean_vol
    if not is_close or (reading.settled.american and _misprices_exercise(scores, book)):
        reasons.append(Reason.POOR_FIT)
    if solution.is_held_back:
        reasons.append(Reason.OUTSIDE_DOMAIN)
    if not solution.descent.converged:
        reasons.append(Reason.NOT_CONVERGED)
    return reasons


def _misprices_exercise(scores: Scores, book: Book) -> bool:
    """Whether the quotes in the money belie the terms, as they do with a dividend unknown."""
    if not scores.inside_all < _LEAST_INSIDE:
        return False
    quotes = book.chain.quotes
    return bool(
        np.mean(quotes["carried"]["vol_error"] < _CURRENT * (quotes["ask"] - quotes["bid"])) > 0.4
    )


def market_doubts(
    stream: Stream, terms: Terms, reading: Reading, forwards: list[float]
) -> list[Reason]:
    """Why the quotes themselves are not `ok`."""
    reasons = []
    if stream.state.feed.gapped:
        reasons.append(Reason.SEQUENCE_GAP)
    if stream.time_is_doubted:
        reasons.append(Reason.DOUBTFUL_TIME)
    if reading.judged.stale_share > _OLD_SHARE:
        reasons.append(Reason.OLD_QUOTES)
    if reading.settled.implied.spot_mismatch:
        reasons.append(Reason.SPOT_MISMATCH)
    if reading.settled.implied.forward_mismatch:
        reasons.append(Reason.FORWARD_MISMATCH)
    if terms.trial.contradicted:
        reasons.append(Reason.EXERCISE_MISMATCH)
    if math.isnan(sum(forwards)):
        reasons.append(Reason.NO_FORWARD)
    return reasons
