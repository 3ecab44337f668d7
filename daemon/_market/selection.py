"""From quotes to implied deviations: which quote speaks for each rung, and which are fitted."""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._market.carry import date, observe, time_value
from ngarch.daemon._market.chain import (
    CALL,
    PUT,
    SETTLED,
    Chain,
    Market,
    Moment,
    Record,
    Records,
    Sample,
    indexes,
    rungs,
    slots,
)
from ngarch.daemon._market.rest import Scratch
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, routine, summing_kernel
from ngarch.surrogate._model.black import black
from ngarch.surrogate._model.special import log

TIME_VALUE, HALF_VALUE, DELTA = range(3)
"""The rows of `Market.worth`: in the units of `black`, and out of the money."""

_ROUNDING = 1e-12  # Of the larger of forward and strike: a time value this small is none.
_FORWARD_NOISE = 1e-4  # A quote in the money takes on the whole error of its forward.
_SHORT_STEPS = 5.0
_FEWEST_CURRENT = 10
_HALF_TRUST = 0.02  # The error from age, in log volatility, that halves a quote's weight.
_SOUND = Verdict.IN_THE_MONEY.value  # A sound quote's verdict, unless it is chosen.
_USED = Verdict.USED.value


class Selection(NamedTuple):
    min_steps: float
    max_steps: float
    min_delta: float


@routine
def read_quotes(chain: Chain, run: Records, now: Moment, market: Market, scratch: Scratch) -> None:
    """Fills `market` with the volatility of each rung's speaker, and the verdicts earned alone."""
    count = 0
    for e in range(len(run)):
        expiry = run[e]
        any_outside = _screen(chain, expiry, now, market)
        for rung in rungs(expiry):
            right = market.right[rung] = _speaker(chain, expiry, rung, any_outside, market)
            if market.verdicts[rung, right] == _SOUND and not chain.quotes[rung, right]["vol"] >= 0:
                scratch.places[0, count], scratch.places[1, count] = 2 * rung + right, e
                count += 1
    observe(chain, run, now, count, scratch)

    for expiry in run:
        forward, root = expiry["forward"], math.sqrt(expiry["steps"])
        for rung in rungs(expiry):
            right, s = market.right[rung], np.nan
            quote = chain.quotes[rung, right]
            if market.verdicts[rung, right] == _SOUND:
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
            verdict = _SOUND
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
        both = market.verdicts[rung, PUT] == market.verdicts[rung, CALL] == _SOUND
        needed = abs(margin) + _FORWARD_NOISE * strike + twin["premium"]
        if both and own["vol_error"] - twin["vol_error"] > needed:
            market.verdicts[rung, right] = Verdict.OLD.value
            return 1 - right
    return right


@routine
def select(chain: Chain, rules: Selection, market: Market) -> tuple[bool, bool]:
    """Says of each speaker that is still sound whether it is fitted.

    Short expiries are fitted if there are no others, and old quotes if there are too few current
    ones. Returns whether the first is so, and whether neither is.
    """
    longest = 0.0
    for expiry in chain.expiries:
        for rung in rungs(expiry):
            if market.s[rung] > 0.0 and not expiry["doubtful"]:
                longest = expiry["steps"]
                break
    only_short = 0.0 < longest < min(rules.min_steps, _SHORT_STEPS)
    if only_short:
        rules = Selection(0.0, rules.max_steps, 0.0)
    for kind in (_SOUND, Verdict.OLD.value):
        if _select(chain, rules, kind, market) >= _FEWEST_CURRENT:
            return only_short, kind == _SOUND and not only_short
    return only_short, False


@formula
def _select(chain: Chain, rules: Selection, kind: int, market: Market) -> int:
    used = 0
    for expiry in chain.expiries:
        if expiry["resting"]:
            used += expiry["tally"][_USED]
            continue
        forward, common = expiry["forward"], _USED
        if expiry["doubtful"]:
            common = Verdict.NO_FORWARD.value
        elif expiry["steps"] < rules.min_steps:
            common = Verdict.TOO_SHORT.value
        elif expiry["steps"] > rules.max_steps:
            common = Verdict.TOO_LONG.value
        for rung in rungs(expiry):
            if market.verdicts[rung, market.right[rung]] == kind and market.s[rung] > 0.0:
                delta = market.worth[DELTA, rung] * min(chain.strike[rung], forward)
                low = common == _USED and delta < rules.min_delta * forward
                verdict = Verdict.LOW_DELTA.value if low else common
                market.verdicts[rung, market.right[rung]] = verdict
                used += verdict == _USED
    return used


@routine
def gather(market: Market, sample: Sample) -> int:
    """Counts the verdicts, packs the used quotes into `sample`, and returns the expiries used."""
    count, fitted, k, s, trust = 0, 0, sample.k, sample.s, sample.trust
    for verdict in range(len(market.tally)):
        market.tally[verdict] = 0
    for expiry in sample.expiries:
        tally, expiry["first_used"] = expiry["tally"], count
        if not expiry["resting"]:
            for verdict in range(len(tally)):
                tally[verdict] = 0
            for rung in rungs(expiry):
                tally[market.verdicts[rung, PUT]] += 1
                tally[market.verdicts[rung, CALL]] += 1
        for verdict in range(len(tally)):
            market.tally[verdict] += tally[verdict]
        for rung in indexes(expiry["first"], expiry["end"] if tally[_USED] else 0):
            if market.verdicts[rung, market.right[rung]] == _USED:
                k[count], s[count] = market.k[rung], market.s[rung]
                trust[count] = market.move[rung] ** 2 + market.age[rung] ** 2
                count += 1
        expiry["end_used"], fitted = count, fitted + (tally[_USED] > 0)
    _trust(trust[:count])
    return fitted


@summing_kernel
def _trust(squared_errors: Floats) -> None:
    """Turns errors from age into `Sample.trust`."""
    total, weights = 0.0, squared_errors
    for i in range(len(weights)):
        weights[i] = _HALF_TRUST**2 / (_HALF_TRUST**2 + squared_errors[i])
        total += weights[i]
    for i in range(len(weights)):
        weights[i] = math.sqrt(weights[i] * (len(weights) / total))
