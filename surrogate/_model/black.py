"""Black's formula and its inverse.

Throughout, k = log(strike / forward) and s is the total deviation, volatility x sqrt(time).
`time_value` is the price of the out-of-the-money option as a share of min(forward, strike), its
upper bound. It depends on |k| alone, and adding the intrinsic value gives either right.
"""

import math

import numpy as np

from ngarch.surrogate._arrays import Bools, Floats
from ngarch.surrogate._jit import formula, kernel
from ngarch.surrogate._model.special import exp, log, mills

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_MAX_ITERATIONS = 40
_LAST_STEP = 2e-4  # Halley's method cubes the error, so a step this small leaves about 1e-11.


@formula
def black(k: float, s: float) -> tuple[float, float, float]:
    """The time value N(-a) - e^|k| N(-a - s), with a = |k|/s - s/2; N(-a); and phi(a).

    The last is also the derivative of the time value in s.
    """
    a = abs(k) / s - 0.5 * s
    density = exp(-0.5 * a * a) * (1 / _ROOT_TWO_PI) if a < 37.0 else 0.0
    tail = density * mills(abs(a))
    near = tail if a > 0.0 else 1.0 - tail
    value = near - density * mills(a + s)
    return (0.0 if value < 0.0 else value), near, density


@kernel
def time_values(k: Floats, s: Floats) -> Floats:
    values = np.empty(len(k))
    for i in range(len(k)):
        values[i] = black(k[i], s[i])[0]
    return values


@kernel
def implied_deviations(k: Floats, time_value: Floats) -> Floats:
    """The s that gives each time value; NaN where it is not strictly between 0 and 1.

    Halley's method on the log of the value, which is concave in s, from a lower bound.
    """
    s, target = np.empty(len(k)), np.empty(len(k))
    for i in range(len(k)):
        value = time_value[i]
        target[i] = log(value) if (value > 1e-280) & (value < 1.0) else np.nan
        # value <= N(-a) <= exp(-a^2 / 2) / 2, and value <= s phi(0).
        a = math.sqrt(abs(2.0 * (target[i] + math.log(2.0))))
        from_tail = math.sqrt(a * a + 2.0 * abs(k[i])) - a
        from_money = value * _ROOT_TWO_PI
        s[i] = from_money if from_money > from_tail else from_tail
    for _ in range(_MAX_ITERATIONS):
        moving = 0
        for i in range(len(k)):
            value, _near, vega = black(k[i], s[i])
            value += 1e-300
            newton = (target[i] - log(value)) * value / vega
            bend = k[i] * k[i] / (s[i] * s[i] * s[i]) - 0.25 * s[i] - vega / value
            damping = 1.0 + 0.5 * newton * bend
            step = newton / (0.4 if damping < 0.4 else damping)
            moving += abs(step) > _LAST_STEP * s[i]
            s[i] += -0.5 * s[i] if step < -0.5 * s[i] else step
        if moving == 0:
            break
    return s


def option_price(time_value: Floats, strike: Floats, forward: Floats, is_call: Bools) -> Floats:
    """The undiscounted price of a call or put with this time value."""
    intrinsic = np.maximum(np.where(is_call, forward - strike, strike - forward), 0.0)
    price: Floats = intrinsic + np.minimum(forward, strike) * time_value
    return np.minimum(price, np.where(is_call, forward, strike))
