"""Each expiry's steps, forward and discount.

A forward comes from the first of these that serves: the expiry's own fresh pairs; its old forward,
moved as those of its neighbours have moved; its neighbours' forwards; the spot and the rates.
"""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS, YEAR_NS
from ngarch.daemon._records.chain import Chain, Moment, Record, Records
from ngarch.daemon._records.scratch import Scratch
from ngarch.daemon._terms.parity import MIN_PAIRS, TOLERATED, fit_line
from ngarch.daemon._terms.rates import smooth_rates
from ngarch.daemon._vocabulary import HIGHEST_RATE, LOWEST_RATE
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.jit import formula, kernel, routine

# The widest gaps in log forward that a market could show, at once and for each year apart.
_FROM_SPOT = (0.03, 0.3)
_BETWEEN = (0.08, 0.25)
_RATE_DOUBT = 0.01  # How far the rate may be from the one given,
_NO_RATE_DOUBT = 0.05  # or from 0.
_VAGUEST = 0.01  # The standard error, over the strike, of a forward that says nothing.
_LEAST_AGREEING = 0.5  # Of the fresh pairs, for their line to be trusted.
_BASELINE_YEARS = 0.25  # Over which the slope of the forwards is taken, to go on beyond the last.
_FARTHEST = (0.03, 3.0)  # How far it may be trusted: in years, and in baselines.
_CARRY_DOUBT = 0.001  # Of its slope.
_BETTER_BACKED = 1.25  # A forward with so many times the pairs has the old quotes read again.
CLOSED_STEPS_A_DAY = 0.2
"""A closed market still has the night ahead: at least this many steps a day,"""
_CLOSED_STEPS = 0.1  # up to this many.


class Mismatch(NamedTuple):
    spot: bool
    """Whether it is far from the nearest forward."""
    forwards: bool
    """Whether some are far from the rest."""


@routine
def advance(expiries: Records, now: Moment, move: float, events_ns: Ints) -> None:
    """Brings the expiries to the present, with each forward following a move in the level."""
    growth = math.exp(move)
    for expiry in expiries:
        left_ns = expiry.expiry_ns - now.ts_ns
        night = min(CLOSED_STEPS_A_DAY * left_ns / DAY_NS, _CLOSED_STEPS)
        expiry.terms.steps = max(expiry.clock - now.clock, night)
        expiry.terms.years, expiry.terms.events = left_ns / YEAR_NS, 0
        expiry.terms.discount = math.exp(-expiry.terms.rate * expiry.terms.years)
        expiry.parity.gap += expiry.terms.discount * expiry.terms.forward * (growth - 1.0)
        expiry.terms.forward *= growth
        expiry.solved.moved_forward *= growth
        expiry.solved.moved += move
        for event_ns in events_ns:
            expiry.terms.events += now.ts_ns < event_ns <= expiry.expiry_ns


@formula
def _prior_rate(now: Moment) -> tuple[float, float]:
    """And how far off it may be."""
    return (0.0, _NO_RATE_DOUBT) if math.isnan(now.rate) else (now.rate, _RATE_DOUBT)


@routine
def fit_lines(chain: Chain, run: Records, now: Moment, pinned: bool, scratch: Scratch) -> None:
    """Fits parity, and disowns a line that is no guide. If `pinned`, the rate is the given one."""
    rate, doubt = _prior_rate(now)
    for expiry in run:
        line, years = expiry.parity, expiry.terms.years
        fit_line(chain, expiry, now, math.exp(-rate * years), doubt * years, scratch.numbers)
        if line.fresh < MIN_PAIRS:
            continue
        # The margin lets through a short expiry, whose slope is mostly rounding to ticks.
        margin = 0.02 + 3.0 * math.sqrt(line.discount_variance)
        low, high = math.exp(-HIGHEST_RATE * years), math.exp(-LOWEST_RATE * years)
        plausible = low - margin < line.discount < high + margin
        if not (plausible and line.gap_variance < (_VAGUEST * line.strike) ** 2):
            line.agreeing = 0
        aged = line.age_error > TOLERATED and expiry.terms.backing >= MIN_PAIRS
        if aged or expiry.ageing.unconfirmed_ns:
            line.agreeing = line.fresh = 0
        if pinned:
            line.discount_variance = 1e9


