"""What lies between two instants for one underlying: sessions, events and cash.

The total variance until an expiry has two parts, which age differently:

    variance = variance of a step x steps + variance of an event x events

The first runs down with the clock. The second stays whole until its event, and is gone after it.
Whatever carries a price through time asks a `Timeline`, so that all of them agree.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS
from ngarch.daemon._conventions.reference import Dividend

Instants = Any
"""One instant in nanoseconds since the epoch, or an array of them."""

_MOST_FROM_EVENTS = 0.95  # The share of a variance that events may take, so that some diffuses.


class Window(NamedTuple):
    """How long before and after a guessed date the true one may lie. A given date has none."""

    early_ns: int = 0
    late_ns: int = 0


class Timeline(NamedTuple):
    """An interval includes its end and not its start. The lists are in order of time."""

    clock: Callable[[Instants], Any]
    """This reads the steps since some origin. A calendar's takes only one instant at a time."""
    events: tuple[int, ...] = ()
    event_variance: float = 0.0
    """Each event adds this much to the variance of the log return."""
    dividends: tuple[Dividend, ...] = ()
    event_window: Window = Window()
    dividend_window: Window = Window()

    def steps_between(self, start_ns: Instants, end_ns: Instants) -> Any:
        return self.clock(end_ns) - self.clock(start_ns)

    def events_between(self, start_ns: Instants, end_ns: Instants) -> Any:
        events = np.array(self.events, np.int64)
        return events.searchsorted(end_ns, "right") - events.searchsorted(start_ns, "right")

    def cash_between(self, start_ns: Instants, end_ns: Instants) -> Any:
        """Returns the dividends that go ex, with no interest. It is negative if time runs back."""
        cash = 0.0
        for dividend in self.dividends:
            cash = cash + dividend.cash * (dividend.ex_ns <= end_ns)
            cash = cash - dividend.cash * (dividend.ex_ns <= start_ns)
        return cash

    def may_have_event(self, start_ns: int, end_ns: int) -> bool:
        """Says whether an event has come, or could have, for all that is known of its date."""
        return self._may_have(self.events, self.event_window, start_ns, end_ns)

    def may_have_dividend(self, start_ns: int, end_ns: int) -> bool:
        times_ns = [each.ex_ns for each in self.dividends]
        return self._may_have(times_ns, self.dividend_window, start_ns, end_ns)

    def _may_have(
        self, times_ns: Sequence[int], window: Window, start_ns: int, end_ns: int
    ) -> bool:
        early_ns, late_ns = window
        for at in times_ns:
            if at - early_ns > end_ns:
                break
            if start_ns < at <= end_ns or (
                start_ns < at + late_ns and self._has_night(start_ns, end_ns)
            ):
                return True
        return False

    def _has_night(self, start_ns: int, end_ns: int) -> bool:
        """Dividends and events come between sessions, and a session closes on a whole step."""
        start, end = self.clock(start_ns), self.clock(end_ns)
        return math.ceil(start) != math.ceil(end) or end_ns - start_ns > DAY_NS // 2

    def variance_left(
        self, variance: Any, start_ns: Instants, later_ns: Instants, expiry_ns: Instants
    ) -> Any:
        """Returns what remains at `later_ns` of a total variance from `start_ns` to an expiry."""
        steps = np.maximum(self.steps_between(start_ns, expiry_ns), 1e-12)
        steps_left = np.maximum(self.steps_between(later_ns, expiry_ns), 0.0)
        events = self.events_between(start_ns, expiry_ns)
        events_left = np.maximum(self.events_between(later_ns, expiry_ns), 0)
        return aged_variance(variance, steps_left / steps, events, events_left, self.event_variance)

    def variance_until(
        self, variance: Any, start_ns: Instants, end_ns: Instants, until_ns: Instants
    ) -> Any:
        """Returns how much passes by `until_ns` of a variance from `start_ns` to `end_ns`.

        Beyond the end it goes on at the same pace.
        """
        share = self.steps_between(start_ns, until_ns) / self.steps_between(start_ns, end_ns)
        events = self.events_between(start_ns, end_ns)
        passed = self.events_between(start_ns, until_ns)
        return aged_variance(variance, share, events, passed, self.event_variance)

    def dividends_between(self, start_ns: Instants, end_ns: Instants) -> Any:
        """Returns whether each dividend goes ex in the interval, along a new last axis."""
        ex_ns = np.array([dividend.ex_ns for dividend in self.dividends], np.int64)
        return (np.asarray(start_ns)[..., None] < ex_ns) & (ex_ns <= np.asarray(end_ns)[..., None])


def aged_variance(
    variance: Any, share_left: Any, events: Any, events_left: Any, event_variance: float
) -> Any:
    """Returns what remains of a total variance, once only a share of its steps is left.

    It is written so that NumPy can run it on arrays, and a kernel on numbers.
    """
    each = np.minimum(event_variance, _MOST_FROM_EVENTS * variance / np.maximum(events, 1))
    return (variance - events * each) * share_left + events_left * each
