"""Makes a chain from some contracts of an older one, and some new ones."""

import numpy as np

from ngarch.daemon._engine.book.rows import FLOAT32_ERROR, HALF_CENT, LARGEST_ROUNDING
from ngarch.daemon._engine.records.chain import EXPIRY, QUOTE, Chain, blank_expiries
from ngarch.daemon._engine.records.premia import SOLVED_S
from ngarch.surrogate._base.arrays import Bools, Bytes, Floats, Ints, Singles

_WHOLE_STRIKE = np.dtype((np.void, 2 * QUOTE.itemsize))  # NumPy copies bytes faster than records.


def empty_chain() -> Chain:
    quotes, row = np.empty((0, 2), QUOTE), np.empty((0, 2), np.int64)
    return Chain(np.empty(0, EXPIRY), np.empty(0), quotes, row, np.empty(0), _no_premia(0))


def _no_premia(strikes: int) -> Singles:
    return np.zeros((strikes, SOLVED_S + 1), np.float32)


def strike_expiries(chain: Chain) -> Ints:
    return np.repeat(chain.expiries["expiry_ns"], chain.expiries["end"] - chain.expiries["first"])


def relist(old: Chain, listed: Bools, expiry_ns: Ints, strike: Floats, is_call: Bytes) -> Chain:
    """`listed` marks the slots of `old` to list; the columns are contracts on no strike of it."""
    kept = np.flatnonzero(listed[:, 0] | listed[:, 1])
    dates = np.append(strike_expiries(old)[kept], expiry_ns)
    all_strikes = np.append(old.strike[kept], strike)
    # Complex numbers sort by one part and then the other, and in one pass if nearly in order.
    order = np.argsort(np.unique(dates).searchsorted(dates) + 1j * all_strikes, kind="stable")
    dates, all_strikes = dates[order], all_strikes[order]
    new_expiry = np.diff(dates, prepend=0) != 0
    new_strike = _distinct(new_expiry, all_strikes, order < len(kept))
    i = np.empty(len(order), np.int64)
    i[order] = np.cumsum(new_strike) - 1
    moved, added, strikes = i[: len(kept)], i[len(kept) :], int(new_strike.sum())

    present = np.zeros((strikes, 2), bool)
    present[moved], present[added, is_call] = listed[kept], True
    row = np.where(present, np.cumsum(present).reshape(-1, 2) - 1, -1)
    quotes, last_vol = np.zeros((strikes, 2), QUOTE), np.full(strikes, np.nan)
    quotes.view(_WHOLE_STRIKE)[moved] = old.quotes.view(_WHOLE_STRIKE)[kept]
    quotes[~present] = 0
    premia = _no_premia(strikes)
    last_vol[moved], premia[moved] = old.last_vol[kept], old.premia[kept]

    expiries = blank_expiries(int(new_expiry.sum()))
    _, here, there = np.intersect1d(dates[new_expiry], old.expiries["expiry_ns"], True, True)
    expiries[here] = old.expiries[there]
    expiries["expiry_ns"] = dates[new_expiry]
    expiries["first"] = np.flatnonzero(new_expiry[new_strike])
    expiries["end"] = np.append(expiries["first"], strikes)[1:]
    return Chain(expiries, all_strikes[new_strike], quotes, row, last_vol, premia)


def rounding_of(strike: Floats) -> Floats:
    """How far another strike may be from each, and be the same one."""
    return np.maximum(FLOAT32_ERROR * strike, np.minimum(HALF_CENT, LARGEST_ROUNDING * strike))


def _distinct(new_expiry: Bools, strike: Floats, is_old: Bools) -> Bools:
    """Returns where a sorted strike is a new one, and no mere rounding of the last new one."""
    rounding, gap = rounding_of(strike), np.diff(strike, prepend=0)
    starts = new_expiry | is_old | (gap > 0)
    for i in np.flatnonzero(~new_expiry & ~is_old & (gap > 0) & (gap <= rounding)).tolist():
        head = i - 1
        while not starts[head]:
            head -= 1
        starts[i] = strike[i] - strike[head] > rounding[i]
    return starts