@kernel
def set_forwards(expiries: Records, now: Moment, dividends: Floats, american: bool) -> Mismatch:
    """Sets each expiry's rate and forward, from its line of parity or else from the others.

    `dividends` are as `Carry` has them. A dividend that is not known makes American pairs imply a
    rate far under zero, so theirs has a floor.
    """
    rate, doubt = _prior_rate(now)
    lowest = min(rate, 0.0) - _RATE_DOUBT if american else -np.inf
    smooth_rates(expiries, rate, doubt, lowest, np.empty((3, len(expiries))))
    carried = np.empty(len(expiries))
    for e in range(len(expiries)):
        expiry, line, carried[e] = expiries[e], expiries[e].parity, expiries[e].terms.forward
        forward = line.strike + line.gap / expiry.terms.discount
        expiry.terms.pairs, expiry.terms.doubtful, expiry.terms.cash = 0, False, 0.0
        for i in range(len(dividends)):
            left = expiry.terms.years - dividends[i, 0]
            if left >= 0.0:
                expiry.terms.cash += dividends[i, 2] * math.exp(expiry.terms.rate * left)
        if line.agreeing >= MIN_PAIRS and 1e-12 < forward < 1e15:
            expiry.terms.forward, expiry.terms.pairs = forward, line.agreeing
            expiry.terms.error = math.sqrt(line.gap_variance) / forward
            expiry.terms.doubtful = line.agreeing < _LEAST_AGREEING * line.fresh
        if line.quoted < MIN_PAIRS or line.fresh == line.quoted:
            carried[e] = carried[e] if expiry.terms.pairs else np.nan
    far_from_spot, broken = _find_breaks(expiries, now.spot)
    _fill_in(expiries, carried, now)
    for expiry in expiries:
        if expiry.ageing.unconfirmed_ns:
            expiry.terms.doubtful = broken = True
    return Mismatch(far_from_spot, broken)


@formula
def _is_anchor(expiries: Records, e: int) -> bool:
    return bool(expiries[e].terms.pairs and not expiries[e].terms.doubtful)


@formula
def _with_cash(expiry: Record) -> float:
    return float(expiry.terms.forward + expiry.terms.cash)


@formula
def _is_near(a: float, b: float, years: float, limit: tuple[float, float]) -> bool:
    return abs(math.log(a / b)) <= limit[0] + limit[1] * abs(years)


@formula
def _find_breaks(expiries: Records, spot: float) -> Mismatch:
    """Doubts the forwards that no rate could join to the rest, as when a split has reached some.

    The rest are those that agree with the spot; or, failing that, with the most pairs.
    """
    best, most, nearest = -1, 0, -1
    for e in range(len(expiries)):
        if not _is_anchor(expiries, e):
            continue
        forward, years, votes = _with_cash(expiries[e]), expiries[e].terms.years, 1
        if _is_near(forward, spot, years, _FROM_SPOT):
            best = e
            break
        for other in expiries:
            near = _is_near(forward, _with_cash(other), other.terms.years - years, _BETWEEN)
            votes += other.terms.pairs if near else 0
        best, most = (e, votes) if votes > most else (best, most)
    broken = False
    for direction in (1, -1):
        trusted, e = best, best + direction
        while best >= 0 and 0 <= e < len(expiries):
            if _is_anchor(expiries, e):
                apart = expiries[e].terms.years - expiries[trusted].terms.years
                if _is_near(
                    _with_cash(expiries[e]), _with_cash(expiries[trusted]), apart, _BETWEEN
                ):
                    trusted = e
                else:
                    expiries[e].terms.doubtful = broken = True
            e += direction
        nearest = trusted
    if nearest < 0 or math.isnan(spot):
        return Mismatch(False, broken)
    first = expiries[nearest]
    return Mismatch(not _is_near(_with_cash(first), spot, first.terms.years, _FROM_SPOT), broken)


