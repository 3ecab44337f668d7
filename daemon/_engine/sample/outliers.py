"""Quotes that disagree with those around them. Those that agree are the market."""

import math

import numpy as np

from ngarch.daemon._engine.ageing import rest
from ngarch.daemon._engine.ageing.observation import time_value
from ngarch.daemon._engine.carry.parity import call_less_put, half_spread
from ngarch.daemon._engine.records.chain import CALL, PUT, Chain, Record, Records, strikes
from ngarch.daemon._engine.records.robust import (
    HIGH,
    INTERVAL_ROWS,
    LOW,
    TREND,
    WEIGHT,
    YEARS,
    off_path,
)
from ngarch.daemon._engine.records.sample import Market
from ngarch.daemon._engine.records.scratch import Scratch
from ngarch.daemon._engine.sample.volatilities import HALF_VALUE, SOUND, TIME_VALUE
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel, routine
from ngarch.surrogate._options.special import log

_FEWEST_TO_VOUCH = 4  # The quotes that an expiry needs for them to judge each other.
_PARITY_SLACK = 0.01  # Of the forward, beyond the spreads.
_OFF_LINE = 0.15  # How far, beyond the spreads, s may be from its neighbours' line. Empirical.
# Neighbours that may vouch for a quote; the later pairs serve the ends and bad neighbours.
_NEIGHBOURS = np.array([(-1, 1), (-2, -1), (1, 2), (-2, 1), (-1, 2), (-3, -2), (2, 3)])
_OUT_OF_ORDER = 0.03  # A fall in s from one expiry to the next that the surface cannot absorb.
_SKEW = 0.3  # About the most that log s changes in a deviation from the money.
_OLD, _OUTLIER = Verdict.OLD.value, Verdict.OUTLIER.value


@routine
def drop_odd_quotes(chain: Chain, expiry: Record, market: Market, scratch: Scratch) -> None:
    """Holds each reference quote against its neighbours. The old are judged only by the old."""
    places = scratch.places[0]
    k = scratch.numbers[0]
    s = scratch.numbers[1]
    leeway = scratch.numbers[2]
    for kind in (SOUND, _OLD):
        for outward in (-1, 1):
            _drop_vertical_arbitrage(chain, expiry, market, kind, outward)
        count, any_old = 0, False
        for i in strikes(expiry):
            any_old |= market.verdicts[i, market.right[i]] == _OLD
            if market.verdicts[i, market.right[i]] == kind and market.s[i] > 0.0:
                k[count], s[count], places[count] = market.k[i], market.s[i], i
                leeway[count], count = market.half_spread[i] + _leeway_of_age(market, i), count + 1
        for at in range(count):
            if _is_off_line(k, s, leeway, at, count):
                _drop(market, places[at])
            elif _twin_breaks_parity(chain, expiry, market, places[at]):
                market.verdicts[places[at], 1 - market.right[places[at]]] = _OUTLIER
        if not any_old:
            break
    _note_money(expiry, market)


@formula
def _drop(market: Market, index: int) -> None:
    market.verdicts[index, market.right[index]], market.s[index] = _OUTLIER, np.nan


@formula
def _drop_vertical_arbitrage(
    chain: Chain, expiry: Record, market: Market, kind: int, outward: int
) -> None:
    """Drops each quote of a wing that is bid above the asks of two that are nearer the money.

    Far out, a wild price is a small change in volatility; and old contracts agree with each other.
    An ask counts for no less than it came at, since a price of one tick does not decay.
    """
    lowest = second = np.inf
    for at in strikes(expiry):
        i = at if outward > 0 else expiry.first + expiry.end - 1 - at
        in_wing = outward * market.k[i] >= 0.0
        if in_wing and market.verdicts[i, market.right[i]] == kind and market.s[i] > 0.0:
            quote, strike = chain.quotes[i, market.right[i]], chain.strike[i]
            unit = expiry.terms.discount * min(strike, expiry.terms.forward)
            value, half = unit * market.worth[TIME_VALUE, i], unit * market.worth[HALF_VALUE, i]
            half *= 1.0 + _leeway_of_age(market, i) / (market.half_spread[i] + 1e-12)
            if value - half > 1.001 * second:  # A locked market is none, whatever the rounding.
                _drop(market, i)
            else:
                came = time_value(quote, strike, market.right[i]) + 0.5 * (quote.ask - quote.bid)
                ask = max(value + half, came)
                lowest, second = min(lowest, ask), min(second, max(lowest, ask))


