"""A smile with independent normal jumps added to the log return, as at earnings.

With w the total implied variance without them, v theirs, and rho = w / (w + v), the jumps take
their share of any move, and blur the rest:

    w'(k) = v + E[w(rho k + sqrt(w (1 - rho)) Z)],    Z standard normal

That is exact to first order in the return's skewness and kurtosis.
"""

import math

import numpy as np

from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._pricing.domain import STEPS
from ngarch.surrogate._pricing.smile import GRADIENT, KNOTS, SKEW, K, S, find_cell, read_off

PER_VARIANCE = GRADIENT + STEPS
"""The row of a table with gradients that holds ds/dv."""


@kernel
def add_jumps(table: Floats, variance: float) -> None:
    """Turns a tabulated smile into the one with jumps of this variance in all."""
    rows, below, above = min(len(table), PER_VARIANCE), 0, 0
    blur = np.zeros((PER_VARIANCE, KNOTS))  # What the expectation adds to w, and to its gradients.
    for knot in range(KNOTS):
        k, s = table[K, knot], table[S, knot]
        reach = s * math.sqrt(3.0 * variance / (s * s + variance))  # Gauss-Hermite's three points.
        below, above = _nearest(table, below, k - reach), _nearest(table, above, k + reach)
        for cell, at in ((below, k - reach), (above, k + reach)):
            side, _, _, t = read_off(table, cell, at)
            blur[S, knot] += (side * side - s * s) / 6.0
            for row in range(GRADIENT, rows):
                slope = table[row, cell] + min(max(t, 0.0), 1.0) * (
                    table[row, cell + 1] - table[row, cell]
                )
                blur[row, knot] += (side * slope - s * table[row, knot]) / 6.0
    for knot in range(KNOTS):
        k, s = table[K, knot], table[S, knot]
        total = s * s + variance
        new_s, rho = math.sqrt(max(total + blur[S, knot], 0.5 * total)), s * s / total
        # At a fixed strike, rho k and the blur's reach both move when either variance does.
        shift, spread = 2.0 * s * table[SKEW, knot] * k / total, blur[S, knot] / total
        for row in range(GRADIENT, rows):
            own = s * table[row, knot] * (1.0 + (shift + spread) * (1.0 - rho) / rho)
            table[row, knot] = (own + blur[row, knot]) / new_s
        if len(table) > PER_VARIANCE:
            table[PER_VARIANCE, knot] = (
                0.5 * (1.0 - shift + spread * s * s / (variance + 1e-12)) / new_s
            )
        table[K, knot], table[S, knot] = k / rho, new_s
    for knot in range(KNOTS):
        left, right = max(knot - 1, 0), min(knot + 1, KNOTS - 1)
        table[SKEW, knot] = (table[S, right] - table[S, left]) / (table[K, right] - table[K, left])


@formula
def _nearest(table: Floats, cell: int, k: float) -> int:
    while cell > 0 and k < table[K, cell]:
        cell -= 1
    return find_cell(table, cell, k)
