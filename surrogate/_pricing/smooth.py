"""The path from parameters to smiles in double precision, with its exact derivatives.

A tick works on a patch in single precision, whose rounding makes a price a staircase in the
parameters, with steps of about 1e-7 of it. An optimiser that takes small differences cannot use
that. So `Surrogate` contracts the whole polynomial in double precision, and reads the same table
as `smile` does. With f = log(s / sqrt(steps)) and f' its slope in d, the table holds at each knot

    s = sqrt(steps) exp(f)        k = -d s        ds/dk = -f' / (1 + d f')
"""

import math

import numpy as np

from ngarch.surrogate._approx.chebyshev import basis
from ngarch.surrogate._approx.polynomial import Polynomial
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._options.special import exp
from ngarch.surrogate._pricing.domain import STEPS, D, Domain, to_unit
from ngarch.surrogate._pricing.smile import (
    FLATTEST,
    KNOTS,
    SKEW,
    STEEPEST_WING,
    K,
    S,
    find_cell,
    read_off,
)


class Smiles:
    """Gives the total implied deviation s of any contracts, at a point x of the cube."""

    def __init__(self, polynomial: Polynomial, domain: Domain) -> None:
        self._polynomial = polynomial._in_double_precision()
        self._domain = domain
        knots = np.linspace(1, -1, KNOTS)
        count = polynomial.shape[D]
        self._d = knots * domain.d[1]
        self._on_knots = np.vstack([basis(knots, count), basis(knots, count, 1) / domain.d[1]]).T

    def deviations(self, x: Floats, steps: Floats, k: Floats) -> Floats:
        """Returns s at each contract."""
        return self._evaluate(self._bases(x), steps, k)[:, 0]

    def with_gradients(self, x: Floats, steps: Floats, k: Floats) -> tuple[Floats, Floats]:
        """Returns s at each contract, and ds/dx at fixed k, shaped (contracts, parameters)."""
        bases = [np.repeat(row, 1 + len(x), axis=0) for row in self._bases(x)]
        for axis, rows in enumerate(bases):
            rows[1 + axis] = basis(x[axis], rows.shape[1], derivative=1)
        columns = self._evaluate(bases, steps, k)
        return columns[:, 0], columns[:, 1:]

    def _bases(self, x: Floats) -> list[Floats]:
        return list(map(basis, x, self._polynomial.shape))

    def _evaluate(self, bases: list[Floats], steps: Floats, k: Floats) -> Floats:
        """The first row of each basis gives f, and any other row gives a derivative of f."""
        series = self._polynomial._restrict(bases) @ self._on_knots
        order = np.argsort(steps)
        columns = np.empty((len(k), len(series)))
        columns[order] = _read_smiles(
            series, self._d, self._domain.maps, self._domain.steps[1], steps[order], k[order]
        )
        return columns


@kernel
def _read_smiles(
    series: Floats, d: Floats, maps: Floats, last_step: float, steps: Floats, k: Floats
) -> Floats:
    """Returns a row for each contract, of s and then its derivatives. Equal steps share a table.

    `series` is shaped (f and then its derivatives, Chebyshev coefficients in the steps, 2 KNOTS).
    Its last axis has the values at the knots, and then their slopes in d.
    """
    columns = np.empty((len(k), len(series)))
    values = np.empty((len(series), 2 * KNOTS))
    tables = np.empty((len(series), SKEW + 1, KNOTS))
    table = tables[0]
    for i in range(len(k)):
        if i == 0 or steps[i] != steps[i - 1]:
            _sum_series(series, to_unit(maps, STEPS, min(max(steps[i], 1.0), last_step)), values)
            _tabulate(values, d, steps[i], tables)
        cell = find_cell(table, 0, k[i])
        s, skew, _, place = read_off(table, cell, k[i])
        columns[i, 0] = s
        for row in range(1, len(series)):
            if 0.0 <= place <= 1.0:
                columns[i, row] = _change_in_cell(table, tables[row], cell, place, skew)
            else:
                columns[i, row] = _change_in_wing(table, tables[row], cell, place, k[i], s)
    return columns


@formula
def _sum_series(series: Floats, t: float, values: Floats) -> None:
    """Fills `values` with the Chebyshev series in the steps, summed at t."""
    for row in range(len(series)):
        for column in range(2 * KNOTS):
            values[row, column] = series[row, 0, column]
        previous, current = 1.0, t
        for degree in range(1, series.shape[1]):
            for column in range(2 * KNOTS):
                values[row, column] += current * series[row, degree, column]
            previous, current = current, 2.0 * t * current - previous


@formula
def _tabulate(values: Floats, d: Floats, steps: float, tables: Floats) -> None:
    """Fills the first table with the smile, and each other with a derivative of it at fixed d."""
    root = math.sqrt(steps)
    for knot in range(KNOTS):
        slope = values[0, KNOTS + knot]
        tables[0, S, knot] = root * exp(values[0, knot])
        tables[0, K, knot] = -d[knot] * tables[0, S, knot]
        tables[0, SKEW, knot] = -slope / max(1.0 + d[knot] * slope, FLATTEST)
    for row in range(1, len(tables)):
        for knot in range(KNOTS):
            divisor = 1.0 + d[knot] * values[0, KNOTS + knot]
            squared = divisor * divisor if divisor > FLATTEST else FLATTEST
            tables[row, S, knot] = tables[0, S, knot] * values[row, knot]
            tables[row, K, knot] = tables[0, K, knot] * values[row, knot]
            tables[row, SKEW, knot] = -values[row, KNOTS + knot] / squared


@formula
def _change_in_cell(table: Floats, change: Floats, cell: int, t: float, skew: float) -> float:
    """Differentiates the Hermite cubic of `read_off` at fixed k, as the table moves by `change`."""
    right_value = t * t * (3.0 - 2.0 * t)  # Hermite's weights, at the place t in the cell.
    left_slope = t * (1.0 - t) * (1.0 - t)
    right_slope = t * t * (t - 1.0)
    width = table[K, cell + 1] - table[K, cell]
    widening = change[K, cell + 1] - change[K, cell]
    total = (1.0 - right_value) * change[S, cell] + right_value * change[S, cell + 1]
    total += left_slope * (width * change[SKEW, cell] + widening * table[SKEW, cell])
    total += right_slope * (width * change[SKEW, cell + 1] + widening * table[SKEW, cell + 1])
    return float(total - skew * (change[K, cell] + t * widening))


@formula
def _change_in_wing(
    table: Floats, change: Floats, cell: int, t: float, k: float, s: float
) -> float:
    """Differentiates a wing of `read_off` at fixed k, as the table moves by `change`.

    In a wing, s^2 is that of the last knot plus a bounded slope times the distance from it.
    """
    edge = cell if t < 0.0 else cell + 1
    outward = -1.0 if t < 0.0 else 1.0
    beyond = k - table[K, edge]
    slope = 2.0 * outward * table[S, edge] * table[SKEW, edge]
    total = 2.0 * table[S, edge] * change[S, edge]
    total -= min(max(slope, 0.0), STEEPEST_WING) * math.copysign(1.0, beyond) * change[K, edge]
    if 0.0 < slope < STEEPEST_WING:
        steepening = change[S, edge] * table[SKEW, edge] + table[S, edge] * change[SKEW, edge]
        total += 2.0 * outward * steepening * abs(beyond)
    return float(total / (2.0 * s))
