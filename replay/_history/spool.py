"""Rows of quotes sorted into days, on disk, so that memory does not grow with the files."""

import pickle
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from tempfile import SpooledTemporaryFile

import numpy as np

from ngarch.daemon._conventions.calendar import Exchange
from ngarch.daemon._conventions.expiries import local_date
from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.replay._chains.reader import Part

_IN_MEMORY_BYTES = 8 * 2**20
_QUARTER_HOUR_NS = 900 * 10**9  # No day or session begins within one.


class Spool:
    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._places: dict[date, list[int]] = defaultdict(list)
        self.rows = 0

    def add(self, part: Part) -> None:
        exchange = load_exchange(part.venue)
        quarters, which = np.unique(part.rows.ts_ns // _QUARTER_HOUR_NS, return_inverse=True)
        starts_ns = (quarters * _QUARTER_HOUR_NS).tolist()
        days = np.array([_trading_day(exchange, each).toordinal() for each in starts_ns])[which]
        order = days.argsort(kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(days[order])) + 1) if len(days) else ():
            self._places[date.fromordinal(days[rows[0]])].append(self._file.tell())
            pickle.dump(part._replace(rows=part.rows.take(rows)), self._file)
        self.rows += len(days)

    def days(self) -> Iterator[tuple[date, list[Part]]]:
        for day in sorted(self._places):
            yield day, list(map(self._load, self._places[day]))

    def close(self) -> None:
        self._file.close()

    def _load(self, place: int) -> Part:
        self._file.seek(place)
        part: Part = pickle.load(self._file)
        return part


def _trading_day(exchange: Exchange, ts_ns: int) -> date:
    """The local date; but a session that opens the evening before belongs to its close."""
    calendar = exchange.calendar
    session = bisect_left(calendar.closes_ns, ts_ns)
    is_open = session < len(calendar.opens_ns) and calendar.opens_ns[session] <= ts_ns
    return local_date(exchange, calendar.closes_ns[session] - 1 if is_open else ts_ns)
