"""The parts of an answer that describe the model and the quotes."""

import math
from bisect import bisect_right
from itertools import compress

from ngarch.daemon._engine.audit.passes import Findings
from ngarch.daemon._engine.carry.dividends import to_come
from ngarch.daemon._engine.records.terms import Terms
from ngarch.daemon._engine.solver.calibrator import event_move
from ngarch.daemon._engine.solver.estimates import estimates
from ngarch.daemon._engine.solver.search import Solution
from ngarch.daemon._engine.surface.scores import Scores
from ngarch.daemon._engine.tick.reader import Reading
from ngarch.daemon._engine.tick.result import Counts, Model, Quality, Underlier
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._models.ngarch.params import Params
from ngarch.surrogate._pricing.domain import PARAMETER_AXES

_USED, _NO_MARKET, _INVALID = map(int, (Verdict.USED, Verdict.NO_MARKET, Verdict.INVALID))
_TERMS = "exercise", "spot", "rates", "dividends", "events"
_BOUNDS = -1.0, 1.0
_LEFT_OUT = [verdict.name.lower() for verdict in Verdict][_NO_MARKET:]


def describe_solution(solution: Solution, steps_per_year: float, reading: Reading) -> Model:
    x, places = solution.x, solution.x.tolist()[: len(PARAMETER_AXES)]
    params, errors = estimates(solution.patch.maps, x, solution.normal, solution.descent.quotes)
    return describe_params(
        Params._make(params),
        steps_per_year,
        reading.judged.longest_steps,
        dict(zip(Params._fields, errors, strict=True)),
        tuple(compress(PARAMETER_AXES, map(_BOUNDS.__contains__, places))),
        event_move(x) if reading.has_events else None,
    )


def describe_quality(
    solution: Solution, scores: Scores, found: Findings, tally: list[int]
) -> Quality:
    vol_30d = scores.vol_30d if scores.vol_30d > 0 else None
    inside = found.used_inside / tally[_USED]
    return Quality(scores.rmse_vol, inside, solution.descent.iterations, found.share, vol_30d)


def describe_params(
    params: Params,
    steps_per_year: float,
    longest_steps: float,
    errors: dict[str, float] | None = None,
    at_bound: tuple[str, ...] = (),
    move: float | None = None,
) -> Model:
    decay = 1 - params.persistence
    # The quotes can only show a value that variance is halfway to by the longest of them.
    is_shown = decay > 0 and (1 - decay) ** longest_steps <= 0.5
    long_run_vol = math.sqrt(params.beta0 / decay * steps_per_year) if is_shown else None
    return Model(params._asdict(), errors, 1 - decay, long_run_vol, at_bound, move)


def describe_underlier(terms: Terms, reading: Reading) -> Underlier:
    now, timeline, spot = reading.tick.now, terms.timeline, reading.carried.spot
    is_implied = (
        terms.given.exercise is None,
        spot > 0 and spot != now.spot,
        not terms.given.rates,
        terms.implies_dividends,
        terms.implies_events,
    )
    return Underlier(
        str(terms.exercise),
        spot if spot > 0 else None,
        timeline.dividends and to_come(timeline.dividends, now.ts_ns),
        timeline.events and timeline.events[bisect_right(timeline.events, now.ts_ns) :],
        reading.assumed.on_futures,
        tuple(compress(_TERMS, is_implied)),
    )


def count_quotes(tally: list[int]) -> Counts:
    counts = tally[_NO_MARKET:]
    left_out = dict(compress(zip(_LEFT_OUT, counts, strict=True), counts))
    return Counts(tally[_USED], sum(tally[_INVALID:]), left_out)
