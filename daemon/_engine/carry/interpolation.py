"""The forward of an expiry that has no fresh pairs.

It comes from the first of these that serves: its old forward, moved as those of its neighbours have
moved; its neighbours' forwards; the spot and the rates.
"""

import math

import numpy as np

from ngarch.daemon._engine.carry.parity import MIN_PAIRS
from ngarch.daemon._engine.records.chain import Moment, Records
from ngarch.daemon._engine.records.terms import Assumptions
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, routine

BASELINE_YEARS = 0.25  # Over which the slope of the forwards is taken, to go on beyond the last.
BASELINES = 3.0  # How far beyond it is followed.
_FEW_DAYS = 0.03  # In years: so near, any carry will do.
_CARRY_SIGMA = 0.001  # Of the slope.
_BETTER_BACKED = 1.25  # A forward with so many times the pairs has the old quotes read again.


@routine
def fill_in(expiries: Records, carried: Floats, now: Moment, assumed: Assumptions) -> None:
    """`carried` is each forward as the level has moved it; NaN where it has no old pairs."""
    given_yield = 0.0 if math.isnan(now.dividend_yield) else now.dividend_yield
    for e in range(len(expiries)):
        terms, backing = expiries[e].terms, expiries[e].terms.pairs
        if not terms.pairs:
            paid = terms.rate if assumed.on_futures else given_yield
            before, after = _neighbour(expiries, e, -1, 0.0), _neighbour(expiries, e, 1, 0.0)
            if carried[e] > 0.0 and terms.backing >= MIN_PAIRS:
                terms.forward = carried[e] * _their_move(expiries, carried, e, before, after)
            elif before < e or after > e:
                guessed, backing = _interpolate(expiries, e, before, after, now.spot, paid), 1
                terms.doubtful |= (
                    guessed and not assumed.rate_is_given and not expiries[e].parity.markets
                )
                terms.doubtful |= assumed.on_futures  # No other future says where its own stands.
            elif now.spot > 0.0:
                forward = now.spot * math.exp((terms.rate - paid) * terms.years) - terms.cash
                terms.forward = forward if forward > 0.0 else np.nan
                terms.error = terms.discount_error
                terms.doubtful |= not forward > 0.0
            else:
                terms.doubtful = True
                terms.discount = terms.discount if terms.forward > 0.0 else np.nan
        terms.revised = backing > _BETTER_BACKED * terms.backing
        if terms.revised and not expiries[e].ageing.resting:
            terms.backing = backing


@formula
def _neighbour(expiries: Records, e: int, direction: int, at_least_years: float) -> int:
    """The nearest sound forward that is so far from e that way; else the farthest; else e."""
    found, at = e, e + direction
    while 0 <= at < len(expiries):
        if expiries[at].terms.pairs and not expiries[at].audit.failed:
            found = at
            if abs(expiries[at].terms.years - expiries[e].terms.years) >= at_least_years:
                break
        at += direction
    return found


@formula
def _their_move(expiries: Records, carried: Floats, e: int, before: int, after: int) -> float:
    """How far the neighbours' forwards are from where the level would have carried them."""
    left = expiries[before].terms.forward / carried[before] if before < e else np.nan
    right = expiries[after].terms.forward / carried[after] if after > e else np.nan
    if not (left > 0.0 and right > 0.0):
        return float(left if left > 0.0 else right if right > 0.0 else 1.0)
    first, last = expiries[before].terms.years, expiries[after].terms.years
    return float(left + (right - left) * (expiries[e].terms.years - first) / (last - first))


@formula
def _interpolate(
    expiries: Records, e: int, before: int, after: int, spot: float, paid: float
) -> bool:
    """A straight line in log forward: between the neighbours, or on from the nearest few and the
    spot. True if it has to go on at the rate, and too far for that not to matter.
    """
    between, nearest = before < e < after, before if before < e else after
    other = (
        after
        if between
        else _neighbour(expiries, nearest, -1 if nearest < e else 1, BASELINE_YEARS)
    )
    near, far, terms = expiries[nearest].terms, expiries[other].terms, expiries[e].terms
    start, years = near.forward + near.cash, terms.years - near.years
    end, baseline = far.forward + far.cash, far.years - near.years
    if not abs(years) <= BASELINES * abs(baseline) and spot > 0.0:
        end, baseline = spot, -near.years
    carry = math.log(end / start) / baseline
    sigma = _CARRY_SIGMA * abs(years) * (1.0 - years / baseline if between else 1.0)
    beyond = not abs(years) <= BASELINES * abs(baseline)
    if beyond:
        carry, sigma = terms.rate - paid, terms.discount_error
    terms.forward = less_cash(start * math.exp(min(max(carry, -1.0), 1.0) * years), terms.cash)
    terms.error = math.hypot(max(near.error, far.error), sigma)
    return bool(beyond and abs(years) > _FEW_DAYS)


@formula
def less_cash(grown: float, cash: float) -> float:
    """A forward, from a price grown at the carry. No dividend takes it to zero."""
    return max(grown - cash, 1e-3 * grown)
