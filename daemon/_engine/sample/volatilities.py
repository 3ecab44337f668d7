"""Each strike's reference quote, and the volatility that it implies."""

import math

import numpy as np

from ngarch.daemon._engine.ageing.observation import date, deviation, observe, time_value
from ngarch.daemon._engine.records.chain import (
    CALL,
    PUT,
    SETTLED,
    Chain,
    Moment,
    Record,
    Records,
    slots,
    strikes,
)
from ngarch.daemon._engine.records.sample import Market
from ngarch.daemon._engine.records.scratch import Scratch
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, routine
from ngarch.surrogate._options.black import black
from ngarch.surrogate._options.special import log

TIME_VALUE, HALF_VALUE, DELTA = range(3)
"""The rows of `Market.worth`: in the units of `black`, and out of the money."""

_ROUNDING = 1e-12  # Of the larger of forward and strike: a time value this small is none.
_FORWARD_NOISE = 1e-4  # A quote in the money takes on the whole error of its forward.
_TOO_WIDE = Verdict.TOO_WIDE.value
SOUND = Verdict.IN_THE_MONEY.value
"""A sound quote's verdict, unless it is chosen for the fit."""


@routine
def read_quotes(chain: Chain, run: Records, now: Moment, market: Market, scratch: Scratch) -> None:
    """Fills `market` with each strike's volatility, and the verdicts that quotes earn alone."""
    count = 0
    for e in range(len(run)):
        expiry = run[e]
        any_outside = _screen(chain, expiry, now, market)
        for i in strikes(expiry):
            right = market.right[i] = _reference(chain, expiry, i, any_outside, market)
            if market.verdicts[i, right] == SOUND and not chain.quotes[i, right].carried.vol >= 0:
                scratch.places[0, count], scratch.places[1, count] = 2 * i + right, e
                count += 1
    observe(chain, run, now, count, scratch)

    for expiry in run:
        forward = expiry.terms.forward
        for i in strikes(expiry):
            right, s = market.right[i], np.nan
            quote = chain.quotes[i, right]
            if market.verdicts[i, right] == SOUND:
                if not quote.carried.vol > 0.0:
                    market.verdicts[i, right] = Verdict.OUTLIER.value
                elif math.isinf(quote.carried.width):
                    market.verdicts[i, right] = _TOO_WIDE
                else:
                    s = deviation(quote, expiry, now)
            market.k[i], market.s[i] = chain.strike[i] / forward, s
            market.half_spread[i] = quote.carried.width * s
            market.changed[i], market.first_tick[i] = (quote.changed, quote.drift.first_tick)
        _drop_lesser_stubs(chain, expiry, market)
    here, worth = slice(run[0].first, run[-1].end), market.worth
    outputs = worth[TIME_VALUE][here], worth[HALF_VALUE][here], worth[DELTA][here]
    _measure(market.k[here], market.s[here], market.half_spread[here], outputs)


@formula
def _drop_lesser_stubs(chain: Chain, expiry: Record, market: Market) -> None:
    """In a wing, a stub's bid and ask are close in volatility. It shows by the company it keeps."""
    lead = 0
    for i in strikes(expiry):
        lead += int(market.verdicts[i, market.right[i]] == _TOO_WIDE) - int(market.s[i] > 0.0)
    for i in range(expiry.first, expiry.end if lead > 0 else 0):
        quote = chain.quotes[i, market.right[i]]
        if market.s[i] > 0.0 and quote.ask > 2.0 * quote.bid:
            market.verdicts[i, market.right[i]], market.s[i] = _TOO_WIDE, np.nan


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
    # American quotes at their exercise value are many, and the premium is only good to so much.
    any_outside, least = False, -_FORWARD_NOISE if expiry.solved.forward > 0.0 else _ROUNDING
    for slot in slots(expiry):
        i, right = slot // 2, slot % 2
        quote, strike = chain.quotes[i, right], chain.strike[i]
        if quote.news != SETTLED or expiry.terms.revised or not quote.carried.forward > 0.0:
            date(chain, expiry, slot, now)
        bid, ask, forward = quote.bid, quote.ask, quote.carried.forward
        value, inside = time_value(quote, strike, right), (strike < forward) == (right == CALL)
        discount = quote.carried.discount
        if chain.row[i, right] < 0:
            verdict = Verdict.UNLISTED.value
        elif math.isnan(bid):
            verdict = Verdict.INVALID.value
        elif bid == 0.0 or ask == 0.0:
            verdict = Verdict.NO_MARKET.value
        elif bid > ask:
            verdict = Verdict.CROSSED.value
        elif expiry.terms.doubtful:
            verdict = Verdict.NO_FORWARD.value
        elif inside and value <= least * discount * max(strike, forward):
            verdict = Verdict.BELOW_INTRINSIC.value
        elif value >= (1.0 - 1e-9) * discount * min(strike, forward):
            verdict = Verdict.ABOVE_BOUND.value
        else:
            verdict = SOUND
            any_outside |= not inside
        market.verdicts[i, right] = verdict
    return any_outside


@formula
def _reference(chain: Chain, expiry: Record, index: int, any_outside: bool, market: Market) -> int:
    """The quote out of the money, unless its twin tells more."""
    strike = chain.strike[index]
    right = CALL if strike >= expiry.terms.forward else PUT
    own, twin = chain.quotes[index, right], chain.quotes[index, 1 - right]
    if market.verdicts[index, 1 - right] != SOUND:
        return right
    if market.verdicts[index, right] != SOUND:
        near = time_value(twin, strike, 1 - right) > abs(strike - expiry.terms.forward)
        return 1 - right if near or not any_outside else right
    # Between the spot and the forward it may be worth exercising, and so be mostly premium.
    if own.carried.premium > twin.carried.premium and (strike < expiry.terms.spot) == (
        right == CALL
    ):
        return 1 - right
    if own.carried.vol_error > twin.carried.vol_error and twin.serial > own.serial:
        margin = 0.25 * (twin.ask - twin.bid) - 0.2 * (own.ask - own.bid)
        needed = abs(margin) + _FORWARD_NOISE * strike + twin.carried.premium
        if own.carried.vol_error - twin.carried.vol_error > needed:
            market.verdicts[index, right] = Verdict.OLD.value
            return 1 - right
    return right


@routine
def slide(expiries: Records, market: Market) -> None:
    """Brings the strikes of the resting expiries to the present forwards and steps."""
    k, s, half_spread = market.k, market.s, market.half_spread
    for expiry in expiries:
        if expiry.ageing.resting:
            move = math.log(expiry.terms.forward / expiry.sample.forward)
            decay = math.sqrt(expiry.terms.steps / expiry.sample.steps)
            for i in strikes(expiry):
                k[i] -= move
                s[i] *= decay
                half_spread[i] *= decay
        expiry.sample.forward, expiry.sample.steps = expiry.terms.forward, expiry.terms.steps
