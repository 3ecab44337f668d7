"""Premiums in coin, which are shares of the underlying, made into money."""

from collections.abc import Callable

import numpy as np

from ngarch.daemon._conventions.roots import is_coin_pair
from ngarch.replay._chains.quotes import QuoteRows
from ngarch.surrogate._base.arrays import Bools, Floats
from ngarch.surrogate._base.errors import InputError

_LEAST_STRIKE = 20.0  # Under this, a call's price in money could pass for a share.


def convert_premiums(
    sets: list[QuoteRows], premium: str | None, on_coin: bool, state: Callable[[str], None]
) -> list[QuoteRows]:
    """`on_coin` is whether the symbols are Deribit's. A pair such as BTC_USDC is in money."""
    if premium != "coin" and not (on_coin and premium is None):
        if premium is None:
            for rows in sets:
                _check_units(rows)
        return sets
    rows = QuoteRows.join(sets)
    inverse = ~rows.symbol.map(is_coin_pair).array(bool)
    if premium is None:
        shares = (rows.bid <= np.where(rows.is_call, 1, 100)) & (rows.strike > _LEAST_STRIKE)
        if not inverse.any() or not shares[inverse].all():
            return sets
        state("premiums are taken to be in coin, as Deribit quotes them (--premium sets it)")
    level = np.where(rows.spot > 0, rows.spot, 0.0)
    if not level[inverse].any():
        level = _implied_forwards(rows, inverse)
    level = np.where(inverse, level, 1.0)
    return [rows._replace(bid=rows.bid * level, ask=rows.ask * level)]


def _implied_forwards(rows: QuoteRows, inverse: Bools) -> Floats:
    """In coin, a call less a put is 1 - strike / forward. An expiry with no pair gets 0."""
    forwards, mid = np.zeros(len(inverse)), (rows.bid + rows.ask) / 2
    keys = np.column_stack([rows.symbol.codes, rows.expiry_ns])
    groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    # The rows of one download may be moments apart, so they are told apart by the minute.
    groups = groups * 2**32 + (rows.ts_ns - rows.ts_ns.min()) // (60 * 10**9)
    for group in np.unique(groups[inverse]):
        quoted = (groups == group) & (rows.bid > 0) & (rows.ask >= rows.bid)
        calls, puts = (np.flatnonzero(quoted & side) for side in (rows.is_call, ~rows.is_call))
        strike, c, p = np.intersect1d(rows.strike[calls], rows.strike[puts], return_indices=True)
        gap = mid[calls[c]] - mid[puts[p]]
        if len(near := np.argsort(np.abs(gap))[:5]):
            forwards[groups == group] = np.median(strike[near] / (1 - gap[near]))
    if inverse.any() and not (forwards > 0).any():
        raise InputError("premiums in coin need the underlying's price; give it with --spot")
    return forwards


def _check_units(rows: QuoteRows) -> None:
    intrinsic = np.where(rows.is_call, 1, -1) * (rows.spot - rows.strike)
    deep = (rows.spot > 0) & (intrinsic > 0.05 * rows.spot) & (rows.ask > 0)
    if deep.sum() >= 3 and np.mean(rows.ask[deep] < 0.1 * intrinsic[deep]) > 0.8:
        raise InputError(
            "options in the money cost far less than their intrinsic value: if premiums are in "
            "coin, give --premium coin; if the strikes are scaled, --strike-scale"
        )
