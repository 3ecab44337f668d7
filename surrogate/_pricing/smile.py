"""The compiled path from parameters to smiles.

Contracting the whole polynomial reads megabytes. A `Patch` is its second-order expansion in the
five parameters about one point, small enough to stay in the processor's cache. From a patch:

    parameters -> `surface_at`, once -> `tabulate`, once an expiry -> `read_off`, once a strike

The polynomial gives f = log(s / sqrt(steps)) as a function of d = -k / s. On a grid of d, the
log-strike k = -d s is explicit, so a smile is a table of s against k and no strike needs a solve.
"""

import math
from typing import NamedTuple

import numpy as np

from ngarch.surrogate._base.arrays import Floats, Singles
from ngarch.surrogate._base.intrinsics import combiner
from ngarch.surrogate._base.jit import formula, kernel, routine
from ngarch.surrogate._options.special import exp
from ngarch.surrogate._pricing.domain import STEPS, to_unit

KNOTS = 40
"""Points in a smile's table, evenly spaced from the highest d (the lowest strike) down."""

PAIRS = np.array([(i, j) for i in range(STEPS) for j in range(i, STEPS)])
"""The parameters of each second-order term."""
TERMS = 1 + STEPS + len(PAIRS)

LANES = 20
"""A patch's coefficients in d are padded with zeros to a multiple of this."""

K, S, SKEW, GRADIENT = range(4)
"""Rows of a table: k, s, ds/dk, and from GRADIENT on, ds/dx at fixed k for each parameter."""

STEEPEST_WING = 1.9  # Lee's bound on the slope of total variance in k is 2.
FLATTEST = 0.05  # Floor on 1 + d f', which is positive in any smile without arbitrage.

_combine_in_d, _combine_on_knots = combiner(LANES), combiner(KNOTS)


class Patch(NamedTuple):
    centre: Floats
    """The parameters, in the cube, about which it is expanded."""
    roughness: Floats
    """cbrt(third derivative / 6) along each parameter: see `patch_error`."""
    terms: Singles
    """Taylor coefficients of f: (TERMS, Chebyshev coefficients in the steps, those in d)."""
    on_knots: Singles
    """The Chebyshev polynomials in d at the knots, and their slopes: (2, coefficients, KNOTS)."""
    maps: Floats
    last_step: float
    widest_d: float


@routine
def patch_error(patch: Patch, x: Floats) -> float:
    """An estimate of the third-order term that the patch leaves out, in log volatility."""
    distance = 0.0
    for i in range(STEPS):
        distance += abs(x[i] - patch.centre[i]) * patch.roughness[i]
    return distance**3


class Surface(NamedTuple):
    """The polynomial at one set of parameters, with room to tabulate its smiles."""

    series: Singles
    """f and any df/dx, each as the coefficients in the steps x those in d."""
    chebyshev: Singles
    in_d: Singles
    values: Singles
    table: Floats


@kernel
def surface_at(patch: Patch, x: Floats, gradients: int) -> Surface:
    """`gradients` is 5 for the derivatives in the parameters, or 0 for none."""
    (_, count, width), rows = patch.terms.shape, 1 + gradients
    series = np.empty((rows, count * width), np.float32)
    _sum_terms(patch, x, np.zeros((1 + STEPS, TERMS), np.float32), series)
    chebyshev, in_d = np.empty(count, np.float32), np.empty((rows, width), np.float32)
    values = np.empty((1 + rows, KNOTS), np.float32)
    table = np.zeros((2 + rows + (gradients > 0), KNOTS))  # With a row for `jumps` to fill.
    return Surface(series, chebyshev, in_d, values, table)


