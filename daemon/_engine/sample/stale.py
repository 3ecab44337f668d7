"""Where only old quotes are left."""

import math

from ngarch.daemon._engine.records.chain import Records, indexes, strikes
from ngarch.daemon._engine.records.sample import Market
from ngarch.daemon._engine.sample.drift import ticks_since
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.jit import formula, routine

_REACH = 0.25  # How far a current quote vouches for old ones, in about standard deviations.
_BRIDGE = 1.0  # The gap between two current quotes over which they vouch together.


@routine
def mark_stale(expiries: Records, tick: int, min_steps: float, market: Market) -> float:
    """Marks the strikes that rest on old quotes. An unquoted expiry rests on its neighbours.

    Returns their share of the quoted strikes, in the maturities that are fitted.
    """
    quoted = marked = 0
    for expiry in expiries:
        if not expiry.ageing.resting:
            counts = _mark_expiry(expiry.first, expiry.end, tick, market)
            expiry.sample.quoted, expiry.sample.stale = counts
        if expiry.terms.steps >= min_steps:
            quoted, marked = quoted + expiry.sample.quoted, marked + expiry.sample.stale
    for direction in (1, -1):
        mostly = False
        for at in range(len(expiries)):
            expiry = expiries[at if direction > 0 else len(expiries) - 1 - at]
            if expiry.sample.quoted:
                mostly = 2 * expiry.sample.stale > expiry.sample.quoted
            elif mostly:
                for i in strikes(expiry):
                    market.stale[i] = True
    return marked / max(quoted, 1)


@formula
def _mark_expiry(first: int, end: int, tick: int, market: Market) -> tuple[int, int]:
    """Goes from each quote that can vouch to the next. Counts the quoted, and the marked.

    To vouch for old quotes, one must be sound and newer than they are.
    """
    quoted = old = ticks = marked = 0
    for i in indexes(first, end):
        market.stale[i] = False
        quoted += _is_old(market, i) or market.s[i] > 0.0
        if _is_old(market, i):
            old, ticks = old + 1, ticks + ticks_since(market.first_tick[i], tick)
    if not old:
        return quoted, 0
    left, usual, mostly_old, old = first - 1, max(ticks / old, 1.0), 2 * old > quoted, 0
    for right in range(first, end + 1):
        if right < end:
            age = ticks_since(market.first_tick[right], tick)
            old += _is_old(market, right)
            if _is_old(market, right) or not (market.s[right] > 0.0 and age < usual):
                continue
        bridged = left >= first and right < end and _apart(market, left, right) < _BRIDGE
        for i in range(left + 1, right if old and not bridged else 0):
            near = left >= first and _apart(market, left, i) < _REACH
            near |= right < end and _apart(market, right, i) < _REACH
            standing = market.s[i] > 0.0 and not (mostly_old or _is_old(market, i))
            market.stale[i] = not (near or standing)
            marked += not near and _is_old(market, i)
        left, old = right, 0
    return quoted, marked


@formula
def _is_old(market: Market, index: int) -> bool:
    return bool(market.verdicts[index, market.right[index]] == Verdict.OLD.value)


@formula
def _apart(market: Market, quoted: int, other: int) -> float:
    """In standard deviations near the money, and ever fewer of them in the wings."""
    a, b = market.k[quoted], market.k[other]
    return float(abs(a - b) / math.sqrt(market.s[quoted] ** 2 + 0.25 * (a + b) ** 2))
