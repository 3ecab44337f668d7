"""Quotes that disagree with those around them, or with the model that fits the rest."""

import numpy as np

from ngarch.daemon._market.chain import CALL, PUT, Chain, Market, Record, Records
from ngarch.daemon._market.selection import HALF_VALUE, TIME_VALUE
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel

GROSS_RATIO = 1.6
"""Between the market's volatility and the model's. Empirical."""

_FEWEST_TO_VOUCH = 5  # The quotes that an expiry needs for them to judge each other.
_PARITY_SLACK = 0.01  # Of the forward, beyond the spreads.
_OUTLIER = 0.15  # How far, beyond the spreads, s may be from its neighbours' line. Empirical.
_LAST_DAY = 3.0  # Times as far, where few strikes are left and a smile turns sharply.
# Neighbours that may vouch for a quote; the later pairs serve the ends and bad neighbours.
_WITNESSES = np.array([(-1, 1), (-2, -1), (1, 2), (-2, 1), (-1, 2), (-3, -2), (2, 3)])
_TYPICAL_MISSES, _MOST_DROPPED = 8.0, 0.34
_SOUND = Verdict.IN_THE_MONEY.value


@kernel
def drop_odd_quotes(chain: Chain, found: Floats, market: Market) -> None:
    """Holds each speaker against its neighbours. The old are judged only by the old."""
    rung_of, peers = np.empty(len(chain.strike), np.int64), np.empty((5, len(chain.strike)))
    k, s, leeway, value, half = peers[0], peers[1], peers[2], peers[3], peers[4]
    for expiry in chain.expiries:
        limit = _OUTLIER * (_LAST_DAY if expiry["steps"] < 1.0 else 1.0)
        for kind in (_SOUND, Verdict.OLD.value):
            count = 0
            for rung in range(expiry["first"], expiry["end"]):
                if market.verdicts[rung, market.right[rung]] == kind and market.s[rung] > 0.0:
                    aged = market.s[rung] * (abs(market.move[rung]) + market.age[rung])
                    k[count], s[count] = market.k[rung], market.s[rung]
                    value[count], half[count] = found[TIME_VALUE, rung], found[HALF_VALUE, rung]
                    rung_of[count], leeway[count] = rung, market.half_spread[rung] + aged
                    count += 1
            for i in range(count):
                rung, right = rung_of[i], market.right[rung_of[i]]
                if _outbids_nearer(k, value, half, i, count) or _is_off_line(
                    k, s, leeway, i, count, limit
                ):
                    market.verdicts[rung, right], market.s[rung] = Verdict.OUTLIER.value, np.nan
                elif count >= _FEWEST_TO_VOUCH and _twin_breaks_parity(chain, expiry, market, rung):
                    market.verdicts[rung, 1 - right] = Verdict.OUTLIER.value


@formula
def _twin_breaks_parity(chain: Chain, expiry: Record, market: Market, rung: int) -> bool:
    if market.verdicts[rung, 1 - market.right[rung]] != _SOUND:
        return False
    call, put, forward = chain.quotes[rung, CALL], chain.quotes[rung, PUT], expiry["forward"]
    low, high = call["bid"] - put["ask"], call["ask"] - put["bid"]
    parity = expiry["discount"] * (forward - chain.strike[rung]) - call["shift"] + put["shift"]
    return bool(abs(0.5 * (low + high) - parity) > high - low + _PARITY_SLACK * forward)


@formula
def _outbids_nearer(k: Floats, value: Floats, half: Floats, i: int, count: int) -> bool:
    """True if its bid is far above the asks of the next two quotes toward the money.

    Far in a wing a wild price is a small change in volatility, and only shows this way.
    """
    toward = 1 if k[i] < 0.0 else -1
    one, two = i + toward, i + 2 * toward
    if not 0 <= two < count or (k[two] < 0.0) != (k[i] < 0.0):
        return False
    return bool(value[i] - half[i] > 2.0 * max(value[one] + half[one], value[two] + half[two]))


@formula
def _is_off_line(k: Floats, s: Floats, leeway: Floats, i: int, count: int, limit: float) -> bool:
    """True if no line through two neighbours comes near the quote.

    A smile can turn sharply at its end, so there it is enough to be near the one neighbour.
    """
    if count < _FEWEST_TO_VOUCH:
        return False
    if i == 0 or i == count - 1:
        beside = s[i + 1] if i == 0 else s[i - 1]
        if abs(s[i] - beside) <= 2.0 * limit * beside:
            return False
    for witness in range(len(_WITNESSES)):
        a, b = i + _WITNESSES[witness, 0], i + _WITNESSES[witness, 1]
        if a >= 0 and b < count:
            t = (k[i] - k[a]) / (k[b] - k[a])
            line = s[a] + t * (s[b] - s[a])
            allowed = limit * min(s[a], s[b]) * max(abs(t - 0.5), 1.0)
            if abs(s[i] - line) <= allowed + min(leeway[i] + leeway[a] + leeway[b], 2.0 * allowed):
                return False
    return True


def drop_gross_outliers(market: Market, model: Floats) -> bool:
    """Marks the few used quotes that a fit misses by far more than the rest; true if any."""
    used = market.verdicts == Verdict.USED
    rungs = np.flatnonzero(used.any(axis=1))
    miss = np.abs(np.log(market.s[rungs] / model[rungs]))
    gross = rungs[miss > max(np.log(GROSS_RATIO), _TYPICAL_MISSES * np.median(miss))]
    if not 0 < len(gross) <= _MOST_DROPPED * len(rungs):
        return False
    market.verdicts[gross] = np.where(used[gross], Verdict.OUTLIER, market.verdicts[gross])
    market.s[gross] = np.nan
    return True


@kernel
def drop_lone_outliers(expiries: Records, market: Market, model: Floats) -> None:
    """The same for quotes outside the fit, in thin expiries, where they would still bend `fair`."""
    for expiry in expiries:
        quoted = (
            _FEWEST_TO_VOUCH if expiry["steps"] < 1.0 else 0
        )  # The model knows nothing of hours.
        for rung in range(expiry["first"], expiry["end"]):
            quoted += market.s[rung] > 0.0
        for rung in range(expiry["first"], expiry["end"] if quoted < _FEWEST_TO_VOUCH else 0):
            ratio = market.s[rung] / model[rung]
            for right in range(2 if ratio > GROSS_RATIO or ratio < 1 / GROSS_RATIO else 0):
                verdict = market.verdicts[rung, right]
                if Verdict.TOO_SHORT.value <= verdict <= Verdict.TOO_FEW.value:
                    market.verdicts[rung, right], market.s[rung] = Verdict.OUTLIER.value, np.nan
                    market.tally[verdict] -= 1
                    market.tally[Verdict.OUTLIER.value] += 1
