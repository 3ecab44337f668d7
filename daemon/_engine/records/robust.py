"""Estimates that a few wild values cannot spoil, inside a kernel."""

import numpy as np

from ngarch.surrogate._base.arrays import Bools, Floats
from ngarch.surrogate._base.jit import formula, kernel

YEARS, LOW, HIGH, TREND, WEIGHT = range(INTERVAL_ROWS := 5)
"""The rows of some weighted intervals."""


@formula
def median(values: Floats, count: int) -> float:
    """Of the first few values, which it sorts."""
    for i in range(1, count):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return float(0.5 * (values[(count - 1) // 2] + values[count // 2]))


@kernel
def off_path(intervals: Floats, least_slope: float, most_slope: float) -> Bools:
    """Which intervals are off the heaviest path, among paths of bounded slope.

    They are in order of time, and one with no weight is never off it. Of two as heavy,
    the one along which TREND changes less wins.
    """
    count = intervals.shape[1]
    score, before, best = np.zeros(count), np.full(count, -1), -1
    for b in range(count):
        for a in range(b - 1 if intervals[WEIGHT, b] else -1, -1, -1):
            apart = intervals[YEARS, b] - intervals[YEARS, a]
            joins = intervals[HIGH, b] - intervals[LOW, a] >= least_slope * apart
            joins &= intervals[LOW, b] - intervals[HIGH, a] <= most_slope * apart
            through = score[a] - 1e-3 * abs(intervals[TREND, b] - intervals[TREND, a])
            if intervals[WEIGHT, a] and joins and through > score[b]:
                score[b], before[b] = through, a
                if a == best:
                    break
        score[b] += intervals[WEIGHT, b]
        best = b if best < 0 or score[b] > score[best] else best
    off = np.empty(count, np.bool_)
    for b in range(count - 1, -1, -1):
        off[b] = intervals[WEIGHT, b] > 0.0 and b != best
        best = before[b] if b == best else best
    return off
