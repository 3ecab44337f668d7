"""Holds an expiry's prices against its quotes. It knows nothing of how they were made.

A quote is *current* while the likely error of carrying it to the present is within its spread.
"""

from typing import NamedTuple

import numpy as np

from ngarch.daemon._engine.records.chain import Chain, Moment, Record, has_market, slots
from ngarch.daemon._engine.records.sample import Market
from ngarch.daemon._vocabulary import Flag, Verdict
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, routine

_ROUNDING = 1e-9  # Of the strike.
# The leeway of a price that has no spread: as shares of its time value, and of the strike.
_LEEWAY = (0.03, 1e-5)
_WORTH_A_MARKET = 0.005  # A time value of this share of the strike has a bid and an ask,
_BACKED_OFF = 0.15  # each within this share of it.
_WORST = 3.0  # In half spreads from the mid: a larger miss adds no more to the loss.
_USED = Verdict.USED.value
_OUTLIER, _DOUBTFUL = int(Flag.OUTLIER), int(Flag.DOUBTFUL)


class News(NamedTuple):
    """Of the quotes that changed on this tick."""

    quotes: int
    missed: int


@routine
def audit_expiry(
    chain: Chain,
    expiry: Record,
    market: Market,
    now: Moment,
    tick: int,
    fair: Floats,
    misses: Floats,
) -> News:
    """Writes its audit, and that of each of its quotes. `misses` is scratch."""
    first, misses = 2 * expiry.first, misses[: 2 * (expiry.end - expiry.first)]
    closing = _has_no_spreads(chain, expiry)
    loss = 0.0
    current = inside = used_inside = missed = new = new_missed = 0
    for slot in slots(expiry):
        i, right = slot // 2, slot % 2
        row = chain.row[i, right]
        quote = chain.quotes[i, right]
        strike = chain.strike[i]
        miss = np.nan
        far = False
        withdrawn = False
        if row >= 0 and has_market(quote):
            leeway = _leeway(fair[row], strike, expiry) if closing else _ROUNDING * strike
            miss = _miss(quote, fair[row] - quote.carried.shift - quote.carried.premium, leeway)
            used_inside += (miss <= 0.0) & (market.verdicts[i, right] == _USED)
            # A quote that was sent again, unchanged, may be as old as it seems or as new.
            if quote.ts_ns == now.ts_ns and quote.log_spot != now.log_spot:
                far = max(miss, _miss(quote, fair[row], leeway)) > 1.0
            if quote.carried.vol_error <= 0.5 * (quote.ask - quote.bid) + leeway:
                current += 1
                inside += miss <= 0.0
                far |= miss > 1.0
                loss += min(1.0 + 2.0 * miss, _WORST) ** 2
            else:  # It is too old to show a new miss, but one that it has shown still stands.
                far |= quote.audit != 0 and miss > 1.0
                miss = np.nan
        elif row >= 0:
            far = _is_through(quote, fair[row], strike, expiry, now)
            was_a_market = chain.last_vol[i] > 0.0 and quote.bid + quote.ask > 0.0
            withdrawn = was_a_market and _has_backed_off(quote, fair[row], strike, expiry)
        misses[np.uint64(slot - first)], quote.audit = miss, _DOUBTFUL * far
        is_new = (quote.drift.first_tick == tick) & (quote.bid + quote.ask > 0.0)
        missed += far | withdrawn
        new += is_new
        new_missed += is_new & (far | withdrawn)
    for at in range(len(misses) if missed else 0):
        if misses[at] > 1.0 and _neighbours_are_inside(misses, at):
            chain.quotes[(first + at) // 2, at % 2].audit = _OUTLIER
    audit = expiry.audit
    audit.current = current
    audit.inside = inside
    audit.used_inside = used_inside
    audit.missed = missed
    audit.loss = loss
    audit.share, audit.failed = inside / np.float64(current), 2 * inside < current
    return News(new, new_missed)


@formula
def _has_no_spreads(chain: Chain, expiry: Record) -> bool:
    """As a file of closing prices has none."""
    for slot in slots(expiry):
        if 0.0 < chain.quotes[slot // 2, slot % 2].bid < chain.quotes[slot // 2, slot % 2].ask:
            return False
    return True


@formula
def _leeway(price: float, strike: float, expiry: Record) -> float:
    intrinsic = expiry.terms.discount * abs(expiry.terms.forward - strike)
    return float(
        _LEEWAY[0] * (price - intrinsic if price >= intrinsic else price) + _LEEWAY[1] * strike
    )


@formula
def _miss(quote: Record, price: float, leeway: float) -> float:
    """How far a price is outside a two-sided quote, in spreads. No price is infinitely far."""
    outside = max(quote.bid - price, price - quote.ask) - leeway
    return float(outside / (quote.ask - quote.bid + leeway) if price == price else np.inf)


@formula
def _is_through(quote: Record, price: float, strike: float, expiry: Record, now: Moment) -> bool:
    """Whether a price is well past a lone bid or ask, whatever the log spot has done since."""
    past = quote.bid - price if quote.ask == 0.0 else price - quote.ask if quote.bid == 0.0 else 0.0
    moved = expiry.terms.forward * abs(now.log_spot - quote.log_spot)
    return bool(past > moved and past > moved + _leeway(price, strike, expiry))


@formula
def _has_backed_off(quote: Record, price: float, strike: float, expiry: Record) -> bool:
    """Says whether a lone bid or ask stands well away from a price that is worth a market.

    It does not show the price to be wrong, but whoever made that market has doubts.
    """
    time_value = _leeway(price, strike, expiry) / _LEEWAY[0]
    away = price - quote.bid if quote.ask == 0.0 else quote.ask - price if quote.bid == 0.0 else 0.0
    return bool(time_value > _WORTH_A_MARKET * strike and away > _BACKED_OFF * time_value)


@formula
def _neighbours_are_inside(misses: Floats, at: int) -> bool:
    """Whether most side with `fair`: of its twin, and the nearest quote of its right each way."""
    balance = int(misses[at ^ 1] <= 0.0) - int(misses[at ^ 1] > 0.0)
    for step in (-2, 2):
        other = at + step
        while 0 <= other < len(misses) and misses[other] != misses[other]:
            other += step
        if 0 <= other < len(misses):
            balance += 1 if misses[other] <= 0.0 else -1
    return balance > 0
