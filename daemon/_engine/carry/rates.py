"""One smooth curve of rates through the discounts that each expiry's parity implies.

The rate is a random walk in maturity, which starts from a prior. Each expiry measures it with the
error of its line's slope, so a short one, whose slope is mostly rounding, leans on the longer.
While some pairs are too old to count, the walk is of the change from the last whole curve.
"""

import math

import numpy as np

from ngarch.daemon._engine.carry.parity import MIN_PAIRS
from ngarch.daemon._engine.records.chain import Records
from ngarch.daemon._engine.records.terms import Assumptions
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, routine

_WALK = 0.005  # The deviation of the rate over a year of maturity. Empirical.
_DISCOUNT_NOISE = 2e-4  # Of any discount, as from the days between expiry and payment.
_AMERICAN = 2.0  # Times the error of a slope, which takes up whatever is wrong with the premia.
_ROBUST = 3.0  # Errors from the curve at which a measurement has half its weight.
_NEARLY_ALL = 0.9  # Of the pairs: with so many fresh, the curve is whole.
_MEAN, _VARIANCE, _SMOOTH = range(3)


@routine
def set_priors(expiries: Records, assumed: Assumptions, curve: Floats) -> None:
    """`curve` has rows of years and rates, or none. It is straight between, and flat beyond."""
    point = 0
    for expiry in expiries:
        terms = expiry.terms
        terms.own_future, terms.prior_rate = assumed.on_futures, assumed.rate
        while point < len(curve) and curve[point, 0] < terms.years:
            point += 1
        if len(curve):
            a, b = max(point - 1, 0), min(point, len(curve) - 1)
            share = (terms.years - curve[a, 0]) / (curve[b, 0] - curve[a, 0]) if b > a else 0.0
            terms.prior_rate = curve[a, 1] + share * (curve[b, 1] - curve[a, 1])


@formula
def smooth_rates(expiries: Records, assumed: Assumptions, work: Floats) -> None:
    """Sets each expiry's rate and discount, by a Kalman smoother that is run thrice, reweighted."""
    sigma, walk = assumed.rate_sigma, _WALK if assumed.rate_sigma else 0.0
    count, quoted, fresh, usual = len(expiries), 0, 0, np.nan
    for e in range(count):
        quoted, fresh = quoted + expiries[e].parity.quoted, fresh + expiries[e].parity.fresh
        usual = expiries[e].terms.usual_rate if math.isnan(usual) else usual
    afresh = fresh >= _NEARLY_ALL * quoted or math.isnan(usual) or not sigma
    for expiry in expiries:  # A new expiry takes after the one before it.
        usual = usual if math.isnan(expiry.terms.usual_rate) else expiry.terms.usual_rate
        expiry.terms.usual_rate = expiry.terms.prior_rate if afresh else usual
    for attempt in range(3):
        mean, variance, before = 0.0, (sigma if afresh else _WALK) ** 2, 0.0
        for e in range(count):
            years, line = expiries[e].terms.years, expiries[e].parity
            variance += walk**2 * (years - before)
            if line.agreeing >= MIN_PAIRS and line.discount > 0.0 and not expiries[e].audit.failed:
                rate = -math.log(line.discount) / years - expiries[e].terms.usual_rate
                noise = abs(line.discount_variance) / line.discount**2
                noise = noise * (_AMERICAN**2 if assumed.american else 1.0) + _DISCOUNT_NOISE**2
                noise /= years**2
                noise += ((rate - work[_SMOOTH, e]) / _ROBUST) ** 2 if attempt else 0.0
                gain = variance / (variance + noise)
                mean, variance = mean + gain * (rate - mean), variance * (1.0 - gain)
            work[_MEAN, e], work[_VARIANCE, e], before = mean, variance, years
        for e in range(count - 1, -1, -1):
            step = walk**2 * (before - expiries[e].terms.years)
            follows = work[_VARIANCE, e] / (work[_VARIANCE, e] + step + 1e-300)
            mean = work[_SMOOTH, e] = work[_MEAN, e] + follows * (mean - work[_MEAN, e])
            before = expiries[e].terms.years
    for e in range(count):
        expiry = expiries[e]
        expiry.terms.rate = expiry.terms.usual_rate + work[_SMOOTH, e]
        expiry.terms.discount_error = math.sqrt(work[_VARIANCE, e]) * expiry.terms.years
        expiry.terms.usual_rate = expiry.terms.rate if afresh else expiry.terms.usual_rate
        expiry.terms.discount = math.exp(-expiry.terms.rate * expiry.terms.years)


def forget(expiries: Records) -> None:
    expiries["terms"]["usual_rate"] = np.nan
