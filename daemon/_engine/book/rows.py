"""A message's rows: which are sound, where each belongs in the chain, and writing them there."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ngarch.daemon._conventions.calendar import YEAR_NS
from ngarch.daemon._engine.book.quotes import EARLIEST_NS, Columns, Rows
from ngarch.daemon._engine.records.chain import (
    CHANGED,
    LATE,
    REPEATED,
    SETTLED,
    Chain,
    Record,
    Tables,
)
from ngarch.surrogate._base.arrays import Bools, Ints
from ngarch.surrogate._base.jit import entry, formula, routine
from ngarch.surrogate._base.kept import Kept

NEW_STRIKE, NEW_EXPIRY, EXPIRED, REFUSED = -1, -2, -3, -4
"""Where a row goes when it has no slot. A slot is 2 x index + is_call."""

FLOAT32_ERROR = 2e-7
"""Two strikes are one if they differ by only this share,"""
HALF_CENT = 0.00501
"""or by this much,"""
LARGEST_ROUNDING = 3e-4
"""where that is under this share."""

_LONGEST_NS = 50 * YEAR_NS
_FEW_ROWS = 200  # After a longer message, hardly an expiry could rest.
_STUB = 20.0  # Ask over bid, from which a quote is no sign of a live market.
_RULES = (
    ", not nanoseconds since the epoch within 50 years of ts_ns",
    ", not a positive number",
    ", not 0 or 1",
    ", not a price",
    ", not a price",
)
_BAD_BID, _SOUND = Rows._fields.index("bid"), len(Rows._fields)


class Stamp(NamedTuple):
    """When a message was true, and where the underlying stood."""

    ts_ns: int
    serial: int
    clock: float
    log_spot: float
    given_log_spot: float
    """The same, without what the quotes have added to it."""
    now_ns: int
    """The book's time with this message in: later than `ts_ns` if the message is late."""


class Survey(Struct, frozen=True):
    """What a message came to. The last three count its rows."""

    written: bool
    unlisted: int
    bad: int
    usable: int


def describe_refused(rows: Rows, ts_ns: int) -> str:
    """What is wrong with the first bad row."""
    row, fault = _first_fault(rows, ts_ns)
    return f"row {row} has {Rows._fields[fault]} {rows[fault][row]}{_RULES[fault]}"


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


@routine
def _first_fault(rows: Rows, ts_ns: int) -> tuple[int, int]:
    for i in range(len(rows.strike)):
        fault = _fault(rows, i, ts_ns)
        if fault < _SOUND:
            return i, fault
    return -1, _SOUND


@formula
def _find(chain: Chain, e: int, index: int, expiry_ns: int, strike: float) -> tuple[int, int]:
    """Returns the expiry and index of a contract, or what is new. Tries the given ones first."""
    if not len(chain.expiries):
        return 0, NEW_EXPIRY
    if chain.expiries[e].expiry_ns != expiry_ns:
        e, high = 0, len(chain.expiries) - 1
        while e < high:
            middle = (e + high) // 2
            earlier = chain.expiries[middle].expiry_ns < expiry_ns
            e, high = (middle + 1, high) if earlier else (e, middle)
        if chain.expiries[e].expiry_ns != expiry_ns:
            return e, NEW_EXPIRY
    first, low = chain.expiries[e].first, chain.expiries[e].first
    high = chain.expiries[e].end - 1
    if low <= index <= high and chain.strike[index] == strike:
        return e, index
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if chain.strike[middle] < strike else (low, middle)
    if low > first and strike - chain.strike[low - 1] < chain.strike[low] - strike:
        low -= 1
    rounding = max(FLOAT32_ERROR * strike, min(HALF_CENT, LARGEST_ROUNDING * strike))
    return e, low if abs(chain.strike[low] - strike) <= rounding else NEW_STRIKE


