"""The fair surface: a spline for each expiry, near the quotes, smooth, and free of arbitrage.

The quoted expiries are fitted from the last to the first, each held under the one after it as
firmly as that is known. An unquoted one takes the model's smile, corrected as its neighbours' are.
Then, from first to last, each is raised wherever it is still under the one before.
"""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._market.chain import Market, Record, Records
from ngarch.daemon._surface import arbitrage, bands, evidence
from ngarch.daemon._surface.bands import ROWS, SIDE
from ngarch.daemon._surface.spline import COEFFICIENTS, exponentiate, height
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.jit import formula, kernel

BUTTERFLY, CALENDAR = 1, 2
"""The bits of `Fair.faults`."""

_OWN, _BELOW, _ABOVE = range(3)  # What is known at the points: of this smile and its bounds.
_ROUNDS, _HALVINGS, _FIRMER = 80, 5, 10.0
_ENOUGH = 1.0  # A fall in the loss, in squared errors, that is not worth another step.
_RETREATS = (1.0, 1e-2, 1e-4, 0.0)  # The trust in quotes so wild that no smile can follow them.
_BORROWED = 0.002  # The least error of an unquoted expiry's log s.
_LONGEST_STEP = 0.4  # In log s, once the penalties are in.


class Fair(NamedTuple):
    scale: Floats
    """For each expiry, as are the rest but `s`."""
    model: Floats
    """The coefficients of the model's smile."""
    coefficients: Floats
    covariance: Floats
    quoted: Ints
    faults: Ints
    s: Floats
    """At each rung."""


def fit_surface(
    expiries: Records, market: Market, readings: Floats, scale: Floats, model: Floats
) -> Fair:
    """`model` is s at the knots, for each expiry."""
    count = len(expiries)
    splines, marks = np.zeros((2, count, ROWS)), np.zeros((2, count), np.int64)
    covariance = np.empty((count, ROWS, SIDE + 1))
    fair = Fair(
        scale, splines[0], splines[1], covariance, marks[0], marks[1], np.empty(len(market.k))
    )
    _fit(expiries, market, readings, model, fair)
    return fair


@kernel
def _fit(expiries: Records, market: Market, readings: Floats, model: Floats, fair: Fair) -> None:
    count, later = len(expiries), -1
    systems, work = np.empty((count, ROWS, SIDE + 1)), np.empty((ROWS, SIDE + 1))
    points, mean, trusts = np.empty((3, 3, arbitrage.POINTS)), np.zeros(ROWS), np.zeros(count)
    for e in range(count - 1, -1, -1):
        _through(model[e], fair.model[e])
        for trust in _RETREATS:
            evidence.start_from(fair.model[e], systems[e])
            fair.quoted[e] = evidence.add_quotes(expiries[e], market, readings, trust, systems[e])
            if not fair.quoted[e]:
                break
            trusts[e], place = trust, (e, later, False)
            _begin(systems[e], work, fair.coefficients[e])
            if not _settle(expiries[e], readings, trust, fair, place, points, systems[e], work):
                break
        if fair.quoted[e]:
            bands.invert(work, fair.covariance[e])
            later = e

    earlier = -1
    for e in range(count):
        if not expiries[e]["forward"] > 0.0:
            continue
        if not fair.quoted[e]:
            _borrow(expiries, fair, e, mean, systems[e])
            _begin(systems[e], work, fair.coefficients[e])
        if earlier >= 0:
            _trace(fair.coefficients[earlier], fair.scale[e] / fair.scale[earlier], points[_BELOW])
            arbitrage.sample(fair.coefficients[e], points[_OWN])
        if not fair.quoted[e] or (
            earlier >= 0 and arbitrage.is_under(points[_OWN, 0], points[_BELOW])
        ):
            place = e, neighbours(expiries, fair.quoted, e)[1], earlier >= 0
            fair.faults[e] = _settle(
                expiries[e], readings, trusts[e], fair, place, points, systems[e], work
            )
        earlier = e
    for e in range(count):
        c = fair.coefficients[e]
        for i in range(expiries[e]["first"], expiries[e]["end"]):
            fair.s[i] = height(c, readings[evidence.PLACE, i])
    exponentiate(fair.s)


@kernel
def _trace(other: Floats, ratio: float, bound: Floats) -> None:
    arbitrage.trace(other, ratio, bound)


@kernel
def _begin(system: Floats, work: Floats, c: Floats) -> None:
    bands.copy(system, work)
    bands.solve(work, c)


