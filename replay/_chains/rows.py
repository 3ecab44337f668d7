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

    @staticmethod
    def join(parts: Sequence["QuoteRows"]) -> "QuoteRows":
        names = sorted({name for part in parts for name in part.symbol.values})
        numbers = {name: number for number, name in enumerate(names)}
        codes = np.concatenate([part.symbol.map(numbers.get).array(np.int32) for part in parts])
        columns: list[Any] = [np.concatenate(each) for each in list(zip(*parts, strict=True))[1:]]
        return QuoteRows(Coded(names, codes), *columns)


def _gather_downloads(rows: QuoteRows) -> tuple[Ints, bool]:
    """Gives the rows of a chain that came a few moments apart the time of the last.

    A chain ends where a contract comes again. If that leaves most chains in pieces, the rows are
    changes and not chains: then the times are only rounded up to the second, and this says so.
    """
    ts_ns, symbol = rows.ts_ns, rows.symbol.codes
    order = np.lexsort((ts_ns, rows.is_call, rows.strike, rows.expiry_ns, symbol))
    again = np.ones(len(order) - 1, bool)
    for column in (symbol, rows.expiry_ns, rows.strike, rows.is_call):
        again &= np.diff(column[order]) == 0
    before = np.zeros(len(order), np.int64)  # When the same contract last came.
    before[order[1:]] = np.where(again & (np.diff(ts_ns[order]) > 0), ts_ns[order[:-1]], 0)

    order = np.lexsort((ts_ns, symbol))
    starts = np.flatnonzero(np.append(True, np.diff(ts_ns[order]) | np.diff(symbol[order])))
    moments, owners = ts_ns[order[starts]], symbol[order[starts]]
    repeats, chains, began, owner = np.maximum.reduceat(before[order], starts), [], 0, -1
    for moment, each, last in zip(moments.tolist(), owners.tolist(), repeats.tolist(), strict=True):
        if is_new := each != owner or last >= began or moment > began + _ONE_DOWNLOAD_NS:
            began, owner = moment, each
        chains.append(is_new)
    count, contracts = sum(chains), np.sum(~again) + 1
    in_pieces = len(order) / count < 0.5 * contracts / len(np.unique(owners))
    if in_pieces and count < len(chains) / 2 and 2 * contracts < len(order):
        return -(-ts_ns // 10**9) * 10**9, True
    ends = moments[np.append(chains[1:], True)][np.cumsum(chains) - 1]
    gathered = np.empty_like(ts_ns)
    gathered[order] = np.repeat(ends, np.diff(starts, append=len(order)))
    return gathered, False


class Snapshots:
    """The rows of each time and symbol, in order of time, as quote messages."""

    def __init__(
        self, parts: Sequence[QuoteRows], are_changes: bool, state: Callable[[str], None]
    ) -> None:
        rows = QuoteRows.join(parts)
        self._names, symbol = rows.symbol
        if not are_changes and np.ptp(rows.ts_ns):
            ts_ns, are_changes = _gather_downloads(rows)
            if are_changes:
                state("the rows are changes, one by one, so each second's make an update")
            elif (ts_ns != rows.ts_ns).any():
                state("rows that are a few moments apart make one chain, at the time of the last")
            rows = rows._replace(ts_ns=ts_ns)
        self._rows, self._are_changes = rows, are_changes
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
        if 10 < len(order) < 3 * len(self._starts) and not are_changes:
            raise InputError("the rows of one chain have different times; give one with --time")
        for name in _LEVELS[1:]:
            level = getattr(rows, name)[order]
            if (np.abs(np.diff(level)) > 0)[~new_snapshot[1:]].any():
                state(f"{name} differs within a snapshot; the nearest expiry's is used for all")
        new_contract = changes(rows.expiry_ns) | changes(rows.strike) | changes(rows.is_call)
        if not are_changes and (repeats := int(np.sum(~(new_snapshot | new_contract)))):
            state(f"{repeats:,} rows repeat a contract at the same time; the last of each wins")
        if np.isnan(rows.rate).all() and rows.is_call.all() == rows.is_call.any():
            state("with only calls or only puts, forwards rest on the rate (--rate sets it)")

    def __iter__(self) -> Iterator[tuple[str, Message]]:
        sent = dict.fromkeys(self._names, 0)
        for part in np.split(self._order, self._starts[1:]):
            rows = self._rows.take(part)
            symbol = self._names[rows.symbol.codes[0]]
            sent[symbol] += 1
            message: Message = rows._asdict() | {
                "seq": sent[symbol],
                "ts_ns": int(rows.ts_ns[0]),
                "snapshot": sent[symbol] == 1 or not self._are_changes,
            }
            del message["symbol"]
            for name in _LEVELS:  # Where rows differ, the nearest expiry's stands for the spot's.
                known = message[name][message[name] > (0 if name == "spot" else -np.inf)]
                message[name] = float(known[0]) if len(known) else None
            yield symbol, message
