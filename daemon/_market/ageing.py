"""How far the market has moved on from each quote, and where only old quotes are left.

Volatility can move while the underlying stands. A quote's *churn* adds up every change in log
volatility that has been quoted near the money since it was made. Over the number of rungs that have
been quoted since, that is how far they have moved on average: the quote's *stir*. Noise cancels in
the sum, so in a still market no quote is stirred, however long it stands.
"""

import math

import numpy as np

from ngarch.daemon._market.carry import MOVE, age_of, is_present, response
from ngarch.daemon._market.chain import CHANGED, SETTLED, Chain, Market, Moment, Record
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._model.special import log

_NEAR_MONEY, _SHORTEST_STEPS = 1.5, 2.0  # The rungs that make churn: by |k| / s, and by steps.
_LARGEST_CHANGE, _SPARE_RUNGS = 0.15, 10.0  # So that one wild quote stirs nothing.
_AGES = 33  # Classes of age in ticks: 0, 1, 2 to 3, 4 to 7, and so on.
# A quote is old once the market's move puts it in doubt by so many half spreads, and at least
# by this much log volatility. Far beyond that it says nothing even of the smile's shape.
_OLD_HALF_SPREADS, _OLD, _USELESS = 2.0, 0.02, 0.5
# In about standard deviations: how far a current quote vouches, and the gap that two can bridge.
_REACH, _BRIDGE = 0.25, 1.0


@formula
def _ticks_since(quote: Record, tick: int) -> int:
    return int((tick - quote["first_tick"]) & 0x7FFF_FFFF)


@formula
def _age_class(quote: Record, tick: int) -> int:
    return int((np.float64(_ticks_since(quote, tick) + 0.5).view(np.int64) >> 52) - 1022)


@kernel
def weigh_ages(chain: Chain, now: Moment, tick: int, settle: bool, market: Market) -> None:
    """Fills `market.move` and `market.age`, and gives the old quotes their verdict."""
    newer, churn, catching_up = np.zeros(_AGES + 1), np.zeros(_AGES + 1), np.zeros(_AGES + 1)
    for expiry in chain.expiries:
        per_step, counts = 1.0 / math.sqrt(expiry["steps"]), expiry["steps"] >= _SHORTEST_STEPS
        for rung in range(expiry["first"], expiry["end"]):
            if not market.s[rung] > 0.0:
                continue
            quote, vol = chain.quotes[rung, market.right[rung]], market.s[rung] * per_step
            age, before = _age_class(quote, tick), chain.last_vol[rung]
            comparable = before > 0.0 and not expiry["revised"]
            if counts and comparable and abs(market.k[rung]) < _NEAR_MONEY * market.s[rung]:
                newer[1 + (0 if quote["changed"] else age)] += 1.0
                if quote["changed"]:
                    change = log(vol / before) / response(expiry["steps"])
                    change = min(max(change, -_LARGEST_CHANGE), _LARGEST_CHANGE)
                    churn[age] += change
                    catching_up[age] += change if quote["changed"] == CHANGED else 0.0
            if quote["changed"] or not comparable:
                chain.last_vol[rung] = vol
    # To a quote that is younger than the one replaced, only a like share of the change is news.
    for age in range(_AGES - 1, -1, -1):
        catching_up[age] += 0.5 * catching_up[age + 1]
    for age in range(_AGES):
        newer[age + 1] += newer[age]
        churn[age + 1] += churn[age]

    for expiry in chain.expiries:
        steps, reaction = expiry["steps"], response(expiry["steps"])
        for slot in range(2 * expiry["first"], 2 * expiry["end"]):
            quote = chain.quotes[slot // 2, slot % 2]
            quote["news"] = SETTLED if settle else quote["news"]
            if quote["changed"]:
                quote["first_tick"], quote["churn"], quote["stir"], quote["changed"] = tick, 0, 0, 0
            else:
                age = _age_class(quote, tick)
                quote["churn"] += churn[age] + 0.5 * catching_up[age + 1]
                quote["stir"] = reaction * abs(quote["churn"]) / (newer[age] + _SPARE_RUNGS)
        for rung in range(expiry["first"], expiry["end"]):
            _weigh(chain.quotes[rung, market.right[rung]], steps, now, market, rung)


@formula
def _weigh(quote: Record, steps: float, now: Moment, market: Market, rung: int) -> None:
    market.move[rung] = market.age[rung] = 0.0
    if not market.s[rung] > 0.0:
        return
    move = MOVE * (now.level - quote["level"]) / market.s[rung]
    moved = math.sqrt(move * move + quote["stir"] ** 2)
    old = moved > max(_OLD_HALF_SPREADS * market.half_spread[rung] / market.s[rung], _OLD)
    if old or not is_present(quote, now):  # A feed that repeats a quote says that it stands.
        market.move[rung], market.age[rung] = move, age_of(quote, steps, now)
    if old:
        market.verdicts[rung, market.right[rung]] = Verdict.OLD.value
        market.s[rung] = market.s[rung] if moved < _USELESS else np.nan


@kernel
def mark_unvouched(chain: Chain, tick: int, min_steps: float, market: Market) -> float:
    """Marks the rungs that rest on old quotes. Returns their share of the quoted ones in the fit's
    maturities. An expiry with no quotes rests on its neighbours.
    """
    shares = np.full(len(chain.expiries), np.nan)
    quoted = marked = 0
    for e in range(len(chain.expiries)):
        expiry = chain.expiries[e]
        here, unvouched = _mark_expiry(chain, expiry["first"], expiry["end"], tick, market)
        shares[e] = unvouched / here if here else np.nan
        if expiry["steps"] >= min_steps:
            quoted, marked = quoted + here, marked + unvouched
    for direction in (1, -1):
        share = 0.0
        for at in range(len(shares)):
            e = at if direction > 0 else len(shares) - 1 - at
            if not math.isnan(shares[e]):
                share = shares[e]
            elif share > 0.5:
                for rung in range(chain.expiries[e]["first"], chain.expiries[e]["end"]):
                    market.unvouched[rung] = True
    return marked / max(quoted, 1)


@formula
def _mark_expiry(chain: Chain, first: int, end: int, tick: int, market: Market) -> tuple[int, int]:
    """Goes from each quote that can vouch to the next. Returns the quoted rungs, and those marked.

    To vouch for old quotes, one must be sound and newer than they are.
    """
    quoted = old = ticks = marked = 0
    for rung in range(first, end):
        market.unvouched[rung] = False
        quoted += _is_old(market, rung) or market.s[rung] > 0.0
        if _is_old(market, rung):
            old, ticks = old + 1, ticks + _ticks_since(chain.quotes[rung, market.right[rung]], tick)
    if not old:
        return quoted, 0
    left, usual, mostly_old, old = first - 1, max(ticks / old, 1.0), 2 * old > quoted, 0
    for right in range(first, end + 1):
        if right < end:
            age = _ticks_since(chain.quotes[right, market.right[right]], tick)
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
