"""Each expiry's steps, forward and discount.

Put-call parity, C - P = discount x (forward - strike), is a line through the pairs of an expiry.
Medians place it first, so that a few bad quotes cannot; weighted least squares over the pairs
that agree with it then sharpens it.
"""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS, YEAR_NS
from ngarch.daemon._market.chain import ASK, BID, CALL, PUT, Chain, Records
from ngarch.daemon._vocabulary import HIGHEST_RATE, LOWEST_RATE
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel

_MIN_PAIRS = 3
_ANCHORS = 9  # Pairs that the medians are taken over.
# Gaps in log forward, as a level and so much a year: from what parity implies, and from the spot.
_DOUBTFUL, _SPOT_ADRIFT = (0.002, 0.004), (0.03, 0.3)
_RATE_DOUBT, _NO_RATE_DOUBT = 0.01, 0.05  # How far the rate may be from the one given, or from 0.
# A closed market still has the night ahead: at least this many steps a day, up to this many.
_CLOSED_STEPS_A_DAY, _CLOSED_STEPS = 0.2, 0.1


class Moment(NamedTuple):
    """The market's time and levels. NaN stands for what the feed has not given."""

    ts_ns: int
    clock: float
    spot: float
    rate: float
    dividend_yield: float


@kernel
def set_terms(chain: Chain, now: Moment) -> bool:
    """Takes each forward from parity; else from spot and rates; else from the other expiries.

    An expiry that none of these serves keeps the forward it had. Returns whether the spot is far
    from the nearest parity forward.
    """
    rate = 0.0 if math.isnan(now.rate) else now.rate
    carry = rate - (0.0 if math.isnan(now.dividend_yield) else now.dividend_yield)
    doubt = _NO_RATE_DOUBT if math.isnan(now.rate) else _RATE_DOUBT
    pairs, scratch = np.empty((3, len(chain.strike))), np.empty(_ANCHORS)
    for expiry in chain.expiries:
        left_ns = expiry["expiry_ns"] - now.ts_ns
        years = left_ns / YEAR_NS
        night = min(_CLOSED_STEPS_A_DAY * left_ns / DAY_NS, _CLOSED_STEPS)
        expiry["steps"] = max(expiry["clock"] - now.clock, night)

        count = 0
        for rung in range(expiry["first"], expiry["end"]):
            call_bid, call_ask = chain.quotes[rung, CALL, BID], chain.quotes[rung, CALL, ASK]
            put_bid, put_ask = chain.quotes[rung, PUT, BID], chain.quotes[rung, PUT, ASK]
            if 0.0 < call_bid <= call_ask and 0.0 < put_bid <= put_ask:
                strike = pairs[0, count] = chain.strike[rung]
                pairs[1, count] = 0.5 * (call_bid + call_ask - put_bid - put_ask)
                pairs[2, count] = 0.5 * (call_ask - call_bid + put_ask - put_bid) + 1e-7 * strike
                count += 1
        discount, expiry["pairs"] = math.exp(-rate * years), 0
        if count >= _MIN_PAIRS:
            forward, slope, agreeing = _parity(pairs, count, discount, doubt * years, scratch)
            # The margin lets through a short expiry, whose slope is mostly rounding to ticks.
            plausible = LOWEST_RATE * years - 0.02 < -math.log(slope) < HIGHEST_RATE * years + 0.02
            if agreeing >= _MIN_PAIRS and plausible and 1e-12 < forward < 1e15:
                expiry["forward"], expiry["discount"], expiry["pairs"] = forward, slope, agreeing
    return _fill_in(chain.expiries, now, rate, carry)