@formula
def _twin_breaks_parity(chain: Chain, expiry: Record, market: Market, i: int) -> bool:
    if market.verdicts[i, 1 - market.right[i]] != SOUND:
        return False
    call, put, terms = chain.quotes[i, CALL], chain.quotes[i, PUT], expiry.terms
    miss = call_less_put(call, put) - terms.discount * (terms.forward - chain.strike[i])
    return bool(abs(miss) > 2.0 * half_spread(call, put) + _PARITY_SLACK * terms.forward)


@formula
def _leeway_of_age(market: Market, index: int) -> float:
    return float(market.s[index] * (abs(market.move[index]) + market.age[index]))


@formula
def _is_off_line(k: Floats, s: Floats, leeway: Floats, i: int, count: int) -> bool:
    """True if no line through two neighbours comes near the quote.

    A smile can turn sharply at its end, so there it is enough to be near the one neighbour.
    """
    if count < _FEWEST_TO_VOUCH:
        return False
    if i == 0 or i == count - 1:
        beside = s[i + 1] if i == 0 else s[i - 1]
        if abs(s[i] - beside) <= 2.0 * _OFF_LINE * beside:
            return False
    for pair in range(len(_NEIGHBOURS)):
        a, b = i + _NEIGHBOURS[pair, 0], i + _NEIGHBOURS[pair, 1]
        if a >= 0 and b < count:
            t = (k[i] - k[a]) / (k[b] - k[a])
            line = s[a] + t * (s[b] - s[a])
            allowed = _OFF_LINE * min(s[a], s[b]) * max(abs(t - 0.5), 1.0)
            if abs(s[i] - line) <= allowed + min(leeway[i] + leeway[a] + leeway[b], 2.0 * allowed):
                return False
    return True


@formula
def _note_money(expiry: Record, market: Market) -> None:
    """From the quote nearest the money, if that is within a deviation of it."""
    nearest, low, high = np.inf, np.nan, np.nan
    for i in strikes(expiry):
        if abs(market.k[i]) < min(nearest, market.s[i]) and market.s[i] > 0.0:
            leeway = (
                market.half_spread[i] + _leeway_of_age(market, i) + _SKEW * abs(market.k[i])
            ) / market.s[i]
            nearest = abs(market.k[i])
            low = market.s[i] / (1.0 + leeway)
            high = market.s[i] * (1.0 + leeway)
    root = math.sqrt(expiry.terms.steps)
    expiry.sample.money[0], expiry.sample.money[1] = low / root, high / root


@kernel
def drop_odd_expiries(expiries: Records, market: Market) -> bool:
    """Drops those whose variance at the money is out of order with most of the others'.

    False if one of them rests, and has to be read first.
    """
    intervals = np.empty((INTERVAL_ROWS, len(expiries)))
    for e in range(len(expiries)):
        (low, high), root = expiries[e].sample.money, math.sqrt(expiries[e].terms.steps)
        intervals[LOW, e], intervals[HIGH, e] = low * root / (1.0 + _OUT_OF_ORDER), high * root
        intervals[YEARS, e], intervals[TREND, e], intervals[WEIGHT, e] = e, log(high), high > 0.0
        intervals[WEIGHT, e] *= not expiries[e].terms.own_future
    off, done = off_path(intervals, 0.0, np.inf), True
    for e in range(len(expiries)):
        if off[e] and expiries[e].ageing.resting:
            rest.read_now(expiries[e])
            done = False
        for i in range(expiries[e].first, expiries[e].end if off[e] else 0):
            if market.s[i] > 0.0:
                _drop(market, i)
    return done
