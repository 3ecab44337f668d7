"""The model's clock, which counts sessions."""

from array import array
from bisect import bisect_right
from collections.abc import Iterable
from typing import NamedTuple

DAY_NS = 86_400 * 10**9
YEAR_NS = 365 * DAY_NS


class Calendar:
    """Sessions, as instants of opening, closing and lunch. With none, every 24 hours is one."""

    def __init__(
        self,
        opens_ns: Iterable[int] = (),
        closes_ns: Iterable[int] = (),
        pauses_ns: Iterable[int] = (),
        resumes_ns: Iterable[int] = (),
        known_until_ns: int = 2**63 - 1,
    ) -> None:
        """A session with no lunch pauses and resumes at its close."""
        self.opens_ns, self.closes_ns = array("q", opens_ns), array("q", closes_ns)
        self._pauses_ns, self._resumes_ns = array("q", pauses_ns), array("q", resumes_ns)
        self.steps_per_year = 252.0 if self.opens_ns else 365.0
        self.known_until_ns = known_until_ns
        """Later holidays are not known, and count as sessions."""

    def last_close(self, ts_ns: int) -> int:
        """The latest close up to a time; with no sessions, that time."""
        closed = bisect_right(self.closes_ns, ts_ns)
        return self.closes_ns[closed - 1] if closed else ts_ns

    def clock(self, ts_ns: int) -> float:
        """Steps since the calendar began. It runs evenly while the market is open."""
        if not self.opens_ns:
            return ts_ns / DAY_NS
        closed = bisect_right(self.closes_ns, ts_ns)
        if closed == len(self.opens_ns) or ts_ns <= (opened := self.opens_ns[closed]):
            return float(closed)
        pause, resume = self._pauses_ns[closed], self._resumes_ns[closed]
        traded = min(ts_ns, pause) - opened + max(ts_ns - resume, 0)
        return closed + traded / (pause - opened + self.closes_ns[closed] - resume)


class Exchange(NamedTuple):
    calendar: Calendar
    timezone: str
