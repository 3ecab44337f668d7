"""The spot behind the quotes, and the borrow that the forwards imply against it."""

import math

import numpy as np

from ngarch.daemon._engine.ageing.rest import parity_move
from ngarch.daemon._engine.carry.interpolation import less_cash
from ngarch.daemon._engine.records.chain import (
    PUT,
    Chain,
    Moment,
    Record,
    Records,
    has_market,
    straddles,
)
from ngarch.daemon._engine.records.terms import Assumptions
from ngarch.surrogate._base.jit import formula, routine

_SPOT_SIGMA = 2e-3  # How far a given spot may be from the one behind the quotes,
_YIELD_SIGMA = 0.02  # and the yield from the one given.
_SAME_SPOT = 1e-4  # A given spot this near is kept as it is.
_SIGNIFICANT = 4.0  # Standard errors, for a fall in the forwards to be a borrow.


@routine
def set_spots(chain: Chain, now: Moment, assumed: Assumptions) -> float:
    """Gives each expiry its underlying's, and returns the one that the Greeks are in, or NaN."""
    spot = (
        now.spot
        if now.spot > 0.0 and not assumed.american
        else _implied_spot(chain, now, assumed.american)
    )
    if assumed.american and not assumed.on_futures:
        _lead_from(spot, chain.expiries)
    for expiry in chain.expiries:
        terms = expiry.terms
        terms.spot = terms.forward if assumed.on_futures else spot
        terms.borrow = (
            terms.rate
            - math.log(terms.forward / (terms.spot - terms.cash * terms.discount)) / terms.years
        )
    return spot if assumed.american and not assumed.on_futures else now.spot


@formula
def _is_from_parity(expiry: Record) -> bool:
    return bool(expiry.terms.backing > 1 and not expiry.terms.doubtful)


@formula
def _lead_from(spot: float, expiries: Records) -> None:
    """Puts the forwards before the first from parity on the way to it from the spot.

    Otherwise an expiring call would be priced off one level, and its put exercised at another.
    """
    for first in range(len(expiries)):
        if _is_from_parity(expiries[first]):
            known = expiries[first].terms
            carry = math.log((known.forward + known.cash) / spot) / known.years
            for e in range(first):
                terms = expiries[e].terms
                terms.forward = less_cash(spot * math.exp(carry * terms.years), terms.cash)
            return


@formula
def _implied_spot(chain: Chain, now: Moment, american: bool) -> float:
    """From the nearest forward that parity gives. The given spot is a prior, kept if it agrees."""
    paid = 0.0 if math.isnan(now.dividend_yield) else now.dividend_yield
    fallback = now.spot
    for e in range(len(chain.expiries)):
        expiry = chain.expiries[e]
        carry = (expiry.terms.rate - paid) * expiry.terms.years
        spot = (expiry.terms.forward + expiry.terms.cash) * math.exp(-carry)
        fallback = spot if math.isnan(fallback) else fallback
        if _is_from_parity(expiry):
            spot *= math.exp(_borrow(chain.expiries, e, paid) * expiry.terms.years)
            spot = _within_exercise_values(chain, expiry, spot) if american else spot
            variance = expiry.terms.error**2 + (_YIELD_SIGMA * expiry.terms.years) ** 2
            gap = math.log(spot / now.spot)
            if math.isnan(gap):
                return float(spot)
            if abs(gap) < _SAME_SPOT + 2.0 * expiry.terms.error:
                return now.spot
            return now.spot * math.exp(gap / (1.0 + variance / _SPOT_SIGMA**2))
    return fallback


@formula
def _borrow(expiries: Records, first: int, paid: float) -> float:
    """The yield beyond the one given, or short of it, if the next two steps both show that."""
    before, found, low, high = first, 0, np.inf, -np.inf
    for e in range(first + 1, len(expiries)):
        a, b = expiries[before].terms, expiries[e].terms
        apart = b.years - a.years
        if found < 2 and _is_from_parity(expiries[e]) and apart > 0.9 * expiries[first].terms.years:
            fall = (a.forward + a.cash) * a.discount / (b.forward + b.cash) / b.discount
            excess = math.log(fall) / apart - paid
            excess *= abs(excess) * apart > _SIGNIFICANT * math.hypot(a.error, b.error)
            before, found, low, high = e, found + 1, min(low, excess), max(high, excess)
    return max(low, 0.0) + min(high, 0.0) if found == 2 else 0.0


@formula
def _within_exercise_values(chain: Chain, expiry: Record, spot: float) -> float:
    """No put is offered under its exercise value. Around a weekend, interest runs by settlement
    days and not by the calendar's, and this puts the spot right.
    """
    highest = second = spot
    for i in straddles(expiry):
        put = chain.quotes[i, PUT]
        offer = 0.75 * put.ask + 0.25 * put.bid + put.carried.shift + put.carried.premium
        floor = chain.strike[i] - offer + parity_move(expiry)
        if has_market(put) and second < floor < expiry.terms.forward + expiry.terms.cash:
            highest, second = max(highest, floor), min(highest, floor)
    return second
