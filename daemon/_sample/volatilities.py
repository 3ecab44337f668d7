"""Each straddle's reference quote, and the volatility that it implies."""

import math

import numpy as np

from ngarch.daemon._ageing.observation import date, observe, time_value
from ngarch.daemon._records.chain import (
    CALL,
    PUT,
    SETTLED,
    Chain,
    Moment,
    Record,
    Records,
    slots,
    straddles,
)
from ngarch.daemon._records.sample import Market
from ngarch.daemon._records.scratch import Scratch
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, routine
from ngarch.surrogate._model.black import black
from ngarch.surrogate._model.special import log

TIME_VALUE, HALF_VALUE, DELTA = range(3)
"""The rows of `Market.worth`: in the units of `black`, and out of the money."""

_ROUNDING = 1e-12  # Of the larger of forward and strike: a time value this small is none.
_FORWARD_NOISE = 1e-4  # A quote in the money takes on the whole error of its forward.
SOUND = Verdict.IN_THE_MONEY.value
"""A sound quote's verdict, unless it is chosen for the fit."""


@routine
def read_quotes(chain: Chain, run: Records, now: Moment, market: Market, scratch: Scratch) -> None:
    """Fills `market` with each straddle's volatility, and the verdicts that quotes earn alone."""
    count = 0
    for e in range(len(run)):
        expiry = run[e]
        any_outside = _screen(chain, expiry, now, market)
        for straddle in straddles(expiry):
            right = market.right[straddle] = _reference(
                chain, expiry, straddle, any_outside, market
            )
            if (
                market.verdicts[straddle, right] == SOUND
                and not chain.quotes[straddle, right].carried.vol >= 0
            ):
                scratch.places[0, count], scratch.places[1, count] = 2 * straddle + right, e
                count += 1
    observe(chain, run, now, count, scratch)

    for expiry in run:
        forward, root = expiry.terms.forward, math.sqrt(expiry.terms.steps)
        for straddle in straddles(expiry):
            right, s = market.right[straddle], np.nan
            quote = chain.quotes[straddle, right]
            if market.verdicts[straddle, right] == SOUND:
                if not quote.carried.vol > 0.0:
                    market.verdicts[straddle, right] = Verdict.OUTLIER.value
                elif math.isinf(quote.carried.width):
                    market.verdicts[straddle, right] = Verdict.TOO_WIDE.value
                else:
                    s = quote.carried.vol * root
            market.k[straddle], market.s[straddle] = chain.strike[straddle] / forward, s
            market.half_spread[straddle] = quote.carried.width * s
            market.changed[straddle], market.first_tick[straddle] = (
                quote.changed,
                quote.drift.first_tick,
            )
    here, worth = slice(run[0].first, run[-1].end), market.worth
    outputs = worth[TIME_VALUE][here], worth[HALF_VALUE][here], worth[DELTA][here]
    _measure(market.k[here], market.s[here], market.half_spread[here], outputs)


@routine
def _measure(
    k: Floats, s: Floats, half_spread: Floats, worth: tuple[Floats, Floats, Floats]
) -> None:
    """Takes the log of `k`, and finds what each quote comes to now."""
    value, half, delta = worth
    for i in range(len(k)):
        k[i] = log(k[i]) if k[i] > 0.0 else np.nan
    for i in range(len(k)):
        price, near, vega = black(k[i], s[i])
        value[i], half[i] = price, half_spread[i] * vega
        delta[i] = near if k[i] >= 0.0 else near - price  # A put's still lacks strike / forward.


@formula
def _screen(chain: Chain, expiry: Record, now: Moment, market: Market) -> bool:
    """Dates each new quote, and gives each the verdict that it earns alone, as it came.

    True if any sound quote is out of the money.
    """
    any_outside = False
    for slot in slots(expiry):
        straddle, right = slot // 2, slot % 2
        quote, strike = chain.quotes[straddle, right], chain.strike[straddle]
        if quote.news != SETTLED or expiry.terms.revised or not quote.carried.forward > 0.0:
            date(chain, expiry, slot, now)
        bid, ask, forward = quote.bid, quote.ask, quote.carried.forward
        value, inside = time_value(quote, strike, right), (strike < forward) == (right == CALL)
        discount = quote.carried.discount
        if chain.row[straddle, right] < 0:
            verdict = Verdict.UNLISTED.value
        elif math.isnan(bid):
            verdict = Verdict.INVALID.value
        elif bid == 0.0 or ask == 0.0:
            verdict = Verdict.NO_MARKET.value
        elif bid > ask:
            verdict = Verdict.CROSSED.value
        elif expiry.terms.doubtful and not expiry.terms.pairs:
            verdict = Verdict.NO_FORWARD.value
        elif inside and value <= _ROUNDING * discount * max(strike, forward):
            verdict = Verdict.BELOW_INTRINSIC.value
        elif value >= (1.0 - 1e-9) * discount * min(strike, forward):
            verdict = Verdict.ABOVE_BOUND.value
        else:
            verdict = SOUND
            any_outside |= not inside
        market.verdicts[straddle, right] = verdict
    return any_outside


@formula
def _reference(
    chain: Chain, expiry: Record, straddle: int, any_outside: bool, market: Market
) -> int:
    """The quote out of the money, if its expiry has any, unless a newer twin tells more."""
    strike = chain.strike[straddle]
    right = CALL if (strike >= expiry.terms.forward) == any_outside else PUT
    own, twin = chain.quotes[straddle, right], chain.quotes[straddle, 1 - right]
    if own.carried.vol_error > twin.carried.vol_error and twin.serial > own.serial:
        margin = 0.25 * (twin.ask - twin.bid) - 0.2 * (own.ask - own.bid)
        both = market.verdicts[straddle, PUT] == market.verdicts[straddle, CALL] == SOUND
        needed = abs(margin) + _FORWARD_NOISE * strike + twin.carried.premium
        if both and own.carried.vol_error - twin.carried.vol_error > needed:
            market.verdicts[straddle, right] = Verdict.OLD.value
            return 1 - right
    return right


@routine
def slide(expiries: Records, market: Market) -> None:
    """Brings the straddles of the resting expiries to the present forwards and steps."""
    k, s, half_spread = market.k, market.s, market.half_spread
    for expiry in expiries:
        if expiry.ageing.resting:
            move = math.log(expiry.terms.forward / expiry.sample.forward)
            decay = math.sqrt(expiry.terms.steps / expiry.sample.steps)
            for straddle in straddles(expiry):
                k[straddle] -= move
                s[straddle] *= decay
                half_spread[straddle] *= decay
        expiry.sample.forward, expiry.sample.steps = expiry.terms.forward, expiry.terms.steps
