"""One expiry's spline, between its quotes and the penalties that keep it free of arbitrage."""

import numpy as np

from ngarch.daemon._engine.records.chain import Record
from ngarch.daemon._engine.surface import arbitrage, bands, evidence
from ngarch.daemon._engine.surface.evidence import Readings
from ngarch.daemon._engine.surface.spline import COEFFICIENTS
from ngarch.daemon._engine.surface.state import BUTTERFLY, CALENDAR
from ngarch.surrogate._base.jit import routine

_ROUNDS = 80  # Enough for wild quotes.
_FEW_ROUNDS = 8  # Once the budget is spent. Sound quotes take no more.
_ROUND_WORK = 1.5  # As `Work` counts it: of a round,
_STRIKE_WORK = 0.01  # and of each strike in it.
_FULL_STEPS = 5  # A step into the smile below is mostly mended by the next. After so many,
_HALVINGS = 5  # one that raises the loss is halved instead.
_FIRMER = 10.0  # The factor on the penalties, when a minimum still has arbitrage.
_ENOUGH = 1.0  # A fall in the loss, in squared errors, that is not worth another step;
_ENOUGH_A_QUOTE = 0.02  # and more for each quote, since their own noise adds about 1.
_LONGEST_STEP = 0.4  # In log s, once the penalties are in.


@routine
def minimise(
    smile: Record,
    later: Record,
    bounded: tuple[bool, bool],
    afresh: bool,
    readings: Readings,
    work: Record,
) -> int:
    """Minimises the loss of its system and the penalties by Newton's method.

    It starts from the system's own solution if `afresh`, and else from the present spline.
    `bounded` says whether it must stay above what `work` has traced below, and under `later`.
    Leaves the last factors in `work`, and the heights in `readings`. Returns the faults left.
    """
    c, step, own = smile.coefficients, work.step, work.own
    system, penalised, factors = smile.system, work.penalised, work.factors
    faults, firmness, best, halvings = 0, 1.0, np.inf, 0
    if afresh:
        bands.solve(system, factors, c)
    if bounded[1]:
        arbitrage.trace(later.coefficients, smile.scale / later.scale, work.above)
    rounds = _ROUNDS if work.left > 0.0 else _FEW_ROUNDS
    for attempt in range(rounds + 1):
        work.left -= _ROUND_WORK + _STRIKE_WORK * readings.strikes
        bands.copy(system, penalised)
        penalty, faults = evidence.keep_inside(readings, c, smile.trust, penalised), 0
        arbitrage.sample(c, own, 3)
        if bounded[0]:
            loss, crossed = arbitrage.keep_above(penalised, own, work.below, firmness)
            penalty, faults = penalty + loss, CALENDAR * crossed
        if bounded[1]:
            loss = arbitrage.keep_under(penalised, own, work.above, later.covariance)
            penalty, smile.pressure = penalty + loss, loss
        loss, dented = arbitrage.keep_convex(penalised, c, smile.scale, firmness, own)
        penalty, faults = penalty + loss, faults | BUTTERFLY * dented
        if (afresh and not attempt and not penalty) or attempt == rounds:
            break
        loss = penalty + bands.loss(system, c)
        if (
            not loss <= (best if attempt > _FULL_STEPS * bounded[0] else np.inf)
            and halvings < _HALVINGS
        ):
            halvings += 1
            for j in range(COEFFICIENTS):
                step[j] *= 0.5
                c[j] -= step[j]
            continue
        bands.solve(penalised, factors, step)
        longest, stalled = 0.0, halvings == _HALVINGS
        for j in range(COEFFICIENTS):
            step[j] -= c[j]
            longest = max(longest, abs(step[j]))
        best, halvings = loss, 0
        if stalled or bands.gain(factors, step) < _ENOUGH + _ENOUGH_A_QUOTE * readings.quoted:
            if not faults:
                break
            firmness, best = firmness * _FIRMER, np.inf
        for j in range(COEFFICIENTS):
            step[j] *= min(1.0, _LONGEST_STEP / longest)
            c[j] += step[j]
    smile.unsettled = faults > 0 and rounds < _ROUNDS
    return faults
