"""Finds a step that repeats each quarter, in a curve by maturity.

A dividend is such a step in the forwards, and earnings are one in the total variance. Each night of
the next quarter is a hypothesis for the first step. Its score is -2 log of its posterior: the
deviance of the curve with those steps, plus the cost of its prior. The lowest score wins.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS
from ngarch.daemon._conventions.timeline import Window
from ngarch.surrogate._base.arrays import Floats, Ints

QUARTER_NS = 91 * DAY_NS
HORIZON_NS = 95 * DAY_NS
"""The next step is at most a few days over a quarter away."""

_ONCE = 6.0  # The cost of a step that does not repeat: one in twenty is such.
_MOVED = 0.1  # The chance that a date lies outside the window that was found for it before.
_PLAUSIBLE = 6.0  # A date whose score is this near to the best belongs to the window.


class Steps(NamedTuple):
    times_ns: tuple[int, ...] = ()
    size: float = 0.0
    window: Window = Window()

    def after(self, ts_ns: int) -> tuple[int, ...]:
        return self.times_ns[bisect_right(self.times_ns, ts_ns) :]


class Evidence(NamedTuple):
    deviance: float
    size: float


class Search:
    """One search of one curve. What was found before is the prior of the dates."""

    def __init__(
        self,
        weigh: Callable[[tuple[int, ...]], Evidence],
        nights_ns: Ints,
        measured_ns: Ints,
        held: Steps,
        cost: float,
        least: float,
    ) -> None:
        """`weigh` fits the curve, which is known at `measured_ns`, with steps at some times.

        `cost` is that of there being any steps, where none are `held`.
        A step under the `least` size is none.
        """
        self.weigh = weigh
        self._nights_ns = nights_ns
        self._measured_ns = measured_ns
        self._held = held
        self._least = least
        self._gaps = measured_ns.searchsorted(nights_ns)
        self._prior = np.full(len(nights_ns), math.exp(-cost / 2) / len(nights_ns))
        if held.times_ns:
            since_ns = (
                nights_ns - held.times_ns[0] + held.window.early_ns + DAY_NS // 2
            ) % QUARTER_NS
            within = since_ns < held.window.early_ns + held.window.late_ns + DAY_NS
            self._prior = _MOVED / len(within) + (1 - _MOVED) * within / max(within.sum(), 1)

    def cost(self, times_ns: tuple[int, ...]) -> float:
        """Returns -2 log of the prior of steps at these times, which are all to come."""
        if not times_ns:
            return 0.0
        in_gap = self._gaps == min(self._measured_ns.searchsorted(times_ns[0]), self._gaps[-1])
        chance = max(self._prior[in_gap].sum(), self._prior.min())
        return -2 * math.log(chance) + _ONCE * self._is_once(times_ns)

    def best(self, held_ns: tuple[int, ...], last_ns: int, slack: float) -> Steps:
        """Returns the likeliest steps until `last_ns`, if they score within `slack` of none.

        The held dates stand while they are plausible.
        """
        if len(self._measured_ns) < 2:
            return self._held._replace(times_ns=held_ns)
        scores = {repeats: self._scores(repeats) for repeats in (True, False)}
        by_gap = {repeats: self._by_gap(each) for repeats, each in scores.items()}
        repeats = bool(by_gap[True].min() <= by_gap[False].min())
        gap = int(by_gap[repeats].argmin())
        if not by_gap[repeats][gap] < self.weigh(()).deviance + slack:
            return Steps()
        nights_ns = self._plausible(by_gap[repeats], gap)
        first_ns = self._median(scores[repeats], gap)
        if held_ns and nights_ns[0] - DAY_NS // 2 < held_ns[0] < nights_ns[-1] + DAY_NS // 2:
            first_ns = held_ns[0]
        steps = _placed(Steps(), nights_ns, first_ns, last_ns if repeats else 0)
        size = self.weigh(steps.times_ns).size
        return steps._replace(size=size) if size > self._least else Steps()

    def moved_before(self, expiry_ns: int, steps: Steps, last_ns: int) -> list[Steps]:
        """Returns the steps moved to the gap before an expiry, unless they begin there already."""
        gap = self._measured_ns.searchsorted(expiry_ns)
        nights_ns = self._nights_ns[self._gaps == gap].tolist()
        if not nights_ns or gap in self._measured_ns.searchsorted(steps.times_ns[:1]):
            return []
        last_ns = 0 if self._is_once(steps.times_ns) else last_ns
        return [_placed(steps, nights_ns, nights_ns[len(nights_ns) // 2], last_ns)]

    def variants(self, steps: Steps, last_ns: int, is_fine: bool) -> list[Steps]:
        """Returns what the curve can hardly tell from the steps.

        That is other nights between the same two expiries, and the same with or without its
        repeats. If `is_fine`, it is only the next night on each side.
        """
        first_ns = steps.times_ns[0]
        nights_ns = self._nights_ns[self._gaps == self._measured_ns.searchsorted(first_ns)].tolist()
        own, quarter = bisect_left(nights_ns, first_ns), len(nights_ns) // 4
        places = (max(own - 1, 0), own + 1) if is_fine else (0, quarter, -1 - quarter, -1)
        others_ns = {nights_ns[at] for at in places if -len(nights_ns) <= at < len(nights_ns)}
        is_once = self._is_once(steps.times_ns)
        found = [
            _placed(steps, nights_ns, at, 0 if is_once else last_ns)
            for at in sorted(others_ns - {first_ns})
        ]
        if nights_ns and not is_fine and self._is_once((first_ns,)):
            found.append(_placed(steps, nights_ns, first_ns, last_ns if is_once else 0))
        return found

    def _is_once(self, times_ns: tuple[int, ...]) -> bool:
        return len(times_ns) == 1 and times_ns[0] + QUARTER_NS <= self._measured_ns.max(initial=0)

    def _scores(self, repeats: bool) -> Floats:
        """Scores each night. Nights that no expiry tells apart share one fit."""
        last_ns = self._measured_ns.item(-1)
        counts = np.maximum((self._measured_ns - self._nights_ns[:, None]) // QUARTER_NS + 1, 0)
        totals = (counts if repeats else counts > 0).sum(axis=1)
        scores = np.full(len(totals), np.inf)
        for total in set(totals.tolist()) - {0}:
            first_ns = self._nights_ns.item((totals == total).argmax())
            if repeats or self._is_once((first_ns,)):
                found = self.weigh(repeated(first_ns, last_ns) if repeats else (first_ns,))
                scores[totals == total] = found.deviance if found.size > self._least else np.inf
        return np.asarray(scores - 2 * np.log(self._prior) + (0 if repeats else _ONCE))

    def _by_gap(self, scores: Floats) -> Floats:
        """Scores each gap between two expiries, by the sum of its nights' chances."""
        gaps = np.full(self._gaps[-1] + 1, -np.inf)
        np.logaddexp.at(gaps, self._gaps, -scores / 2)
        return np.asarray(-2 * gaps)

    def _plausible(self, by_gap: Floats, best: int) -> list[int]:
        """Returns the nights of the plausible gaps that adjoin the best."""
        refuted = by_gap[self._gaps] > by_gap[best] + _PLAUSIBLE
        runs = np.cumsum(refuted)
        chosen = ~refuted & (runs == runs[self._gaps == best][0])
        return [int(at) for at in self._nights_ns[chosen]]

    def _median(self, scores: Floats, gap: int) -> int:
        here = self._gaps == gap
        chances = np.exp((scores[here].min() - scores[here]) / 2).cumsum()
        return int(self._nights_ns[here][chances.searchsorted(chances[-1] / 2)])


def _placed(steps: Steps, nights_ns: list[int], first_ns: int, last_ns: int) -> Steps:
    """Returns the steps with their first on one of the nights that make their window."""
    window = Window(max(first_ns - nights_ns[0], 0), max(nights_ns[-1] - first_ns, 0))
    return Steps(repeated(first_ns, last_ns), steps.size, window)


def repeated(first_ns: int, last_ns: int) -> tuple[int, ...]:
    """Returns a time and the same in each later quarter, until `last_ns`."""
    return tuple(range(first_ns, max(last_ns, first_ns) + 1, QUARTER_NS))