@formula
def _sum_terms(patch: Patch, x: Floats, monomials: Singles, series: Singles) -> None:
    """`monomials` is room for their values, and then their derivatives."""
    monomials[0, 0] = 1.0
    for i in range(STEPS):
        monomials[0, 1 + i], monomials[1 + i, 1 + i] = x[i] - patch.centre[i], 1.0
    for pair in range(len(PAIRS)):
        i, j, term = 1 + PAIRS[pair, 0], 1 + PAIRS[pair, 1], 1 + STEPS + pair
        monomials[0, term] = monomials[0, i] * monomials[0, j]
        monomials[i, term] += monomials[0, j]
        monomials[j, term] += monomials[0, i]
    _, count, width = patch.terms.shape
    for degree in range(count):
        for at in range(0, width, LANES):
            terms = patch.terms[0, degree][at:]
            for row in range(len(series)):
                _combine_in_d(
                    monomials[row], terms, count * width, series[row][degree * width + at :]
                )


@routine
def tabulate(patch: Patch, surface: Surface, steps: float) -> None:
    """Fills `surface.table` with the smile at `steps`.

    Under one step, and beyond the last, volatility at each d stays what it is at that edge.
    """
    series, chebyshev, in_d, values, table = surface
    t = to_unit(patch.maps, STEPS, min(max(steps, 1.0), patch.last_step))
    previous, current = t, 1.0
    for degree in range(len(chebyshev)):
        chebyshev[degree] = current
        previous, current = current, 2.0 * t * current - previous
    rows, width = in_d.shape
    for row in range(rows):
        for at in range(0, width, LANES):
            _combine_in_d(chebyshev, series[row][at:], width, in_d[row][at:])
    for row in range(len(values)):  # f, df/dd, and then the gradients.
        on_knots = patch.on_knots[1 if row == 1 else 0]
        _combine_on_knots(in_d[max(row - 1, 0)], on_knots, KNOTS, values[row])

    root, spacing = math.sqrt(steps), 2.0 * patch.widest_d / (KNOTS - 1)
    stretch = table[SKEW]  # 1 / (1 + d f'), held here until the gradients have used it.
    for knot in range(KNOTS):
        d, s = patch.widest_d - spacing * knot, root * exp(np.float64(values[0, knot]))
        table[K, knot], table[S, knot] = -d * s, s
        stretch[knot] = 1.0 / max(1.0 + d * values[1, knot], FLATTEST)
    for row in range(GRADIENT, len(values) + 1):
        for knot in range(KNOTS):
            table[row, knot] = values[row - 1, knot] * table[S, knot] * stretch[knot]
    for knot in range(KNOTS):
        table[SKEW, knot] = -values[1, knot] * stretch[knot]


@formula
def find_cell(table: Floats, cell: int, k: float) -> int:
    """The cell of the table that holds k, or the one at that end, searching up from `cell`."""
    while cell < KNOTS - 2 and k > table[K, cell + 1]:
        cell += 1
    return cell


@formula
def read_off(table: Floats, cell: int, k: float) -> tuple[float, float, float, float]:
    """s, ds/dk and d2s/dk2 at k, and k's place in the cell, which is outside [0, 1] in the wings.

    Between knots s is a Hermite cubic. In the wings total variance goes on in a straight line,
    never falling, so that a price is always Black's at some finite volatility.
    """
    width = table[K, cell + 1] - table[K, cell]
    inverse = 1.0 / width
    t = (k - table[K, cell]) * inverse
    if 0.0 <= t <= 1.0:
        left, right = table[SKEW, cell], table[SKEW, cell + 1]
        chord = (table[S, cell + 1] - table[S, cell]) * inverse
        square, cube = 3.0 * chord - 2.0 * left - right, left + right - 2.0 * chord
        s = table[S, cell] + width * t * (left + t * (square + t * cube))
        skew = left + t * (2.0 * square + 3.0 * t * cube)
        return s, skew, (2.0 * square + 6.0 * t * cube) * inverse, t
    edge, outward = (cell, -1.0) if t < 0.0 else (cell + 1, 1.0)
    slope = min(max(2.0 * table[S, edge] * table[SKEW, edge] * outward, 0.0), STEEPEST_WING)
    s = math.sqrt(table[S, edge] ** 2 + slope * abs(k - table[K, edge]))
    skew = 0.5 * outward * slope / s
    return s, skew, -skew * skew / s, t
