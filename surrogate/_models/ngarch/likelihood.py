"""The likelihood of daily returns under Duan's (1995) NGARCH, and its derivatives.

    log(S[t+1] / S[t]) = rate + lambda sqrt(h) - h/2 + sqrt(h) e        e standard normal
    next h = beta0 + beta1 h + beta2 h (e - theta)^2

The first return's h is the sample variance of all the returns.
"""

import math

import numpy as np

from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import routine

NAMES = ("beta0", "beta1", "beta2", "theta", "lambda")
BETA0, BETA1, BETA2, THETA, LAMBDA = range(len(NAMES))

# A variance per day, far above any market's. Through the -h/2 in the mean, a bad trial of the
# optimiser's would otherwise square h each day until it overflowed.
_HIGHEST_VARIANCE = 100.0


class Likelihood:
    """Holds what the model makes of some returns, at one set of parameters in the order of NAMES.

    `variance` has h for each return, and then for the next day.
    """

    def __init__(self, physical: Floats, excess_returns: Floats) -> None:
        count = len(excess_returns)
        self.variance = np.empty(count + 1)
        self.variance[0] = excess_returns.var()
        self._shocks = np.empty(count)
        self._in_log_variance = np.empty((len(NAMES), count))
        self._in_mean = np.empty((len(NAMES), count))
        _filter(
            physical,
            excess_returns,
            self.variance,
            self._shocks,
            self._in_log_variance,
            self._in_mean,
        )

    def log(self) -> float:
        """Returns the log-likelihood of all the returns."""
        terms = np.log(2 * math.pi * self.variance[:-1]) + self._shocks**2
        return -0.5 * float(terms.sum())

    def gradient(self) -> Floats:
        """Returns the gradient of `log`, which is the sum of the scores."""
        return 0.5 * (self._in_log_variance @ (self._shocks**2 - 1)) + self._in_mean @ self._shocks

    def scores(self) -> Floats:
        """Returns the gradient of each return's log-likelihood, shaped (parameters, returns)."""
        return 0.5 * (self._shocks**2 - 1) * self._in_log_variance + self._shocks * self._in_mean

    def information(self) -> Floats:
        """Returns Fisher's information: minus the Hessian that each day is expected to add."""
        of_variance = self._in_log_variance @ self._in_log_variance.T
        return 0.5 * of_variance + self._in_mean @ self._in_mean.T


@routine
def _filter(
    physical: Floats,
    excess_returns: Floats,
    variance: Floats,
    shocks: Floats,
    in_log_variance: Floats,
    in_mean: Floats,
) -> None:
    """Runs the recursion from `variance[0]`, and fills the rest of the last four arrays.

    The last two take the gradients of log h, and of the mean return in units of sqrt(h).
    """
    beta0 = physical[BETA0]
    beta1 = physical[BETA1]
    beta2 = physical[BETA2]
    theta = physical[THETA]
    premium = physical[LAMBDA]
    for row in range(len(physical)):
        in_log_variance[row, 0] = 0.0
    for t in range(len(shocks)):
        h = variance[t]
        root = math.sqrt(h)
        shocks[t] = excess_returns[t] / root + 0.5 * root - premium
        news = shocks[t] - theta
        growth = beta1 + beta2 * news * news
        variance[t + 1] = min(beta0 + h * growth, _HIGHEST_VARIANCE)

        for row in range(len(physical)):
            in_mean[row, t] = 0.5 * (premium - root) * in_log_variance[row, t]
        in_mean[LAMBDA, t] += 1.0
        if t + 1 == len(shocks):
            break

        inverse = 1.0 / variance[t + 1] if variance[t + 1] < _HIGHEST_VARIANCE else 0.0
        in_shock = 2.0 * beta2 * h * news * inverse
        carried = h * growth * inverse + 0.5 * in_shock * (root - premium - shocks[t])
        for row in range(len(physical)):
            in_log_variance[row, t + 1] = carried * in_log_variance[row, t]
        in_log_variance[BETA0, t + 1] += inverse
        in_log_variance[BETA1, t + 1] += h * inverse
        in_log_variance[BETA2, t + 1] += h * news * news * inverse
        in_log_variance[THETA, t + 1] -= in_shock
        in_log_variance[LAMBDA, t + 1] -= in_shock
