"""The volatility of a 30-day variance swap on the fair surface, as VIX measures it.

    total variance = 2 int price out of the money / strike^2 dstrike

VIX stops where the bids do, which is at about this share of the forward, and takes 30 days as a
straight line in total variance and calendar time between the two expiries around it. An event's
variance is left out of that line, and counts whole if the event is within the 30 days.
"""

import math

import numpy as np

from ngarch.daemon._engine.ageing.observation import kernel_aged_variance
from ngarch.daemon._engine.records.chain import Records
from ngarch.daemon._engine.surface.arbitrage import MONEYNESS, PADDED_POINTS, POINTS, sample
from ngarch.daemon._engine.surface.spline import SPACING
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import kernel, routine
from ngarch.surrogate._options.black import black
from ngarch.surrogate._options.special import exp

SWAP_MONEYNESS = MONEYNESS
"""k over the scale, at the points of the integral."""
_YEARS = 30 / 365
_SMALLEST_BID = 1.2e-5  # Five cents on SPX.
_STEP = SPACING / 3
_WIDTHS = _STEP * np.hypot(1.0, MONEYNESS)  # Of each point, in k over the scale.


@kernel
def vol_30d(expiries: Records, smiles: Records, events: int, event_variance: float) -> float:
    """`events` counts those within 30 days. With expiries on one side only, the nearest serves."""
    near = far = -1
    for e in range(len(expiries)):
        sound = expiries[e].terms.forward > 0.0 and not expiries[e].audit.failed
        if sound and (far < 0 or expiries[far].terms.years < _YEARS):
            near, far = far if expiries[e].terms.years >= _YEARS else -1, e
    if far < 0:
        return np.nan
    scratch = np.empty((1, PADDED_POINTS))
    total = years = 0.0
    passed = 0
    for e in (near, far):
        if e < 0:
            continue
        terms = expiries[e].terms
        sample(smiles[e].coefficients, scratch, 1)
        rise = swap_variance(smiles[e].scale, scratch[0]) - total
        if e == far:
            share = (_YEARS - years) / (terms.years - years)
            rise = kernel_aged_variance(
                rise, share, terms.events - passed, events - passed, event_variance
            )
        total += rise
        years = terms.years
        passed = terms.events
    return math.sqrt(total / _YEARS) if total > 0.0 else np.nan


@routine
def swap_variance(scale: float, log_s: Floats) -> float:
    """In total, from log s at each `SWAP_MONEYNESS`, which is used up."""
    variance = -((scale * _STEP) ** 2) / 6.0  # The trapezoid rule's error at the money's kink.
    smallest = (_SMALLEST_BID * min(scale / 0.02, 1.0)) ** 4
    for i in range(PADDED_POINTS):
        k = scale * MONEYNESS[i]
        value, ratio = black(k, exp(log_s[i]))[0], exp(-abs(k))
        price, weight = (value * ratio, 1.0) if k < 0.0 else (value, ratio)
        kept = price**4 / (price**4 + smallest)  # Gradual, so that the result does not jump.
        log_s[i] = 2.0 * kept * value * weight * scale * _WIDTHS[i] if kept > 0.0 else 0.0
    for i in range(POINTS):
        variance += log_s[i]
    return float(variance)
