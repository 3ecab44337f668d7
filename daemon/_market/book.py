"""One symbol's listed contracts and their latest quotes."""

import numpy as np

from ngarch.daemon._conventions.calendar import YEAR_NS, Calendar
from ngarch.daemon._market.chain import ASK, BID, EXPIRY, Chain, workspace
from ngarch.daemon._market.quotes import EARLIEST_NS, Quotes, Rows
from ngarch.daemon._vocabulary import Cause, RefusedError
from ngarch.surrogate._base.arrays import Bytes, Floats, Ints
from ngarch.surrogate._base.jit import formula, kernel

MAX_EXPIRIES = 1000
_LONGEST_NS = 50 * YEAR_NS
_NEW, _EXPIRED, _REFUSED = -1, -2, -3  # Where a row goes, when not to a listed contract.


class Book:
    """Listing is slow and rare; a message about listed contracts only writes their quotes."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._slots = np.empty(0, np.int64)
        self.chain = Chain(
            np.empty(0, EXPIRY), np.empty(0), np.empty((0, 2, 2)), np.empty((0, 2), int)
        )
        self._list(np.empty(0, np.int64), np.empty(0), np.empty(0, np.uint8), 0)

    def __len__(self) -> int:
        return len(self.strike)

    def apply(self, quotes: Quotes, room: int) -> int:
        """Takes a message in, and returns how many of its rows were refused.

        A refused row of an update changes nothing. In a snapshot, a contract whose prices are bad
        stays listed, with no market.
        """
        rows, ts_ns = quotes.rows, quotes.ts_ns
        if len(self._slots) < len(rows.strike):
            self._slots = np.zeros(len(rows.strike), np.int64)
        room = max(room, len(self))
        written, refused = _absorb(self.chain, len(self), rows, ts_ns, quotes.snapshot, self._slots)
        if written and ts_ns < self._next_expiry_ns:
            return refused

        slots = self._slots[: len(rows.strike)]
        if quotes.snapshot and len(slots) and (slots == _REFUSED).all():
            raise RefusedError(Cause.COLUMNS, f"every row is bad; {describe_refused(rows, ts_ns)}")
        kept = np.zeros(len(self), bool) if quotes.snapshot else self.expiry_ns > ts_ns
        added = slots >= _NEW if quotes.snapshot else slots == _NEW
        old_quotes = self.quotes()[kept]
        place = self._list(
            np.append(self.expiry_ns[kept], rows.expiry_ns[added]),
            np.append(self.strike[kept], rows.strike[added]),
            np.append(self.is_call[kept], rows.is_call[added]),
            room,
        )
        self.chain.quotes.reshape(-1, 2)[place[: len(old_quotes)]] = old_quotes
        return _absorb(self.chain, len(self), rows, ts_ns, quotes.snapshot, self._slots)[1]

    def quotes(self) -> Floats:
        """Bid and ask, a row for each contract."""
        return self.chain.quotes[self.chain.row >= 0]

    def verdicts(self) -> Bytes:
        """What became of each contract's quote in the last fit."""
        return self.market.verdicts[self.chain.row >= 0]

    def set_calendar(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self.chain.expiries["clock"] = [calendar.clock(ns) for ns in self.expiries_ns]

    def _list(self, expiry_ns: Ints, strike: Floats, is_call: Bytes, room: int) -> Ints:
        """Makes these the listed contracts, with no quotes, and returns the slot of each."""
        order = np.lexsort((strike, expiry_ns))
        new_expiry = np.diff(expiry_ns[order], prepend=0) != 0
        new_rung = new_expiry | (np.diff(strike[order], prepend=0) != 0)
        rung = np.cumsum(new_rung) - 1
        slots = np.empty(len(order), np.int64)
        slots[order] = 2 * rung + is_call[order]
        listed = np.unique(slots)
        if len(listed) > room:
            detail = (
                f"{len(listed)} contracts are over the {room} that the limits leave this symbol"
            )
            raise RefusedError(Cause.LIMIT, detail)
        if new_expiry.sum() > MAX_EXPIRIES:
            raise RefusedError(Cause.LIMIT, f"{new_expiry.sum()} expiries are over {MAX_EXPIRIES}")

        strikes, expiries = strike[order][new_rung], np.zeros(new_expiry.sum(), EXPIRY)
        expiries["expiry_ns"], expiries["first"] = expiry_ns[order][new_expiry], rung[new_expiry]
        expiries["end"] = np.append(expiries["first"], len(strikes))[1:]
        known = {each["expiry_ns"]: each for each in self.chain.expiries}
        for expiry in expiries:
            last = known.get(expiry["expiry_ns"], {"forward": np.nan, "discount": np.nan})
            expiry["forward"], expiry["discount"] = last["forward"], last["discount"]
        row = np.full(2 * len(strikes), -1)
        row[listed] = np.arange(len(listed))

        self.chain = Chain(expiries, strikes, np.zeros((len(strikes), 2, 2)), row.reshape(-1, 2))
        self.market, self.sample = workspace(self.chain)
        self.expiry_ns: Ints = expiry_ns[order][new_rung][listed // 2]
        self.strike: Floats = strikes[listed // 2]
        self.is_call: Bytes = (listed % 2).astype(np.uint8)
        self.expiries_ns: list[int] = expiries["expiry_ns"].tolist()
        self._next_expiry_ns = min(self.expiries_ns, default=2**63)
        self.set_calendar(self._calendar)
        return slots


def describe_refused(rows: Rows, ts_ns: int) -> str:
    """What is wrong with the first bad row."""
    row, fault = _first_fault(rows, ts_ns)
    return f"row {row} has {Rows._fields[fault]} {rows[fault][row]}{_RULES[fault]}"


_RULES = (
    ", not nanoseconds since the epoch within 50 years of ts_ns",
    ", not a positive number",
    ", not 0 or 1",
    ", not a price",
    ", not a price",
)
_BAD_BID, _SOUND = Rows._fields.index("bid"), len(Rows._fields)


@formula
def _fault(rows: Rows, i: int, ts_ns: int) -> int:
    """The first column in which row i is bad."""
    if not EARLIEST_NS <= rows.expiry_ns[i] <= ts_ns + _LONGEST_NS:
        return 0
    if not 1e-9 <= rows.strike[i] <= 1e12:
        return 1
    if rows.is_call[i] > 1:
        return 2
    if not 0.0 <= rows.bid[i] <= 1e12:
        return 3
    return _SOUND if 0.0 <= rows.ask[i] <= 1e12 else 4


@kernel
def _first_fault(rows: Rows, ts_ns: int) -> tuple[int, int]:
    for i in range(len(rows.strike)):
        fault = _fault(rows, i, ts_ns)
        if fault < _SOUND:
            return i, fault
    return -1, _SOUND


@formula
def _find(chain: Chain, e: int, rung: int, expiry_ns: int, strike: float) -> tuple[int, int]:
    """The expiry and rung of a contract, or rung -1. Tries the given ones before it searches."""
    if chain.expiries[e]["expiry_ns"] != expiry_ns:
        e, high = 0, len(chain.expiries) - 1
        while e < high:
            middle = (e + high) // 2
            e, high = (
                (middle + 1, high)
                if chain.expiries[middle]["expiry_ns"] < expiry_ns
                else (e, middle)
            )
        if chain.expiries[e]["expiry_ns"] != expiry_ns:
            return e, -1
    low, high = chain.expiries[e]["first"], chain.expiries[e]["end"] - 1
    if low <= rung <= high and chain.strike[rung] == strike:
        return e, rung
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if chain.strike[middle] < strike else (low, middle)
    return e, low if chain.strike[low] == strike else -1


@kernel
def _absorb(
    chain: Chain, listed: int, rows: Rows, ts_ns: int, snapshot: bool, slots: Ints
) -> tuple[bool, int]:
    """Finds each row's slot, and writes the quotes unless the listing has to change first.

    A slot is 2 x rung + is_call. Feeds keep their order, so the last message's are good guesses.
    """
    count = len(rows.strike)
    seen = np.zeros(2 * len(chain.strike) if snapshot else 0, np.bool_)
    e = new = distinct = refused = lost = 0
    for i in range(count):
        fault = _fault(rows, i, ts_ns)
        refused += fault != _SOUND
        if fault < (_BAD_BID if snapshot else _SOUND):
            slots[i] = _REFUSED
            lost += 1
        elif rows.expiry_ns[i] <= ts_ns:
            slots[i] = _EXPIRED
        else:
            rung, right = -1, rows.is_call[i]
            if listed:
                e, rung = _find(chain, e, slots[i] // 2, rows.expiry_ns[i], rows.strike[i])
            if rung < 0 or chain.row[rung, right] < 0:
                slots[i] = _NEW
                new += 1
            else:
                slots[i] = 2 * rung + right
                if snapshot:
                    distinct += not seen[slots[i]]
                    seen[slots[i]] = True
    if new or (snapshot and (distinct < listed or 0 < lost == count)):
        return False, refused

    for i in range(count if snapshot and refused else 0):
        if slots[i] >= 0:
            chain.quotes[slots[i] // 2, slots[i] % 2, BID] = np.nan
    for i in range(count):
        if slots[i] >= 0 and (not refused or _fault(rows, i, ts_ns) == _SOUND):
            chain.quotes[slots[i] // 2, slots[i] % 2, BID] = rows.bid[i]
            chain.quotes[slots[i] // 2, slots[i] % 2, ASK] = rows.ask[i]
    return True, refused
