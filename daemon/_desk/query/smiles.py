"""Total variance at any date and moneyness, from the smiles of a message."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ngarch.daemon._engine.surface.spline import COEFFICIENTS, height, place_of
from ngarch.surrogate._base.arrays import Bools, Floats, Ints
from ngarch.surrogate._base.jit import formula, kernel

_KEPT = 4  # Answers, since Greeks and scenarios ask for the same ones again;
_MOST_KEPT = 200_000  # unless one has more contracts than this.


class Smiles:
    """Those of the listed expiries, and those that fill the gaps."""

    def __init__(
        self,
        column: Callable[[str], Any],
        years_to: Callable[[Ints], Floats],
        event_move: float,
        on_futures: bool,
    ) -> None:
        times_ns = np.append(column("expiry_ns"), column("gap_ns"))
        order = times_ns.argsort()
        gaps = column("gap_smiles").reshape(-1, 1 + COEFFICIENTS)
        coefficients = np.append(column("coefficients"), gaps[:, 1:])
        self._years = years_to(times_ns[order])
        self._scale = np.append(column("scale"), gaps[:, 0])[order].astype(float)
        self._coefficients = coefficients.reshape(-1, COEFFICIENTS)[order].astype(float)
        self._listed = order < len(column("expiry_ns"))
        self._bounds = self._listed & ~np.isin(times_ns[order], column("doubtful_ns"))
        self._bounds &= not on_futures
        self._clock = years_to(column("clock_ns")), column("clock_steps")
        self._events, self._jump = years_to(column("event_ns")), event_move**2
        self._kept: dict[bytes, Floats] = {}
        every = np.arange(len(self._years))
        self._money = np.append(0.0, self._at(every, np.zeros(len(every)))[1])

    def variance(self, years: Floats, k: Floats) -> Floats:
        """For flat arrays. Scenarios ask the same again and again, so the latest are kept."""
        if len(k) > _MOST_KEPT:
            return self._variance(years, k)
        if (found := self._kept.get(key := years.tobytes() + k.tobytes())) is None:
            self._kept = {} if len(self._kept) > _KEPT else self._kept
            found = self._kept[key] = self._variance(years, k)
        return found

    def _variance(self, years: Floats, k: Floats) -> Floats:
        distinct, which = np.unique(years, return_inverse=True)
        after = self._years.searchsorted(distinct)
        share, after = self._share(distinct, after)[which], after[which]
        # Before the first smile it shrinks to scale; after the last it only rises.
        earlier, later = self._at(after, k / np.sqrt(np.where(after == 0, share, 1.0)))
        rise = np.where(after == len(self._years), self._money[-1], later - earlier)
        return np.asarray(earlier + share * rise)

    def scale(self, years: Floats) -> Floats:
        return np.asarray(np.interp(years, self._years, self._scale))

    def _at(self, after: Ints, k: Floats) -> Floats:
        return _variances(self._scale, self._coefficients, self._listed, self._bounds, after, k)

    def _share(self, years: Floats, after: Ints) -> Floats:
        """Of the variance between two smiles: by the clock, but for the events' own."""
        times, beyond = np.append(0.0, self._years), after == len(self._years)
        before, after = np.where(beyond, 0, after), np.where(beyond, after, after + 1)
        start, end, whole = times[before], times[after], self._money[after] - self._money[before]
        moments = np.array([start, end, np.where(beyond, end, start), years])
        events, passed = np.diff(self._events.searchsorted(moments, "right"), axis=0)[::2]
        apart, gone = np.diff(self._steps(moments), axis=0)[::2]
        each = np.minimum(self._jump / np.maximum(whole, 1e-300), 0.95 / np.maximum(events, 1))
        return np.asarray(np.maximum(gone / apart * (1 - each * events) + each * passed, 1e-12))

    def _steps(self, years: Floats) -> Floats:
        """A little of calendar time is mixed in, so that it never stands."""
        knots, steps = self._clock
        beyond = np.maximum(years - knots[-1], 0) * steps[-1] / knots[-1]
        return np.asarray(np.interp(years, knots, steps) + beyond + 1e-3 * years)


@kernel
def _variances(
    scale: Floats, coefficients: Floats, listed: Bools, bounds: Bools, after: Ints, k: Floats
) -> Floats:
    """At each k, on the smile before `after` and on that one, or 0 where there is none.

    Each is held above the earlier ones that are `bounds`, and one in a gap under the next listed.
    """
    found = np.zeros((2, len(k)))
    for i in range(len(k)):
        start, end = max(after[i] - 1, 0), min(after[i], len(scale) - 1)
        while start > 0 and not listed[start]:
            start -= 1
        while end < len(scale) - 1 and not listed[end]:
            end += 1
        floor = -np.inf
        for e in range(start):
            floor = max(floor, _log_s(scale, coefficients, e, k[i])) if bounds[e] else floor
        ceiling = _log_s(scale, coefficients, end, k[i]) if listed[end] else np.inf
        for e in range(start, min(after[i] + 1, len(scale))):
            log_s = _log_s(scale, coefficients, e, k[i])
            log_s = max(log_s if listed[e] else min(log_s, ceiling), floor)
            floor = log_s if bounds[e] or not listed[e] else floor
            if e >= after[i] - 1:
                found[1 - after[i] + e, i] = math.exp(2.0 * log_s)
    return found


@formula
def _log_s(scale: Floats, coefficients: Floats, e: int, k: float) -> float:
    return height(coefficients[e], place_of(k / scale[e]))
