"""exp, log and Mills' ratio with no branch and no library call, so that loops of them vectorise.

numba calls the C library once for each element; these run four or eight elements at a time.
Each is good to about 1e-13, relative.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from ngarch.surrogate._base.intrinsics import polynomial
from ngarch.surrogate._base.jit import formula

_LN2_HIGH, _LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in the low bits.
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP = tuple(1 / math.factorial(power) for power in range(12))
_ATANH = tuple(2 / odd for odd in range(1, 20, 2))

_MILLS_END = 37.0  # The normal density underflows just beyond.
_MILLS_SCALE = 5.0
_MILLS_STRETCH = 2 * (_MILLS_END + _MILLS_SCALE) / _MILLS_END


def _mills_coefficients(degree: int) -> tuple[float, ...]:
    """(x + scale) mills(x) is nearly flat in t = stretch x / (x + scale) - 1, on [-1, 1]."""

    def flattened(t: float) -> float:
        x = _MILLS_SCALE * (t + 1) / (_MILLS_STRETCH - t - 1)
        tail = math.erfc(x / math.sqrt(2)) / 2
        return (x + _MILLS_SCALE) * tail * math.exp(x * x / 2) * math.sqrt(2 * math.pi)

    series = chebyshev.chebinterpolate(np.vectorize(flattened), degree)
    return tuple(map(float, chebyshev.cheb2poly(series)))


_MILLS = _mills_coefficients(17)


@formula
def exp(x: float) -> float:
    """e^x = 2^n e^r, for x within 700 of zero; beyond, the value at 700."""
    x = -700.0 if x < -700.0 else 700.0 if x > 700.0 else x
    shifted = x * (1 / math.log(2)) + _ROUNDER
    n = shifted - _ROUNDER
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    series = polynomial(_EXP, r)
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return float(series * power)


@formula
def log(x: float) -> float:
    """log(2^n m) = n log 2 + 2 atanh((m - 1) / (m + 1)), for a positive, normal x."""
    bits = np.float64(x).view(np.int64)
    n = (bits - _ROOT_HALF_BITS) >> 52
    m = np.int64(bits - (n << 52)).view(np.float64)
    z = (m - 1.0) / (m + 1.0)
    series = polynomial(_ATANH, z * z)
    return float(np.int32(n) * math.log(2) + z * series)


@formula
def mills(x: float) -> float:
    """N(-x) / phi(x), for x >= 0."""
    inverse = 1.0 / (x + _MILLS_SCALE)
    t = _MILLS_STRETCH * x * inverse - 1.0
    series = polynomial(_MILLS, t)
    return series * inverse
