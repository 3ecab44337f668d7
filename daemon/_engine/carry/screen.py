"""Sets aside the lines of parity that no carry could join to the rest, as after a split.

A smoother can weigh down a few wild lines. It cannot tell which half of a chain to believe.
"""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._engine.carry.curves import cash_until
from ngarch.daemon._engine.carry.parity import MIN_PAIRS
from ngarch.daemon._engine.records.chain import Records
from ngarch.daemon._engine.records.robust import (
    HIGH,
    INTERVAL_ROWS,
    LOW,
    TREND,
    WEIGHT,
    YEARS,
    median,
    off_path,
)
from ngarch.daemon._engine.records.terms import Assumptions
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel

_FROM_SPOT = 0.03  # The widest gap in log forward that a market could show: from the spot,
_BETWEEN = 0.08  # and between expiries. To each comes, beyond the forwards' own trend,
_CARRY = 0.3  # so much for each year apart.
_STEEPEST = 2.0  # The most that forwards are taken to fall in a year.


class Mismatch(NamedTuple):
    spot: bool
    """The spot is far from the nearest forward."""
    forwards: bool
    """Some forwards are far from the rest, or show a jump that is not confirmed."""


@kernel
def screen_lines(expiries: Records, assumed: Assumptions, dividends: Floats) -> Mismatch:
    """Sets `terms.has_line` where a line counts, and `terms.doubtful` where one is set aside.

    The lines that count are those that agree with the spot or, failing that, the most that agree.
    """
    intervals = np.empty((INTERVAL_ROWS, len(expiries)))
    unconfirmed = False
    for e in range(len(expiries)):
        line, terms = expiries[e].parity, expiries[e].terms
        forward = line.strike + line.gap * math.exp(terms.prior_rate * terms.years)
        terms.has_line = line.agreeing >= MIN_PAIRS and forward > 0.0
        terms.doubtful = expiries[e].ageing.unconfirmed_ns > 0
        unconfirmed |= terms.doubtful > 0
        intervals[YEARS, e] = terms.years
        intervals[TREND, e] = math.log(
            forward + cash_until(terms.years, terms.prior_rate, dividends)
        )
        intervals[WEIGHT, e] = terms.has_line
    if assumed.on_futures:
        return Mismatch(False, unconfirmed)
    trend = _median_slope(intervals, np.empty(len(expiries)))
    near_spot = False
    for e in range(len(expiries)):
        intervals[TREND, e] -= trend * intervals[YEARS, e]
        intervals[LOW, e] = intervals[TREND, e] - 0.5 * _BETWEEN
        intervals[HIGH, e] = intervals[TREND, e] + 0.5 * _BETWEEN
        if intervals[WEIGHT, e] and not near_spot and _beyond(intervals, e, assumed.spot) <= 0.0:
            intervals[WEIGHT, e] = len(expiries)
            near_spot = True
    off = off_path(intervals, -_CARRY, _CARRY)
    far_from_spot = False
    for e in range(len(expiries) - 1, -1, -1):
        if off[e]:
            expiries[e].terms.has_line = False
            expiries[e].terms.doubtful = True
        if expiries[e].terms.has_line:
            far_from_spot = _beyond(intervals, e, assumed.spot) > 0.0
    return Mismatch(far_from_spot, unconfirmed or bool(off.any()))


@formula
def _beyond(intervals: Floats, e: int, spot: float) -> float:
    """Returns how much further a log forward is from the spot than a market could show."""
    allowed = _FROM_SPOT + _CARRY * intervals[YEARS, e]
    return float(abs(intervals[TREND, e] - math.log(spot)) - allowed)


@formula
def _median_slope(intervals: Floats, slopes: Floats) -> float:
    """Returns how the log forwards fall with maturity, or zero if too few show it."""
    count = 0
    before = -1
    for e in range(len(slopes)):
        if intervals[WEIGHT, e]:
            slopes[count] = intervals[TREND, e] - intervals[TREND, before]
            slopes[count] /= intervals[YEARS, e] - intervals[YEARS, before]
            count += before >= 0
            before = e
    return min(max(median(slopes, count), -_STEEPEST), 0.0) if count >= MIN_PAIRS else 0.0
