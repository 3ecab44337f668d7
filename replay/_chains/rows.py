"""Gathers rows of quotes into snapshots."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ngarch.daemon._vocabulary import Message
from ngarch.replay._chains.cells import Coded
from ngarch.replay._chains.products import without_other_products
from ngarch.replay._chains.quotes import ONE_DOWNLOAD_NS, QuoteRows
from ngarch.replay._notes import Caution
from ngarch.surrogate._base.arrays import Bools, Ints
from ngarch.surrogate._base.errors import InputError

_SESSION_NS = 8 * 3600 * 10**9
_ABSENT = 0.1  # The share of rows that a chain before may lack, as those with no bid are dropped.
_LEVELS = ("spot", "rate", "dividend_yield")


def _gather_downloads(rows: QuoteRows) -> tuple[Ints, bool]:
    """Gives the rows of a chain that came a few moments apart the time of the last.

    A chain ends where a contract comes again. If contracts then keep dropping out of a chain and
    coming back, or most chains are in pieces, the rows are changes and not chains: then the times
    are only rounded up to the second, and this says so.
    """
    ts_ns, symbol = rows.ts_ns, rows.symbol.codes
    order = by_contract = np.lexsort((ts_ns, rows.is_call, rows.strike, rows.expiry_ns, symbol))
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
        if is_new := each != owner or last >= began or moment > began + ONE_DOWNLOAD_NS:
            began, owner = moment, each
        chains.append(is_new)
    _join_resting(
        chains, moments, owners.astype(np.int64), repeats, np.diff(starts, append=len(order))
    )
    count, contracts = sum(chains), np.sum(~again) + 1
    in_pieces = len(order) / count < 0.5 * contracts / len(np.unique(owners))
    chain = np.empty_like(ts_ns)
    chain[order] = np.repeat(np.cumsum(chains) - 1, np.diff(starts, append=len(order)))
    soon_again = again & (np.diff(ts_ns[by_contract]) < _SESSION_NS)
    comes_back = np.sum(soon_again & (np.diff(chain[by_contract]) > 1)) > _ABSENT * len(order)
    if comes_back or (in_pieces and count < len(chains) / 2 and 2 * contracts < len(order)):
        return -(-ts_ns // 10**9) * 10**9, True
    return moments[np.append(chains[1:], True)][chain], False


def _join_resting(
    chains: list[bool], moments: Ints, owners: Ints, repeats: Ints, sizes: Ints
) -> None:
    """Quotes that have not changed for a while belong to the larger chain that follows them."""
    starts = np.flatnonzero(chains)
    sizes, repeats = np.add.reduceat(sizes, starts), np.maximum.reduceat(repeats, starts)
    for later in range(len(starts) - 1, 0, -1):
        ours, theirs = starts[later - 1], starts[later]
        near = owners[ours] == owners[theirs] and moments[theirs] - moments[ours] < _SESSION_NS
        if near and repeats[later] < moments[ours] and sizes[later - 1] < sizes[later]:
            chains[theirs], sizes[later - 1] = False, sizes[later - 1] + sizes[later]
            repeats[later - 1] = max(repeats[later - 1], repeats[later])


class Snapshots:
    """The rows of each time and symbol, in order of time, as quote messages."""

    def __init__(self, rows: QuoteRows, are_changes: bool) -> None:
        """The rows are in that order."""
        self.rows, self._are_changes = rows, are_changes
        self.symbol = rows.symbol.values[rows.symbol.codes[0]]
        """The first."""

    def __iter__(self) -> Iterator[tuple[str, Message]]:
        return ((symbol, message) for symbol, message, _ in self.with_rows())

    def with_rows(self) -> Iterator[tuple[str, Message, Ints]]:
        """Also gives each quote's place in its table."""
        sent, count = Counter[str](), len(self.rows.bid)
        starts = np.flatnonzero(_changes(self.rows.ts_ns) | _changes(self.rows.symbol.codes))
        for start, end in pairwise([*starts.tolist(), count]):
            rows = self.rows.take(np.arange(start, end))
            symbol = rows.symbol.values[rows.symbol.codes[0]]
            sent[symbol] += 1
            message: Message = rows._asdict() | {
                "seq": sent[symbol],
                "ts_ns": int(rows.ts_ns[0]),
                "snapshot": sent[symbol] == 1 or not self._are_changes,
            }
            del message["symbol"], message["root"], message["row"]
            for name in _LEVELS:  # Where rows differ, the nearest expiry's stands for the spot's.
                known = message[name][message[name] > (0 if name == "spot" else -np.inf)]
                message[name] = float(known[0]) if len(known) else None
            yield symbol, message, rows.row

    def by_symbol(self) -> Iterator["Snapshots"]:
        names, codes = self.rows.symbol
        order = codes.argsort(kind="stable")
        for part in np.split(order, np.flatnonzero(_changes(codes[order]))[1:]):
            alone = Coded([names[codes[part[0]]]], np.zeros(len(part), np.int32))
            yield Snapshots(self.rows.take(part)._replace(symbol=alone), self._are_changes)


def _changes(column: NDArray[Any]) -> Bools:
    return np.append(True, np.diff(column) != 0)


def into_snapshots(
    parts: Sequence[QuoteRows], are_changes: bool, state: Callable[[str], None]
) -> Snapshots:
    rows = without_other_products(QuoteRows.join(parts), state)
    if not are_changes and np.ptp(rows.ts_ns):
        ts_ns, are_changes = _gather_downloads(rows)
        if are_changes:
            state("the rows are changes, one by one, so each second's make an update")
        elif (ts_ns != rows.ts_ns).any():
            state("rows that are a few moments apart make one chain, at the time of the last")
        rows = rows._replace(ts_ns=ts_ns)
    names, symbol = rows.symbol
    keys = [rows.is_call, rows.strike, rows.expiry_ns, symbol, rows.ts_ns]
    if not are_changes:  # The last row of a contract wins, and in a chain an empty one must not.
        keys.insert(0, (rows.bid > 0) | (rows.ask > 0))
    rows = rows.take(np.lexsort(keys))
    new_snapshot = _changes(rows.ts_ns) | _changes(rows.symbol.codes)
    if 10 < len(symbol) < 3 * len(names):
        raise InputError("nearly every row has its own underlying; see --column underlying=HEADER")
    if 10 < len(symbol) < 3 * new_snapshot.sum() and not are_changes:
        raise InputError("the rows of one chain have different times; give one with --time")
    for name in _LEVELS:
        if (np.abs(np.diff(getattr(rows, name))) > 0)[~new_snapshot[1:]].any():
            state(f"{name} differs within a snapshot; the nearest expiry's is used for all")
    new_contract = _changes(rows.expiry_ns) | _changes(rows.strike) | _changes(rows.is_call)
    if not are_changes:
        _report_repeats(rows, ~(new_snapshot | new_contract), state)
    if np.isnan(rows.rate).all() and rows.is_call.all() == rows.is_call.any():
        state("with only calls or only puts, forwards rest on the rate (--rate sets it)")
    return Snapshots(rows, are_changes)


def _report_repeats(rows: QuoteRows, repeats: Bools, state: Callable[[str], None]) -> None:
    """Notes the rows that repeat the contract before them, and warns if their prices differ."""
    if repeats.any():
        note = (
            f"{repeats.sum():,} rows repeat a contract at the same time; "
            "the last of each that has a quote wins"
        )
        differ = repeats & (_changes(rows.bid) | _changes(rows.ask))
        state(Caution(note) if differ.any() else note)
