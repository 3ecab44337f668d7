"""The spot and the near dividends that a chain implies."""

import math

import numpy as np

from ngarch.daemon._ageing.rest import parity_move
from ngarch.daemon._conventions.reference import Dividend
from ngarch.daemon._records.chain import (
    CALL,
    PUT,
    Chain,
    Moment,
    Record,
    Records,
    has_market,
    is_present,
    straddles,
)
from ngarch.daemon._records.premia import echo
from ngarch.daemon._terms.parity import call_less_put, half_spread
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel, routine

_SPOT_DOUBT = 2e-3  # How far a given spot may be from the one behind the quotes,
_YIELD_DOUBT = 0.02  # and the yield from the one given.
_SAME_SPOT = 1e-4  # A given spot this near is kept as it is.
_NEAR_YEARS = 0.3  # A step in the forwards is a dividend if it comes within a quarter or so,
_WIDEST_STEP_YEARS = 0.11  # between expiries no further apart than two monthlies,
_SIGNIFICANT = 4.0  # by so many standard errors,
_SMALLEST = 8e-4  # and by this share of the spot.
_FEWEST = 3  # Pairs on one side.
_LARGEST = 0.15  # The most that a pair may be off, over the forward.
_AT_EXPIRY = 0.33  # Of a dividend, the premium at the money from which it comes just before expiry.
_MORNING_NS = 7 * 3600 * 10**9
_LOW, _MIDDLE, _HIGH = range(3)
_FORWARD, _ERROR = range(2)


@routine
def implied_spot(chain: Chain, now: Moment) -> float:
    """From the nearest forward that parity gives. The given spot is a prior, kept if it agrees."""
    paid = 0.0 if math.isnan(now.dividend_yield) else now.dividend_yield
    fallback = now.spot
    for e in range(len(chain.expiries)):
        expiry = chain.expiries[e]
        carry = (expiry.terms.rate - paid) * expiry.terms.years
        spot = (expiry.terms.forward + expiry.terms.cash) * math.exp(-carry)
        fallback = spot if math.isnan(fallback) else fallback
        if expiry.terms.backing > 1 and not expiry.terms.doubtful:
            spot *= math.exp(_borrow(chain.expiries, e, paid) * expiry.terms.years)
            spot = _within_exercise_values(chain, expiry, spot)
            variance = expiry.terms.error**2 + (_YIELD_DOUBT * expiry.terms.years) ** 2
            gap = math.log(spot / now.spot)
            if math.isnan(gap):
                return float(spot)
            if abs(gap) < _SAME_SPOT + 2.0 * expiry.terms.error:
                return now.spot
            return now.spot * math.exp(gap / (1.0 + variance / _SPOT_DOUBT**2))
    return fallback


@formula
def _borrow(expiries: Records, first: int, paid: float) -> float:
    """The yield beyond the one given, if the next two steps in the forwards both show it."""
    before, found, least = first, 0, np.inf
    for e in range(first + 1, len(expiries)):
        a, b = expiries[before], expiries[e]
        apart = b.terms.years - a.terms.years
        if (
            found < 2
            and b.terms.backing > 1
            and not b.terms.doubtful
            and apart > 0.9 * expiries[first].terms.years
        ):
            fall = (
                (a.terms.forward + a.terms.cash)
                * a.terms.discount
                / (b.terms.forward + b.terms.cash)
                / b.terms.discount
            )
            excess = math.log(fall) - paid * apart
            clear = excess > _SIGNIFICANT * math.hypot(a.terms.error, b.terms.error)
            before, found, least = e, found + 1, min(least, excess / apart if clear else 0.0)
    return least if found == 2 else 0.0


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


