"""The reference pricer: the model's transform by recursion, inverted by Lewis's integral."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._models.fourier import Inversion, frequencies
from ngarch.surrogate._models.ngarch.params import Params, check_request, price_with, require
from ngarch.surrogate._models.ngarch.transform import frequency_reach, transform

_MAX_STEPS = 100_000


def solve(params: Params, h0: Floats, steps: Ints, cap: float = math.inf) -> Inversion:
    """A row for each of `h0`, not `params.h0`, and within that for each of ascending `steps`."""
    u = frequencies(frequency_reach(params) / math.sqrt(h0.min()))
    return Inversion.of(transform(params, h0, steps, u, cap).reshape(-1, len(u)), u)


def _time_value(params: Params, steps: Floats, k: Floats) -> Floats:
    whole = (steps == np.round(steps)) & (steps <= _MAX_STEPS)
    require(whole, "steps", steps, f"whole and at most {_MAX_STEPS} for the reference pricer")
    if not len(k):
        return k
    maturities, row = np.unique(steps.astype(np.int64), return_inverse=True)
    return solve(params, np.array([params.h0]), maturities).at(row, k)


def reference_price(
    params: Params, *, steps: ArrayLike, strike: ArrayLike, forward: ArrayLike, is_call: ArrayLike
) -> Floats:
    """Undiscounted European prices with no surrogate, for whole steps. Arguments broadcast."""
    return price_with(_time_value, check_request(params, steps, strike, forward, is_call))
