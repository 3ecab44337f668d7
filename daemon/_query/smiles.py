"""Total variance at any date and moneyness, from the smiles of a message."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ngarch.daemon._surface.spline import COEFFICIENTS, height, place_of
from ngarch.surrogate._base.arrays import Bools, Floats, Ints
from ngarch.surrogate._base.jit import kernel


class Smiles:
    """Those of the listed expiries, with the model's before and after them."""

    def __init__(
        self,
        column: Callable[[str], Any],
        years_to: Callable[[Ints], Floats],
        event_move: float,
        on_futures: bool,
    ) -> None:
        times_ns = np.append(column("expiry_ns"), column("edge_ns"))
        order, listed = times_ns.argsort(), np.isin(times_ns, column("expiry_ns"))
        coefficients = np.append(column("coefficients"), column("edge_coefficients"))
        self._years = years_to(times_ns[order])
        self._scale = np.append(column("scale"), column("edge_scale"))[order].astype(float)
        self._coefficients = coefficients.reshape(-1, COEFFICIENTS)[order].astype(float)
        # Whether later smiles are held above each. Those of the short end are held under instead.
        self._first = int(listed[order].argmax())
        self._bounds = ~np.isin(times_ns[order], column("doubtful_ns")) & (not on_futures)
        self._bounds[: self._first] = False
        self._clock = years_to(column("clock_ns")), column("clock_steps")
        self._events, self._jump = years_to(column("event_ns")), event_move**2
        every = np.arange(len(self._years))
        self._money = np.append(0.0, self._at(every, np.zeros(len(every)))[1])

    def variance(self, years: Floats, k: Floats) -> Floats:
        """For flat arrays."""
        distinct, which = np.unique(years, return_inverse=True)
        after = self._years.searchsorted(distinct)
        share, after = self._share(distinct, after)[which], after[which]
        # Before the first smile it shrinks to scale; after the last it only rises.
        earlier, later = self._at(after, k / np.sqrt(np.where(after == 0, share, 1.0)))
        rise = np.where(after == len(self._years), self._money[-1], later - earlier)
        return np.asarray(earlier + share * rise)

    def scale(self, years: Floats) -> Floats:
        return np.interp(years, self._years, self._scale)

    def _at(self, after: Ints, k: Floats) -> Floats:
        return _variances(self._scale, self._coefficients, self._bounds, self._first, after, k)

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
    scale: Floats, coefficients: Floats, bounds: Bools, first: int, after: Ints, k: Floats
) -> Floats:
    """At each k, on the smile before `after` and on that one, or 0 where there is none.

    Each smile is held above all the earlier ones that are `bounds`. One before the `first` is held
    under those up to it.
    """
    found = np.zeros((2, len(k)))
    for i in range(len(k)):
        held, last = -np.inf, min(after[i], len(scale) - 1)
        for e in range(first, max(last, first) + 1):
            if bounds[e] or e >= last - 1:
                log_s = max(height(coefficients[e], place_of(k[i] / scale[e])), held)
                held = log_s if bounds[e] or e == first >= last else held
                if 0 <= after[i] - e <= 1:
                    found[1 - after[i] + e, i] = math.exp(2.0 * log_s)
        for e in range(first - 1, max(after[i] - 2, -1), -1):
            held = min(height(coefficients[e], place_of(k[i] / scale[e])), held)
            if 0 <= after[i] - e <= 1:
                found[1 - after[i] + e, i] = math.exp(2.0 * held)
    return found
