"""Least squares for a spline's coefficients, whose normal equations are a band.

A system is shaped (coefficients, 5). Row i holds the matrix's entries (i, i) to (i, i + 3), and
then the right-hand side.
"""

import numpy as np

from ngarch.daemon._surface.spline import COEFFICIENTS, Four
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula

SIDE = 4
ROWS = COEFFICIENTS + 3
"""With three spare, so that no loop has to stop short."""


def banded(matrix: Floats) -> Floats:
    diagonals = [np.pad(np.diagonal(matrix, offset), (0, offset + 3)) for offset in range(4)]
    return np.column_stack([*diagonals, np.zeros(ROWS)])


@formula
def copy(source: Floats, target: Floats) -> None:
    for i in range(ROWS):
        for j in range(SIDE + 1):
            target[i, j] = source[i, j]


@formula
def observe(system: Floats, cell: int, loads: Four, value: float, weight: float) -> None:
    """Adds that `loads` times the four coefficients from `cell` on should be `value`."""
    (a, b, c, d), row, one = loads, np.uint64(cell), np.uint64(1)
    _add(system, row, weight * a, (a, b, c, d), value)
    _add(system, row + one, weight * b, (b, c, d, 0.0), value)
    _add(system, row + one + one, weight * c, (c, d, 0.0, 0.0), value)
    _add(system, row + one + one + one, weight * d, (d, 0.0, 0.0, 0.0), value)


@formula
def _add(system: Floats, row: np.uint64, weight: float, loads: Four, value: float) -> None:
    system[row, 0] += weight * loads[0]
    system[row, 1] += weight * loads[1]
    system[row, 2] += weight * loads[2]
    system[row, 3] += weight * loads[3]
    system[row, SIDE] += weight * value


@formula
def factor(system: Floats) -> None:
    """Turns the matrix into L D L', in place, with 1 / D on the diagonal."""
    for i in range(COEFFICIENTS):
        inverse = 1.0 / system[i, 0]
        for a in range(1, 4):
            share = system[i, a] * inverse
            for b in range(a, 4):
                system[i + a, b - a] -= share * system[i, b]
            system[i, a] = share
        system[i, 0] = inverse


@formula
def substitute(factored: Floats, x: Floats) -> None:
    """Solves in place, for a right-hand side of `ROWS` numbers."""
    for i in range(COEFFICIENTS):
        for a in range(1, 4):
            x[i + a] -= factored[i, a] * x[i]
        x[i] *= factored[i, 0]
    for i in range(COEFFICIENTS - 1, -1, -1):
        x[i] -= factored[i, 3] * x[i + 3] + factored[i, 2] * x[i + 2] + factored[i, 1] * x[i + 1]


@formula
def solve(system: Floats, x: Floats) -> None:
    """Leaves the system factored."""
    for i in range(ROWS):
        x[i] = system[i, SIDE]
    factor(system)
    substitute(system, x)


@formula
def invert(factored: Floats, inverse: Floats) -> None:
    """The band of the inverse, which is the coefficients' covariance, by Takahashi's recurrence."""
    for i in range(ROWS - 1, -1, -1):
        for b in range(3, -1, -1):
            total = factored[i, 0] if b == 0 and i < COEFFICIENTS else 0.0
            for a in range(1, 4 if i < COEFFICIENTS else 0):
                total -= factored[i, a] * inverse[i + min(a, b), abs(a - b)]
            inverse[i, b] = total


@formula
def variance(covariance: Floats, cell: int, loads: Four) -> float:
    total = 0.0
    for a in range(4):
        for b in range(4):
            total += loads[a] * loads[b] * covariance[cell + min(a, b), abs(a - b)]
    return total


@formula
def loss(system: Floats, x: Floats) -> float:
    """Its sum of squares at x, less a constant."""
    total = 0.0
    for i in range(COEFFICIENTS):
        beside = system[i, 1] * x[i + 1] + system[i, 2] * x[i + 2] + system[i, 3] * x[i + 3]
        total += x[i] * (system[i, 0] * x[i] + 2.0 * (beside - system[i, SIDE]))
    return total


@formula
def gain(factored: Floats, step: Floats) -> float:
    """The fall in the sum of squares over a step that ends at its minimum."""
    total = 0.0
    for i in range(COEFFICIENTS):
        beside = (
            factored[i, 1] * step[i + 1]
            + factored[i, 2] * step[i + 2]
            + factored[i, 3] * step[i + 3]
        )
        total += (step[i] + beside) ** 2 / factored[i, 0]
    return total
