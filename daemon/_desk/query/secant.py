"""Many equations in one unknown each, solved together."""

from collections.abc import Callable

import numpy as np

from ngarch.surrogate._base.arrays import Floats

_ROUNDS = 60
_TOLERANCE = 1e-7
_FOUND = 1e-2  # A miss that is still so large is no root, but a jump or an end.


def falling_root(function: Callable[[Floats], Floats], reach: Floats) -> Floats:
    """Of a function with a slope of about -1, within `reach` of zero; or NaN.

    It takes the secant's step where that stays within the bracket, and else halves the bracket.
    """
    low, high, x, slope = -reach, reach, 0 * reach, -np.ones_like(reach)
    miss = function(x)
    for _ in range(_ROUNDS):
        moving = (np.abs(miss) > _TOLERANCE) & (high - low > _TOLERANCE)
        if not moving.any():
            break
        low, high = np.where(miss > 0, x, low), np.where(miss > 0, high, x)
        guess = x - miss / slope
        guess = np.where((low < guess) & (guess < high), guess, (low + high) / 2)
        step, before = np.where(moving, guess - x, 0.0), miss
        x = x + step
        miss = function(x)
        slope = np.minimum((miss - before) / np.where(step, step, np.inf), -1e-9)
    return np.where(np.abs(miss) < _FOUND, x, np.nan)
