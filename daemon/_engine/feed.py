"""What one symbol's headers say over time: its sequence, its clock and its levels."""

import math

from ngarch.daemon._calendar import DAY_NS
from ngarch.daemon._engine.wire import EARLIEST_NS, Quotes
from ngarch.daemon._vocabulary import Cause, RefusedError

_LEAP_NS, _LONG_EXPIRED_NS, _REWIND_NS = 60 * DAY_NS, 30 * DAY_NS, DAY_NS // 24
_DOUBTS = 10  # A feed that insists this often is believed, so one dead row cannot shut it out.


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
        if -_REWIND_NS <= leap_ns <= _LEAP_NS:
            return
        days = f"ts_ns {quotes.ts_ns} is {abs(leap_ns) / DAY_NS:.1f} days"
        if self.seq is not None and not quotes.snapshot and (leap_ns > 0 or quotes.seq > self.seq):
            way = "in the future of" if leap_ns > 0 else "behind"
            raise RefusedError(
                Cause.TIME, f"{days} {way} the book; only a snapshot can move so far"
            )
        expiries = quotes.rows.expiry_ns
        expired = expiries[expiries >= EARLIEST_NS] < quotes.ts_ns - _LONG_EXPIRED_NS
        if expired.any() and (expired.all() or (self.seq is not None and self.refusals < _DOUBTS)):
            detail = f"ts_ns {quotes.ts_ns} is far in the future: its contracts expired long before"
            raise RefusedError(Cause.TIME, detail)

    def advance(self, quotes: Quotes) -> tuple[int, bool]:
        """Takes a header in. Returns the messages lost before it, and if the feed restarted."""
        restarted = self.seq is not None and quotes.seq <= self.seq
        following = self.seq is not None and not restarted
        missed = max(quotes.seq - 1 - (self.seq or 0) * following, 0)
        lost = max(missed - self.refusals, 0) if self.seq is not None else 0
        self.seq, self.ts_ns, self.refusals = quotes.seq, quotes.ts_ns, 0
        self.gapped = not quotes.snapshot and (self.gapped or restarted or missed > 0)
        if quotes.snapshot or not math.isnan(quotes.spot):
            self.spot = quotes.spot
        if quotes.snapshot or not math.isnan(quotes.rate):
            self.rate = quotes.rate
        if quotes.snapshot or not math.isnan(quotes.dividend_yield):
            self.dividend_yield = quotes.dividend_yield
        return lost, restarted
