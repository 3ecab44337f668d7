"""Least squares for a spline's coefficients, whose normal equations are a band.

A system is shaped (coefficients, 5). Row i holds the matrix's entries (i, i) to (i, i + 3), and
then the right-hand side.
"""

import numpy as np

from ngarch.daemon._engine.surface.spline import COEFFICIENTS, Four
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, routine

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
def centre(system: Floats, x: Floats) -> None:
    """Sets the right-hand side so that x is the solution."""
    for i in range(COEFFICIENTS):
        total = system[i, 0] * x[i]
        for a in range(1, 4):
            total += system[i, a] * x[i + a] + (system[i - a, a] * x[i - a] if i >= a else 0.0)
        system[i, SIDE] = total


@formula
def observe(system: Floats, cell: int, loads: Four, value: float, weight: float) -> None:
    """Adds that `loads` times the four coefficients from `cell` on should be `value`."""
    for a in range(4):
        for b in range(a, 4):
            system[cell + a, b - a] += weight * loads[a] * loads[b]
        system[cell + a, SIDE] += weight * loads[a] * value


@formula
def factor(system: Floats, factors: Floats) -> None:
    """The matrix as L D L', with 1 / D on the diagonal.

    What the rows so far take off the next three is carried along, so that it stays in registers.
    """
    diagonal, first, second = (0.0, 0.0, 0.0), (0.0, 0.0), 0.0
    for i in range(COEFFICIENTS):
        inverse = 1.0 / (system[i, 0] - diagonal[0])
        a, b, c = system[i, 1] - first[0], system[i, 2] - second, system[i, 3]
        diagonal = diagonal[1] + a * a * inverse, diagonal[2] + b * b * inverse, c * c * inverse
        first, second = (first[1] + a * b * inverse, b * c * inverse), a * c * inverse
        factors[i, 0], factors[i, 1] = inverse, a * inverse
        factors[i, 2], factors[i, 3] = b * inverse, c * inverse


@formula
def substitute(factors: Floats, x: Floats) -> None:
    """Solves in place."""
    a = b = c = 0.0
    for i in range(COEFFICIENTS):
        value = x[i] - a
        a, b, c = b + factors[i, 1] * value, c + factors[i, 2] * value, factors[i, 3] * value
        x[i] = value * factors[i, 0]
    a = b = c = 0.0
    for i in range(COEFFICIENTS - 1, -1, -1):
        x[i] = x[i] - factors[i, 3] * c - factors[i, 2] * b - factors[i, 1] * a
        a, b, c = x[i], a, b


@routine
def solve(system: Floats, factors: Floats, x: Floats) -> None:
    for i in range(ROWS):
        x[i] = system[i, SIDE]
    factor(system, factors)
    substitute(factors, x)


@formula
def invert(factors: Floats, inverse: Floats) -> None:
    """The band of the inverse, which is the coefficients' covariance, by Takahashi's recurrence."""
    one, two, three = (0.0, 0.0, 0.0), (0.0, 0.0), 0.0  # Its rows below, as far as they matter.
    for i in range(COEFFICIENTS - 1, -1, -1):
        a, b, c = factors[i, 1], factors[i, 2], factors[i, 3]
        first = -(c * one[2] + b * one[1] + a * one[0])
        second = -(c * two[1] + b * two[0] + a * one[1])
        third = -(c * three + b * two[1] + a * one[2])
        own = factors[i, 0] - c * third - b * second - a * first
        inverse[i, 0], inverse[i, 1], inverse[i, 2], inverse[i, 3] = own, first, second, third
        one, two, three = (own, first, second), (one[0], one[1]), two[0]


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
def gain(factors: Floats, step: Floats) -> float:
    """The fall in the sum of squares over a step that ends at its minimum."""
    total = 0.0
    for i in range(COEFFICIENTS):
        a, b, c = factors[i, 1], factors[i, 2], factors[i, 3]
        total += (step[i] + a * step[i + 1] + b * step[i + 2] + c * step[i + 3]) ** 2 / factors[
            i, 0
        ]
    return total
