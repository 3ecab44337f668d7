"""The row of its source that last quoted each contract."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ngarch.daemon._desk.notebook.fit import Fit
from ngarch.daemon._engine.book.listing import rounding_of
from ngarch.daemon._engine.tick.result import Contracts
from ngarch.daemon._vocabulary import Message
from ngarch.surrogate._base.arrays import Ints


class Origins:
    """Of one symbol's fits, in order."""

    def __init__(self) -> None:
        self._keys, self._rows = np.empty(0, complex), np.empty(0, np.int64)

    def mark(self, fit: Fit, quotes: Message, rows: Ints) -> None:
        """`quotes` are those since the last fit, and `rows` where they came from."""
        keys = np.append(self._keys, _keys(Contracts._make(quotes[n] for n in Contracts._fields)))
        rows, listed = np.append(self._rows, rows), _keys(fit._answer.valuation.contracts)
        order, rounding = listed.argsort(), 1j * rounding_of(keys.imag)
        first = listed.searchsorted(keys - rounding, "left", order)
        end = listed.searchsorted(keys + rounding, "right", order)
        found = np.full(len(listed), -1)
        found[order[first[first < end]]] = rows[first < end]  # The last of each stays.
        self._keys, self._rows = listed, found
        fit._source_rows = found


def _keys(contracts: Contracts) -> NDArray[Any]:
    """Complex numbers sort by one part and then the other."""
    expiry_ns, strike, is_call = contracts
    return np.asarray(expiry_ns // 10**6 * 2 + is_call + 1j * strike)
