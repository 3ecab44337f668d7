"""The form of one expiry's fair smile.

    log s = sum_j c_j B_j(y),    y = asinh(k / scale)

The B_j are cubic B-splines on even knots, and beyond the last log s goes on in a straight line.
`scale` is about s at the money, so y is about -d there, and reaches far strikes with few knots.
"""

import math

import numpy as np

from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula
from ngarch.surrogate._options.special import log

# The knots in y. They are part of the protocol.
LOWEST = -4.2
SPACING = 0.3
CELLS = 26
COEFFICIENTS = CELLS + 3
KNOT_MONEYNESS = np.sinh(LOWEST + SPACING * (np.arange(COEFFICIENTS) - 1.0))
"""The k over the scale at which each B-spline peaks."""

_PLACE_PER_MONEYNESS = 1.0 / (SPACING * np.hypot(1.0, KNOT_MONEYNESS))

Four = tuple[float, float, float, float]


@formula
def place_of(moneyness: float) -> float:
    """In cells from the lowest knot, for k over the scale."""
    size = abs(moneyness)
    y = math.copysign(log(size + math.sqrt(size * size + 1.0)), moneyness)
    return (y - LOWEST) * (1 / SPACING)


@formula
def cell_of(place: float) -> int:
    inside = place if place > 0.0 else 0.0
    return int(inside if inside < CELLS - 1.0 else CELLS - 1.0) & 0xFF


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
    p, q, r, s = c[cell], c[cell + 1], c[cell + 2], c[cell + 3]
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
    (log_spot, linear, square, cube), t = cubic(c, cell), place - cell
    if 0.0 <= t <= 1.0:
        return log_spot + t * (linear + t * (square + t * cube))
    if t > 1.0:
        return log_spot + t * linear + (2.0 * t - 1.0) * square + (3.0 * t - 2.0) * cube
    return log_spot + t * linear


@formula
def through(s: Floats, c: Floats) -> None:
    """The spline that follows these values at the knots, to fourth order. `s` is used up."""
    for j in range(len(s)):
        s[j] = log(s[j]) if s[j] > 0.0 else 0.0
    c[0], c[COEFFICIENTS - 1] = s[0], s[COEFFICIENTS - 1]
    for j in range(1, COEFFICIENTS - 1):
        c[j] = s[j] - (s[j - 1] - 2.0 * s[j] + s[j + 1]) * (1 / 6)


@formula
def shift(c: Floats, move: float, rise: float) -> None:
    """Keeps each strike's log s, plus `rise`, as log forward / scale makes a small move."""
    before = 2.0 * c[0] - c[1]
    for j in range(COEFFICIENTS):
        after = c[j + 1] if j + 1 < COEFFICIENTS else 2.0 * c[j] - before
        slope, before = 0.5 * (after - before), c[j]
        c[j] += rise + move * slope * _PLACE_PER_MONEYNESS[j]
