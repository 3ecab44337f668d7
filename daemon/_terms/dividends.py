"""The near dividends that a chain implies."""

import math

import numpy as np

from ngarch.daemon._ageing.rest import parity_move
from ngarch.daemon._conventions.reference import Dividend
from ngarch.daemon._records.chain import CALL, PUT, Chain, Moment, is_present
from ngarch.daemon._records.premia import echo
from ngarch.daemon._terms.parity import call_less_put, half_spread
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import kernel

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
