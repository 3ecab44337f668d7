"""Rows of quotes from any file, and the snapshots that they make."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ngarch.daemon._vocabulary import Message
from ngarch.replay._chains.cells import Coded
from ngarch.surrogate._base.arrays import Bools, Floats, Ints
from ngarch.surrogate._base.errors import InputError

_ONE_DOWNLOAD_NS = 600 * 10**9
_LEVELS = ("spot", "rate", "dividend_yield")


class QuoteRows(NamedTuple):
    symbol: Coded[str]
    ts_ns: Ints
    expiry_ns: Ints
    strike: Floats
    is_call: Bools
    bid: Floats
    ask: Floats
    spot: Floats
    rate: Floats
    dividend_yield: Floats

    def take(self, rows: NDArray[Any]) -> "QuoteRows":
        columns: list[Any] = [column[rows] for column in self[1:]]
        return QuoteRows(Coded(self.symbol.values, self.symbol.codes[rows]), *columns)


def convert_premiums(rows: QuoteRows, premium: str | None) -> QuoteRows:
    """A premium in coin is a share of the underlying, so it shows as far under intrinsic value."""
    if premium == "coin":
        if not (rows.spot > 0).any():
            raise InputError("--premium coin needs the underlying's price; give it with --spot")
        level = np.where(rows.spot > 0, rows.spot, 0.0)
        return rows._replace(bid=rows.bid * level, ask=rows.ask * level)
    intrinsic = np.where(rows.is_call, 1, -1) * (rows.spot - rows.strike)
    deep = (rows.spot > 0) & (intrinsic > 0.05 * rows.spot) & (rows.ask > 0)
    if (
        premium is None
        and deep.sum() >= 3
        and np.mean(rows.ask[deep] < 0.1 * intrinsic[deep]) > 0.8
    ):
        raise InputError(
            "options in the money cost far less than their intrinsic value: if premiums are in "
            "coin, give --premium coin; if the strikes are scaled, --strike-scale"
        )
    return rows


class Snapshots:
    """The rows of each time and symbol, in order of time, as quote messages."""

    def __init__(self, parts: Sequence[QuoteRows], state: Callable[[str], None]) -> None:
        self._names = sorted({name for part in parts for name in part.symbol.values})
        numbers = {name: number for number, name in enumerate(self._names)}
        symbol = np.concatenate([part.symbol.map(numbers.get).array(np.int32) for part in parts])
        columns: list[Any] = [
            np.concatenate(column) for column in list(zip(*parts, strict=True))[1:]
        ]
        self._rows = rows = QuoteRows(Coded(self._names, symbol), *columns)
        self._order = order = np.lexsort(
            (rows.is_call, rows.strike, rows.expiry_ns, symbol, rows.ts_ns)
        )

        def changes(column: NDArray[Any]) -> Bools:
            return np.append(True, np.diff(column[order]) != 0)

        new_snapshot = changes(rows.ts_ns) | changes(symbol)
        self._starts = np.flatnonzero(new_snapshot)
        if 10 < len(order) < 3 * len(self._names):
            raise InputError(
                "nearly every row has its own underlying; see --column underlying=HEADER"
            )
        if 10 < len(order) < 3 * len(self._starts) or self._is_one_download(symbol):
            raise InputError("the rows of one chain have different times; give one with --time")
        for name in _LEVELS[1:]:
            level = getattr(rows, name)[order]
            if (np.abs(np.diff(level)) > 0)[~new_snapshot[1:]].any():
                state(f"{name} differs within a snapshot; the nearest expiry's is used for all")
        new_contract = changes(rows.expiry_ns) | changes(rows.strike) | changes(rows.is_call)
        if repeats := int(np.sum(~(new_snapshot | new_contract))):
            state(f"{repeats:,} rows repeat a contract at the same time; the last of each wins")
        if np.isnan(rows.rate).all() and rows.is_call.all() == rows.is_call.any():
            state("with only calls or only puts, forwards take a zero rate (--rate sets it)")

    def _is_one_download(self, symbol: NDArray[Any]) -> bool:
        """Whether a symbol's first two snapshots are close in time and share no contract."""
        owners, rows = symbol[self._order[self._starts]], self._rows
        bounds = np.append(self._starts, len(self._order))
        parts = [
            self._order[bounds[i] : bounds[i + 1]] for i in np.flatnonzero(owners == owners[0])[:2]
        ]
        if len(parts) < 2 or rows.ts_ns[parts[1][0]] - rows.ts_ns[parts[0][0]] > _ONE_DOWNLOAD_NS:
            return False
        first, second = (
            set(zip(rows.expiry_ns[at], rows.strike[at], rows.is_call[at], strict=True))
            for at in parts
        )
        return first.isdisjoint(second)

    def __iter__(self) -> Iterator[tuple[str, Message]]:
        sent = dict.fromkeys(self._names, 0)
        for part in np.split(self._order, self._starts[1:]):
            rows = self._rows.take(part)
            symbol = self._names[rows.symbol.codes[0]]
            sent[symbol] += 1
            message: Message = rows._asdict() | {
                "seq": sent[symbol],
                "ts_ns": int(rows.ts_ns[0]),
                "snapshot": True,
            }
            del message["symbol"]
            for name in _LEVELS:  # Where rows differ, the nearest expiry's stands for the spot's.
                known = message[name][message[name] > (0 if name == "spot" else -np.inf)]
                message[name] = float(known[0]) if len(known) else None
            yield symbol, message
