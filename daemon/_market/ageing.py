"""How far the market has moved on from each quote, and where only old quotes are left.

Volatility can move while the underlying stands. A quote's *churn* adds up every change in log
volatility that has been quoted near the money since it was made. Over the number of rungs that have
been quoted since, that is how far they have moved on average: the quote's *stir*. Noise cancels in
the sum, so in a still market no quote is stirred, however long it stands.
"""

import math

import numpy as np

from ngarch.daemon._market.carry import MOVE, age_of, is_present, response
from ngarch.daemon._market.chain import (
    AGES,
    CHANGED,
    SETTLED,
    Chain,
    Market,
    Moment,
    Record,
    Records,
    indexes,
    rungs,
    slots,
)
from ngarch.daemon._market.rest import is_upset
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, routine
from ngarch.surrogate._model.special import log

_NEAR_MONEY, _SHORTEST_STEPS = 1.5, 2.0  # The rungs that make churn: by |k| / s, and by steps.
_LARGEST_CHANGE, _SPARE_RUNGS = 0.15, 10.0  # So that one wild quote stirs nothing.
_STIRRED = 0.002  # The stir, in log volatility, that wakes a resting expiry.
_NEWER, _CHURN, _CATCHING_UP = range(3)
# A quote is old once the market's move puts it in doubt by so many half spreads, and at least
# by this much log volatility. Far beyond that it says nothing even of the smile's shape.
_OLD_HALF_SPREADS, _OLD, _USELESS = 2.0, 0.02, 0.5
# In about standard deviations: how far a current quote vouches, and the gap that two can bridge.
_REACH, _BRIDGE = 0.25, 1.0


@formula
def _ticks_since(first_tick: int, tick: int) -> int:
    return int((tick - first_tick) & 0x7FFF_FFFF)


@formula
def _age_class(first_tick: int, tick: int) -> int:
    return int(
        ((np.float64(_ticks_since(first_tick, tick) + 0.5).view(np.int64) >> 52) - 1022) & 63
    )


@routine
def measure_churn(chain: Chain, market: Market, tick: int, by_age: Floats) -> None:
    """For a quote of each class of age: the rungs that are newer, and this tick's churn."""
    newer, churn, catching_up = by_age[_NEWER], by_age[_CHURN], by_age[_CATCHING_UP]
    for expiry in chain.expiries:
        if expiry["steps"] < _SHORTEST_STEPS or expiry["revised"]:
            continue
        root, per_response = math.sqrt(expiry["steps"]), 1.0 / response(expiry["steps"])
        for rung in rungs(expiry):
            if abs(market.k[rung]) < _NEAR_MONEY * market.s[rung] and chain.last_vol[rung] > 0.0:
                age = _age_class(market.first_tick[rung], tick)
                newer[1 + (0 if market.changed[rung] else age)] += 1.0
                if market.changed[rung]:
                    change = log(market.s[rung] / (root * chain.last_vol[rung])) * per_response
                    change = min(max(change, -_LARGEST_CHANGE), _LARGEST_CHANGE)
                    churn[age] += change
                    catching_up[age] += change if market.changed[rung] == CHANGED else 0.0
    # To a quote that is younger than the one replaced, only a like share of the change is news.
    for age in range(AGES - 1, -1, -1):
        catching_up[age] += 0.5 * catching_up[age + 1]
    for age in range(AGES):
        newer[age + 1] += newer[age]
        churn[age + 1] += churn[age]
        churn[age] += 0.5 * catching_up[age + 1]


@routine
def spread_churn(expiries: Records, now: Moment, by_age: Floats) -> bool:
    """Adds the tick's churn to each expiry's. If any must be woken first, wakes it and says no."""
    calm = True
    for expiry in expiries:
        if expiry["resting"]:
            stirred, reaction = is_upset(expiry, now), response(expiry["steps"])
            for age in range(AGES):
                churn = reaction * abs(expiry["churn"][age] + by_age[_CHURN, age])
                stirred |= churn > _STIRRED * (by_age[_NEWER, age] + _SPARE_RUNGS)
            expiry["resting"], calm = not stirred, calm and not stirred
    for e in range(len(expiries) if calm else 0):
        for age in range(AGES):
            expiries[e]["churn"][age] += by_age[_CHURN, age]
    return calm


