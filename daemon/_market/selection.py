"""From quotes to implied deviations: which quote speaks for each rung, and which are fitted."""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._market.carry import date, observe, time_value
from ngarch.daemon._market.chain import CALL, PUT, SETTLED, Chain, Market, Moment, Record, Sample
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._model.black import black
from ngarch.surrogate._model.special import log

TIME_VALUE, HALF_VALUE, DELTA = range(3)
"""The rows of what `read_quotes` finds: in the units of `black`, and out of the money."""

_ROUNDING = 1e-12  # Of the larger of forward and strike: a time value this small is none.
_FORWARD_NOISE = 1e-4  # A quote in the money takes on the whole error of its forward.
_SHORT_STEPS = 5.0
_FEWEST_CURRENT = 10
_HALF_TRUST = 0.02  # The error from age, in log volatility, that halves a quote's weight.
_SOUND = Verdict.IN_THE_MONEY.value  # A sound quote's verdict, unless it is chosen.


class Selection(NamedTuple):
    min_steps: float
    max_steps: float
    min_delta: float


@kernel
def read_quotes(chain: Chain, now: Moment, market: Market) -> Floats:
    """Fills `market` with the volatility of each rung's speaker, and the verdicts earned alone."""
    rungs = len(chain.strike)
    slots, owners = np.empty((2, rungs), np.int64)
    count = 0
    for e in range(len(chain.expiries)):
        expiry = chain.expiries[e]
        any_outside = _screen(chain, expiry, now, market)
        for rung in range(expiry["first"], expiry["end"]):
            right = market.right[rung] = _speaker(chain, expiry, rung, any_outside, market)
            if market.verdicts[rung, right] == _SOUND and not chain.quotes[rung, right]["vol"] >= 0:
                slots[count], owners[count] = 2 * rung + right, e
                count += 1
    observe(chain, now, slots[:count], owners[:count])

    for expiry in chain.expiries:
        forward, root = expiry["forward"], math.sqrt(expiry["steps"])
        for rung in range(expiry["first"], expiry["end"]):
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
    return _measure(market.k, market.s, market.half_spread)


@kernel
def _measure(k: Floats, s: Floats, half_spread: Floats) -> Floats:
    """Takes the log of `k`, and returns what each quote comes to now."""
    found = np.empty((3, len(k)))
    value, half, delta = found[TIME_VALUE], found[HALF_VALUE], found[DELTA]
    for i in range(len(k)):
        k[i] = log(k[i]) if k[i] > 0.0 else np.nan
    for i in range(len(k)):
        worth, near, vega = black(k[i], s[i])
        value[i], half[i] = worth, half_spread[i] * vega
        delta[i] = near if k[i] >= 0.0 else near - worth  # A put's still lacks strike / forward.
    return found


@formula
def _screen(chain: Chain, expiry: Record, now: Moment, market: Market) -> bool:
    """Dates each new quote, and gives each the verdict that it earns alone, as it came.

    True if any sound quote is out of the money.
    """
    any_outside = False
    for slot in range(2 * expiry["first"], 2 * expiry["end"]):
        rung, right = slot // 2, slot % 2
        quote, strike = chain.quotes[rung, right], chain.strike[rung]
        if quote["news"] != SETTLED or expiry["revised"] or not quote["forward"] > 0.0:
            date(chain, expiry, slot, now)
        bid, ask, forward = quote["bid"], quote["ask"], quote["forward"]
        value, inside = time_value(quote, strike, right), (strike < forward) == (right == CALL)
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
        elif inside and value * min(strike, forward) <= _ROUNDING * max(strike, forward):
            verdict = Verdict.BELOW_INTRINSIC.value
        elif value >= 1.0 - 1e-9:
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
        if (
            both
            and own["vol_error"] - twin["vol_error"]
            > abs(margin) + _FORWARD_NOISE * strike + twin["premium"]
        ):
            market.verdicts[rung, right] = Verdict.OLD.value
            return 1 - right
    return right


@kernel
def select(chain: Chain, rules: Selection, found: Floats, market: Market) -> bool:
    """Says of each speaker that is still sound whether it is fitted. The old are, if need be.

    So are the short, if there are no others. Returns whether that is so.
    """
    longest = 0.0
    for expiry in chain.expiries:
        for rung in range(expiry["first"], expiry["end"]):
            if market.s[rung] > 0.0 and not expiry["doubtful"]:
                longest = expiry["steps"]
                break
    only_short = 0.0 < longest < min(rules.min_steps, _SHORT_STEPS)
    if only_short:
        rules = Selection(0.0, rules.max_steps, 0.0)
    for kind in (_SOUND, Verdict.OLD.value):
        if _select(chain, rules, found, kind, market) >= _FEWEST_CURRENT:
            break
    return only_short


@formula
def _select(chain: Chain, rules: Selection, found: Floats, kind: int, market: Market) -> int:
    used = 0
    for expiry in chain.expiries:
        steps, forward = expiry["steps"], expiry["forward"]
        for rung in range(expiry["first"], expiry["end"]):
            if market.verdicts[rung, market.right[rung]] != kind or not market.s[rung] > 0.0:
                continue
            verdict = Verdict.USED.value
            if expiry["doubtful"]:
                verdict = Verdict.NO_FORWARD.value
            elif steps < rules.min_steps:
                verdict = Verdict.TOO_SHORT.value
            elif steps > rules.max_steps:
                verdict = Verdict.TOO_LONG.value
            elif found[DELTA, rung] * min(chain.strike[rung], forward) < rules.min_delta * forward:
                verdict = Verdict.LOW_DELTA.value
            market.verdicts[rung, market.right[rung]] = verdict
            used += verdict == Verdict.USED.value
    return used


@kernel
def gather(market: Market, sample: Sample) -> int:
    """Packs the used quotes into `sample`, counts the verdicts, and returns the expiries used."""
    tally = market.tally
    for verdict in range(len(tally)):
        tally[verdict] = 0
    count, expiries, total = 0, 0, 0.0
    for expiry in sample.expiries:
        expiry["first_used"] = count
        for rung in range(expiry["first"], expiry["end"]):
            put, call = market.verdicts[rung, PUT], market.verdicts[rung, CALL]
            tally[put] += 1
            tally[call] += 1
            if (put == Verdict.USED.value) | (call == Verdict.USED.value):
                weight = 1.0 / (
                    1.0 + (market.move[rung] ** 2 + market.age[rung] ** 2) / _HALF_TRUST**2
                )
                sample.k[count], sample.s[count] = market.k[rung], market.s[rung]
                sample.trust[count], total = weight, total + weight
                count += 1
        expiry["end_used"] = count
        expiries += count > expiry["first_used"]
    for i in range(count):
        sample.trust[i] = math.sqrt(sample.trust[i] * count / total)
    return expiries
