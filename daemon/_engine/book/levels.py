"""The underlying's level over time, and all else that a feed has said of it.

The level follows the spot where there is one, and `level` corrects it from the quotes.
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
from ngarch.daemon._engine.book.quotes import Quotes

_REMEMBERED = 256  # Past levels, for late messages. The older half is thinned as they grow.


class Tick(Struct, frozen=True):
    number: int = 0
    ts_ns: int = 0
    clock: float = 0.0
    level: float = 0.0


class Levels:
    def __init__(self) -> None:
        self.level, self.clock, self.last_tick = 0.0, 0.0, Tick()
        self.corrections = self.last_correction = 0.0
        """What the quotes have added to the level: in all, and on the last tick."""
        self.rate = self.dividend_yield = math.nan
        self.reference = UNSAID
        self.spot_given = self.spot_moved = False
        """Whether any message since the last tick had a spot, and whether it was a new one."""
        self.ignores_spot = False
        """Set for options on futures, which no spot moves."""
        self.guessed_ns = 0
        """How late the latest message with no spot was, since the last tick."""
        self._spot = math.nan
        self._anchor, self._anchor_ns = 0.0, 0  # The level and time when the spot last moved.
        self._times_ns, self._levels = array("q"), array("d")

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._times_ns, twin._levels = self._times_ns[:], self._levels[:]
        return twin

    @property
    def spot(self) -> float:
        """As just given; or else the last one, moved as the quotes have moved since."""
        return self._spot if self.spot_given else self._spot * math.exp(self.level - self._anchor)

    def set_calendar(self, calendar: Calendar, ts_ns: int) -> None:
        self.clock = calendar.clock(ts_ns)
        self.last_tick = replace(self.last_tick, clock=calendar.clock(self.last_tick.ts_ns))

    def level_of(self, quotes: Quotes, late: bool) -> float:
        spot = 0 if self.ignores_spot else quotes.spot
        if spot > 0 and self._spot > 0 and (late or spot != self._spot):
            # A spot that grows at the carry leaves the forwards where they were.
            carry = _given(self.rate) - _given(self.dividend_yield)
            years = (quotes.ts_ns - self._anchor_ns) / YEAR_NS
            return self._anchor + math.log(spot / self._spot) - carry * years
        if late and self._times_ns:
            return self._levels[max(bisect_right(self._times_ns, quotes.ts_ns) - 1, 0)]
        return self.level

    def advance(self, quotes: Quotes, level: float, clock: float) -> None:
        """Takes in the header of a message that is not late."""
        _, ts_ns, spot, rate, dividend_yield, snapshot, reference, _ = quotes
        self.level, self.clock = level, clock
        if spot > 0:
            self.spot_given = True
            if spot != self._spot:
                self.spot_moved, self._anchor, self._anchor_ns = True, level, ts_ns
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
        self.level, self.corrections = self.level + correction, self.corrections + correction
        self.last_correction = correction
        if self.spot_moved:
            self._anchor = self.level

    def close_tick(self, ts_ns: int) -> None:
        self.last_tick = Tick((self.last_tick.number + 1) % 2**31, ts_ns, self.clock, self.level)
        self.spot_given, self.spot_moved, self.guessed_ns = False, False, 0
        self._times_ns.append(ts_ns)
        self._levels.append(self.level)
        if len(self._levels) > _REMEMBERED:
            del self._times_ns[1 : _REMEMBERED // 2 : 2], self._levels[1 : _REMEMBERED // 2 : 2]


def _given(rate: float) -> float:
    return 0.0 if math.isnan(rate) else rate
