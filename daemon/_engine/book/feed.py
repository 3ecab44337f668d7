"""The order of one symbol's messages, by their numbers and their times. There is no wall clock."""

import copy
from enum import Enum, auto
from typing import Self

from ngarch.daemon._conventions.calendar import DAY_NS
from ngarch.daemon._engine.book.quotes import EARLIEST_NS, Quotes
from ngarch.daemon._vocabulary import Cause, RefusedError

HOUR_NS = DAY_NS // 24
_UPDATE_LEAP_NS = 10 * DAY_NS  # Longer than any market has closed for.
_SNAPSHOT_LEAP_NS = 60 * DAY_NS
_LONG_EXPIRED_NS = 30 * DAY_NS
# After this many refusals in a row for their time, the book's own time is taken to be the mistake.
_DOUBTS = 3
_WINDOW = 1024  # How many numbers back a message may be late or repeated.
_LEAP = 5  # A step in time is a leap at so many times the usual one.
_LEAST_STEP_NS = 24 * 10**9  # So that no pause of under two minutes is one.


class Place(Enum):
    """Where a message stands among those before it."""

    NEXT = auto()
    LEAP = auto()
    """Next, but surprisingly much later."""
    LATE = auto()
    """Older than the book, though some of its quotes may be the newest of their contracts."""
    REPEAT = auto()
    """It has nothing to add."""
    AFRESH = auto()
    """It starts an earlier time over, as a day that is played again does."""


