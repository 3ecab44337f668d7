"""What keeps a smile free of static arbitrage, as penalties on its spline at close, even points.

The density of log(strike / forward) has the sign of Durrleman's

    g = (1 - k s'/s)^2 - (s s'/2)^2 + s s''

and a later expiry's s may not be under an earlier one's at the same k. Each bound is aimed at with
a margin, so that it also holds between the points.
"""

import math

import numpy as np

from ngarch.daemon._surface import bands
from ngarch.daemon._surface.spline import (
    CELLS,
    LOWEST,
    SPACING,
    bends,
    cell_of,
    dot,
    height,
    place_of,
    slopes,
    values,
)
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula
from ngarch.surrogate._model.special import exp

PLACES = np.linspace(0, CELLS, 3 * CELLS + 1)
MONEYNESS = np.sinh(LOWEST + SPACING * PLACES)
"""k over the scale, at each point."""

_LEAST_G, _G_WEIGHT = 0.01, 3e4
_GAP, _GAP_WEIGHT = 1.2e-3, 1e6  # In log s.
_STEEPEST = 0.5  # Of log s in y, at the ends: total variance is then linear in k.
_HELD = 0.4  # The share of its margin that a bound must keep.


@formula
def keep_convex(system: Floats, c: Floats, scale: float, firmness: float) -> tuple[float, bool]:
    """Adds a penalty, linearised at c, wherever the density is low. Also says if it is too low."""
    penalty, sound, weight = 0.0, True, firmness * _G_WEIGHT
    for point in range(len(PLACES)):
        cell, x = cell_of(PLACES[point]), MONEYNESS[point]
        t, root = PLACES[point] - cell, math.sqrt(1.0 + x * x)
        at, along, across = values(PLACES[point], cell), slopes(t), bends(t)
        log_s = dot(at, c, cell)
        slope, bend = dot(along, c, cell) / SPACING, dot(across, c, cell) / SPACING**2
        s, lean = exp(log_s), x / root
        ratio, tilt = (s / (scale * root)) ** 2, 1.0 - lean * slope
        steep, curve = 0.25 * ratio * s * s * slope, slope * (slope - lean) + bend
        g = tilt * abs(tilt) - steep * slope + ratio * curve
        if not g > _LEAST_G:
            sound &= g > _HELD * _LEAST_G
            by_height = 2.0 * ratio * curve - 4.0 * steep * slope
            by_slope = -2.0 * (abs(tilt) * lean + steep) + ratio * (2.0 * slope - lean)
            a, b, d = by_height, by_slope / SPACING, ratio / SPACING**2
            loads = (
                a * at[0] + b * along[0] + d * across[0],
                a * at[1] + b * along[1] + d * across[1],
                a * at[2] + b * along[2] + d * across[2],
                a * at[3] + b * along[3] + d * across[3],
            )
            bands.observe(system, cell, loads, dot(loads, c, cell) + _LEAST_G - g, weight)
            penalty += weight * (_LEAST_G - g) ** 2
        if point == 0 or point == len(PLACES) - 1:
            outward = slope * (1.0 if point else -1.0)
            if not 0.0 <= outward <= _STEEPEST:
                sound &= -0.02 < outward < _STEEPEST + 0.02
                wanted = min(max(outward, 0.0), _STEEPEST) * (SPACING if point else -SPACING)
                bands.observe(system, cell, along, wanted, weight)
                penalty += weight * (slope * SPACING - wanted) ** 2
    return penalty, not sound


@formula
def trace(other: Floats, ratio: float, covariance: Floats, soft: bool, bound: Floats) -> None:
    """Another smile's log s at our points, and its weight. `ratio` is our scale over its."""
    for point in range(len(PLACES)):
        bound[1, point] = place_of(MONEYNESS[point] * ratio)
    for point in range(len(PLACES)):
        place, weight = bound[1, point], _GAP_WEIGHT
        if soft:
            cell = cell_of(place)
            weight = 1.0 / (bands.variance(covariance, cell, values(place, cell)) + 1.0 / weight)
        bound[0, point], bound[1, point] = height(other, place), weight


@formula
def keep_apart(
    system: Floats, c: Floats, bound: Floats, sign: float, firmness: float
) -> tuple[float, bool]:
    """The same for a smile that should be above a traced one (`sign` 1), or under it."""
    penalty, sound = 0.0, True
    for point in range(len(PLACES)):
        cell = cell_of(PLACES[point])
        at = values(PLACES[point], cell)
        gap = sign * (dot(at, c, cell) - bound[0, point])
        if not gap > _GAP:
            sound &= gap > _HELD * _GAP
            weight = firmness * bound[1, point]
            bands.observe(system, cell, at, bound[0, point] + sign * _GAP, weight)
            penalty += weight * (_GAP - gap) ** 2
    return penalty, not sound