@formula
def _through(s: Floats, c: Floats) -> None:
    """The spline that follows these values at the knots, to fourth order."""
    before = here = math.log(s[0])
    for j in range(COEFFICIENTS):
        after = math.log(s[min(j + 1, COEFFICIENTS - 1)])
        c[j] = here - (before - 2.0 * here + after) / 6.0 * (0 < j < COEFFICIENTS - 1)
        before, here = here, after


@kernel
def _settle(
    expiry: Record,
    readings: Floats,
    trust: float,
    fair: Fair,
    place: tuple[int, int, bool],
    points: Floats,
    system: Floats,
    work: Floats,
) -> int:
    """Minimises the system's loss and the penalties by Newton's method, from the present spline.

    `place` is its expiry, the next quoted one or -1, and whether `points` has one to stay above.
    The penalties of arbitrage are made firmer until they are kept. Leaves the last factors in
    `work`, and returns the faults that remain.
    """
    e, later, has_earlier = place
    c, step, own, doubt = fair.coefficients[e], np.zeros(ROWS), points[_OWN], fair.covariance[later]
    faults, firmness, best, halvings = 0, 1.0, np.inf, 0
    if later >= 0:
        _trace(fair.coefficients[later], fair.scale[e] / fair.scale[later], points[_ABOVE])
    for _ in range(_ROUNDS):
        bands.copy(system, work)
        loss, faults = (
            bands.loss(system, c) + evidence.keep_inside(expiry, readings, c, trust, work),
            0,
        )
        arbitrage.sample(c, own)
        for side in range(_BELOW if has_earlier else _ABOVE, _ABOVE + (later >= 0)):
            sign, firm = (1.0, firmness) if side == _BELOW else (-1.0, 1.0)
            penalty, crossed = arbitrage.keep_apart(work, own[0], points[side], sign, firm, doubt)
            loss, faults = loss + penalty, faults | CALENDAR * (crossed and side == _BELOW)
        penalty, dented = arbitrage.keep_convex(work, c, fair.scale[e], firmness, own)
        loss, faults = loss + penalty, faults | BUTTERFLY * dented
        if not loss <= best and halvings < _HALVINGS:
            halvings += 1
            for j in range(COEFFICIENTS):
                step[j] *= 0.5
                c[j] -= step[j]
            continue
        bands.solve(work, step)
        longest, stalled = 0.0, halvings == _HALVINGS
        for j in range(COEFFICIENTS):
            step[j] -= c[j]
            longest = max(longest, abs(step[j]))
        best, halvings = loss, 0
        if stalled or bands.gain(work, step) < _ENOUGH:
            if not faults:
                break
            firmness, best = firmness * _FIRMER, np.inf
        for j in range(COEFFICIENTS):
            step[j] *= min(1.0, _LONGEST_STEP / longest)
            c[j] += step[j]
        faults = BUTTERFLY | CALENDAR  # Until it has been looked at.
    return faults


@formula
def neighbours(expiries: Records, quoted: Ints, e: int) -> tuple[int, int, float, float]:
    """The nearest quoted expiries on each side, or -1, and the share of each one's correction.

    Between two, the mix is linear in total variance. Beyond the first or last, it fades as the
    square root of the ratio of maturities.
    """
    before, after = e - 1, e + 1
    while before >= 0 and not quoted[before]:
        before -= 1
    while after < len(expiries) and not quoted[after]:
        after += 1
    after = after if after < len(expiries) else -1
    steps, short, long = expiries[e]["steps"], expiries[before]["steps"], expiries[after]["steps"]
    of_before = math.sqrt(short / steps) if before >= 0 else 0.0
    of_after = math.sqrt(steps / long) if after >= 0 else 0.0
    if before >= 0 and after >= 0:
        of_after = (steps - short) / (long - short) * long / steps if long > short else 0.5
        of_before = 1.0 - of_after
    return before, after, of_before, of_after


@formula
def _borrow(expiries: Records, fair: Fair, e: int, mean: Floats, system: Floats) -> None:
    """An unquoted expiry's system. It is firm where its neighbours are, so only wings give way."""
    before, after, of_before, of_after = neighbours(expiries, fair.quoted, e)
    for j in range(COEFFICIENTS):
        mean[j] = fair.model[e, j]
        if before >= 0:
            mean[j] += of_before * (fair.coefficients[before, j] - fair.model[before, j])
        if after >= 0:
            mean[j] += of_after * (fair.coefficients[after, j] - fair.model[after, j])
    evidence.start_from(mean, system)
    for j in range(COEFFICIENTS):
        variance = _BORROWED**2
        for other in (before, after):
            variance += fair.covariance[other, j, 0] if other >= 0 else 0.0
        system[j, 0] += 1.0 / variance
        system[j, SIDE] += mean[j] / variance