class Feed:
    def __init__(self) -> None:
        self.seq: int | None = None
        self.ts_ns = 0
        self.first = (0, 0)
        """The number and time of the first message."""
        self.refusals = 0
        """Since the last message that was taken."""
        self.interrupted = False
        """Whether the connection has been lost since then."""
        self._missing: frozenset[int] = frozenset()  # Since the last snapshot; they may yet come.
        self._broken = False  # By a loss that no late message can mend.
        self._snapshot = (0, 0)
        self._offset = self._late = 0
        self._last_step_ns, self._usual_step_ns = 0, _LEAST_STEP_NS

    def copy(self) -> Self:
        return copy.copy(self)

    @property
    def gapped(self) -> bool:
        """True from a missed message until it comes, or a snapshot does."""
        return self._broken or bool(self._missing)

    def place(self, quotes: Quotes) -> Place:
        """Refuses a time that the message's own contracts, or the clock so far, contradict."""
        step_ns = quotes.ts_ns - self.ts_ns
        if 0 <= step_ns <= _LEAST_STEP_NS and quotes.seq - 1 == self.seq:
            return Place.NEXT
        if self.seq is None or step_ns > 0:
            if step_ns > (_SNAPSHOT_LEAP_NS if quotes.snapshot else _UPDATE_LEAP_NS):
                self._check_future(quotes)
            leaps = self.seq is not None and step_ns > _LEAP * max(
                self._usual_step_ns, self._last_step_ns
            )
            return Place.LEAP if leaps else Place.NEXT
        if quotes.seq in self._missing and not self.interrupted:
            return Place.LATE if (quotes.ts_ns, quotes.seq) > self._snapshot else Place.REPEAT
        starts_over = quotes.seq <= self.seq and (quotes.seq <= 1 or self.interrupted)
        if not step_ns and (quotes.seq >= self.seq or starts_over):
            return Place.NEXT
        if starts_over:
            return Place.AFRESH
        if quotes.seq > self.seq:
            if quotes.snapshot and (-step_ns > HOUR_NS or self._late >= _DOUBTS - 1):
                return Place.AFRESH
            if -step_ns <= HOUR_NS:
                return Place.LATE
        elif self.seq - quotes.seq < _WINDOW and -step_ns <= HOUR_NS:
            return Place.REPEAT
        if self.refusals >= _DOUBTS:
            return Place.AFRESH
        detail = f"ts_ns {quotes.ts_ns} is {-step_ns / DAY_NS:.2f} days behind the book"
        raise RefusedError(Cause.TIME, detail)

    def _check_future(self, quotes: Quotes) -> None:
        """A snapshot that agrees with itself may set any time, so a new day just works."""
        wary = self.seq is not None and self.refusals < _DOUBTS
        expiries = quotes.rows.expiry_ns
        expired = expiries[expiries >= EARLIEST_NS] < quotes.ts_ns - _LONG_EXPIRED_NS
        if expired.any() and (wary or expired.all()):
            problem = "its own contracts expired long before"
        elif wary and not (quotes.snapshot and len(expired)):
            problem = f"{(quotes.ts_ns - self.ts_ns) / DAY_NS:.0f} days ahead of the book"
        else:
            return
        raise RefusedError(Cause.TIME, f"ts_ns {quotes.ts_ns} is far in the future: {problem}")

    def serial(self, quotes: Quotes, place: Place) -> int:
        """Its number, counted on across restarts."""
        if self.seq is not None and quotes.seq <= self.seq and self._restarts(quotes, place):
            return (self._offset + self.seq + 1) % 2**63
        return (self._offset + quotes.seq) % 2**63

    def advance(self, quotes: Quotes, place: Place) -> tuple[int, bool]:
        """Takes a header in. Returns the messages lost before it, and if the feed restarted."""
        in_order = quotes.seq - 1 == self.seq and not quotes.snapshot
        lost, restarted = (0, False) if in_order else self._renumber(quotes, place)
        self.seq = quotes.seq if in_order else self.seq
        step_ns, usual_ns = quotes.ts_ns - self.ts_ns, self._usual_step_ns
        if usual_ns > _LEAST_STEP_NS or step_ns > _LEAST_STEP_NS:
            twice_ns = min(step_ns, self._last_step_ns)  # One night does not make a habit.
            self._usual_step_ns = max(twice_ns, usual_ns * 63 // 64, _LEAST_STEP_NS)
        is_late = step_ns <= 0 and place is Place.LATE and quotes.seq == self.seq
        self._late, self.refusals, self.interrupted = self._late + 1 if is_late else 0, 0, False
        if step_ns > 0:
            self._last_step_ns, self.ts_ns = step_ns if self.ts_ns else 0, quotes.ts_ns
        return lost, restarted

    def _renumber(self, quotes: Quotes, place: Place) -> tuple[int, bool]:
        """Keeps track of the numbers that are missing."""
        seq, lost, restarted = quotes.seq, 0, self._restarts(quotes, place)
        if self.seq is None or restarted:
            self._offset = self.serial(quotes, place) - seq
            self.seq, self.first, self._missing = seq, (seq, quotes.ts_ns), frozenset()
            self._broken, self._snapshot = restarted or seq > 1, (0, 0)
        elif seq > self.seq:
            if missed := seq - self.seq - 1:
                lost = max(missed - self.refusals, 0)
                self._broken |= missed + len(self._missing) > _WINDOW
                if missed + len(self._missing) <= _WINDOW:
                    self._missing = self._missing.union(range(self.seq + 1, seq))
            self.seq = seq
        elif self._missing:
            self._missing -= {seq}
        if quotes.snapshot and place is not Place.REPEAT:
            self._broken &= seq < self.seq
            self._snapshot = quotes.ts_ns, seq
        if quotes.snapshot and self._missing:
            self._missing = frozenset(number for number in self._missing if number > seq)
        return lost, restarted

    def skip(self, seq: int) -> None:
        """Counts a message that was set aside, so that its number leaves no gap."""
        if self.seq is not None and seq == self.seq + 1:
            self.seq = seq

    def _restarts(self, quotes: Quotes, place: Place) -> bool:
        if self.seq is None or place in (Place.LATE, Place.REPEAT):
            return False
        return quotes.seq < self.seq or (quotes.seq == self.seq and quotes.ts_ns > self.ts_ns)
