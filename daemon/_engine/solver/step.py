"""One step of the descent: the least of a damped quadratic, within bounds."""

import numpy as np

from ngarch.daemon._engine.solver.objective import PARAMETERS, RESIDUAL
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel, routine
from ngarch.surrogate._pricing.domain import H0

_H0_PULL = 1e-4  # h0 follows the market freely; this only holds it where the quotes are silent.


@formula
def pull_on(p: int, pull: float) -> float:
    return pull * (_H0_PULL if p == H0 else 1.0)


@routine
def invert(matrix: Floats) -> None:
    """In place, by Gauss-Jordan; a positive definite matrix needs no pivoting."""
    for p in range(PARAMETERS):
        inverse, matrix[p, p] = 1.0 / matrix[p, p], 1.0
        for b in range(PARAMETERS):
            matrix[p, b] *= inverse
        for a in range(PARAMETERS):
            if a != p:
                factor, matrix[a, p] = matrix[a, p], 0.0
                for b in range(PARAMETERS):
                    matrix[a, b] -= factor * matrix[p, b]


@kernel
def bounded_step(
    previous: Floats,
    pull: float,
    normal: Floats,
    damping: float,
    x: Floats,
    bounds: Floats,
    to: Floats,
) -> float:
    """Minimises the damped quadratic model within the bounds; returns the fall in cost it promises.

    An active-set method: go toward the minimum over the free parameters as far as the first
    bound, hold that parameter there, and go again. So a fit on a bound converges as one inside.
    """
    matrix = np.empty((PARAMETERS, PARAMETERS))
    slope = np.empty(PARAMETERS)
    move = np.empty(PARAMETERS)
    lower, upper, held, gain = bounds[0], bounds[1], 0, 0.0
    for p in range(PARAMETERS):
        to[p] = x[p]
        slope[p] = normal[p, RESIDUAL] + pull_on(p, pull) * (x[p] - previous[p])
        held |= (
            (x[p] <= lower[p] and slope[p] > 0.0) or (x[p] >= upper[p] and slope[p] < 0.0)
        ) << p
    for _ in range(PARAMETERS):
        for a in range(PARAMETERS):
            for b in range(PARAMETERS):
                matrix[a, b] = 0.0 if (held >> a | held >> b) & 1 else normal[a, b]
            matrix[a, a] += pull_on(a, pull) + damping
        invert(matrix)
        share, blocking = 1.0, -1
        for a in range(PARAMETERS):
            move[a] = 0.0
            for b in range(PARAMETERS):
                move[a] -= 0.0 if held >> b & 1 else matrix[a, b] * slope[b]
            distance = (upper[a] if move[a] > 0.0 else lower[a]) - to[a]
            if abs(distance) < share * abs(move[a]):
                share, blocking = abs(distance / move[a]), a
        for a in range(PARAMETERS):
            change = (pull_on(a, pull) + damping) * move[a]
            for b in range(PARAMETERS):
                change += normal[a, b] * move[b]
            gain -= share * move[a] * (2.0 * slope[a] + share * (change - damping * move[a]))
            slope[a] += share * change
            to[a] = min(max(to[a] + share * move[a], lower[a]), upper[a])
        if blocking < 0:
            break
        to[blocking] = upper[blocking] if move[blocking] > 0.0 else lower[blocking]
        held |= 1 << blocking
    return gain
