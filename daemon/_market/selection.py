"""From quotes to implied deviations, and a verdict on every contract."""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._market.chain import ASK, BID, CALL, PUT, Chain, Market, Sample
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._model.black import black, implied_deviations
from ngarch.surrogate._model.special import log

FEWEST_TO_VOUCH = 5
"""The quotes that an expiry needs for them to judge each other."""

_ROUNDING = 1e-12  # Of the larger of forward and strike: a time value this small is none.
_PARITY_SLACK = 0.01  # Of the forward, beyond the spreads.
_OUTLIER = 0.15  # How far, beyond the spreads, s may be from its neighbours' line. Empirical.
# Neighbours that may vouch for a quote; the later pairs serve the ends and bad neighbours.
_WITNESSES = np.array([(-1, 1), (-2, -1), (1, 2), (-2, 1), (-1, 2), (-3, -2), (2, 3)])


class Selection(NamedTuple):
    min_steps: float
    max_steps: float
    min_delta: float


@kernel
def read_market(chain: Chain, rules: Selection, market: Market) -> None:
    """Fills `market`. A rung's out-of-the-money quote speaks for it, if its expiry has any."""
    rungs = len(chain.strike)
    rung_of, right_of = np.empty(rungs, np.int64), np.empty(rungs, np.int64)
    k, value, half = np.empty(rungs), np.empty(rungs), np.empty(rungs)
    ends = np.empty(len(chain.expiries), np.int64)
    count = 0
    for e in range(len(chain.expiries)):
        expiry = chain.expiries[e]
        forward, growth = expiry["forward"], 1.0 / expiry["discount"]
        any_outside = _screen(chain, e, market)
        for rung in range(expiry["first"], expiry["end"]):
            strike = chain.strike[rung]
            right = CALL if (strike >= forward) == any_outside else PUT
            if market.verdicts[rung, right] == Verdict.IN_THE_MONEY.value:
                bid, ask = chain.quotes[rung, right, BID], chain.quotes[rung, right, ASK]
                intrinsic = 0.0 if any_outside else abs(forward - strike)
                scale = 1.0 / min(forward, strike)
                value[count] = (0.5 * (bid + ask) * growth - intrinsic) * scale
                half[count] = 0.5 * (ask - bid) * growth * scale
                rung_of[count], right_of[count] = rung, right
                count += 1
        ends[e] = count
    for rung in range(rungs):
        ratio = market.k[rung]
        market.k[rung], market.s[rung] = (log(ratio) if ratio > 0.0 else np.nan), np.nan
    for i in range(count):
        k[i] = market.k[rung_of[i]]

    s, delta, half_s = (
        implied_deviations(k[:count], value[:count]),
        np.empty(count),
        np.empty(count),
    )
    for i in range(count):
        _, near, vega = black(k[i], s[i])
        half_s[i] = half[i] / (vega + 1e-300)
        delta[i] = near if k[i] >= 0.0 else near - value[i]  # A put's still lacks strike / forward.

    first = 0
    for e in range(len(chain.expiries)):
        steps, forward = chain.expiries[e]["steps"], chain.expiries[e]["forward"]
        for i in range(first, ends[e]):
            rung = rung_of[i]
            too_dear = _outbids_nearer(k, value, half, i, first, ends[e])
            if too_dear or not s[i] > 0.0 or _is_outlier(k, s, half_s, i, first, ends[e]):
                market.verdicts[rung, right_of[i]] = Verdict.OUTLIER.value
                continue
            verdict = Verdict.USED.value
            if steps < rules.min_steps:
                verdict = Verdict.TOO_SHORT.value
            elif steps > rules.max_steps:
                verdict = Verdict.TOO_LONG.value
            elif delta[i] * min(chain.strike[rung], forward) < rules.min_delta * forward:
                verdict = Verdict.LOW_DELTA.value
            market.verdicts[rung, right_of[i]] = verdict
            market.s[rung], market.half_spread[rung] = s[i], half_s[i]
            twin = 1 - right_of[i]
            sound = market.verdicts[rung, twin] == Verdict.IN_THE_MONEY.value
            if sound and ends[e] - first >= FEWEST_TO_VOUCH and _breaks_parity(chain, e, rung):
                market.verdicts[rung, twin] = Verdict.OUTLIER.value
        first = ends[e]


