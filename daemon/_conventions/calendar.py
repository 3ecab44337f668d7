"""The model's clock, which counts sessions."""

import copy
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ngarch.surrogate._base.arrays import Floats, Ints

DAY_NS = 86_400 * 10**9
YEAR_NS = 365 * DAY_NS
_LONGEST_DAY_NS = 16 * 3600 * 10**9  # A market that is open for longer has no night to speak of.
# US stocks settled after three sessions, then two from 2017-09-05, and one from 2024-05-28.
_SETTLEMENT_SESSIONS = 3, 2, 1
_SHORTENED_NS = 17_414 * DAY_NS, 19_871 * DAY_NS

_Stretch = tuple[int, int, float, float]
"""From when to when the clock keeps one pace; its reading at the start; and that pace."""
_NO_STRETCH: _Stretch = 0, 0, 0.0, 0.0


class Sessions(NamedTuple):
    opens_ns: Ints
    closes_ns: Ints


class Calendar:
    """Sessions, as instants of opening, closing and lunch. With none, every 24 hours is one."""

    def __init__(
        self,
        opens_ns: Iterable[int] = (),
        closes_ns: Iterable[int] = (),
        pauses_ns: Iterable[int] = (),
        resumes_ns: Iterable[int] = (),
        known_until_ns: int = 2**63 - 1,
        name: str = "24/7",
    ) -> None:
        """A session with no lunch pauses and resumes at its close."""
        self.opens_ns, self.closes_ns = array("q", opens_ns), array("q", closes_ns)
        self._pauses_ns, self._resumes_ns = array("q", pauses_ns), array("q", resumes_ns)
        self.steps_per_year = 252.0 if self.opens_ns else 365.0
        self.name, self.night_share = name, 0.0
        self._stretch = _NO_STRETCH  # The last that was asked about.
        self._variants: dict[float, Calendar] = {}
        self.known_until_ns = known_until_ns
        """Later holidays are not known, and count as sessions."""

    def last_close(self, ts_ns: int) -> int:
        """The latest close up to a time; with no sessions, that time."""
        closed = bisect_right(self.closes_ns, ts_ns)
        return self.closes_ns[closed - 1] if closed else ts_ns

    def settlement_delay(self, ts_ns: int) -> float:
        """Returns the years by which weekends and holidays put off paying for a trade of that day.

        A forward grows from one settlement to the next. Only New York's are known.
        """
        if self.name != "XNYS":
            return 0.0
        sessions = _SETTLEMENT_SESSIONS[bisect_right(_SHORTENED_NS, ts_ns)]
        paid = bisect_left(self.closes_ns, ts_ns) + sessions
        if paid >= len(self.closes_ns):
            return 0.0
        return (self.closes_ns[paid] - ts_ns - sessions * DAY_NS) / YEAR_NS

    def sessions(self, ts_ns: int, span_ns: int) -> Sessions:
        """Returns the opens and the closes that come within a span after a time."""
        midnights = np.arange(ts_ns // DAY_NS + 1, (ts_ns + span_ns) // DAY_NS + 1) * DAY_NS
        found = []
        for times in (self.opens_ns, self.closes_ns):
            within = times[bisect_right(times, ts_ns) : bisect_right(times, ts_ns + span_ns)]
            found.append(np.array(within) if within else midnights)
        return Sessions(*found)

    def with_night(self, share: float) -> "Calendar":
        """The same, with this share of each step passing between a close and the next open."""
        if share not in self._variants:
            twin = self._variants[share] = copy.copy(self)
            twin.night_share, twin._stretch = share, _NO_STRETCH
        return self._variants[share]

    def turns(self, ts_ns: int, sessions: int) -> tuple[Ints, Floats]:
        """The opens and closes to come in the next so many sessions, and the clock at each."""
        times_ns, readings = _turns(self, bisect_right(self.closes_ns, ts_ns), sessions)
        passed = int(len(times_ns) > 0 and times_ns.item(0) <= ts_ns)
        return times_ns[passed:], readings[passed:]

    def clock(self, ts_ns: int) -> float:
        """Steps since the calendar began: one from close to close, evenly by night and by day."""
        start_ns, end_ns, reading, pace = self._stretch
        if not start_ns <= ts_ns < end_ns:
            start_ns, end_ns, reading, pace = self._stretch = self._stretch_at(ts_ns)
        return reading + pace * (ts_ns - start_ns)

    def _stretch_at(self, ts_ns: int) -> _Stretch:
        if not self.opens_ns:
            day = ts_ns // DAY_NS
            return day * DAY_NS, (day + 1) * DAY_NS, day, 1 / DAY_NS
        closed = bisect_right(self.closes_ns, ts_ns)
        if not 0 < closed < len(self.opens_ns):
            return ts_ns, ts_ns, closed, 0.0
        shut = self.closes_ns[closed - 1]
        opened = self.opens_ns[closed]
        close = self.closes_ns[closed]
        night = self.night_share if close - opened <= _LONGEST_DAY_NS else 0.0
        if ts_ns < opened:
            return shut, opened, closed, night / (opened - shut)
        pause, resume = self._pauses_ns[closed], self._resumes_ns[closed]
        pace = (1 - night) / (pause - opened + close - resume)
        if ts_ns < pause:
            start = max(opened, shut)
            return start, pause, closed + night + pace * (start - opened), pace
        at_lunch = closed + night + pace * (pause - opened)
        return (pause, resume, at_lunch, 0.0) if ts_ns < resume else (resume, close, at_lunch, pace)


@lru_cache(64)
def _turns(calendar: Calendar, first: int, sessions: int) -> tuple[Ints, Floats]:
    ahead = slice(first, first + sessions)
    times_ns = sorted({*calendar.opens_ns[ahead], *calendar.closes_ns[ahead]})
    return np.array(times_ns, np.int64), np.array(list(map(calendar.clock, times_ns)))


class Exchange(NamedTuple):
    calendar: Calendar
    timezone: str
