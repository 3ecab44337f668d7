"""Total variance at any date and moneyness, from the smiles of a message."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ngarch.daemon._conventions.timeline import Timeline
from ngarch.daemon._desk.query.message import column
from ngarch.daemon._engine.surface.spline import COEFFICIENTS, height, place_of
from ngarch.surrogate._base.arrays import Bools, Floats, Ints
from ngarch.surrogate._base.jit import formula, kernel

_KEPT = 4  # Answers, since Greeks and scenarios ask for the same ones again;
_MOST_KEPT = 200_000  # unless one has more contracts than this.


class Smiles:
    """Those of the listed expiries, and those that fill the gaps."""

    def __init__(self, message: Mapping[str, Any], timeline: Timeline) -> None:
        self._timeline = timeline
        expiry_ns = column(message, "expiry_ns")
        times_ns = np.append(expiry_ns, column(message, "gap_ns"))
        order = times_ns.argsort()
        gaps = column(message, "gap_smiles").reshape(-1, 1 + COEFFICIENTS)
        coefficients = np.append(column(message, "coefficients"), gaps[:, 1:])
        self._times_ns = times_ns[order]
        self._knots_ns = np.append(int(message["ts_ns"]), self._times_ns)
        self._scale = np.append(column(message, "scale"), gaps[:, 0])[order].astype(float)
        self._coefficients = coefficients.reshape(-1, COEFFICIENTS)[order].astype(float)
        self._listed = order < len(expiry_ns)
        self._bounds = self._listed & ~np.isin(self._times_ns, column(message, "doubtful_ns"))
        self._bounds &= not message.get("on_futures")
        self._kept: dict[bytes, Floats] = {}
        every = np.arange(len(order))
        self._money = np.append(0.0, self._at(every, np.zeros(len(every)))[1])

    def variance(self, expiry_ns: Ints, k: Floats) -> Floats:
        """For flat arrays. Scenarios ask the same again and again, so the latest are kept."""
        if len(k) > _MOST_KEPT:
            return self._variance(expiry_ns, k)
        if (found := self._kept.get(key := expiry_ns.tobytes() + k.tobytes())) is None:
            self._kept = {} if len(self._kept) > _KEPT else self._kept
            found = self._kept[key] = self._variance(expiry_ns, k)
        return found

    def _variance(self, expiry_ns: Ints, k: Floats) -> Floats:
        distinct, which = np.unique(expiry_ns, return_inverse=True)
        after = self._times_ns.searchsorted(distinct)
        share, after = self._share(distinct, after)[which], after[which]
        # Before the first smile it shrinks to scale; after the last it only rises.
        earlier, later = self._at(after, k / np.sqrt(np.where(after == 0, share, 1.0)))
        rise = np.where(after == len(self._times_ns), self._money[-1], later - earlier)
        return np.asarray(earlier + share * rise)

    def scale(self, expiry_ns: Ints) -> Floats:
        return np.asarray(np.interp(expiry_ns, self._times_ns, self._scale))

    def _at(self, after: Ints, k: Floats) -> Floats:
        return _variances(self._scale, self._coefficients, self._listed, self._bounds, after, k)

    def _share(self, expiry_ns: Ints, after: Ints) -> Floats:
        """Returns the share that has passed of the variance at the money between two smiles.

        Beyond the last smile, it is what has been added since, as a share of that smile's.
        """
        beyond = after == len(self._times_ns)
        start = np.where(beyond, 0, after)
        end = np.where(beyond, after, after + 1)
        whole = np.maximum(self._money[end] - self._money[start], 1e-300)
        start_ns, end_ns = self._knots_ns[start], self._knots_ns[end]
        passed = self._timeline.variance_until(whole, start_ns, end_ns, expiry_ns)
        return np.asarray(np.maximum(passed / whole - beyond, 1e-12))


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
