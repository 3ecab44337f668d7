"""One expiry's spline, between its quotes and the penalties that keep it free of arbitrage."""

import numpy as np

from ngarch.daemon._market.chain import Record
from ngarch.daemon._surface import arbitrage, bands, evidence
from ngarch.daemon._surface.evidence import Readings
from ngarch.daemon._surface.spline import COEFFICIENTS
from ngarch.daemon._surface.state import BUTTERFLY, CALENDAR
from ngarch.surrogate._base.jit import routine

_ROUNDS, _HALVINGS, _FIRMER = 80, 5, 10.0
_ENOUGH = 1.0  # A fall in the loss, in squared errors, that is not worth another step.
_LONGEST_STEP = 0.4  # In log s, once the penalties are in.


@routine
def settle(
    smile: Record,
    later: Record,
    bounded: tuple[bool, bool],
    afresh: bool,
    readings: Readings,
    bench: Record,
) -> int:
    """Minimises the loss of `bench`'s system and the penalties by Newton's method.

    It starts from the system's own solution if `afresh`, and else from the present spline.
    `bounded` says whether it must stay above what `bench` has traced below, and under `later`.
    Leaves the last factors in `bench`, and the heights in `readings`. Returns the faults left.
    """
    c, step, own = smile["coefficients"], bench["step"], bench["own"]
    system, penalised, factors = bench["system"], bench["penalised"], bench["factors"]
    faults, firmness, best, halvings = 0, 1.0, np.inf, 0
    if afresh:
        bands.solve(system, factors, c)
    if bounded[1]:
        arbitrage.trace(later["coefficients"], smile["scale"] / later["scale"], bench["above"])
    for attempt in range(_ROUNDS + 1):
        bands.copy(system, penalised)
        penalty, faults = evidence.keep_inside(readings, c, smile["trust"], penalised), 0
        arbitrage.sample(c, own, 3)
        if bounded[0]:
            loss, crossed = arbitrage.keep_above(penalised, own, bench["below"], firmness)
            penalty, faults = penalty + loss, CALENDAR * crossed
        if bounded[1]:
            loss = arbitrage.keep_under(penalised, own, bench["above"], later["covariance"])
            penalty, smile["pressure"] = penalty + loss, loss
        loss, dented = arbitrage.keep_convex(penalised, c, smile["scale"], firmness, own)
        penalty, faults = penalty + loss, faults | BUTTERFLY * dented
        if (afresh and not attempt and not penalty) or attempt == _ROUNDS:
            break
        loss = penalty + bands.loss(system, c)
        if not loss <= best and halvings < _HALVINGS:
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
        if stalled or bands.gain(factors, step) < _ENOUGH:
            if not faults:
                break
            firmness, best = firmness * _FIRMER, np.inf
        for j in range(COEFFICIENTS):
            step[j] *= min(1.0, _LONGEST_STEP / longest)
            c[j] += step[j]
    return faults
