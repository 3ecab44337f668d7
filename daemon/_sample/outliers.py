"""Quotes that disagree with those around them, or with the model that fits the rest."""

import numpy as np

from ngarch.daemon._records.chain import CALL, PUT, Chain, Record, Records, straddles
from ngarch.daemon._records.sample import Market
from ngarch.daemon._records.scratch import Scratch
from ngarch.daemon._sample.volatilities import HALF_VALUE, SOUND, TIME_VALUE
from ngarch.daemon._terms.parity import call_less_put, half_spread
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, routine

GROSS_RATIO = 1.6
"""Between the market's volatility and the model's. Empirical."""

_FEWEST_TO_VOUCH = 5  # The quotes that an expiry needs for them to judge each other.
_PARITY_SLACK = 0.01  # Of the forward, beyond the spreads.
_OUTLIER = 0.15  # How far, beyond the spreads, s may be from its neighbours' line. Empirical.
_LAST_DAY = 3.0  # Times as far, where few strikes are left and a smile turns sharply.
# Neighbours that may vouch for a quote; the later pairs serve the ends and bad neighbours.
_NEIGHBOURS = np.array([(-1, 1), (-2, -1), (1, 2), (-2, 1), (-1, 2), (-3, -2), (2, 3)])
_TYPICAL_MISSES, _MOST_DROPPED = 8.0, 0.34
_OLD = Verdict.OLD.value


@routine
def drop_odd_quotes(chain: Chain, expiry: Record, market: Market, scratch: Scratch) -> None:
    """Holds each reference quote against its neighbours. The old are judged only by the old."""
    straddle_of, peers, worth = scratch.places[0], scratch.numbers, market.worth
    k, s, leeway, value, half = peers[0], peers[1], peers[2], peers[3], peers[4]
    limit = _OUTLIER * (_LAST_DAY if expiry.terms.steps < 1.0 else 1.0)
    for kind in (SOUND, _OLD):
        count, any_old = 0, False
        for straddle in straddles(expiry):
            any_old |= market.verdicts[straddle, market.right[straddle]] == _OLD
            if (
                market.verdicts[straddle, market.right[straddle]] == kind
                and market.s[straddle] > 0.0
            ):
                aged = market.s[straddle] * (abs(market.move[straddle]) + market.age[straddle])
                k[count], s[count] = market.k[straddle], market.s[straddle]
                value[count], half[count] = worth[TIME_VALUE, straddle], worth[HALF_VALUE, straddle]
                straddle_of[count], leeway[count] = straddle, market.half_spread[straddle] + aged
                count += 1
        for i in range(count):
            straddle, right = straddle_of[i], market.right[straddle_of[i]]
            outbids = _outbids_nearer(k, value, half, i, count)
            if outbids or _is_off_line(k, s, leeway, i, count, limit):
                market.verdicts[straddle, right], market.s[straddle] = Verdict.OUTLIER.value, np.nan
            elif count >= _FEWEST_TO_VOUCH and _twin_breaks_parity(chain, expiry, market, straddle):
                market.verdicts[straddle, 1 - right] = Verdict.OUTLIER.value
        if not any_old:
            break


@formula
def _twin_breaks_parity(chain: Chain, expiry: Record, market: Market, straddle: int) -> bool:
    if market.verdicts[straddle, 1 - market.right[straddle]] != SOUND:
        return False
    call, put, forward = (
        chain.quotes[straddle, CALL],
        chain.quotes[straddle, PUT],
        expiry.terms.forward,
    )
    miss = call_less_put(call, put) - expiry.terms.discount * (forward - chain.strike[straddle])
    return bool(abs(miss) > 2.0 * half_spread(call, put) + _PARITY_SLACK * forward)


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
    for pair in range(len(_NEIGHBOURS)):
        a, b = i + _NEIGHBOURS[pair, 0], i + _NEIGHBOURS[pair, 1]
        if a >= 0 and b < count:
            t = (k[i] - k[a]) / (k[b] - k[a])
            line = s[a] + t * (s[b] - s[a])
            allowed = limit * min(s[a], s[b]) * max(abs(t - 0.5), 1.0)
            if abs(s[i] - line) <= allowed + min(leeway[i] + leeway[a] + leeway[b], 2.0 * allowed):
                return False
    return True


def drop_gross_outliers(expiries: Records, market: Market, model: Floats) -> bool:
    """Marks the few used quotes that a fit misses by far more than the rest; true if any."""
    used = market.verdicts == Verdict.USED
    fitted = np.flatnonzero(used.any(axis=1))
    miss = np.abs(np.log(market.s[fitted] / model[fitted]))
    gross = fitted[miss > max(np.log(GROSS_RATIO), _TYPICAL_MISSES * np.median(miss))]
    owners = np.searchsorted(expiries["end"], gross, "right")
    expiries["ageing"]["may_rest"][owners] = False
    gross = gross[
        expiries["ageing"]["resting"][owners] == 0
    ]  # The others are judged on the next tick.
    if not 0 < len(gross) <= _MOST_DROPPED * len(fitted):
        return False
    market.verdicts[gross] = np.where(used[gross], Verdict.OUTLIER, market.verdicts[gross])
    market.s[gross] = np.nan
    return True


@formula
def drop_lone_outliers(expiry: Record, market: Market, model: Floats) -> None:
    """The same for quotes outside the fit, in a thin expiry, where they would still bend `fair`."""
    quoted = 0
    for straddle in straddles(expiry):
        quoted += market.s[straddle] > 0.0
    if quoted >= _FEWEST_TO_VOUCH or expiry.terms.steps < 1.0:  # The model knows nothing of hours.
        return
    for straddle in straddles(expiry):
        ratio = market.s[straddle] / model[straddle]
        for right in range(2 if ratio > GROSS_RATIO or ratio < 1 / GROSS_RATIO else 0):
            verdict = market.verdicts[straddle, right]
            if Verdict.TOO_SHORT.value <= verdict <= Verdict.TOO_FEW.value:
                market.verdicts[straddle, right], market.s[straddle] = Verdict.OUTLIER.value, np.nan
                expiry.ageing.may_rest = False  # So that it is counted, and judged, afresh.
                market.tally[verdict] -= 1
                market.tally[Verdict.OUTLIER.value] += 1
