"""The next earnings that a chain implies: a step in total variance at the money.

A company reports every quarter, so the step is repeated. It is taken up only if the model's fit
clearly gains, and is then kept for as long as the quotes show it.
"""

from statistics import median
from typing import NamedTuple

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS, Calendar
from ngarch.daemon._engine.records.chain import Records
from ngarch.surrogate._base.arrays import Floats, Ints

GAIN = 0.85**2
"""The share of its cost that the fit must come under: 15% off its error."""

_QUARTER_NS = 91 * DAY_NS  # Between two reports.
_HORIZON_NS = 95 * DAY_NS  # The next is at most a few days later than that.
_LEAST_MOVE = 0.025  # An index's largest scheduled days, such as elections, are under this.
_LEAST_DAYS = 5.0  # Of ordinary variance, which a step must be worth.


class _Gaps(NamedTuple):
    """From each expiry that is quoted at the money, or from now, to the next."""

    start_ns: Ints
    end_ns: Ints
    least: Floats
    """Their variance beyond that of their sessions, with each quote at its less telling side;"""
    most: Floats
    """and at the other."""
    ordinary: float
    """The variance of a step."""


class Earnings:
    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self.events: tuple[int, ...] = ()
        self._variance = 0.0  # The least that the step showed, when it was taken up.
        self._refused_ns = 0  # The end of the last gap whose step did not help the fit.

    def remember(self) -> tuple[tuple[int, ...], float]:
        return self.events, self._variance

    def recall(self, events: tuple[int, ...], variance: float) -> None:
        self.events, self._variance = events, variance

    def propose(self, expiries: Records, ts_ns: int) -> tuple[int, ...] | None:
        """Other events than the present ones, if the quotes show any, that are worth a try."""
        gaps = _gaps(expiries, ts_ns)
        if gaps is None:
            return None
        self._follow(gaps, ts_ns)
        gap = int(np.argmax(np.where(gaps.start_ns < ts_ns + _HORIZON_NS, gaps.least, -1.0)))
        start_ns, end_ns, least = gaps.start_ns.item(gap), gaps.end_ns.item(gap), gaps.least[gap]
        if self.events or end_ns == self._refused_ns:
            return None
        if least < max(_LEAST_MOVE**2, _LEAST_DAYS * gaps.ordinary):
            return None
        self._refused_ns, self._variance = end_ns, float(least)
        first_ns = self._place(start_ns, min(end_ns, ts_ns + _HORIZON_NS))
        return tuple(range(first_ns, expiries["expiry_ns"].item(-1) + _QUARTER_NS, _QUARTER_NS))

    def adopt(self, events: tuple[int, ...]) -> None:
        self.events, self._refused_ns = events, 0

    def _follow(self, gaps: _Gaps, ts_ns: int) -> None:
        """The next event's date was a guess. It has come when its step is gone, and not before."""
        if not self.events:
            return
        gap = min(int(gaps.end_ns.searchsorted(self.events[0])), len(gaps.end_ns) - 1)
        stands = gaps.most[gap] > 0.5 * self._variance or self.events[0] > gaps.end_ns[gap]
        if not stands:
            self.events = self.events[1:] if self.events[0] < ts_ns + _QUARTER_NS // 2 else ()
        elif self.events[0] <= ts_ns:
            self.events = self._place(ts_ns, gaps.end_ns.item(0)), *self.events[1:]

    def _place(self, start_ns: int, end_ns: int) -> int:
        """Just after the close nearest to midway."""
        close_ns = self._calendar.last_close((start_ns + end_ns + DAY_NS) // 2) + 10**9
        return close_ns if start_ns < close_ns < end_ns else (start_ns + end_ns) // 2


def _gaps(expiries: Records, ts_ns: int) -> _Gaps | None:
    """None unless there are enough of them to tell what is ordinary."""
    money, steps = expiries["sample"]["money"], expiries["terms"]["steps"]
    known = (money[:, 0] > 0) & (steps >= 1) & (expiries["audit"]["failed"] == 0)
    if np.count_nonzero(known) < 3:
        return None
    steps, times_ns = np.append(0.0, steps[known]), np.append(ts_ns, expiries["expiry_ns"][known])
    low, high = np.vstack([[0.0, 0.0], money[known]]).T ** 2 * steps
    apart = np.maximum(np.diff(steps), 1e-3)
    forward = np.diff(low + high) / 2 / apart
    # The gaps that end within two quarters: later ones are long enough to hold earnings each.
    ordinary = median(
        forward[: max(times_ns.searchsorted(ts_ns + 2 * _QUARTER_NS) - 1, 3)].tolist()
    )
    # After a sell-off variance is high and dies away slowly. After earnings it drops at once.
    usual = np.maximum(ordinary, np.append((low[2:] - high[1:-1]) / apart[1:], 0.0)) * apart
    return _Gaps(
        times_ns[:-1],
        times_ns[1:],
        low[1:] - high[:-1] - usual,
        high[1:] - low[:-1] - ordinary * apart,
        ordinary,
    )