@formula
def _neighbour(expiries: Records, e: int, direction: int, at_least_years: float) -> int:
    """The nearest anchor that is so far from e that way; else the farthest; else e."""
    found, at = e, e + direction
    while 0 <= at < len(expiries):
        if _is_anchor(expiries, at):
            found = at
            if abs(expiries[at].terms.years - expiries[e].terms.years) >= at_least_years:
                break
        at += direction
    return found


@formula
def _fill_in(expiries: Records, carried: Floats, now: Moment) -> None:
    """Serves the expiries with no fresh pairs. `carried` is NaN where they have no old ones."""
    rate = 0.0 if math.isnan(now.rate) else now.rate
    carry = rate - (0.0 if math.isnan(now.dividend_yield) else now.dividend_yield)
    for e in range(len(expiries)):
        expiry, backing = expiries[e], expiries[e].terms.pairs
        if not expiry.terms.pairs:
            before, after = _neighbour(expiries, e, -1, 0.0), _neighbour(expiries, e, 1, 0.0)
            if carried[e] > 0.0 and expiry.terms.backing >= MIN_PAIRS:
                expiry.terms.forward = carried[e] * _their_move(expiries, carried, e, before, after)
            elif before < e or after > e:
                _borrow(expiries, e, before, after, np.nan if math.isnan(now.rate) else carry)
                backing = 1
            elif now.spot > 0.0:
                expiry.terms.forward = (
                    now.spot * math.exp(carry * expiry.terms.years) - expiry.terms.cash
                )
                expiry.terms.forward = (
                    expiry.terms.forward if expiry.terms.forward > 0.0 else np.nan
                )
                expiry.terms.doubtful = math.isnan(expiry.terms.forward)
                expiry.terms.error = expiry.terms.discount_error
            else:
                expiry.terms.doubtful = True
                expiry.terms.discount = (
                    expiry.terms.discount if expiry.terms.forward > 0.0 else np.nan
                )
        expiry.terms.revised = backing > _BETTER_BACKED * expiry.terms.backing
        if expiry.terms.revised and not expiry.ageing.resting:
            expiry.terms.backing = backing


@formula
def _their_move(expiries: Records, carried: Floats, e: int, before: int, after: int) -> float:
    """How far the neighbours' forwards are from where the level would have carried them."""
    left = expiries[before].terms.forward / carried[before] if before < e else np.nan
    right = expiries[after].terms.forward / carried[after] if after > e else np.nan
    if not (left > 0.0 and right > 0.0):
        return float(left if left > 0.0 else right if right > 0.0 else 1.0)
    first, last = expiries[before].terms.years, expiries[after].terms.years
    return float(left + (right - left) * (expiries[e].terms.years - first) / (last - first))


@formula
def _borrow(expiries: Records, e: int, before: int, after: int, given_carry: float) -> None:
    """A straight line in log forward: between the neighbours, or on from the nearest few."""
    near, far = before, after
    if before == e or after == e:
        near = before + after - e
        far = _neighbour(expiries, near, -1 if near < e else 1, _BASELINE_YEARS)
    baseline = expiries[far].terms.years - expiries[near].terms.years
    years = expiries[e].terms.years - expiries[near].terms.years
    carry = math.log(_with_cash(expiries[far]) / _with_cash(expiries[near])) / baseline
    if abs(years) > _FARTHEST[1] * abs(baseline):
        expiries[e].terms.doubtful = math.isnan(given_carry) and abs(years) > _FARTHEST[0]
        if not math.isnan(given_carry):
            carry = given_carry
    carry = min(max(carry, -1.0), 1.0) if math.isfinite(carry) else 0.0
    spread = (
        _CARRY_DOUBT * abs(years) * (1.0 if before == e or after == e else 1.0 - years / baseline)
    )
    expiries[e].terms.error = math.hypot(
        max(expiries[near].terms.error, expiries[far].terms.error), spread
    )
    forward = _with_cash(expiries[near]) * math.exp(carry * years)
    expiries[e].terms.forward = max(forward - expiries[e].terms.cash, 1e-3 * forward)


def forget_backing(expiries: Records) -> None:
    """Has every expiry's quotes read again, on its next forward."""
    expiries["terms"]["backing"] = 0
