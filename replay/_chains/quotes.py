"""Rows of quotes, whatever file they came from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ngarch.replay._chains.cells import Coded
from ngarch.surrogate._base.arrays import Bools, Floats, Ints

ONE_DOWNLOAD_NS = 600 * 10**9
"""The rows of one chain may be stamped this far apart."""


class QuoteRows(NamedTuple):
    symbol: Coded[str]
    root: Coded[str]
    """It is empty where the file gives none."""
    ts_ns: Ints
    expiry_ns: Ints
    strike: Floats
    is_call: Bools
    bid: Floats
    ask: Floats
    spot: Floats
    rate: Floats
    dividend_yield: Floats
    row: Ints
    """Its place in its table."""

    def take(self, rows: NDArray[Any]) -> "QuoteRows":
        return QuoteRows._make(
            column.take(rows) if isinstance(column, Coded) else column[rows]
            for column in list[Any](self)
        )

    @staticmethod
    def join(parts: Sequence["QuoteRows"]) -> "QuoteRows":
        return QuoteRows._make(
            _join_names(columns) if isinstance(columns[0], Coded) else np.concatenate(columns)
            for columns in zip(*parts, strict=True)
        )


def _join_names(columns: Sequence[Coded[str]]) -> Coded[str]:
    """Joins columns of names end to end, with codes in alphabetical order."""
    names = sorted({name for column in columns for name in column.present()})
    numbers = {name: number for number, name in enumerate(names)}
    codes = [column.map(lambda name: numbers.get(name, 0)).array(np.int32) for column in columns]
    return Coded(names, np.concatenate(codes))
