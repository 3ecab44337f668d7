"""Each expiry's steps, forward and discount.

A forward comes from the expiry's own fresh pairs, unless no carry could join it to the others.
"""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS, YEAR_NS
from ngarch.daemon._engine.carry.interpolation import fill_in
from ngarch.daemon._engine.carry.parity import MIN_PAIRS, TOLERATED, fit_line
from ngarch.daemon._engine.carry.rates import smooth_rates
from ngarch.daemon._engine.records.chain import Chain, Moment, Record, Records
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
from ngarch.daemon._engine.records.scratch import Scratch
from ngarch.daemon._engine.records.terms import Assumptions
from ngarch.daemon._vocabulary import HIGHEST_RATE, LOWEST_RATE
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.jit import formula, kernel, routine

_FROM_SPOT = 0.03  # The widest gap in log forward that a market could show: from the spot,
_BETWEEN = 0.08  # and between expiries. To each comes, beyond the symbol's usual carry,
_CARRY = 0.3  # so much for each year apart.
_HARDEST_BORROW = 2.0  # The most that forwards are taken to fall in a year.
_SLOPE_SIGMA = 0.01  # In rate: how far a line may lean from the prior, to find agreeing pairs.
_VAGUEST = 0.01  # The standard error, over the strike, of a forward that says nothing.
CLOSED_STEPS_A_DAY = 0.2
"""A closed market still has the night ahead: at least this many steps a day,"""
_CLOSED_STEPS = 0.1  # up to this many.


class Mismatch(NamedTuple):
    spot: bool
    """Whether it is far from the nearest forward."""
    forwards: bool
    """Whether some are far from the rest."""


@routine
def advance(expiries: Records, now: Moment, move: float) -> None:
    """Brings the expiries to the present, with each forward following a move in the level."""
    growth = math.exp(move)
    for expiry in expiries:
        left_ns = expiry.expiry_ns - now.ts_ns
        night = min(CLOSED_STEPS_A_DAY * left_ns / DAY_NS, _CLOSED_STEPS)
        expiry.terms.steps = max(expiry.clock - now.clock, night)
        expiry.terms.years = left_ns / YEAR_NS
        expiry.terms.discount = math.exp(-expiry.terms.rate * expiry.terms.years)
        expiry.parity.gap += expiry.terms.discount * expiry.terms.forward * (growth - 1.0)
        expiry.terms.forward *= growth
        expiry.solved.moved_forward *= growth
        expiry.solved.moved += move


@routine
def count_events(expiries: Records, ts_ns: int, events_ns: Ints) -> None:
    for expiry in expiries:
        expiry.terms.events = 0
        for event_ns in events_ns:
            expiry.terms.events += ts_ns < event_ns <= expiry.expiry_ns


@routine
def fit_lines(chain: Chain, run: Records, now: Moment, rate_sigma: float, scratch: Scratch) -> None:
    """Fits parity, and rejects a line that is no guide."""
    for expiry in run:
        line, years = expiry.parity, expiry.terms.years
        discount, sigma = math.exp(-expiry.terms.prior_rate * years), max(rate_sigma, _SLOPE_SIGMA)
        fit_line(chain, expiry, now, discount, sigma * years, scratch.numbers)
        if line.fresh < MIN_PAIRS:
            continue
        # The margin lets through a short expiry, whose slope is mostly rounding to ticks.
        margin = 0.02 + 3.0 * math.sqrt(line.discount_variance)
        low, high = math.exp(-HIGHEST_RATE * years), math.exp(-LOWEST_RATE * years)
        plausible = low - margin < line.discount < high + margin or not rate_sigma
        if not (plausible and line.gap_variance < (_VAGUEST * line.strike) ** 2):
            line.agreeing = 0
        aged = line.age_error > TOLERATED + math.sqrt(line.gap_variance) / line.strike
        if (aged and expiry.terms.backing >= MIN_PAIRS) or expiry.ageing.unconfirmed_ns:
            line.agreeing = line.fresh = 0


