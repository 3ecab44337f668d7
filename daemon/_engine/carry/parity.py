"""Put-call parity, C - P = discount x (forward - strike), as a line through an expiry's pairs.

Medians place it first, so that a few bad quotes cannot; weighted least squares over the pairs
that agree with it then sharpens it. Old quotes count at their carried prices, and for less.
"""

import math
from typing import NamedTuple

from ngarch.daemon._engine.ageing.observation import interest_since
from ngarch.daemon._engine.records.chain import (
    CALL,
    PUT,
    Chain,
    Moment,
    Record,
    Records,
    has_market,
    is_present,
    strikes,
)
from ngarch.daemon._engine.records.premia import feedback, solved_parity
from ngarch.daemon._engine.records.robust import median
from ngarch.daemon._vocabulary import HIGHEST_RATE, LOWEST_RATE
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, routine, summing_kernel
from ngarch.surrogate._options.special import exp

MIN_PAIRS = 3

_ANCHORS = 9  # Pairs that the medians are taken over.
_STRIKE, _GAP, _HALF, _ERROR, _PREMIUM, _SORTED = range(6)
_PREMIUM_ERROR = 0.02  # Of a premium, which is Black and Scholes's and not the market's.
_MOST_INTEREST = 0.2  # Of the strike, a year: the most that the premia could hand back.
_STUB = 10.0  # Ask over bid, from which a pair is no guide,
_WIDE = 5e-4  # if it is also wider than this share of its strike.
_ALL_BUT_WORTHLESS = 5e-4  # Of the strike: an ask that prices an option with no bid.
_TOLERATED = 1e-4  # Of the strike: an error from age that spoils no pair, however tight.
_SLOPE_SIGMA = 0.01  # In rate: how far a line may lean from the prior, to find agreeing pairs.
_VAGUEST = 0.01  # The standard error, over the strike, of a forward that says nothing.


class Placed(NamedTuple):
    """The line by medians of a few anchors."""

    centre: float
    """A strike near the money."""
    height: float
    """The line has this height there."""
    slope: float
    slack: float
    """How far pairs stray from it."""
    width: float
    """The anchors' half spread."""


@formula
def call_less_put(call: Record, put: Record) -> float:
    """Of their mids, carried to the present and made European."""
    mids = 0.5 * (call.bid + call.ask - put.bid - put.ask)
    return float(mids + call.carried.shift - put.carried.shift)


@formula
def half_spread(call: Record, put: Record) -> float:
    return float(0.5 * (call.ask - call.bid + put.ask - put.bid))


@routine
def fit_lines(chain: Chain, run: Records, now: Moment, rate_sigma: float, pairs: Floats) -> None:
    """Sets each expiry's line, and has no pair agree with one that is no guide. `pairs` is scratch.

    An expiry keeps the line that it had while its pairs are old, or show an unconfirmed jump.
    """
    for expiry in run:
        line, years = expiry.parity, expiry.terms.years
        for unbid in (0.0, _ALL_BUT_WORTHLESS):  # In the last hour, little out of the money is bid.
            age_error = _collect(chain, expiry, now, unbid, pairs)
            if line.quoted >= MIN_PAIRS:
                break
        had_line = line.agreeing >= MIN_PAIRS and line.quoted >= MIN_PAIRS
        is_old = age_error > _TOLERATED + math.sqrt(line.gap_variance) / line.strike
        if had_line and (is_old or line.fresh < MIN_PAIRS or expiry.ageing.unconfirmed_ns):
            line.age_error = max(line.age_error, age_error, _TOLERATED)
            line.fresh = 0
            continue
        before = line.strike + line.gap / expiry.terms.discount
        line.agreeing = line.age_error = 0
        if line.fresh < MIN_PAIRS:
            continue
        discount = math.exp(-expiry.terms.prior_rate * years)
        _regress(pairs, line.fresh, discount, max(rate_sigma, _SLOPE_SIGMA) * years, now.spot, line)
        after = line.strike + line.gap / expiry.terms.discount
        line.move = math.log(after / before) if had_line else 0.0
        # The margin lets through a short expiry, whose slope is mostly rounding to ticks.
        margin = 0.02 + 3.0 * math.sqrt(line.discount_variance)
        low, high = math.exp(-HIGHEST_RATE * years), math.exp(-LOWEST_RATE * years)
        plausible = low - margin < line.discount < high + margin or not rate_sigma
        if not (plausible and line.gap_variance < (_VAGUEST * line.strike) ** 2):
            line.agreeing = 0


@formula
def _is_priced(quote: Record, unbid: float) -> bool:
    return has_market(quote) or bool(quote.bid == 0.0 < quote.ask <= unbid)


@formula
def _assumed_parity(quote: Record, expiry: Record, strike: float, now: Moment) -> float:
    """C - P in the terms of the premium that was taken off a quote. An old one keeps its own."""
    if is_present(quote, now) or not has_market(quote):
        return solved_parity(expiry, strike)
    forward = quote.carried.forward * exp(now.log_spot - quote.log_spot)
    return float(quote.carried.discount * interest_since(quote, expiry, now) * (forward - strike))


