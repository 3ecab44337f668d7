"""The dividends in use, given or implied, and when they have changed by enough to matter."""

import math
from bisect import bisect_right
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS, YEAR_NS, Calendar
from ngarch.daemon._conventions.reference import Dividend, ReferenceData
from ngarch.daemon._engine.carry.dividends import implied_dividends
from ngarch.daemon._engine.records.chain import Chain, Moment
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.work import Work

_SAME_YIELD = 0.005  # A smaller change in the given yield leaves the premia as they were,
_SAME_CASH = 0.01  # and so does this share of a dividend.
_QUIET_TO_BUSY = 1.5  # The most that a session's volatility is taken to exceed a calendar day's.
_IMPLYING_WORK = 300.0  # As `Work` counts it.
_NO_DIVIDENDS = np.empty((0, 3))


class _Given(NamedTuple):
    dividends: tuple[Dividend, ...] | None = None
    dividend_yield: float = 0.0

    def updated(self, given: ReferenceData, now: Moment) -> "_Given":
        """What a message leaves out is no news, or some feeds would change it with each one."""
        return _Given(
            self.dividends if given.dividends is None else given.dividends,
            self.dividend_yield if math.isnan(now.dividend_yield) else now.dividend_yield,
        )

    def is_like(self, other: "_Given", ts_ns: int) -> bool:
        if abs(other.dividend_yield - self.dividend_yield) > _SAME_YIELD:
            return False
        if other.dividends == self.dividends:
            return True
        if other.dividends is None or self.dividends is None:
            return False
        ours, theirs = _to_come(self.dividends, ts_ns), _to_come(other.dividends, ts_ns)
        return len(ours) == len(theirs) and all(
            abs(a.ex_ns - b.ex_ns) < DAY_NS and abs(a.cash - b.cash) <= _SAME_CASH * a.cash
            for a, b in zip(ours, theirs, strict=True)
        )


class Payout:
    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self.dividends: tuple[Dividend, ...] = ()
        """Those to come, as of the last `schedule`."""
        self.implied: tuple[Dividend, ...] = ()
        self._given = _Given()  # When the book was last read from the start.

    def schedule(self, given: ReferenceData, now: Moment) -> Floats:
        """The dividends to come, as `Carry` has them."""
        known = self.implied if given.dividends is None else given.dividends
        self.dividends = known and _to_come(known, now.ts_ns)
        if not self.dividends:
            return _NO_DIVIDENDS
        rows, per_step = [], _QUIET_TO_BUSY / self._calendar.steps_per_year
        for ex_ns, cash in self.dividends:
            years = (ex_ns - now.ts_ns) / YEAR_NS
            steps = _last_chance(self._calendar, ex_ns) - now.clock
            rows.append((years, min(years, max(steps, 0.0) * per_step), cash))
        return np.array(rows)

    def note(self, given: ReferenceData, now: Moment) -> None:
        self._given = self._given.updated(given, now)

    def has_changed(self, given: ReferenceData, now: Moment) -> bool:
        """Since the last `note`. If so, the standing quotes were stripped of the wrong premia."""
        return not self._given.is_like(self._given.updated(given, now), now.ts_ns)

    def imply(self, chain: Chain, now: Moment, s: Floats, first: bool) -> Work[bool]:
        """True if the implied dividends have changed by enough to matter."""
        found, old = implied_dividends(chain, now, s, self.implied), self.implied
        yield _IMPLYING_WORK

        def is_alike(a: Dividend, b: Dividend) -> bool:
            share = 0.01 if first else 0.02 + (b.ex_ns - now.ts_ns) / YEAR_NS
            same_day = a.ex_ns > now.ts_ns and abs(a.ex_ns - b.ex_ns) < DAY_NS
            return same_day and abs(a.cash - b.cash) < share * a.cash

        same = len(found) == len(old) and all(map(is_alike, old, found))
        self.implied = old if same else found
        return not same


@lru_cache(4096)
def _last_chance(calendar: Calendar, ex_ns: int) -> float:
    """The clock when a holder must exercise for a dividend: the close before it goes ex."""
    return calendar.clock(calendar.last_close(ex_ns))


def _to_come(dividends: tuple[Dividend, ...], ts_ns: int) -> tuple[Dividend, ...]:
    return dividends[bisect_right(dividends, (ts_ns, math.inf)) :]
