"""What keeps a smile free of static arbitrage, as penalties on its spline at close, even points.

The density of log(strike / forward) has the sign of Durrleman's

    g = (1 - k s'/s)^2 - (s s'/2)^2 + s s''

and a later expiry's s may not be under an earlier one's at the same k. Each bound is aimed at with
a margin, so that it also holds between the points.
"""

import numpy as np

from ngarch.daemon._surface import bands
from ngarch.daemon._surface.spline import (
    CELLS,
    LOWEST,
    SPACING,
    bends,
    cell_of,
    cubic,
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
POINTS = len(PLACES)
_SECANTS = 1.0 / np.hypot(1.0, MONEYNESS)

_LEAST_G, _G_WEIGHT = 0.01, 3e4
_GAP, _GAP_WEIGHT = 1.2e-3, 1e6  # In log s.
_STEEPEST = 0.5  # Of log s in y, at the ends: total variance is then linear in k.
_HELD = 0.4  # The share of its margin that a bound must keep.


@formula
def sample(c: Floats, out: Floats) -> None:
    """log s at each point, and in the next two rows its derivatives in y."""
    for cell in range(CELLS):
        level, linear, square, cube = cubic(c, cell)
        for third in range(4):
            t, point = third / 3.0, np.uint64(3 * cell + third)
            out[0, point] = level + t * (linear + t * (square + t * cube))
            out[1, point] = (linear + t * (2.0 * square + 3.0 * t * cube)) * (1 / SPACING)
            out[2, point] = (2.0 * square + 6.0 * t * cube) * (1 / SPACING**2)


@formula
def _densities(scale: float, out: Floats) -> None:
    """Puts g in the place of a sample's log s."""
    first, slopes_, bends_, inverse = out[0], out[1], out[2], 1.0 / scale
    for point in range(POINTS):
        square, slope = exp(2.0 * first[point]), slopes_[point]
        lean, ratio = MONEYNESS[point] * _SECANTS[point], square * (_SECANTS[point] * inverse) ** 2
        tilt, curve = 1.0 - lean * slope, slope * (slope - lean) + bends_[point]
        first[point] = tilt * abs(tilt) + ratio * (curve - 0.25 * square * slope * slope)


@formula
def keep_convex(
    system: Floats, c: Floats, scale: float, firmness: float, scratch: Floats
) -> tuple[float, bool]:
    """Adds a penalty, linearised at c, wherever the density is low. Also says if it is too low.

    `scratch` is the spline's `sample`, and is used up.
    """
    penalty, sound, weight = 0.0, True, firmness * _G_WEIGHT
    _densities(scale, scratch)
    for point in range(POINTS):
        g, is_end = scratch[0, point], point == 0 or point == POINTS - 1
        if g > _LEAST_G and not is_end:
            continue
        cell, x = cell_of(PLACES[point]), MONEYNESS[point]
        t, lean = PLACES[point] - cell, x * _SECANTS[point]
        at, along, across = values(PLACES[point], cell), slopes(t), bends(t)
        slope, bend, square = scratch[1, point], scratch[2, point], exp(2.0 * dot(at, c, cell))
        ratio, tilt = square * (_SECANTS[point] / scale) ** 2, 1.0 - lean * slope
        steep, curve = 0.25 * ratio * square * slope, slope * (slope - lean) + bend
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
        if is_end:
            outward = slope * (1.0 if point else -1.0)
            if not 0.0 <= outward <= _STEEPEST:
                sound &= -0.02 < outward < _STEEPEST + 0.02
                wanted = min(max(outward, 0.0), _STEEPEST) * (SPACING if point else -SPACING)
                bands.observe(system, cell, along, wanted, weight)
                penalty += weight * (slope * SPACING - wanted) ** 2
    return penalty, not sound


@formula
def trace(other: Floats, ratio: float, bound: Floats) -> None:
    """Another smile's log s at our points, and their places on it. `ratio` is of our scales."""
    heights, places = bound[0], bound[1]
    for point in range(POINTS):
        places[point] = place_of(MONEYNESS[point] * ratio)
    for point in range(POINTS):
        heights[point] = height(other, places[point])


@formula
def keep_apart(
    system: Floats, log_s: Floats, bound: Floats, sign: float, firmness: float, covariance: Floats
) -> tuple[float, bool]:
    """The same for a smile that should be above a traced one (`sign` 1), or under it.

    It gives way to one that it should be under only as far as that one's `covariance` warrants.
    """
    penalty, sound = 0.0, True
    for point in range(POINTS):
        gap = sign * (log_s[point] - bound[0, point])
        if not gap > _GAP:
            sound &= gap > _HELD * _GAP
            weight, cell = firmness * _GAP_WEIGHT, cell_of(bound[1, point])
            if sign < 0.0:
                doubt = bands.variance(covariance, cell, values(bound[1, point], cell))
                weight = 1.0 / (doubt + 1.0 / weight)
            cell = cell_of(PLACES[point])
            at = values(PLACES[point], cell)
            bands.observe(system, cell, at, bound[0, point] + sign * _GAP, weight)
            penalty += weight * (_GAP - gap) ** 2
    return penalty, not sound


@formula
def is_under(log_s: Floats, bound: Floats) -> bool:
    under = False
    for point in range(POINTS):
        under |= not log_s[point] - bound[0, point] > _HELD * _GAP
    return under
