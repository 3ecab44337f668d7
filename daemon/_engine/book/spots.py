"""The log spot over time, and all else that a feed has said of it.

The log spot follows the spot where there is one, and `ageing.spot` corrects it from the quotes.
"""

import copy
import math
from array import array
from bisect import bisect_right
from typing import Self

from msgspec import Struct
from msgspec.structs import replace

from ngarch.daemon._conventions.calendar import YEAR_NS, Calendar
from ngarch.daemon._conventions.reference import UNSAID
from ngarch.daemon._conventions.timeline import Timeline
from ngarch.daemon._engine.book.quotes import Quotes
from ngarch.daemon._engine.records.chain import Moment, Passed

_REMEMBERED = 256  # Past log spots, for late messages. The older half is thinned as they grow.


class Tick(Struct, frozen=True):
    number: int = 0
    ts_ns: int = 0
    clock: float = 0.0
    log_spot: float = 0.0


class Spots:
    def __init__(self) -> None:
        self.log_spot, self.clock, self.last_tick = 0.0, 0.0, Tick()
        self.corrections = self.last_correction = 0.0
        """What the quotes have added to the log spot: in all, and on the last tick."""
        self.rate = self.dividend_yield = math.nan
        self.reference = UNSAID
        self.passed = Passed()
        self.spot_given = self.spot_moved = False
        """Whether any message since the last tick had a spot, and whether it was a new one."""
        self.ignores_spot = False
        """Set for options on futures, which no spot moves."""
        self.guessed_ns = 0
        """How late the latest message with no spot was, since the last tick."""
        self._spot = math.nan
        self._anchor, self._anchor_ns = 0.0, 0  # The log spot and time when the spot last moved.
        self._times_ns, self._log_spots = array("q"), array("d")

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._times_ns, twin._log_spots = self._times_ns[:], self._log_spots[:]
        return twin

    def moment(self, ts_ns: int, timeline: Timeline, vol_move: float, correction: float) -> Moment:
        """Returns the present. With no new spot, the last is moved as the quotes have moved."""
        spot = self._spot
        if not self.spot_given:
            spot *= math.exp(self.log_spot - self._anchor)
            spot -= timeline.cash_between(self._anchor_ns, ts_ns)
        return Moment(
            ts_ns,
            self.clock,
            self.log_spot,
            vol_move,
            correction,
            spot,
            self.rate,
            self.dividend_yield,
            timeline.event_variance,
            self.passed,
        )

    def pass_time(self, ts_ns: int, before: Timeline, timeline: Timeline) -> None:
        """Notes what has come since the last tick, by the timeline of then or that of now."""
        if not (before.events or before.dividends or timeline.events or timeline.dividends):
            return
        last_ns = self.last_tick.ts_ns
        variance = cash = 0.0
        for each in (before, timeline) if timeline is not before else (timeline,):
            if each.may_have_event(last_ns, ts_ns):
                variance = max(variance, each.event_variance)
                if each.events_between(last_ns, ts_ns):
                    self.passed = self.passed._replace(event_ns=ts_ns)
            if each.may_have_dividend(last_ns, ts_ns):
                is_sure = before.cash_between(last_ns, ts_ns) == timeline.cash_between(
                    last_ns, ts_ns
                )
                if any(each.dividend_window) or not is_sure:
                    cash = max(dividend.cash for dividend in each.dividends) / self._spot
        if variance or cash > 0:
            self.passed = Passed(self.passed.event_ns, ts_ns, variance, cash if cash > 0 else 0.0)

    def set_calendar(self, calendar: Calendar, ts_ns: int) -> None:
        self.clock = calendar.clock(ts_ns)
        self.last_tick = replace(self.last_tick, clock=calendar.clock(self.last_tick.ts_ns))

    def log_spot_of(self, quotes: Quotes, late: bool, timeline: Timeline) -> float:
        spot = 0 if self.ignores_spot else quotes.spot
        if spot > 0 and self._spot > 0 and (late or spot != self._spot):
            # A spot that grows at the carry, or falls by a dividend, moves no forward.
            spot = max(spot + timeline.cash_between(self._anchor_ns, quotes.ts_ns), 0.5 * spot)
            carry = _given(self.rate) - _given(self.dividend_yield)
            years = (quotes.ts_ns - self._anchor_ns) / YEAR_NS
            return self._anchor + math.log(spot / self._spot) - carry * years
        if late and self._times_ns:
            return self._log_spots[max(bisect_right(self._times_ns, quotes.ts_ns) - 1, 0)]
        return self.log_spot

    def advance(self, quotes: Quotes, log_spot: float, clock: float) -> None:
        """Takes in the header of a message that is not late."""
        _, ts_ns, spot, rate, dividend_yield, snapshot, reference, _ = quotes
        self.log_spot, self.clock = log_spot, clock
        if spot > 0:
            self.spot_given = True
            if spot != self._spot:
                self.spot_moved, self._anchor, self._anchor_ns = True, log_spot, ts_ns
            self._spot = spot
        if snapshot:
            self._spot, self.reference = spot, reference
        elif reference is not UNSAID:
            self.reference = reference.over(self.reference)
        if rate != self.rate and (snapshot or not math.isnan(rate)):
            self.rate = rate
        if dividend_yield != self.dividend_yield and (snapshot or not math.isnan(dividend_yield)):
            self.dividend_yield = dividend_yield

    def correct(self, correction: float) -> None:
        self.log_spot, self.corrections = self.log_spot + correction, self.corrections + correction
        self.last_correction = correction
        if self.spot_moved:
            self._anchor = self.log_spot

    def close_tick(self, ts_ns: int) -> None:
        self.last_tick = Tick((self.last_tick.number + 1) % 2**31, ts_ns, self.clock, self.log_spot)
        self.spot_given, self.spot_moved, self.guessed_ns = False, False, 0
        self._times_ns.append(ts_ns)
        self._log_spots.append(self.log_spot)
        if len(self._log_spots) > _REMEMBERED:
            del self._times_ns[1 : _REMEMBERED // 2 : 2], self._log_spots[1 : _REMEMBERED // 2 : 2]


def _given(rate: float) -> float:
    return 0.0 if math.isnan(rate) else rate
