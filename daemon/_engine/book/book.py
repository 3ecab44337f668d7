"""One symbol's listed contracts, and the latest quote of each."""

import copy
from typing import NamedTuple, Self

import numpy as np

from ngarch.daemon._conventions.calendar import Calendar
from ngarch.daemon._conventions.timeline import Timeline
from ngarch.daemon._engine.book.listing import empty_chain, relist, strike_expiries
from ngarch.daemon._engine.book.quotes import Columns, count_rows, rows_of
from ngarch.daemon._engine.book.rows import (
    NEW_EXPIRY,
    NEW_STRIKE,
    REFUSED,
    Stamp,
    Survey,
    absorb,
    describe_refused,
)
from ngarch.daemon._engine.records.chain import Chain, Moment, Views, tables_for
from ngarch.daemon._engine.records.terms import Terms
from ngarch.daemon._vocabulary import Cause, RefusedError
from ngarch.surrogate._base.arrays import Bools, Bytes, Floats, Ints
from ngarch.surrogate._base.kept import keep

MAX_EXPIRIES = 1000
_MOST_WAITING = 1000  # Messages, and rows in each.
_ANY = 2**62


class _Arrival(NamedTuple):
    """A message with contracts that are not listed yet."""

    columns: Columns
    stamp: Stamp
    slots: Ints


