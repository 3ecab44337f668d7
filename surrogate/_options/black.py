"""Black's formula and its inverse.

Throughout, k = log(strike / forward) and s is the total deviation, volatility x sqrt(time).
`time_value` is the price of the out-of-the-money option as a share of min(forward, strike), its
upper bound. It depends on |k| alone, and adding the intrinsic value gives either right.
"""

import math

import numpy as np

from ngarch.surrogate._base.arrays import Bools, Floats
from ngarch.surrogate._base.intrinsics import polynomial
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._options.special import exp, log, mills

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_MAX_ITERATIONS, _BLOCK = 60, 32
_LAST_STEP = 1e-3  # Halley's method cubes the error, so a step this small leaves under 1e-9.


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


def _guess_coefficients() -> tuple[float, ...]:
    """Inverts Bachelier's formula, b = s (phi(h) - h N(-h)) with h = |k| / s, as a polynomial.

    With q = log(1 + |k| / b) and t = 1 / sqrt(1 + q), the product t q / h is smooth in t.
    """
    h = np.geomspace(1e-3, 36.0, 400)
    tail = np.array([math.erfc(x / math.sqrt(2)) / 2 for x in h])
    q = np.log1p(h / (np.exp(-h * h / 2) / _ROOT_TWO_PI - h * tail))
    t = 1 / np.sqrt(1 + q)
    return tuple(np.polynomial.polynomial.polyfit(t, t * q / h, 9).tolist())


_GUESS = _guess_coefficients()


@kernel
def implied_deviations(k: Floats, time_value: Floats) -> Floats:
    """The s that gives each time value; NaN where that is not strictly between 0 and 1.

    Bachelier's formula, which Black's tends to for small s, gives a guess that is nearly always
    good enough for one step of Halley's method on the log of the value.
    """
    s, target = np.empty(len(k)), np.empty(len(k))
    for i in range(len(k)):
        value = time_value[i] if (time_value[i] > 1e-200) & (time_value[i] < 1.0) else np.nan
        symmetric = value * exp(-0.5 * abs(k[i]))
        ratio = abs(k[i]) / symmetric + 1e-7
        q = log(1.0 + ratio)
        root = math.sqrt(1.0 + q)
        guess = symmetric * ratio / q * root * polynomial(_GUESS, 1.0 / root)
        s[i], target[i] = guess * (1.0 + min(guess * guess / 24.0, 0.1)), log(value)
    for start in range(0, len(k), _BLOCK):  # So that a hard case holds up only its neighbours.
        block = slice(start, start + _BLOCK)
        for _ in range(_MAX_ITERATIONS):
            if not _halley_step(k[block], target[block], s[block]):
                break
    return s


@formula
def _halley_step(k: Floats, log_value: Floats, s: Floats) -> int:
    """Improves s in place, and returns how many have yet to settle."""
    moving = 0
    for i in range(len(k)):
        value, _, vega = black(k[i], s[i])
        value += 1e-300
        newton = (log_value[i] - log(value)) * value / vega
        bend = k[i] * k[i] / (s[i] * s[i] * s[i]) - 0.25 * s[i] - vega / value
        damping = 1.0 + 0.5 * newton * bend
        step = newton / (0.4 if damping < 0.4 else damping)
        moving += abs(step) > _LAST_STEP * s[i] / (1.0 + s[i] * s[i])
        s[i] += -0.5 * s[i] if step < -0.5 * s[i] else s[i] if step > s[i] else step
    return moving


def option_price(time_value: Floats, strike: Floats, forward: Floats, is_call: Bools) -> Floats:
    """The undiscounted price of a call or put with this time value."""
    intrinsic = np.maximum(np.where(is_call, forward - strike, strike - forward), 0.0)
    price: Floats = intrinsic + np.minimum(forward, strike) * time_value
    return np.minimum(price, np.where(is_call, forward, strike))