@formula
def _collect(chain: Chain, expiry: Record, now: Moment, unbid: float, pairs: Floats) -> float:
    """Finds the fresh pairs, and returns the least error from age of any, over its strike.

    One side may lack a bid, if its ask is under `unbid` of the strike.
    """
    line = expiry.parity
    count = line.quoted = 0
    least = math.inf
    for i in strikes(expiry):
        call, put, strike = chain.quotes[i, CALL], chain.quotes[i, PUT], chain.strike[i]
        priced = _is_priced(call, unbid * strike) and _is_priced(put, unbid * strike)
        if not (priced and call.bid + put.bid > 0.0):
            continue
        half = half_spread(call, put) + 1e-7 * strike
        stub = call.ask > _STUB * call.bid or put.ask > _STUB * put.bid
        if stub and half > _WIDE * strike:
            continue
        line.quoted += 1
        error = call.carried.forward_error + put.carried.forward_error
        if call.serial != put.serial or call.log_spot != put.log_spot:
            error += call.carried.vol_error + put.carried.vol_error
        least = min(least, error / strike)
        if error <= half + _TOLERATED * strike:
            gap, gain = call_less_put(call, put), 1.0
            premia = call.carried.premium + put.carried.premium
            if premia > 0.0:  # Newton's step on the premia.
                gain = 1.0 / (1.0 - feedback(chain, expiry, i))
                if call.serial == put.serial:  # Or it would magnify what came between.
                    dearer = call if call.carried.premium > put.carried.premium else put
                    assumed = _assumed_parity(dearer, expiry, strike, now)
                    most = _MOST_INTEREST * strike * expiry.terms.years
                    gap += min(max((gain - 1.0) * (gap - assumed), -most), most)
            pairs[_STRIKE, count], pairs[_GAP, count] = strike, gap
            pairs[_HALF, count], pairs[_ERROR, count] = gain * half, error
            pairs[_PREMIUM, count] = gain * _PREMIUM_ERROR * premia
            count += math.isfinite(gap)
    line.fresh = count
    return least


@summing_kernel
def _regress(
    pairs: Floats, count: int, expected: float, sigma: float, spot: float, line: Record
) -> None:
    centre, height, slope, slack, width = _place(pairs, count, expected, sigma, spot)
    least = pairs[_ERROR, 0]
    for i in range(count):
        least = min(least, pairs[_ERROR, i])
    for leeway in (slack + width, slack):  # Wide anchors may not outweigh tight pairs within them.
        agreeing, w, wx, wy, wxx, wxy = 0, 0.0, 0.0, 0.0, 0.0, 0.0
        for i in range(count):
            x, y, half = centre - pairs[_STRIKE, i], pairs[_GAP, i], pairs[_HALF, i]
            error, premium = pairs[_ERROR, i], pairs[_PREMIUM, i]
            agrees = abs(y - height - slope * x) <= half + leeway + error + 4.0 * premium
            # A mid is good to a third of the half spread. Errors from age do not average out.
            weight = agrees / (half * half * (1 / 9) + count * (error - least) ** 2 + premium**2)
            agreeing, w, wx, wy = agreeing + agrees, w + weight, wx + weight * x, wy + weight * y
            wxx, wxy = wxx + weight * x * x, wxy + weight * x * y
        wxx, wxy = wxx - wx * wx / w, wxy - wx * wy / w
        slope = (wxy + expected / sigma**2) / (wxx + 1.0 / sigma**2)
        height = (wy - slope * wx) / w
    line.agreeing, line.strike = agreeing, centre - wx / w
    line.gap, line.gap_variance = wy / w, 1.0 / w
    line.discount, line.discount_variance = wxy / wxx, 1.0 / wxx


@formula
def _place(pairs: Floats, count: int, expected: float, sigma: float, spot: float) -> Placed:
    money, scratch = 0, pairs[_SORTED]
    for i in range(count):
        money += pairs[_STRIKE, i] < spot if spot > 0.0 else pairs[_GAP, i] > 0.0
    # The anchors are spread over the strikes around the money, where quotes are freshest.
    anchors, stride = min(count, _ANCHORS), max(count // (3 * _ANCHORS), 1)
    span = (anchors - 1) * stride
    first = min(max(money - span // 2, 0), count - 1 - span)
    slope = expected
    if anchors > 5:
        for a in range(anchors):
            i, j = first + a * stride, first + (a + anchors // 2) % anchors * stride
            scratch[a] = (pairs[_GAP, i] - pairs[_GAP, j]) / (pairs[_STRIKE, j] - pairs[_STRIKE, i])
        slope = median(scratch, anchors)
    centre = pairs[_STRIKE, first + span // 2]
    for a in range(anchors):
        i = first + a * stride
        scratch[a] = pairs[_GAP, i] + slope * (pairs[_STRIKE, i] - centre)
    height = median(scratch, anchors)
    for a in range(anchors):
        scratch[a] = math.fabs(scratch[a] - height)
    slack = 5.0 * median(scratch, anchors) + (0.0 if anchors > 5 else sigma * 0.1 * centre)
    for a in range(anchors):
        scratch[a] = pairs[_HALF, first + a * stride]
    return Placed(centre, height, slope, slack, median(scratch, anchors))
