"""From a point of the cube to parameters and their standard errors."""

import math

import numpy as np

from ngarch.daemon._engine.solver.objective import JUMP, PARAMETERS, RESIDUAL
from ngarch.daemon._engine.solver.step import invert
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import entry, formula
from ngarch.surrogate._pricing.domain import (
    BETA0,
    H0,
    LEVERAGE,
    PERSISTENCE,
    SHOCK_SHARE,
    from_unit,
)

Five = tuple[float, float, float, float, float]

_BOX_PRECISION = 3.0  # Of a uniform variable on [-1, 1]: no error is wider than the box itself.


@entry
def estimates(maps: Floats, x: Floats, normal: Floats, count: int) -> tuple[Five, Five]:
    """(h0, beta0, beta1, beta2, leverage), and their errors from the Gauss-Newton covariance.

    That is (J'J / sigma^2)^-1 over `count` quotes, as if their errors were independent and no
    bound held, carried from the cube to the parameters to first order.
    """
    variance = (normal[RESIDUAL, RESIDUAL] + 1e-12) / max(count - JUMP, 1)
    covariance = np.empty((PARAMETERS, PARAMETERS))
    value, slope = np.empty(PARAMETERS), np.empty(PARAMETERS)
    for a in range(PARAMETERS):
        value[a], slope[a] = (0.0, 1.0) if a == JUMP else from_unit(maps, a, x[a])
        for b in range(PARAMETERS):
            covariance[a, b] = normal[a, b] / variance + (_BOX_PRECISION if a == b else 0.0)
    invert(covariance)
    for a in range(PARAMETERS):
        for b in range(PARAMETERS):
            covariance[a, b] *= slope[a] * slope[b]

    share, leverage = value[SHOCK_SHARE], value[LEVERAGE]
    weight = 1.0 / (1.0 + leverage**2)
    params = value[H0], value[BETA0], value[PERSISTENCE] - share, share * weight, leverage
    return params, (
        math.sqrt(abs(covariance[H0, H0])),
        math.sqrt(abs(covariance[BETA0, BETA0])),
        _error(covariance, PERSISTENCE, 1.0, SHOCK_SHARE, -1.0),
        _error(covariance, SHOCK_SHARE, weight, LEVERAGE, -2.0 * share * leverage * weight**2),
        math.sqrt(abs(covariance[LEVERAGE, LEVERAGE])),
    )


@formula
def _error(covariance: Floats, a: int, u: float, b: int, v: float) -> float:
    """Of u times coordinate a plus v times coordinate b."""
    variance = u * u * covariance[a, a] + 2.0 * u * v * covariance[a, b] + v * v * covariance[b, b]
    return math.sqrt(abs(variance))