@kernel
def set_forwards(
    expiries: Records, now: Moment, dividends: Floats, assumed: Assumptions
) -> Mismatch:
    """Sets each expiry's rate and forward, from its line of parity or else from the others.

    `dividends` are as `Carry` has them.
    """
    smooth_rates(expiries, assumed, np.empty((3, len(expiries))))
    carried = np.empty(len(expiries))
    for e in range(len(expiries)):
        line, terms = expiries[e].parity, expiries[e].terms
        carried[e], forward = terms.forward, line.strike + line.gap / terms.discount
        terms.pairs, terms.doubtful, terms.cash = 0, False, _cash(terms, dividends)
        if line.agreeing >= MIN_PAIRS and 1e-12 < forward < 1e15:
            terms.forward, terms.pairs = forward, line.agreeing
            terms.error = math.sqrt(line.gap_variance) / forward
        elif line.quoted < MIN_PAIRS or line.fresh == line.quoted:
            carried[e] = np.nan
    far_from_spot, broken = (
        Mismatch(False, False)
        if assumed.on_futures
        else _reject_outliers(expiries, now.spot, carried)
    )
    fill_in(expiries, carried, now, assumed)
    for expiry in expiries:
        if expiry.ageing.unconfirmed_ns:
            expiry.terms.doubtful = broken = True
    return Mismatch(far_from_spot, broken)


@formula
def _cash(terms: Record, dividends: Floats) -> float:
    cash = 0.0
    for i in range(len(dividends)):
        left = terms.years - dividends[i, 0]
        if left >= 0.0:
            cash += dividends[i, 2] * math.exp(terms.rate * left)
    return cash


@kernel
def _reject_outliers(expiries: Records, spot: float, carried: Floats) -> Mismatch:
    """Rejects the forwards that no carry could join to the rest, as when a split has reached some.

    The rest are those that agree with the spot; or, failing that, the most.
    """
    intervals, carry = np.empty((INTERVAL_ROWS, len(expiries))), _usual_carry(expiries)
    near_spot = False
    for e in range(len(expiries)):
        terms = expiries[e].terms
        today = math.log(terms.forward + terms.cash) - carry * terms.years
        agrees = (
            terms.pairs > 0 and abs(today - math.log(spot)) <= _FROM_SPOT + _CARRY * terms.years
        )
        intervals[YEARS, e], intervals[TREND, e] = terms.years, today
        intervals[LOW, e], intervals[HIGH, e] = today - 0.5 * _BETWEEN, today + 0.5 * _BETWEEN
        intervals[WEIGHT, e] = len(expiries) if agrees and not near_spot else terms.pairs > 0
        near_spot |= agrees
    off, nearest = off_path(intervals, -_CARRY, _CARRY), -1
    for e in range(len(expiries) - 1, -1, -1):
        if off[e]:
            expiries[e].terms.pairs, expiries[e].terms.doubtful, carried[e] = 0, True, np.nan
        nearest = e if expiries[e].terms.pairs else nearest
    allowed = _FROM_SPOT + _CARRY * intervals[YEARS, nearest] if nearest >= 0 else np.inf
    return Mismatch(
        nearest >= 0 and abs(intervals[TREND, nearest] - math.log(spot)) > allowed, bool(off.any())
    )


@kernel
def _usual_carry(expiries: Records) -> float:
    """The median slope of the log forwards, if there are three to take it from."""
    slopes, count, before = np.empty(len(expiries)), 0, -1
    for e in range(len(expiries)):
        if expiries[e].terms.pairs:
            a, b = expiries[before].terms, expiries[e].terms
            slopes[count] = math.log((b.forward + b.cash) / (a.forward + a.cash)) / (
                b.years - a.years
            )
            count, before = count + (before >= 0), e
    return min(max(median(slopes, count), -_HARDEST_BORROW), 0.0) if count >= 3 else 0.0


def forget_backing(expiries: Records) -> None:
    """Has every expiry's quotes read again, on its next forward."""
    expiries["terms"]["backing"] = 0