@entry
def absorb(
    kept: Kept[Tables], columns: Columns, stamp: Stamp, listed: int, spare: int, slots: Ints
) -> tuple[bool, int, int, int]:
    """Finds each row's slot, and writes the quotes of the listed contracts.

    It writes nothing if over `spare` contracts are unlisted, if any expiry is, or if the message
    has fewer distinct contracts than `listed`. Feeds keep their order, so the last message's
    slots are good guesses. Returns the fields of a `Survey`.
    """
    chain, (expiry_ns, strike, is_call, bid, ask) = kept.value.chain, columns
    rows = Rows(
        np.frombuffer(expiry_ns, np.int64),
        np.frombuffer(strike, np.float64),
        np.frombuffer(is_call, np.uint8),
        np.frombuffer(bid, np.float64),
        np.frombuffer(ask, np.float64),
    )
    seen = np.zeros(2 * len(chain.strike) if listed else 0, np.bool_)
    return _absorb(chain, rows, stamp, listed, spare, slots, seen)


@formula
def _absorb(
    chain: Chain, rows: Rows, stamp: Stamp, listed: int, spare: int, slots: Ints, seen: Bools
) -> tuple[bool, int, int, int]:
    e = unlisted = distinct = bad = 0
    for i in range(len(rows.strike)):
        fault = _fault(rows, i, stamp.ts_ns)
        bad += fault != _SOUND
        if fault < _BAD_BID:
            slots[i] = REFUSED
        elif rows.expiry_ns[i] <= stamp.now_ns:
            slots[i] = EXPIRED
        else:
            e, index = _find(chain, e, slots[i] // 2, rows.expiry_ns[i], rows.strike[i])
            slots[i] = index if index < 0 else 2 * index + rows.is_call[i]
            if index < 0 or chain.row[index, rows.is_call[i]] < 0:
                unlisted += 1
                spare = -1 if index == NEW_EXPIRY else spare
                continue
            chain.expiries[e].arrivals += spare >= 0
            if listed:
                distinct += not seen[slots[i]]
                seen[slots[i]] = True
    if unlisted > spare or distinct < listed:
        return False, unlisted, bad, 0
    return True, unlisted, bad, _write(chain, rows, stamp, slots)


@formula
def _write(chain: Chain, rows: Rows, stamp: Stamp, slots: Ints) -> int:
    """A row whose prices are bad takes its contract's market away. No row replaces a newer one."""
    usable, late, few = 0, stamp.ts_ns < stamp.now_ns, len(rows.strike) <= _FEW_ROWS
    for i in range(len(rows.strike)):
        bid, ask = rows.bid[i], rows.ask[i]
        if slots[i] >= 0 and chain.row[slots[i] // 2, slots[i] % 2] >= 0:
            quote = chain.quotes[slots[i] // 2, slots[i] % 2]
            if stamp.ts_ns < quote.ts_ns + (stamp.serial < quote.serial):
                continue
            if not (0.0 <= bid <= 1e12 and 0.0 <= ask <= 1e12):
                bid = ask = np.nan
            news = max(quote.news, REPEATED)
            if bid != quote.bid or ask != quote.ask:
                move = rows.strike[i] * (stamp.log_spot - quote.log_spot)
                quote.slight = few and quote.news == SETTLED and _overlaps(quote, bid, ask, move)
                news, quote.bid, quote.ask = CHANGED, bid, ask
                quote.first_log_spot, quote.given_log_spot = stamp.log_spot, stamp.given_log_spot
                quote.changed = True
            quote.ts_ns, quote.serial = stamp.ts_ns, stamp.serial
            quote.clock, quote.log_spot = stamp.clock, stamp.log_spot
            quote.news = LATE if late else news
        usable += slots[i] >= NEW_EXPIRY and 0.0 < bid <= ask < _STUB * bid
    return usable


@formula
def _overlaps(quote: Record, bid: float, ask: float, move: float) -> bool:
    """Whether new prices are about where it stands, and no great `move` should have changed it."""
    spread = quote.ask - quote.bid
    alike = (
        ((bid > 0.0) == (quote.bid > 0.0)) & (0.5 * spread < ask - bid) & (ask - bid < 2.0 * spread)
    )
    return bool(alike & (bid <= quote.ask) & (ask >= quote.bid) & (abs(move) < spread))