@routine
def weigh_ages(
    chain: Chain,
    expiry: Record,
    now: Moment,
    tick: int,
    believed: bool,
    by_age: Floats,
    market: Market,
) -> None:
    """Fills `market.move` and `market.age`, and gives the old quotes their verdict.

    New quotes that were not `believed` are new again on the next tick.
    """
    steps, churn = expiry["steps"], expiry["churn"]
    reaction, per_step = response(steps), 1.0 / math.sqrt(steps)
    for slot in slots(expiry):
        quote = chain.quotes[slot // 2, slot % 2]
        quote["news"] = SETTLED if believed else quote["news"]
        if quote["changed"]:
            quote["first_tick"], quote["churn"], quote["stir"], quote["changed"] = tick, 0, 0, 0
        else:
            age = _age_class(quote["first_tick"], tick)
            quote["churn"] += churn[age]
            quote["stir"] = reaction * abs(quote["churn"]) / (by_age[_NEWER, age] + _SPARE_RUNGS)
    for age in range(AGES):
        churn[age] = 0.0
    expiry["arrivals"] = not believed
    for rung in rungs(expiry):
        renewed = market.changed[rung] or expiry["revised"] or not chain.last_vol[rung] > 0.0
        if renewed and market.s[rung] > 0.0:
            chain.last_vol[rung] = market.s[rung] * per_step
        quote = chain.quotes[rung, market.right[rung]]
        market.changed[rung], market.first_tick[rung] = 0, quote["first_tick"]
        _weigh(quote, steps, now, market, rung)


@formula
def _weigh(quote: Record, steps: float, now: Moment, market: Market, rung: int) -> None:
    market.move[rung] = market.age[rung] = 0.0
    if not market.s[rung] > 0.0 or (is_present(quote, now) and not quote["stir"]):
        return
    move = MOVE * (now.level - quote["level"]) / market.s[rung]
    moved = math.sqrt(move * move + quote["stir"] ** 2)
    old = moved > max(_OLD_HALF_SPREADS * market.half_spread[rung] / market.s[rung], _OLD)
    if old or not is_present(quote, now):  # A feed that repeats a quote says that it stands.
        market.move[rung], market.age[rung] = move, age_of(quote, steps, now)
    if old:
        market.verdicts[rung, market.right[rung]] = Verdict.OLD.value
        market.s[rung] = market.s[rung] if moved < _USELESS else np.nan


@routine
def mark_unvouched(expiries: Records, tick: int, min_steps: float, market: Market) -> float:
    """Marks the rungs that rest on old quotes. An expiry with no quotes rests on its neighbours.

    Returns their share of the quoted rungs, in the maturities that are fitted.
    """
    quoted = marked = 0
    for expiry in expiries:
        if not expiry["resting"]:
            counts = _mark_expiry(expiry["first"], expiry["end"], tick, market)
            expiry["quoted"], expiry["unvouched"] = counts
        if expiry["steps"] >= min_steps:
            quoted, marked = quoted + expiry["quoted"], marked + expiry["unvouched"]
    for direction in (1, -1):
        mostly = False
        for at in range(len(expiries)):
            expiry = expiries[at if direction > 0 else len(expiries) - 1 - at]
            if expiry["quoted"]:
                mostly = 2 * expiry["unvouched"] > expiry["quoted"]
            elif mostly:
                for rung in rungs(expiry):
                    market.unvouched[rung] = True
    return marked / max(quoted, 1)


@formula
def _mark_expiry(first: int, end: int, tick: int, market: Market) -> tuple[int, int]:
    """Goes from each quote that can vouch to the next. Returns the quoted rungs, and those marked.

    To vouch for old quotes, one must be sound and newer than they are.
    """
    quoted = old = ticks = marked = 0
    for rung in indexes(first, end):
        market.unvouched[rung] = False
        quoted += _is_old(market, rung) or market.s[rung] > 0.0
        if _is_old(market, rung):
            old, ticks = old + 1, ticks + _ticks_since(market.first_tick[rung], tick)
    if not old:
        return quoted, 0
    left, usual, mostly_old, old = first - 1, max(ticks / old, 1.0), 2 * old > quoted, 0
    for right in range(first, end + 1):
        if right < end:
            age = _ticks_since(market.first_tick[right], tick)
            old += _is_old(market, right)
            if _is_old(market, right) or not (market.s[right] > 0.0 and age < usual):
                continue
        bridged = left >= first and right < end and _apart(market, left, right) < _BRIDGE
        for rung in range(left + 1, right if old and not bridged else 0):
            near = left >= first and _apart(market, left, rung) < _REACH
            near |= right < end and _apart(market, right, rung) < _REACH
            standing = market.s[rung] > 0.0 and not (mostly_old or _is_old(market, rung))
            market.unvouched[rung] = not (near or standing)
            marked += not near and _is_old(market, rung)
        left, old = right, 0
    return quoted, marked


@formula
def _is_old(market: Market, rung: int) -> bool:
    return bool(market.verdicts[rung, market.right[rung]] == Verdict.OLD.value)


@formula
def _apart(market: Market, quoted: int, other: int) -> float:
    """In standard deviations near the money, and ever fewer of them in the wings."""
    a, b = market.k[quoted], market.k[other]
    return float(abs(a - b) / math.sqrt(market.s[quoted] ** 2 + 0.25 * (a + b) ** 2))
