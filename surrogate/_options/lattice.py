"""American and European prices on one lattice, under Black and Scholes.

Cash dividends are escrowed: the spot is a lognormal part plus the value of the dividends still to
come, so the European price is Black's on the forward. In units of its own deviation s, the log
forward is a standard Brownian motion y over a time of 1, and the price solves the heat equation,

    u(y, t) = max(exercise value, [u(y - dy) + 4 u(y) + u(y + dy)] / 6),    dy^2 = 3 dt

The difference of the two prices loses the errors that they share. Both are stepped for four cases
at once: s a little lower and higher, each at the rate and at a higher one.
"""

import math
from typing import NamedTuple

import numpy as np

from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._base.lanes import LANES, greater, load, plus, spread, store, times
from ngarch.surrogate._options.special import exp

REACH = 4.2
"""Of the lattice, in deviations."""
CASES = LANES // 2
BUMP = 0.015
"""The share by which s is lower or higher."""

_INTEREST_BUMP = 4e-4
# Exercise is worth slope x shock + cash + cost. In the next three rows: the growth of each, a step.
_SLOPE, _CASH, _COST, _GROWTH = range(4)


class Carry(NamedTuple):
    """What it costs and pays to hold the underlying until one expiry."""

    spot: float
    forward: float
    years: float
    rate: float
    dividends: Floats
    """Rows of years until it goes ex, years of volatility until then, and cash; in order."""
    is_future: bool = False
    """If so, its price does not grow with the rate."""


class Option(NamedTuple):
    strike: float
    s: float
    sign: float
    """1 for a call, and -1 for a put."""


@formula
def to_come(carry: Carry, growth: float, years: float, first: int) -> float:
    """The value, so many years on, of the dividends from the `first`."""
    value = 0.0
    for i in range(first, len(carry.dividends)):
        value += carry.dividends[i, 2] * exp(growth * (years - carry.dividends[i, 0]))
    return value


@formula
def rate_bump(carry: Carry) -> float:
    return min(_INTEREST_BUMP / carry.years, 0.005)


@formula
def _extra_growth(carry: Carry, extra_rate: float) -> float:
    return 0.0 if carry.is_future else extra_rate


@formula
def deviation_of(case: int, s: float) -> float:
    return s * (1.0 + BUMP if case % 2 else 1.0 - BUMP)


@kernel
def premia_on_lattice(
    carry: Carry, growth: float, option: Option, steps: float, low: float, high: float
) -> tuple[Floats, float]:
    """The premium of waiting a moment, shaped (CASES, points); and dy.

    The points are y = low + (index - 2) dy, up to past `high`. `growth` is the rate less the yield.
    """
    dy, (strike, s, sign) = math.sqrt(3.0 / steps), option
    margin = int((REACH + max(sign, 0.0) * deviation_of(1, s)) / dy) + 4
    width = int((high - low) / dy) + 1
    shock, values = np.zeros((width + 2 * margin, LANES)), np.empty((width + 2 * margin, LANES))
    for case in range(CASES):
        extra, deviation = rate_bump(carry) * (case // 2), deviation_of(case, s)
        discount, shrink = exp(-(carry.rate + extra) * carry.years), exp(-0.5 * deviation**2)
        forward = carry.forward * exp(
            _extra_growth(carry, extra) * carry.years + deviation * (low - margin * dy)
        )
        rise = exp(deviation * dy)
        for j in range(len(shock)):
            payoff = discount * max(sign * (forward * shrink - strike), 0.0)
            values[j, case] = values[j, CASES + case] = payoff
            shock[j, case], forward = sign * forward, forward * rise
    _roll_back(carry, growth, option, steps, margin, shock, values, np.zeros((2 * _GROWTH, LANES)))
    premia = np.empty((CASES, width + 5))
    for case in range(CASES):
        for j in range(width + 5):
            premia[case, j] = values[margin - 2 + j, case] - values[margin - 2 + j, CASES + case]
    return premia, dy


@formula
def _roll_back(
    carry: Carry,
    growth: float,
    option: Option,
    steps: float,
    margin: int,
    shock: Floats,
    values: Floats,
    terms: Floats,
) -> None:
    """From expiry to now, a dividend at a time. In the European lanes the `terms` stay zero."""
    (strike, s, sign), dividends = option, carry.dividends
    per_dy, drift = math.sqrt(steps / 3.0), max(sign, 0.0) * deviation_of(1, s)
    end_years, end_time = carry.years, 1.0
    for paid in range(len(dividends), -1, -1):
        start_years = dividends[paid - 1, 0] if paid else 0.0
        start_time = min(dividends[paid - 1, 1] / carry.years, end_time) if paid else 0.0
        count = math.ceil((end_time - start_time) * steps - 1e-9)
        d_years = (start_years - end_years) / max(count, 1)
        d_time = (start_time - end_time) / max(count, 1)
        for case in range(CASES):
            extra, half = rate_bump(carry) * (case // 2), 0.5 * deviation_of(case, s) ** 2
            value = exp(-(carry.rate + extra) * end_years)
            faster = growth + _extra_growth(carry, extra)
            terms[_SLOPE, case] = value * exp(faster * (end_years - carry.years) - half * end_time)
            terms[_CASH, case] = value * sign * to_come(carry, faster, end_years, paid)
            terms[_COST, case] = -value * sign * strike
            terms[_GROWTH + _SLOPE, case] = exp(
                (faster - extra - carry.rate) * d_years - half * d_time
            )
            terms[_GROWTH + _CASH, case] = exp((faster - extra - carry.rate) * d_years)
            terms[_GROWTH + _COST, case] = exp(-(carry.rate + extra) * d_years)
        # Exercise is possible at both ends: just before one dividend, and just after the last.
        for step in range(count + 1):
            time = max(end_time + step * d_time, 0.0)
            first = max(margin - 3 - int((REACH * math.sqrt(time) + drift * time) * per_dy), 1)
            spill = -0.5 * d_time * per_dy**2 if step else 0.0
            _step(values, first, spill, shock, terms, time > 1e-9)
        end_years, end_time = start_years, start_time


@formula
def _step(
    values: Floats, first: int, spill: float, shock: Floats, terms: Floats, may_exercise: bool
) -> None:
    """Steps the points that are at least `first` from either end, and then the terms."""
    stay, aside, gate = spread(1.0 - 2.0 * spill), spread(spill), spread(1.0 * may_exercise)
    slope = times(gate, load(terms, _SLOPE))
    level = times(gate, plus(load(terms, _CASH), load(terms, _COST)))
    before, here = load(values, first - 1), load(values, first)
    for j in range(first, len(values) - first):
        after = load(values, j + 1)
        held = plus(times(stay, here), times(aside, plus(before, after)))
        store(values, j, greater(held, plus(times(slope, load(shock, j)), level)))
        before, here = here, after
    for term in range(_GROWTH):
        store(terms, term, times(load(terms, term), load(terms, _GROWTH + term)))
