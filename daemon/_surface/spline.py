"""The form of one expiry's fair smile.

    log s = sum_j c_j B_j(y),    y = asinh(k / scale)

The B_j are cubic B-splines on even knots, and beyond the last log s goes on in a straight line.
`scale` is about s at the money, so y is about -d there, and reaches far strikes with few knots.
"""

import math

import numpy as np

from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._model.special import exp, log

LOWEST, SPACING, CELLS = -4.2, 0.3, 26
COEFFICIENTS = CELLS + 3
KNOTS = LOWEST + SPACING * (np.arange(COEFFICIENTS) - 1.0)
"""The y at which each B-spline peaks."""

Four = tuple[float, float, float, float]


@formula
def place_of(moneyness: float) -> float:
    """In cells from the lowest knot, for k over the scale."""
    size = abs(moneyness)
    y = math.copysign(log(size + math.sqrt(size * size + 1.0)), moneyness)
    return (y - LOWEST) * (1 / SPACING)


@formula
def cell_of(place: float) -> int:
    return int(CELLS - 1.0 if place > CELLS - 1.0 else place if place > 0.0 else 0.0)


@formula
def values(place: float, cell: int) -> Four:
    """The four B-splines that are not zero in a cell."""
    t = min(max(place - cell, 0.0), 1.0)
    u, (a, b, c, d), beyond = 1.0 - t, slopes(t), place - cell - t
    second, third = 4.0 + t * t * (3.0 * t - 6.0), 4.0 + u * u * (3.0 * u - 6.0)
    return (
        u * u * u * (1 / 6) + beyond * a,
        second * (1 / 6) + beyond * b,
        third * (1 / 6) + beyond * c,
        t * t * t * (1 / 6) + beyond * d,
    )


@formula
def slopes(t: float) -> Four:
    """Their derivatives in the place, at a share t of the cell."""
    u = 1.0 - t
    return -0.5 * u * u, t * (1.5 * t - 2.0), u * (2.0 - 1.5 * u), 0.5 * t * t


@formula
def bends(t: float) -> Four:
    return 1.0 - t, 3.0 * t - 2.0, 1.0 - 3.0 * t, t


@formula
def dot(weights: Four, c: Floats, cell: int) -> float:
    first, second = weights[0] * c[cell], weights[1] * c[cell + 1]
    return float(first + second + weights[2] * c[cell + 2] + weights[3] * c[cell + 3])


@formula
def cubic(c: Floats, cell: int) -> Four:
    """The coefficients of a cell's polynomial, in the share of it."""
    at = np.uint64(cell)
    p, q, r, s = c[at], c[at + np.uint64(1)], c[at + np.uint64(2)], c[at + np.uint64(3)]
    return (
        (p + 4.0 * q + r) * (1 / 6),
        0.5 * (r - p),
        0.5 * (p + r) - q,
        (s - p) * (1 / 6) + 0.5 * (q - r),
    )


@formula
def height(c: Floats, place: float) -> float:
    """log s."""
    cell = cell_of(place)
    (level, linear, square, cube), t = cubic(c, cell), place - cell
    if 0.0 <= t <= 1.0:
        return level + t * (linear + t * (square + t * cube))
    if t > 1.0:
        return level + t * linear + (2.0 * t - 1.0) * square + (3.0 * t - 2.0) * cube
    return level + t * linear


@kernel
def places_of(moneyness: Floats) -> Floats:
    places = np.empty(len(moneyness))
    for i in range(len(places)):
        places[i] = place_of(moneyness[i])
    return places


@kernel
def exponentiate(logs: Floats) -> Floats:
    for i in range(len(logs)):
        logs[i] = exp(logs[i])
    return logs
