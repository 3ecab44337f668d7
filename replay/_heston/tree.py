"""Early exercise for synthetic stocks and futures, on Cox, Ross and Rubinstein's tree.

It shares nothing with the daemon's lattice, so that a replay can show that wrong.
"""

import math

import numpy as np

from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import kernel

_STEPS = 240


@kernel
def exercise_premium(
    spot: float,
    strike: float,
    sign: float,
    s: float,
    years: float,
    rate: float,
    growth: float,
    dividends: Floats,
) -> float:
    """Of a call (`sign` 1) or a put (-1). `dividends`, in escrow, are rows of years and cash."""
    dt, up = years / _STEPS, math.exp(s / math.sqrt(_STEPS))
    to_come = np.zeros(_STEPS + 1)
    for when, cash in dividends:
        for step in range(min(math.ceil(when / dt), _STEPS) if 0.0 < when <= years else 0):
            to_come[step] += cash * math.exp(-rate * (when - step * dt))
    rise = math.exp(-rate * dt) / (
        1.0 + up
    )  # The tree drifts with the forward, so it needs no more.
    fall = math.exp(-rate * dt) - rise
    risky = (
        (spot - to_come[0])
        * math.exp(growth * years)
        * up ** (2.0 * np.arange(_STEPS + 1) - _STEPS)
    )
    european = np.maximum(sign * (risky - strike), 0.0)
    american, back = european.copy(), up * math.exp(-growth * dt)
    for step in range(_STEPS - 1, -1, -1):
        for node in range(step + 1):
            risky[node] *= back
            european[node] = fall * european[node] + rise * european[node + 1]
            held = fall * american[node] + rise * american[node + 1]
            american[node] = max(held, sign * (risky[node] + to_come[step] - strike))
    return float(american[0] - european[0])