def implied_dividends(chain: Chain, now: Moment, s: Floats) -> tuple[Dividend, ...]:
    """From steps in the forwards. `s` is a deviation for every straddle.

    A call in the money is exercised before a dividend, and so hides it. The forwards here are
    therefore those of the high strikes, and what the calls are worth beyond them says when it is:
    just before that expiry, or else, as a guess, midway from the one before.
    """
    expiries, sides = chain.expiries, _forwards_by_side(chain, now, s)
    near = (expiries["terms"]["years"] < _NEAR_YEARS) & (sides[:, _HIGH, _FORWARD] > 0)
    if not near.any():
        return ()
    expiries, (low, middle, high) = expiries[near], sides[near].transpose(1, 2, 0)
    interest = expiries["terms"]["rate"] * expiries["terms"]["years"]
    # Before the first expiry stands the spot, as its calls deep in the money have it.
    fall = -np.diff(
        np.log(high[_FORWARD]) - interest, prepend=np.log(low[_FORWARD, 0]) - interest[0]
    )
    noise = np.hypot(high[_ERROR], np.append(low[_ERROR, 0], high[_ERROR, :-1])) / high[_FORWARD]
    apart = np.diff(expiries["terms"]["years"], prepend=0.0)
    sharp = apart < _WIDEST_STEP_YEARS
    # A hard borrow makes every forward fall. Most steps have no dividend, so the median shows it.
    rates = (fall / apart)[1:][sharp[1:]]
    borrow = apart * (max(float(np.median(rates)), 0.0) if len(rates) > 2 else np.inf)
    step = fall - np.append(borrow[0] if len(rates) > 2 else 0.0, borrow[1:])
    found = sharp & (step > np.maximum(_SIGNIFICANT * noise, _SMALLEST)) & (2 * step > fall)
    cash, until_ns = step * high[_FORWARD], expiries["expiry_ns"]
    midway_ns = np.diff(until_ns, prepend=now.ts_ns) // 2
    last_moment = middle[_FORWARD] - high[_FORWARD] > _AT_EXPIRY * cash
    ex_ns = until_ns - np.where(last_moment, np.minimum(midway_ns, _MORNING_NS), midway_ns)
    return tuple(map(Dividend, ex_ns[found].tolist(), cash[found].tolist()))


@kernel
def _forwards_by_side(chain: Chain, now: Moment, s: Floats) -> Floats:
    """For each expiry and range of strikes, the forward that parity gives, and its error.

    The calls keep their premium, except at the high strikes, where it is small.
    """
    sides, sums = np.empty((len(chain.expiries), 3, 2)), np.empty((3, 4))
    for e in range(len(chain.expiries)):
        expiry, sums[:] = chain.expiries[e], 0.0
        for i in range(expiry.first, expiry.end if not expiry.terms.doubtful else 0):
            call, put = chain.quotes[i, CALL], chain.quotes[i, PUT]
            strike = chain.strike[i]
            d = math.log(strike / expiry.terms.forward) / s[i]
            side = _LOW if d < -1.5 else _MIDDLE if abs(d) < 0.4 else _HIGH if d > 0.7 else -1
            taken_off = call.carried.premium if is_present(call, now) else call.carried.stripped
            gap = call_less_put(call, put) + parity_move(expiry) + (side != _HIGH) * taken_off
            miss = strike + gap / expiry.terms.discount - expiry.terms.forward
            sound = 0.0 < call.ask >= call.bid and 0.0 < put.ask >= put.bid
            if side >= 0 and sound and abs(miss) < _LARGEST * expiry.terms.forward:
                half = half_spread(call, put) + 1e-5 * strike
                told = 1.0 - (echo(chain, expiry, i) if side == _HIGH else 0.0)
                weight = (
                    3.0 * told**2 / (half + call.carried.vol_error + put.carried.vol_error)
                ) ** 2
                for power in range(3):
                    sums[side, power] += weight * (1.0, miss, miss * miss)[power]
                sums[side, 3] += 1.0
        for side in range(3):
            weight, count = sums[side, 0], sums[side, 3]
            sides[e, side, _FORWARD] = sides[e, side, _ERROR] = np.nan
            if count >= (1 if side == _MIDDLE else _FEWEST):
                mean = sums[side, 1] / weight
                scatter = (sums[side, 2] / weight - mean * mean) / max(count - 1.0, 1.0)
                sides[e, side, _FORWARD] = expiry.terms.forward + mean
                sides[e, side, _ERROR] = math.sqrt(max(scatter, 1.0 / weight))
    return sides
