"""Which quote speaks for each rung, and what it says."""

import math

import numpy as np

from ngarch.daemon._market.chain import (
    CALL,
    PUT,
    SETTLED,
    Chain,
    Market,
    Moment,
    Record,
    Records,
    rungs,
    slots,
)
from ngarch.daemon._market.observation import date, observe, time_value
from ngarch.daemon._market.rest import Scratch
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
    """Fills `market` with the volatility of each rung's speaker, and the verdicts earned alone."""
    count = 0
    for e in range(len(run)):
        expiry = run[e]
        any_outside = _screen(chain, expiry, now, market)
        for rung in rungs(expiry):
            right = market.right[rung] = _speaker(chain, expiry, rung, any_outside, market)
            if market.verdicts[rung, right] == SOUND and not chain.quotes[rung, right]["vol"] >= 0:
                scratch.places[0, count], scratch.places[1, count] = 2 * rung + right, e
                count += 1
    observe(chain, run, now, count, scratch)

    for expiry in run:
        forward, root = expiry["forward"], math.sqrt(expiry["steps"])
        for rung in rungs(expiry):
            right, s = market.right[rung], np.nan
            quote = chain.quotes[rung, right]
            if market.verdicts[rung, right] == SOUND:
                if not quote["vol"] > 0.0:
                    market.verdicts[rung, right] = Verdict.OUTLIER.value
                elif math.isinf(quote["width"]):
                    market.verdicts[rung, right] = Verdict.TOO_WIDE.value
                else:
                    s = quote["vol"] * root
            market.k[rung], market.s[rung] = chain.strike[rung] / forward, s
            market.half_spread[rung] = quote["width"] * s
            market.changed[rung], market.first_tick[rung] = quote["changed"], quote["first_tick"]
    here, worth = slice(run[0]["first"], run[-1]["end"]), market.worth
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
        rung, right = slot // 2, slot % 2
        quote, strike = chain.quotes[rung, right], chain.strike[rung]
        if quote["news"] != SETTLED or expiry["revised"] or not quote["forward"] > 0.0:
            date(chain, expiry, slot, now)
        bid, ask, forward = quote["bid"], quote["ask"], quote["forward"]
        value, inside = time_value(quote, strike, right), (strike < forward) == (right == CALL)
        discount = quote["discount"]
        if chain.row[rung, right] < 0:
            verdict = Verdict.UNLISTED.value
        elif math.isnan(bid):
            verdict = Verdict.INVALID.value
        elif bid == 0.0 or ask == 0.0:
            verdict = Verdict.NO_MARKET.value
        elif bid > ask:
            verdict = Verdict.CROSSED.value
        elif expiry["doubtful"] and not expiry["pairs"]:
            verdict = Verdict.NO_FORWARD.value
        elif inside and value <= _ROUNDING * discount * max(strike, forward):
            verdict = Verdict.BELOW_INTRINSIC.value
        elif value >= (1.0 - 1e-9) * discount * min(strike, forward):
            verdict = Verdict.ABOVE_BOUND.value
        else:
            verdict = SOUND
            any_outside |= not inside
        market.verdicts[rung, right] = verdict
    return any_outside


@formula
def _speaker(chain: Chain, expiry: Record, rung: int, any_outside: bool, market: Market) -> int:
    """The quote out of the money, if its expiry has any, unless a newer twin tells more."""
    strike = chain.strike[rung]
    right = CALL if (strike >= expiry["forward"]) == any_outside else PUT
    own, twin = chain.quotes[rung, right], chain.quotes[rung, 1 - right]
    if own["vol_error"] > twin["vol_error"] and twin["serial"] > own["serial"]:
        margin = 0.25 * (twin["ask"] - twin["bid"]) - 0.2 * (own["ask"] - own["bid"])
        both = market.verdicts[rung, PUT] == market.verdicts[rung, CALL] == SOUND
        needed = abs(margin) + _FORWARD_NOISE * strike + twin["premium"]
        if both and own["vol_error"] - twin["vol_error"] > needed:
            market.verdicts[rung, right] = Verdict.OLD.value
            return 1 - right
    return right
