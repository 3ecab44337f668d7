"""Tells an underlying's ordinary options from other products that are listed on it.

A vendor may file binary, mini or FLEX options under the same underlying, each with its own root.
An unknown root is not enough to tell them by, since ordinary options had dozens until 2010. But
two roots that list the same expiry, strike and right cannot both be the ordinary option.
"""

from collections.abc import Callable

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS
from ngarch.daemon._conventions.roots import is_own_root
from ngarch.replay._chains.quotes import QuoteRows
from ngarch.replay._notes import Caution
from ngarch.surrogate._base.arrays import Bools, Ints

_MOST_NAMED = 5  # A note names no more roots than this.


def without_other_products(rows: QuoteRows, state: Callable[[str], None]) -> QuoteRows:
    """Leaves out an unknown root on each day that it lists a contract of a better root."""
    products = rows.root.pair(rows.symbol)
    is_known = products.map(lambda pair: not pair[0] or is_own_root(*pair)).array(bool)
    if is_known.all():
        return rows
    day = rows.ts_ns // DAY_NS
    product_day = (day - day.min()) * len(products.values) + products.codes
    outranked = _outranked(rows, day, products.codes.astype(np.int64), is_known)
    is_other = np.isin(product_day, product_day[outranked & ~is_known])
    if is_other.any():
        state(
            Caution(
                f"{is_other.sum():,} rows of {_roots_of(rows, is_other)} are left out as another "
                "product, since they repeat the contracts of another root "
                "(--column underlying=HEADER, with the column of roots, fits each root apart)"
            )
        )
    beside_known = np.isin(rows.symbol.codes, rows.symbol.codes[is_known])
    if (assumed := beside_known & ~is_known & ~is_other).any():
        state(f"the rows of {_roots_of(rows, assumed)} are taken as ordinary options")
    return rows.take(~is_other)


def _outranked(rows: QuoteRows, day: Ints, product: Ints, is_known: Bools) -> Bools:
    """Marks the rows whose contract a better root lists: a known one, or one with more quotes."""
    quotes = np.bincount(product, rows.ask > 0)[product]
    contract = rows.is_call, rows.strike, rows.expiry_ns, rows.symbol.codes, day
    order = np.lexsort((product, -quotes, ~is_known, *contract))
    is_first = np.zeros(len(order), bool)
    is_first[0] = True
    for column in contract:
        is_first[1:] |= np.diff(column[order]) != 0
    best = np.empty_like(product)
    best[order] = product[order][is_first][np.cumsum(is_first) - 1]
    outranked: Bools = product != best
    return outranked


def _roots_of(rows: QuoteRows, chosen: Bools) -> str:
    names = sorted(rows.root.take(chosen).present())
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return f"root {', '.join(names[:_MOST_NAMED])}{more}"
