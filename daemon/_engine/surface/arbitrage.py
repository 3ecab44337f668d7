"""What keeps a smile free of static arbitrage, as penalties on its spline at close, even points.

The density of log(strike / forward) has the sign of Durrleman's

    g = (1 - k s'/s)^2 - (s s'/2)^2 + s s''

and a later expiry's s may not be under an earlier one's at the same k. Each bound is aimed at with
a margin, so that it also holds between the points.
"""

import numpy as np
from numpy.polynomial import polynomial

from ngarch.daemon._engine.surface import bands
from ngarch.daemon._engine.surface.spline import (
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
from ngarch.surrogate._base.intrinsics import combiner
from ngarch.surrogate._base.jit import formula, routine
from ngarch.surrogate._options.special import exp

PLACES = np.concatenate(
    [np.arange(CELLS + 1), np.arange(CELLS) + 1 / 3, np.arange(CELLS + 1) + 2 / 3]
)
"""The knots, then a third of the way along each cell, then two thirds. The last is only padding."""
PADDED_POINTS, POINTS = len(PLACES), len(PLACES) - 1
MONEYNESS = np.sinh(LOWEST + SPACING * PLACES)
"""k over the scale, at each point."""
_SECANTS = 1.0 / np.hypot(1.0, MONEYNESS)

_LEAST_G = 0.01  # The margin of the density,
_G_WEIGHT = 3e4  # and a weight at which using it all costs about what a missed quote does.
_GAP = 1.2e-3  # The margin between two expiries, in log s,
_GAP_WEIGHT = 1e6  # and the same for it.
_CLOSE_GAP = 0.6  # Between close expiries, the margin is this share of the model's own gap.
_STEEPEST = 0.5  # Of log s in y, at the ends: total variance is then linear in k.
_HELD = 0.4  # The share of its margin that a bound must keep.


def _weights(order: int, t: float) -> Floats:
    """Of a cell's four coefficients, in a derivative in y at a share t of it."""
    cubics = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]).T / 6
    return np.asarray(polynomial.polyval(t, polynomial.polyder(cubics, order)) / SPACING**order)


_WEIGHTS = np.array([[_weights(order, third / 3) for third in range(3)] for order in range(3)])
_FIRST_POINTS = (0, CELLS + 1, 2 * CELLS + 1)
_combine = combiner(CELLS + 1)


@formula
def sample(c: Floats, out: Floats, orders: int) -> None:
    """log s at each point, and in any further rows its derivatives in y."""
    for order in range(orders):
        for third in range(3):
            _combine(_WEIGHTS[order, third], c, 1, out[order][_FIRST_POINTS[third] :])


@formula
def _densities(scale: float, out: Floats, least: float) -> int:
    """Puts g in the place of a sample's log s. Returns at how many points it is under `least`."""
    inverse, low = 1.0 / scale, 0
    for point in range(PADDED_POINTS):
        square, slope = exp(2.0 * out[0, point]), out[1, point]
        lean, ratio = MONEYNESS[point] * _SECANTS[point], square * (_SECANTS[point] * inverse) ** 2
        tilt, curve = 1.0 - lean * slope, slope * (slope - lean) + out[2, point]
        out[0, point] = tilt * abs(tilt) + ratio * (curve - 0.25 * square * slope * slope)
        low += (not out[0, point] > least) & (point < POINTS)
    return low


@formula
def is_dented(c: Floats, scale: float, scratch: Floats) -> bool:
    sample(c, scratch, 3)
    return _densities(scale, scratch, _HELD * _LEAST_G) > 0


@formula
def keep_convex(
    system: Floats, c: Floats, scale: float, firmness: float, scratch: Floats
) -> tuple[float, bool]:
    """Adds a penalty, linearised at c, wherever the density is low. Also says if it is too low.

    `scratch` is the spline's `sample`, and is used up.
    """
    penalty, sound, weight = 0.0, True, firmness * _G_WEIGHT
    any_low = _densities(scale, scratch, _LEAST_G) > 0
    for point in range(0, POINTS if any_low else CELLS + 1, 1 if any_low else CELLS):
        g, is_end = scratch[0, point], point == 0 or point == CELLS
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


@routine
def trace(other: Floats, ratio: float, bound: Floats) -> None:
    """Fills in another smile's log s at our points, their places on it, and the margin to keep.

    `ratio` is that of our scales.
    """
    for point in range(PADDED_POINTS):
        bound[1, point] = place_of(MONEYNESS[point] * ratio)
    for point in range(POINTS):
        bound[0, point] = height(other, bound[1, point])
    bound[2, 0] = min(_GAP, _CLOSE_GAP * abs(ratio - 1.0) + _HELD * _HELD * _GAP)


@formula
def _count_near(own: Floats, bound: Floats, sign: float, gap: float) -> int:
    near = 0
    for point in range(PADDED_POINTS):
        near += (not sign * (own[0, point] - bound[0, point]) > gap) & (point < POINTS)
    return near


@formula
def _aim(system: Floats, point: int, log_s: float, weight: float) -> None:
    cell = cell_of(PLACES[point])
    bands.observe(system, cell, values(PLACES[point], cell), log_s, weight)


@formula
def keep_above(system: Floats, own: Floats, bound: Floats, firmness: float) -> tuple[float, bool]:
    """Adds a penalty wherever a sample is not above a traced smile. Also says if it is too low."""
    penalty, sound, weight, margin = 0.0, True, firmness * _GAP_WEIGHT, bound[2, 0]
    for point in range(POINTS if _count_near(own, bound, 1.0, margin) else 0):
        gap = own[0, point] - bound[0, point]
        if not gap > margin:
            _aim(system, point, bound[0, point] + margin, weight)
            penalty, sound = penalty + weight * (margin - gap) ** 2, sound and gap > _HELD * margin
    return penalty, not sound


@formula
def keep_under(system: Floats, own: Floats, bound: Floats, covariance: Floats) -> float:
    """The same under a later smile, to which it gives way only as far as that one is known."""
    penalty, margin = 0.0, bound[2, 0]
    for point in range(POINTS if _count_near(own, bound, -1.0, margin) else 0):
        gap, place = bound[0, point] - own[0, point], bound[1, point]
        if not gap > margin:
            variance = bands.variance(covariance, cell_of(place), values(place, cell_of(place)))
            weight = 1.0 / (variance + 1.0 / _GAP_WEIGHT)
            _aim(system, point, bound[0, point] - margin, weight)
            penalty += weight * (margin - gap) ** 2
    return penalty


@formula
def is_under(c: Floats, bound: Floats, scratch: Floats) -> bool:
    sample(c, scratch, 1)
    return _count_near(scratch, bound, 1.0, _HELD * bound[2, 0]) > 0