@formula
def _fill_in(expiries: Records, now: Moment, rate: float, carry: float) -> bool:
    """Serves the expiries that parity does not, and holds spot and parity against each other."""
    implied, checked, adrift = _borrow_forwards(expiries, rate, carry), False, False
    for expiry in expiries:
        years = (expiry["expiry_ns"] - now.ts_ns) / YEAR_NS
        from_spot = now.spot * math.exp(carry * years)
        gap = abs(math.log(from_spot / expiry["forward"]))
        expiry["doubtful"] = not implied and math.isnan(now.spot)
        if expiry["pairs"]:
            adrift |= not checked and gap > _SPOT_ADRIFT[0] + _SPOT_ADRIFT[1] * years
            checked = True
        elif not math.isnan(now.spot):
            expiry["doubtful"] = implied and gap > _DOUBTFUL[0] + _DOUBTFUL[1] * years
            expiry["forward"], expiry["discount"] = from_spot, math.exp(-rate * years)
    return adrift


@formula
def _median(values: Floats, count: int) -> float:
    """Of the first few values, which it sorts."""
    for i in range(1, count):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return float(0.5 * (values[(count - 1) // 2] + values[count // 2]))


@formula
def _parity(
    pairs: Floats, count: int, expected: float, doubt: float, scratch: Floats
) -> tuple[float, float, int]:
    """Forward, discount and the pairs that agree, from rows of strike, C - P and half spread.

    The discount has a prior, `expected` give or take `doubt`, for when the strikes say little.
    """
    money = 0
    for i in range(count):
        money += pairs[1, i] > 0.0
    # The anchors are spread over the strikes around the money, where quotes are freshest.
    anchors, stride = min(count, _ANCHORS), max(count // (3 * _ANCHORS), 1)
    span = (anchors - 1) * stride
    first = min(max(money - span // 2, 0), count - 1 - span)
    slope = expected
    if anchors > 5:
        for a in range(anchors):
            i, j = first + a * stride, first + (a + anchors // 2) % anchors * stride
            scratch[a] = (pairs[1, i] - pairs[1, j]) / (pairs[0, j] - pairs[0, i])
        slope = _median(scratch, anchors)
    centre = pairs[0, first + span // 2]
    for a in range(anchors):
        i = first + a * stride
        scratch[a] = pairs[1, i] + slope * (pairs[0, i] - centre)
    level = _median(scratch, anchors)
    for a in range(anchors):
        scratch[a] = abs(scratch[a] - level)
    slack = 5.0 * _median(scratch, anchors) + (0.0 if anchors > 5 else doubt * 0.1 * centre)

    agreeing = 0
    for _ in range(2):
        agreeing, w, wx, wy = 0, 0.0, 0.0, 0.0
        wxx = 1.0 / doubt**2
        wxy = expected * wxx
        for i in range(count):
            x, y, half = centre - pairs[0, i], pairs[1, i], pairs[2, i]
            if abs(y - level - slope * x) <= half + slack:
                weight = 9.0 / (half * half)  # A mid is good to about a third of the half spread.
                agreeing, w, wx, wy = agreeing + 1, w + weight, wx + weight * x, wy + weight * y
                wxx, wxy = wxx + weight * x * x, wxy + weight * x * y
        slope = (w * wxy - wx * wy) / (w * wxx - wx * wx)
        level = (wy - slope * wx) / w
    return centre + level / slope, slope, agreeing


@formula
def _borrow_forwards(expiries: Records, rate: float, carry: float) -> bool:
    """Fills in between parity forwards, and at the given rates beyond; false if there are none."""
    before = -1
    for e in range(len(expiries)):
        if expiries[e]["pairs"]:
            before = e
            continue
        after = e
        while after < len(expiries) and not expiries[after]["pairs"]:
            after += 1
        if before < 0 and after == len(expiries):
            return False
        near, growth, decay = expiries[before if before >= 0 else after], carry, rate
        if before >= 0 and after < len(expiries):
            apart = (expiries[after]["expiry_ns"] - near["expiry_ns"]) / YEAR_NS
            growth = math.log(expiries[after]["forward"] / near["forward"]) / apart
            decay = math.log(near["discount"] / expiries[after]["discount"]) / apart
        years = (expiries[e]["expiry_ns"] - near["expiry_ns"]) / YEAR_NS
        expiries[e]["forward"] = near["forward"] * math.exp(growth * years)
        expiries[e]["discount"] = near["discount"] * math.exp(-decay * years)
    return True