class Book:
    """Listing moves every strike, so new contracts wait, and are listed together by `settle`."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._slots = np.empty(0, np.int64)
        self.version = 0
        """This counts the messages that it has taken and the readings that it has had."""
        self._size_when_new = (0, 0)
        self.terms = Terms(Timeline(calendar.clock))
        """Its quotes were last read in these."""
        self._adopt(empty_chain())
        self.is_new = True
        """Set when its contracts change by much, for whoever reads it next to clear."""

    def copy(self) -> Self:
        self.settle()
        twin = copy.copy(self)
        twin._adopt(Chain(*map(np.copy, self.chain)))
        return twin

    def apply(self, columns: Columns, stamp: Stamp, snapshot: bool, capacity: int) -> Survey:
        """Takes a message in, or raises `RefusedError` and changes nothing."""
        count, lapsed = count_rows(columns), stamp.now_ns >= self._next_expiry_ns
        if snapshot or lapsed:
            self.settle()
        size = self.size
        if lapsed or (snapshot and not size):
            spare = -1
        elif snapshot or len(self._waiting) >= _MOST_WAITING or count > _MOST_WAITING:
            spare = 0
        else:
            spare = capacity - size if capacity > size else 0
        survey = self._absorb(columns, stamp, size * snapshot, spare)
        if not survey.written:
            survey = self._relist_for(columns, stamp, snapshot, capacity)
        elif survey.unlisted:
            self._waiting.append(_Arrival(columns, stamp, self._slots[:count].copy()))
            self.size += survey.unlisted
        self.version += 1
        return survey

    def _relist_for(self, columns: Columns, stamp: Stamp, snapshot: bool, capacity: int) -> Survey:
        self.settle()
        slots, count = self.locate(columns, stamp), count_rows(columns)
        if snapshot and count and (slots == REFUSED).all():
            detail = describe_refused(rows_of(columns), stamp.ts_ns)
            raise RefusedError(Cause.COLUMNS, f"every row is bad; {detail}")
        kept = (self.chain.row >= 0) & (strike_expiries(self.chain) > stamp.now_ns)[:, None]
        if snapshot:  # It speaks for all that is not newer.
            quotes = self.chain.quotes
            kept &= quotes["ts_ns"] + (quotes["serial"] > stamp.serial) > stamp.ts_ns
        chain = self._listing(kept, [_Arrival(columns, stamp, slots)])
        _check_size(chain, max(capacity, self.size))
        self._adopt(chain)
        return self._absorb(columns, stamp, 0, _ANY)

    def settle(self) -> None:
        """Lists the contracts that are waiting."""
        if waiting := self._waiting:
            self._adopt(self._listing(self.chain.row >= 0, waiting))
            for columns, stamp, _ in waiting:
                self._absorb(columns, stamp, 0, _ANY)

    def locate(self, columns: Columns, stamp: Stamp) -> Ints:
        """The slot of each row."""
        self._absorb(columns, stamp, 0, -1)
        return self._slots[: count_rows(columns)]

    def quotes(self) -> Floats:
        """Bid and ask as they came, a row for each contract."""
        listed = self.chain.row >= 0
        return np.stack([self.chain.quotes[side][listed] for side in ("bid", "ask")], axis=1)

    def premia(self) -> Floats:
        return np.asarray(self.chain.quotes["carried"]["premium"][self.chain.row >= 0], float)

    def verdicts(self) -> Bytes:
        """What became of each contract's quote in the last fit."""
        return self.market.verdicts[self.chain.row >= 0]

    def trust_spot(self, corrections: float, now: Moment) -> None:
        """Takes each earlier quote's log spot from the spot of its time alone."""
        quotes = self.chain.quotes
        quotes["first_log_spot"] = quotes["given_log_spot"] + corrections
        earlier = (quotes["ts_ns"] != now.ts_ns) | (quotes["log_spot"] != now.log_spot)
        quotes["log_spot"][earlier] = quotes["first_log_spot"][earlier]

    def forget_terms(self) -> None:
        self.terms = Terms(Timeline(self._calendar.clock))
        self.is_new = True

    def set_calendar(self, calendar: Calendar) -> None:
        self.settle()
        self._calendar, quotes = calendar, self.chain.quotes
        self._time_expiries()
        times, which = np.unique(quotes["ts_ns"].ravel(), return_inverse=True)
        quotes["clock"] = np.array(list(map(calendar.clock, times.tolist())))[which].reshape(-1, 2)

    def _absorb(self, columns: Columns, stamp: Stamp, listed: int, spare: int) -> Survey:
        if len(self._slots) < (count := count_rows(columns)):
            self._slots = np.zeros(count, np.int64)
        return Survey(*absorb(self.kept, columns, stamp, listed, spare, self._slots))

    def _listing(self, kept: Bools, arrivals: list[_Arrival]) -> Chain:
        slots = np.concatenate([arrival.slots for arrival in arrivals])
        kept.ravel()[slots[slots >= 0]] = True
        new = (slots == NEW_STRIKE) | (slots == NEW_EXPIRY)
        columns = list(zip(*(rows_of(arrival.columns) for arrival in arrivals), strict=True))[:3]
        return relist(self.chain, kept, *(np.concatenate(column)[new] for column in columns))

    def _adopt(self, chain: Chain) -> None:
        self.chain, listed = chain, np.flatnonzero(chain.row >= 0)
        _, self.market, self.sample = tables = tables_for(chain)
        self.kept = keep(tables)
        self.views = Views.of(chain.expiries)
        self.expiry_ns: Ints = strike_expiries(chain)[listed // 2]
        self.strike: Floats = chain.strike[listed // 2]
        self.is_call: Bytes = (listed % 2).astype(np.uint8)
        self._waiting: list[_Arrival] = []
        self.is_relisted = True
        """Set when its arrays are made anew, for whoever reads it next to clear."""
        self.size = len(listed)
        """Its contracts. Until `settle`, a new one counts each time that it came."""
        contracts, expiries = self._size_when_new
        if not 0.8 * contracts < len(listed) < 1.2 * contracts or len(chain.expiries) != expiries:
            self.is_new, self._size_when_new = True, (len(listed), len(chain.expiries))
        self._time_expiries()

    def _time_expiries(self) -> None:
        expiries_ns = self.chain.expiries["expiry_ns"].tolist()
        self.chain.expiries["clock"] = list(map(self._calendar.clock, expiries_ns))
        self.chain.expiries["delay"] = list(map(self._calendar.settlement_delay, expiries_ns))
        self._next_expiry_ns = min(expiries_ns, default=2**63)
        self.last_expiry_ns = max(expiries_ns, default=0)


def _check_size(chain: Chain, capacity: int) -> None:
    if (count := np.count_nonzero(chain.row >= 0)) > capacity:
        detail = f"{count} contracts are over the {capacity} that the limits leave this symbol"
        raise RefusedError(Cause.LIMIT, detail)
    if len(chain.expiries) > MAX_EXPIRIES:
        raise RefusedError(Cause.LIMIT, f"{len(chain.expiries)} expiries are over {MAX_EXPIRIES}")