@formula
def _screen(chain: Chain, e: int, market: Market) -> bool:
    """Gives each quote the verdict that it earns alone, and leaves strike / forward in `market.k`.

    A sound quote is IN_THE_MONEY until it is chosen. True if any is really out of the money.
    """
    expiry, any_outside = chain.expiries[e], False
    forward, growth = expiry["forward"], 1.0 / expiry["discount"]
    for rung in range(expiry["first"], expiry["end"]):
        strike = chain.strike[rung]
        market.k[rung] = strike / forward
        for right in range(2):
            bid, ask = chain.quotes[rung, right, BID], chain.quotes[rung, right, ASK]
            mid, bound = 0.5 * (bid + ask) * growth, forward if right == CALL else strike
            intrinsic = bound - min(forward, strike)
            if chain.row[rung, right] < 0:
                verdict = Verdict.UNLISTED.value
            elif math.isnan(bid):
                verdict = Verdict.INVALID.value
            elif bid == 0.0 or ask == 0.0:
                verdict = Verdict.NO_MARKET.value
            elif bid > ask:
                verdict = Verdict.CROSSED.value
            elif expiry["doubtful"]:
                verdict = Verdict.NO_FORWARD.value
            elif intrinsic > 0.0 and mid - intrinsic <= _ROUNDING * bound:
                verdict = Verdict.BELOW_INTRINSIC.value
            elif mid >= (1.0 - 1e-9) * bound:
                verdict = Verdict.ABOVE_BOUND.value
            else:
                verdict = Verdict.IN_THE_MONEY.value
                any_outside |= (strike >= forward) == (right == CALL)
            market.verdicts[rung, right] = verdict
    return any_outside


@formula
def _breaks_parity(chain: Chain, e: int, rung: int) -> bool:
    forward, quotes = chain.expiries[e]["forward"], chain.quotes
    low = quotes[rung, CALL, BID] - quotes[rung, PUT, ASK]
    high = quotes[rung, CALL, ASK] - quotes[rung, PUT, BID]
    parity = chain.expiries[e]["discount"] * (forward - chain.strike[rung])
    return bool(abs(0.5 * (low + high) - parity) > high - low + _PARITY_SLACK * forward)


@formula
def _outbids_nearer(k: Floats, value: Floats, half: Floats, i: int, first: int, end: int) -> bool:
    """True if its bid is far above the asks of the next two quotes toward the money.

    Far in a wing a wild price is a small change in volatility, and only shows this way.
    """
    toward = 1 if k[i] < 0.0 else -1
    one, two = i + toward, i + 2 * toward
    if not first <= two < end or (k[two] < 0.0) != (k[i] < 0.0):
        return False
    return bool(value[i] - half[i] > 2.0 * max(value[one] + half[one], value[two] + half[two]))


@formula
def _is_outlier(k: Floats, s: Floats, half: Floats, i: int, first: int, end: int) -> bool:
    """True if no line through two neighbours comes near the quote.

    A smile can turn sharply at its end, so there it is enough to be near the one neighbour.
    """
    if end - first >= FEWEST_TO_VOUCH and (i == first or i == end - 1):
        beside = s[i + 1] if i == first else s[i - 1]
        if abs(s[i] - beside) <= 2.0 * _OUTLIER * beside:
            return False
    for witness in range(len(_WITNESSES)):
        a, b = i + _WITNESSES[witness, 0], i + _WITNESSES[witness, 1]
        if a >= first and b < end:
            t = (k[i] - k[a]) / (k[b] - k[a])
            line = s[a] + t * (s[b] - s[a])
            allowed = _OUTLIER * min(s[a], s[b]) * max(abs(t - 0.5), 1.0)
            if abs(s[i] - line) <= allowed + min(half[i] + half[a] + half[b], 2.0 * allowed):
                return False
    return end - first >= FEWEST_TO_VOUCH


@kernel
def gather(market: Market, sample: Sample) -> int:
    """Packs the used quotes into `sample`, counts the verdicts, and returns the expiries used."""
    tally = market.tally
    for verdict in range(len(tally)):
        tally[verdict] = 0
    count = expiries = 0
    for expiry in sample.expiries:
        expiry["first_used"] = count
        for rung in range(expiry["first"], expiry["end"]):
            put, call = market.verdicts[rung, PUT], market.verdicts[rung, CALL]
            tally[put] += 1
            tally[call] += 1
            if (put == Verdict.USED.value) | (call == Verdict.USED.value):
                sample.k[count], sample.s[count] = market.k[rung], market.s[rung]
                count += 1
        expiry["end_used"] = count
        expiries += count > expiry["first_used"]
    return expiries
