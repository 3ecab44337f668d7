"""The volatility of a 30-day variance swap on the fair surface, as VIX measures it.

    total variance = 2 int price out of the money / strike^2 dstrike

VIX stops where the bids do, which is at about this share of the forward, and takes 30 days as a
straight line in total variance and calendar time between the two expiries around it.
"""

import math

import numpy as np

from ngarch.daemon._market.chain import Records
from ngarch.daemon._surface.arbitrage import MONEYNESS, PLACES
from ngarch.daemon._surface.spline import SPACING, exponentiate, height
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import kernel
from ngarch.surrogate._model.black import time_values

_YEARS, _SMALLEST_BID = 30 / 365, 1.2e-5
_STEP = SPACING * float(PLACES[1])


@kernel
def vol_30d(expiries: Records, scale: Floats, coefficients: Floats) -> float:
    """With expiries on one side only, the nearest one's own."""
    near = far = -1
    for e in range(len(expiries)):
        if expiries[e]["forward"] > 0.0 and (far < 0 or expiries[far]["years"] < _YEARS):
            near, far = far if expiries[e]["years"] >= _YEARS else -1, e
    total, k, s = 0.0, np.empty(len(PLACES)), np.empty(len(PLACES))
    for e in (near, far):
        if e < 0:
            continue
        for i in range(len(PLACES)):
            k[i], s[i] = scale[e] * MONEYNESS[i], height(coefficients[e], PLACES[i])
        value = time_values(k, exponentiate(s))
        variance = (
            -((scale[e] * _STEP) ** 2) / 6.0
        )  # The trapezoid rule's error at the money's kink.
        for i in range(len(PLACES)):
            # The cut is gradual, so that the result does not jump.
            price = value[i] * math.exp(min(k[i], 0.0))
            kept = price**4 / (price**4 + (_SMALLEST_BID * min(scale[e] / 0.02, 1.0)) ** 4)
            if kept > 0.0:
                width = _STEP * math.hypot(scale[e], k[i])
                variance += 2.0 * kept * value[i] * math.exp(-max(k[i], 0.0)) * width
        share = _YEARS / expiries[e]["years"]
        if near >= 0:
            other = expiries[near + far - e]["years"]
            share = (other - _YEARS) / (other - expiries[e]["years"])
        total += share * variance
    return math.sqrt(total / _YEARS) if total > 0.0 else np.nan
