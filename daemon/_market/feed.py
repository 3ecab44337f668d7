"""What one symbol's headers say over time: its sequence, its clock and its levels."""

import math

from ngarch.daemon._conventions.calendar import DAY_NS
from ngarch.daemon._market.quotes import EARLIEST_NS, Quotes
from ngarch.daemon._vocabulary import Cause, RefusedError

_UPDATE_LEAP_NS, _SNAPSHOT_LEAP_NS = 10 * DAY_NS, 60 * DAY_NS
_LONG_EXPIRED_NS, _REWIND_NS = 30 * DAY_NS, DAY_NS // 24
_DOUBTS = 3  # A feed that insists this often is believed, so that no one mistake shuts it out.


class Feed:
    def __init__(self) -> None:
        self.seq: int | None = None
        self.ts_ns = 0
        self.spot = self.rate = self.dividend_yield = math.nan
        self.gapped = False
        """True from a missed message until the next snapshot."""
        self.refusals = 0
        """Since the last message that was taken."""

    def check_time(self, quotes: Quotes) -> None:
        """Refuses a time that the message's own contracts, or the clock so far, contradict.

        There is no wall clock to ask. A snapshot that agrees with itself may set any time, so a
        new day, or an old one played again, just works.
        """
        leap_ns = quotes.ts_ns - self.ts_ns
        if -_REWIND_NS <= leap_ns <= (_SNAPSHOT_LEAP_NS if quotes.snapshot else _UPDATE_LEAP_NS):
            return
        wary = self.seq is not None and self.refusals < _DOUBTS
        expiries = quotes.rows.expiry_ns
        expired = expiries[expiries >= EARLIEST_NS] < quotes.ts_ns - _LONG_EXPIRED_NS
        if expired.any() and (wary or expired.all()):
            problem = "far in the future: its own contracts expired long before"
        elif wary and leap_ns > 0 and not (quotes.snapshot and len(expired)):
            problem = f"far in the future: {leap_ns / DAY_NS:.0f} days ahead of the book"
        elif wary and leap_ns < 0 and not quotes.snapshot:
            problem = f"{-leap_ns / DAY_NS:.2f} days behind the book"
        else:
            return
        raise RefusedError(Cause.TIME, f"ts_ns {quotes.ts_ns} is {problem}")

    def advance(self, quotes: Quotes) -> tuple[int, bool]:
        """Takes a header in. Returns the messages lost before it, and if the feed restarted."""
        restarted = self.seq is not None and quotes.seq <= self.seq
        if self.seq is None or restarted:
            missed, lost = max(quotes.seq - 1, 0), 0
        else:
            missed = quotes.seq - self.seq - 1
            lost = max(missed - self.refusals, 0)
        self.seq, self.ts_ns, self.refusals = quotes.seq, quotes.ts_ns, 0
        self.gapped = not quotes.snapshot and (self.gapped or restarted or missed > 0)
        if quotes.snapshot or not math.isnan(quotes.spot):
            self.spot = quotes.spot
        if quotes.snapshot or not math.isnan(quotes.rate):
            self.rate = quotes.rate
        if quotes.snapshot or not math.isnan(quotes.dividend_yield):
            self.dividend_yield = quotes.dividend_yield
        return lost, restarted
