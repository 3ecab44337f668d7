"""What one expiry's quotes say of its spline.

Each mid is a noisy reading of log s. A prior holds the smile to the model's shape, and keeps the
difference smooth. The mids count for little, so that their rounding does not show; where that would
leave a quote's spread, its edge pushes back.

Old quotes are off together: by some multiple of their `move` and of their `age`, each a straight
line in y. Those four multiples are fitted with the spline, so old quotes give a smile its shape
and new ones its height.
"""

import numpy as np

from ngarch.daemon._market.chain import Market, Record
from ngarch.daemon._surface import bands
from ngarch.daemon._surface.bands import ROWS, SIDE
from ngarch.daemon._surface.spline import COEFFICIENTS, LOWEST, SPACING, cell_of, height, values
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._model.special import log

PLACE, TARGET, NOISE, LEEWAY = range(4)
"""The rows of the readings: where, log s, its variance, and how far `fair` may be from it."""

# Empirical deviations of log s over the model's: of a coefficient, and of its first differences.
_PRIOR_DEVIATIONS = (1.5, 0.15, 0.06, 0.02)
NOISE_IN_HALF_SPREADS, _LEAST_NOISE = 0.7, 2e-4
_THIN_NOISE = 0.2  # Added to each quote's noise, over the square of its expiry's quote count.
# In half spreads: where the edge begins to push, its noise, and how far on it pushes no harder.
_EDGE, _EDGE_NOISE, _HOPELESS = 0.65, 0.06, 0.35
# Of old quotes' errors, in units of their move and age: the shared ones, and each quote's own.
_SHARED, _OWN = (1.0, 0.5, 1.0, 0.5), 0.4


def prior_precision() -> Floats:
    differences = (np.diff(np.eye(COEFFICIENTS), order, axis=0) for order in range(4))
    pairs = zip(differences, _PRIOR_DEVIATIONS, strict=True)
    return np.asarray(sum(d.T @ d / sigma**2 for d, sigma in pairs))


_PRIOR = bands.banded(prior_precision())


@kernel
def take_readings(market: Market, places: Floats) -> Floats:
    readings = np.empty((4, len(places)))
    for i in range(len(places)):
        half, aged = market.half_spread[i] / market.s[i], market.move[i] ** 2 + market.age[i] ** 2
        readings[PLACE, i], readings[TARGET, i] = places[i], log(market.s[i])
        readings[NOISE, i] = (NOISE_IN_HALF_SPREADS * half) ** 2 + _OWN**2 * aged
        readings[LEEWAY, i] = half if aged < 0.1 * half * half else np.inf
    return readings


@formula
def start_from(mean: Floats, system: Floats) -> None:
    """The prior alone."""
    bands.copy(_PRIOR, system)
    for i in range(COEFFICIENTS):
        system[i, SIDE] += _PRIOR[i, 0] * mean[i]
        for a in range(1, 4):
            system[i, SIDE] += _PRIOR[i, a] * mean[i + a]
            system[i + a, SIDE] += _PRIOR[i, a] * mean[i]


@kernel
def add_quotes(
    expiry: Record, market: Market, readings: Floats, trust: float, system: Floats
) -> int:
    """Adds the expiry's mids, less the errors that its old quotes share. Returns how many."""
    quoted = aged = 0
    for i in range(expiry["first"], expiry["end"]):
        quoted += market.s[i] > 0.0
        aged += market.s[i] > 0.0 and market.age[i] > 0.0
    floor = _LEAST_NOISE**2 + (_THIN_NOISE / max(quoted, 1) ** 2) ** 2
    shared = len(_SHARED) if aged else 0
    border, corner = np.zeros((2 * shared, ROWS)), np.zeros((shared, shared + 1))
    for i in range(expiry["first"], expiry["end"]):
        if market.s[i] > 0.0:
            place, target = readings[PLACE, i], readings[TARGET, i]
            cell, weight = cell_of(place), trust / (readings[NOISE, i] + floor)
            at, y = values(place, cell), LOWEST + SPACING * place
            bands.observe(system, cell, at, target, weight)
            loads = market.move[i], y * market.move[i], market.age[i], y * market.age[i]
            for a in range(shared if market.age[i] else 0):
                corner[a, shared] += weight * loads[a] * target
                for b in range(4):
                    border[a, cell + b] += weight * loads[a] * at[b]
                    corner[a, b] += weight * loads[a] * loads[b]
    if aged:
        _remove_shared(system, border, corner, np.empty((ROWS, SIDE + 1)), np.empty(ROWS))
    return quoted


@formula
def _remove_shared(system: Floats, border: Floats, corner: Floats, work: Floats, c: Floats) -> None:
    """Finds the shared errors by Schur's rule, and takes them off the right-hand side."""
    count = len(_SHARED)
    bands.copy(system, work)
    bands.solve(work, c)
    for a in range(count):
        corner[a, a] += 1.0 / _SHARED[a] ** 2
        for i in range(ROWS):
            border[count + a, i] = border[a, i]
        bands.substitute(work, border[count + a])
    for a in range(count):
        for i in range(COEFFICIENTS):
            corner[a, count] -= border[a, i] * c[i]
            for b in range(count):
                corner[a, b] -= border[a, i] * border[count + b, i]
    for pivot in range(count):
        for a in range(count):
            share = 0.0 if a == pivot else corner[a, pivot] / corner[pivot, pivot]
            for b in range(count + 1):
                corner[a, b] -= share * corner[pivot, b]
    for a in range(count):
        for i in range(COEFFICIENTS):
            system[i, SIDE] -= border[a, i] * corner[a, count] / corner[a, a]


@formula
def keep_inside(expiry: Record, readings: Floats, c: Floats, trust: float, system: Floats) -> float:
    """Adds the edge of each spread that the smile has neared. Returns their Huber loss."""
    loss = 0.0
    for i in range(expiry["first"], expiry["end"]):
        half, place = readings[LEEWAY, i], readings[PLACE, i]
        if half < np.inf:
            miss = height(c, place) - readings[TARGET, i]
            beyond = abs(miss) - _EDGE * half
            if beyond > 0.0:
                edge = readings[TARGET, i] + (_EDGE if miss > 0.0 else -_EDGE) * half
                weight = trust / (_EDGE_NOISE * half + _LEAST_NOISE) ** 2
                inner = min(beyond, _HOPELESS * half + _LEAST_NOISE)
                cell = cell_of(place)
                bands.observe(system, cell, values(place, cell), edge, weight * inner / beyond)
                loss += weight * inner * (2.0 * beyond - inner)
    return loss
