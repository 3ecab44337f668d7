"""Estimates Duan's NGARCH from daily closes, by maximum likelihood.

In the model's own parameters the likelihood has a long curved ridge, along which beta1, beta2 and
theta trade against each other. The search runs in coordinates that straighten it:

    beta0 / sample variance
    persistence = beta1 + beta2 (1 + theta^2)
    weight = beta2 (1 + theta^2) / persistence
    arctan(theta)
    lambda
"""

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._models.closes import log_returns
from ngarch.surrogate._models.ngarch.likelihood import NAMES, Likelihood
from ngarch.surrogate._models.ngarch.params import Params

_SESSIONS_PER_YEAR = 252
_HIGHEST_RATE = 1.0  # A year. One above it is almost surely a percentage.
_TOLERANCE = 1e-12  # In log-likelihood per return. It leaves far under 1% of a standard error.
_MOST_ITERATIONS = 300  # Of one search, which usually takes a few dozen.
_SAME_MAXIMUM = 0.01  # In log-likelihood, where one standard error is worth 0.5.
_WORST_CONDITION = 1e12  # Of the scaled information. Beyond it, its inverse is mostly rounding.

_RELATIVE_BETA0, _PERSISTENCE, _WEIGHT, _ANGLE, _LAMBDA = range(len(NAMES))
# Besides keeping the variance positive, these only keep trials finite: markets are far inside.
_BOUNDS = ((1e-6, 10.0), (0.0, 1.5), (0.0, 1.0), (-math.atan(20), math.atan(20)), (-5.0, 5.0))


class _Start(NamedTuple):
    persistence: float
    weight: float
    theta: float


# A year or two of returns may have several maxima, so the starts are of unlike markets.
_STARTS = (
    _Start(persistence=0.97, weight=0.15, theta=1.0),  # An index.
    _Start(persistence=0.7, weight=0.3, theta=0.0),  # Shocks that soon pass.
    _Start(persistence=0.99, weight=0.04, theta=-0.5),  # A variance that drifts slowly.
    _Start(persistence=0.98, weight=0.8, theta=4.0),  # Falls alone raise the variance.
    _Start(persistence=0.3, weight=0.3, theta=0.5),  # Hardly any memory.
)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Holds what `estimate` found. Every parameter and variance is per day."""

    physical: dict[str, float]
    """These are beta0, beta1, beta2, theta and lambda, under the real-world measure."""
    std_errors: dict[str, float]
    """These are Bollerslev and Wooldridge's errors, which do not assume normal shocks."""
    log_likelihood: float
    """This is the log-likelihood of the log returns."""
    variance: Floats = field(repr=False)
    """This is the conditional variance h of each return."""
    params: Params
    """These are the risk-neutral parameters, with `h0` for the day after the last close."""


def estimate(closes: ArrayLike, rate: float = 0.0) -> Estimate:
    """Fits Duan's NGARCH to daily closes, oldest first, by maximum likelihood.

    `closes` is an array or a Series of prices. `rate` is the riskless rate, less any dividend yield
    that the closes leave out. It is annual and continuously compounded, over 252 closes a year.
    """
    if not isinstance(rate, Real) or not math.fabs(rate) <= _HIGHEST_RATE:
        raise InputError(f"rate must be one annual rate, such as 0.05 for 5%, not {rate!r}")
    excess_returns = log_returns(closes) - float(rate) / _SESSIONS_PER_YEAR
    best = _maximise(excess_returns)
    likelihood = Likelihood(best, excess_returns)
    physical = dict(zip(NAMES, best.tolist(), strict=True))
    return Estimate(
        physical=physical,
        std_errors=dict(zip(NAMES, _std_errors(likelihood).tolist(), strict=True)),
        log_likelihood=likelihood.log(),
        variance=likelihood.variance[:-1],
        params=Params(
            h0=float(likelihood.variance[-1]),
            beta0=physical["beta0"],
            beta1=physical["beta1"],
            beta2=physical["beta2"],
            leverage=physical["theta"] + physical["lambda"],
        ),
    )


def _maximise(excess_returns: Floats) -> Floats:
    """Searches from each start in turn, until two have ended at the highest maximum so far."""
    count = len(excess_returns)
    variance = float(excess_returns.var())

    def loss(x: Floats) -> tuple[float, Floats]:
        physical, jacobian = _to_physical(x, variance)
        likelihood = Likelihood(physical, excess_returns)
        return -likelihood.log() / count, -likelihood.gradient() @ jacobian / count

    ends = []
    for start in _STARTS:
        x = np.zeros(len(NAMES))
        x[_RELATIVE_BETA0] = 1 - start.persistence  # The long-run variance is then the sample's.
        x[_PERSISTENCE] = start.persistence
        x[_WEIGHT] = start.weight
        x[_ANGLE] = math.atan(start.theta)
        end = minimize(
            loss,
            x,
            jac=True,
            method="SLSQP",
            bounds=_BOUNDS,
            tol=_TOLERANCE,
            options={"maxiter": _MOST_ITERATIONS},
        )
        if end.success:
            ends.append(end)
            ends.sort(key=lambda each: each.fun)
        if len(ends) > 1 and (ends[1].fun - ends[0].fun) * count < _SAME_MAXIMUM:
            break
    if not ends:
        raise InputError("the likelihood of these closes has no maximum that could be found")
    return _to_physical(np.clip(ends[0].x, *np.transpose(_BOUNDS)), variance)[0]


def _to_physical(x: Floats, variance: float) -> tuple[Floats, Floats]:
    """Returns the parameters at a point of the search, and their derivatives in its coordinates."""
    persistence = x[_PERSISTENCE]
    weight = x[_WEIGHT]
    theta = math.tan(x[_ANGLE])
    spread = 1 + theta**2
    beta0 = variance * x[_RELATIVE_BETA0]
    beta1 = persistence * (1 - weight)
    beta2 = persistence * weight / spread
    jacobian = [
        [variance, 0, 0, 0, 0],
        [0, 1 - weight, -persistence, 0, 0],
        [0, weight / spread, persistence / spread, -2 * theta * beta2, 0],
        [0, 0, 0, spread, 0],
        [0, 0, 0, 0, 1],
    ]
    return np.array([beta0, beta1, beta2, theta, x[_LAMBDA]]), np.array(jacobian)


def _std_errors(likelihood: Likelihood) -> Floats:
    """Returns the root of the diagonal of A^-1 B A^-1, or infinity where the returns say nothing.

    A is the information, and B is the sum of the scores' outer products. With beta2 at zero, theta
    has no effect on the likelihood, and is left out of both.
    """
    information = likelihood.information()
    matters = information.diagonal() > 0
    scale = np.sqrt(information.diagonal()[matters])
    scaled = information[np.ix_(matters, matters)] / np.outer(scale, scale)
    errors = np.full(len(NAMES), np.inf)
    if np.linalg.cond(scaled) < _WORST_CONDITION:
        influence = np.linalg.inv(scaled) @ (likelihood.scores()[matters] / scale[:, None])
        errors[matters] = np.linalg.norm(influence, axis=1) / scale
    return errors
