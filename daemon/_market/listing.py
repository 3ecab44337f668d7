"""Makes a chain from some contracts of an older one, and some new ones."""

import numpy as np

from ngarch.daemon._market.chain import EXPIRY, QUOTE, SOLVED_S, Chain
from ngarch.daemon._market.rows import FLOAT32_ERROR, HALF_CENT, LARGEST_ROUNDING
from ngarch.surrogate._base.arrays import Bools, Bytes, Floats, Ints, Singles

_WHOLE_RUNG = np.dtype((np.void, 2 * QUOTE.itemsize))  # NumPy copies bytes faster than records.


def empty_chain() -> Chain:
    quotes, row = np.empty((0, 2), QUOTE), np.empty((0, 2), np.int64)
    return Chain(np.empty(0, EXPIRY), np.empty(0), quotes, row, np.empty(0), _no_premia(0))


def _no_premia(rungs: int) -> Singles:
    return np.zeros((rungs, SOLVED_S + 1), np.float32)


def rung_expiries(chain: Chain) -> Ints:
    return np.repeat(chain.expiries["expiry_ns"], chain.expiries["end"] - chain.expiries["first"])


def relist(old: Chain, listed: Bools, expiry_ns: Ints, strike: Floats, is_call: Bytes) -> Chain:
    """`listed` marks the slots of `old` to list; the columns are contracts on no rung of it."""
    kept = np.flatnonzero(listed[:, 0] | listed[:, 1])
    dates = np.append(rung_expiries(old)[kept], expiry_ns)
    strikes = np.append(old.strike[kept], strike)
    # Complex numbers sort by one part and then the other, and in one pass if nearly in order.
    order = np.argsort(np.unique(dates).searchsorted(dates) + 1j * strikes, kind="stable")
    dates, strikes = dates[order], strikes[order]
    new_expiry = np.diff(dates, prepend=0) != 0
    new_rung = _distinct(new_expiry, strikes, order < len(kept))
    rung = np.empty(len(order), np.int64)
    rung[order] = np.cumsum(new_rung) - 1
    moved, added, rungs = rung[: len(kept)], rung[len(kept) :], int(new_rung.sum())

    present = np.zeros((rungs, 2), bool)
    present[moved], present[added, is_call] = listed[kept], True
    row = np.where(present, np.cumsum(present).reshape(-1, 2) - 1, -1)
    quotes, last_vol = np.zeros((rungs, 2), QUOTE), np.full(rungs, np.nan)
    quotes.view(_WHOLE_RUNG)[moved] = old.quotes.view(_WHOLE_RUNG)[kept]
    quotes[~present] = 0
    premia = _no_premia(rungs)
    last_vol[moved], premia[moved] = old.last_vol[kept], old.premia[kept]

    expiries = np.zeros(np.count_nonzero(new_expiry), EXPIRY)
    for unknown in ("forward", "discount", "usual_rate", "solved_forward"):
        expiries[unknown] = np.nan
    _, here, there = np.intersect1d(dates[new_expiry], old.expiries["expiry_ns"], True, True)
    expiries[here] = old.expiries[there]
    expiries["expiry_ns"] = dates[new_expiry]
    expiries["first"] = np.flatnonzero(new_expiry[new_rung])
    expiries["end"] = np.append(expiries["first"], rungs)[1:]
    return Chain(expiries, strikes[new_rung], quotes, row, last_vol, premia)


def _distinct(new_expiry: Bools, strike: Floats, is_old: Bools) -> Bools:
    """True where a sorted strike starts a rung, and is no mere rounding of the one that did."""
    rounding = np.maximum(FLOAT32_ERROR * strike, np.minimum(HALF_CENT, LARGEST_ROUNDING * strike))
    gap = np.diff(strike, prepend=0)
    starts = new_expiry | is_old | (gap > 0)
    for i in np.flatnonzero(~new_expiry & ~is_old & (gap > 0) & (gap <= rounding)).tolist():
        head = i - 1
        while not starts[head]:
            head -= 1
        starts[i] = strike[i] - strike[head] > rounding[i]
    return starts
