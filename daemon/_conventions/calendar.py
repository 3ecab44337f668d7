"""The model's clock, which counts sessions."""

from array import array
from bisect import bisect_right
from collections.abc import Iterable

DAY_NS = 86_400 * 10**9
YEAR_NS = 365 * DAY_NS


class Calendar:
    """Sessions, as instants of opening and closing. With none, every 24 hours is one."""

    def __init__(self, opens_ns: Iterable[int] = (), closes_ns: Iterable[int] = ()) -> None:
        self.opens_ns, self.closes_ns = array("q", opens_ns), array("q", closes_ns)
        self.steps_per_year = 252.0 if self.opens_ns else 365.0

    def clock(self, ts_ns: int) -> float:
        """Steps since the calendar began. It runs evenly from open to close, and then stands."""
        if not self.opens_ns:
            return ts_ns / DAY_NS
        closed = bisect_right(self.closes_ns, ts_ns)
        if closed == len(self.opens_ns) or ts_ns <= (opened := self.opens_ns[closed]):
            return float(closed)
        return closed + (ts_ns - opened) / (self.closes_ns[closed] - opened)
