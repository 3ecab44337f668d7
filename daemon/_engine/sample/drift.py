"""How far the market has moved on from each quote.

Volatility can move while the underlying stands. Each quote adds up every change in log volatility
that has been quoted near the money since it was made. Over the number of strikes that have been
quoted since, that is how far they have moved on average: the quote's *drift*. Noise cancels in the
sum, so in a still market no quote drifts, however long it stands.
"""

import math

import numpy as np

from ngarch.daemon._engine.ageing import rest
from ngarch.daemon._engine.ageing.observation import aged_deviation
from ngarch.daemon._engine.ageing.present import MOVE, age_of, response, surprise
from ngarch.daemon._engine.ageing.rest import has_new_terms
from ngarch.daemon._engine.book import news
from ngarch.daemon._engine.records.chain import (
    Chain,
    Moment,
    Record,
    Records,
    indexes,
    is_present,
    slots,
    strikes,
)
from ngarch.daemon._engine.records.sample import AGES, Market
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, routine
from ngarch.surrogate._options.special import log

_NEAR_MONEY = 1.5  # In deviations: further out, a tick of price is too large a change.
_SHORTEST_STEPS = 2.0  # An expiry's last days say little of the others.
_LARGEST_CHANGE = 0.15  # In log volatility. With the next, one wild quote moves nothing.
_SPARE_STRIKES = 10.0  # That are counted as unchanged.
_VOL_NOISE = 0.04  # The most that noise in the new quotes makes of `Moment.vol_move`.
_WAKING = 0.002  # The drift, in log volatility, that wakes a resting expiry.
_OLD_HALF_SPREADS = 2.0  # A quote is old once the market's move puts it in doubt by so many,
_OLD = 0.02  # and by at least this much log volatility.
_NEWER, _CHANGES = range(2)


@formula
def ticks_since(first_tick: int, tick: int) -> int:
    return int((tick - first_tick) & 0x7FFF_FFFF)


@formula
def _age_class(first_tick: int, tick: int) -> int:
    return int(((np.float64(ticks_since(first_tick, tick) + 0.5).view(np.int64) >> 52) - 1022) & 63)


@routine
def age_last_vols(chain: Chain, steps: float, events: int, event_variance: float) -> None:
    """Takes them over so many steps and events, so that time alone does not look like drift."""
    for expiry in chain.expiries:
        per_step = 1.0 / math.sqrt(expiry.terms.steps)
        for i in indexes(expiry.first, expiry.end if expiry.terms.events or events else 0):
            s = aged_deviation(chain.last_vol[i], expiry, steps, events, event_variance)
            chain.last_vol[i] = s * per_step


@routine
def measure_changes(chain: Chain, market: Market, now: Moment, tick: int, by_age: Floats) -> None:
    """For a quote of each class of age: the strikes that are newer, and this tick's changes."""
    newer, changes = by_age[_NEWER], by_age[_CHANGES]
    for expiry in chain.expiries:
        at_odds = expiry.suspect or 2 * expiry.parity.agreeing < expiry.parity.fresh
        if expiry.terms.steps < _SHORTEST_STEPS or expiry.terms.revised or at_odds:
            continue
        root, per_response = math.sqrt(expiry.terms.steps), 1.0 / response(expiry.terms.steps)
        for i in strikes(expiry):
            if abs(market.k[i]) < _NEAR_MONEY * market.s[i] and chain.last_vol[i] > 0.0:
                age = _age_class(market.first_tick[i], tick)
                newer[1 + (0 if market.changed[i] else age)] += 1.0
                if market.changed[i]:
                    change = log(market.s[i] / (root * chain.last_vol[i])) * per_response
                    changes[age] += min(max(change, -_LARGEST_CHANGE), _LARGEST_CHANGE)
    # A move that parity shows to be beyond noise is taken to have reached the spare strikes too.
    beyond_noise = math.copysign(max(abs(now.vol_move) - _VOL_NOISE, 0.0), now.vol_move)
    changes[0] += _SPARE_STRIKES * beyond_noise
    for age in range(AGES):
        newer[age + 1] += newer[age]
        changes[age + 1] += changes[age]


@routine
def share_changes(expiries: Records, now: Moment, by_age: Floats) -> bool:
    """Adds the tick's changes to each expiry's. If any must be read first, says no instead."""
    calm = True
    for expiry in expiries:
        if expiry.ageing.resting:
            moved, reaction = has_new_terms(expiry, now), response(expiry.terms.steps)
            for age in range(AGES):
                changes = reaction * abs(expiry.sample.vol_changes[age] + by_age[_CHANGES, age])
                moved |= changes > _WAKING * (by_age[_NEWER, age] + _SPARE_STRIKES)
            if moved:
                rest.read_now(expiry)
                calm = False
    for e in range(len(expiries) if calm else 0):
        for age in range(AGES):
            expiries[e].sample.vol_changes[age] += by_age[_CHANGES, age]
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
    steps, changes = expiry.terms.steps, expiry.sample.vol_changes
    reaction, per_step = response(steps), 1.0 / math.sqrt(steps)
    for slot in slots(expiry):
        quote = chain.quotes[slot // 2, slot % 2]
        if quote.changed:
            quote.drift.first_tick, quote.drift.changes, quote.drift.vol = tick, 0, 0
        else:
            age = _age_class(quote.drift.first_tick, tick)
            quote.drift.changes += changes[age]
            quote.drift.vol = (
                reaction * abs(quote.drift.changes) / (by_age[_NEWER, age] + _SPARE_STRIKES)
            )
        news.mark_read(quote, believed)
    for age in range(AGES):
        changes[age] = 0.0
    if not believed:
        news.mark_unreviewed(expiry)
    for i in strikes(expiry):
        renewed = market.changed[i] or expiry.terms.revised or not chain.last_vol[i] > 0.0
        if renewed and market.s[i] > 0.0:
            chain.last_vol[i] = market.s[i] * per_step
        quote = chain.quotes[i, market.right[i]]
        market.changed[i], market.first_tick[i] = 0, quote.drift.first_tick
        _weigh(quote, steps, now, market, i)


@formula
def is_doubtful(error: float, half_spread: float) -> bool:
    """Says whether an error is too large to vouch for a price. Both are in log volatility."""
    return error > max(_OLD_HALF_SPREADS * half_spread, _OLD)


@formula
def _weigh(quote: Record, steps: float, now: Moment, market: Market, index: int) -> None:
    market.move[index] = market.age[index] = 0.0
    if not market.s[index] > 0.0 or (is_present(quote, now) and not quote.drift.vol):
        return
    move = MOVE * (now.log_spot - quote.log_spot) / market.s[index]
    s = market.s[index]
    moved = math.sqrt(move * move + quote.drift.vol**2 + surprise(quote, s, now) ** 2)
    old = is_doubtful(moved, market.half_spread[index] / s)
    if old or not is_present(quote, now):  # A feed that repeats a quote says that it stands.
        market.move[index], market.age[index] = move, age_of(quote, steps, s, now)
    if old:
        market.verdicts[index, market.right[index]] = Verdict.OLD.value
