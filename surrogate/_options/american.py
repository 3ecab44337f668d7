"""The premium of an American option over a European one, under Black and Scholes.

With no cash dividend it comes from the exercise boundary. Otherwise it comes from a lattice, as it
does where a negative rate makes two boundaries. Either way, no premium depends on another's.
"""

import math
from typing import NamedTuple

import numpy as np

from ngarch.surrogate._base.arrays import Bools, Floats, Ints
from ngarch.surrogate._base.jit import formula, kernel, routine
from ngarch.surrogate._base.lanes import LANES
from ngarch.surrogate._options.boundary import (
    BEND,
    PER_DEVIATION,
    PER_RATE,
    PREMIUM,
    SLOPE,
    TERMS,
    Holding,
    black_terms,
    put_premia,
)
from ngarch.surrogate._options.lattice import Carry, lattice_prices
from ngarch.surrogate._options.schedule import Expiry, schedule, to_come
from ngarch.surrogate._options.special import exp, log

_BUMP = 1e-4  # Of the rate, and of log s, for a lattice's derivatives.
_NOISE = 3e-5  # A lattice's own error, over s times the spot. A smaller premium is not bumped.
_BUMP_SPACING = 0.2  # In deviations. Along a ladder, strikes nearer than this share their bumps.
_BOUNDARY_WORK = 2.5  # As `Work` counts it: of a boundary,
_STRIKE_WORK = 0.25  # of a strike,
_NODE_WORK = 0.0035  # and of a step of a lattice, for each node of its reach.


class Options(NamedTuple):
    """Contracts of one expiry and right, in arrays of one length."""

    spot: Floats
    escrowed: Floats
    strike: Floats
    s: Floats


@routine
def growth_rate(carry: Carry) -> float:
    """The rate less the yield and the borrow: what takes the escrowed spot to the forward."""
    growth = carry.rate
    for _ in range(4):
        escrowed = max(carry.spot - to_come(carry.dividends, growth), 1e-3 * carry.spot)
        growth = math.log(carry.forward / escrowed) / carry.years
    return growth


@kernel
def exercise_premia(
    carry: Carry, strike: Floats, s: Floats, is_call: bool, most: float
) -> tuple[Floats, float]:
    """Returns the terms of each strike at its own s, shaped (TERMS, strikes); and the work done.

    The strikes ascend. If the work is over `most`, the result is unfinished.
    """
    expiry = Expiry(carry.years, carry.rate, growth_rate(carry), carry.dividends, carry.is_future)
    spot, escrowed = np.empty(len(s)), np.empty(len(s))
    for i in range(len(s)):
        spot[i] = carry.spot
        escrowed[i] = carry.forward * exp(-expiry.growth * carry.years)
    return _premia(expiry, Options(spot, escrowed, strike, s), is_call, most, _BUMP_SPACING)


def mixed_premia(
    rates: Floats,
    dividends: Floats,
    is_future: bool,
    options: Options,
    is_call: Bools,
    bumped: bool,
) -> Floats:
    """Returns the terms of contracts of any expiries and rights, each at its own spot.

    `rates` has rows of years, rate and growth. Unless `bumped`, the last two terms may be left out.
    """
    order = np.lexsort((rates[0], is_call))
    ordered = Options._make(each[order] for each in options)
    spacing = 0.0 if bumped else np.inf
    found = np.empty((TERMS, len(order)))
    found[:, order] = _in_runs(
        rates.T[order].copy(), dividends, is_future, ordered, is_call[order], spacing
    )
    return found


@kernel
def _in_runs(
    rates: Floats,
    dividends: Floats,
    is_future: bool,
    options: Options,
    is_call: Bools,
    spacing: float,
) -> Floats:
    """Neighbours with the same rates and right are priced together."""
    found = np.empty((TERMS, len(is_call)))
    start = 0
    for end in range(1, len(is_call) + 1):
        alike = end < len(is_call) and is_call[end] == is_call[start]
        for column in range(rates.shape[1]):
            alike = alike and rates[end, column] == rates[start, column]
        if alike:
            continue
        years, rate, growth = rates[start]
        paid = 0
        while paid < len(dividends) and dividends[paid, 0] <= years:
            paid += 1
        expiry = Expiry(years, rate, growth, dividends[:paid], is_future)
        run = slice(start, end)
        some = Options(
            options.spot[run], options.escrowed[run], options.strike[run], options.s[run]
        )
        premia = _premia(expiry, some, is_call[start], np.inf, spacing)[0]
        for term in range(TERMS):
            for i in range(start, end):
                found[term, i] = premia[term, i - start]
        start = end
    return found


@kernel
def _premia(
    expiry: Expiry, options: Options, is_call: bool, most: float, spacing: float
) -> tuple[Floats, float]:
    """Lattices are bumped at strikes that are `spacing` apart, or not at all if it is infinite."""
    payout = expiry.rate - expiry.growth
    gain = payout if is_call else expiry.rate  # The rates that the holder gains and loses
    loss = expiry.rate if is_call else payout  # by exercising.
    out = np.zeros((TERMS, len(options.s)))
    if gain <= min(loss, 0.0) and not (is_call and len(expiry.dividends)):
        return out, 0.0
    if gain > 0.0 and not len(expiry.dividends):
        work = _from_boundary(expiry, gain, loss, options, is_call, out)
    else:
        stakes = (max(gain, 0.0) - min(loss, 0.0)) * expiry.years
        work = _from_lattices(expiry, stakes, options, is_call, most, out)
        if spacing < np.inf and work <= most:
            work += _bump(expiry, stakes, options, is_call, spacing, out)
    for i in range(len(options.s)):
        _floor(expiry, options, i, is_call, out[:, i])
    return out, work + _STRIKE_WORK * len(options.s)


@kernel
def _from_boundary(
    expiry: Expiry, gain: float, loss: float, options: Options, is_call: bool, out: Floats
) -> float:
    """A call is a put with the spot and the strike changing places, and the rate and the yield."""
    years = expiry.years
    x = np.empty(len(options.s))
    for i in range(len(x)):
        x[i] = (-1.0 if is_call else 1.0) * log(options.spot[i] / options.strike[i])
    per_rate = years if expiry.is_future or not is_call else 0.0
    holding = Holding(gain * years, loss * years, per_rate, years * (expiry.is_future or is_call))
    boundaries = put_premia(holding, x, options.s, out)
    for i in range(len(x)):
        if is_call:
            _change_places(out[:, i])
        for term in range(TERMS):
            out[term, i] *= options.spot[i] if is_call else options.strike[i]
    return _BOUNDARY_WORK * boundaries


@kernel
def _from_lattices(
    expiry: Expiry, stakes: float, options: Options, is_call: bool, most: float, out: Floats
) -> float:
    """Fills in the first three terms and returns the work, unless that would be over `most`."""
    steps = schedule(expiry, stakes, is_call)
    work = 0.0
    for step in steps:
        work += _NODE_WORK * step.reach * math.ceil(len(options.s) / LANES)
    if work > most:
        return most + 1.0
    lattice_prices(steps, options.escrowed, options.strike, options.s, is_call, out)
    for i in range(len(options.s)):
        if is_call:
            _change_places(out[:, i])
        price, slope, vega = _european(expiry, options, i, is_call)
        out[PREMIUM, i] -= price
        out[SLOPE, i] -= slope
        out[BEND, i] -= slope + vega / options.s[i]
    return work + _STRIKE_WORK * len(options.s)


@kernel
def _bump(
    expiry: Expiry, stakes: float, options: Options, is_call: bool, spacing: float, out: Floats
) -> float:
    """Fills in the derivatives in s and in the rate, and returns the work."""
    strike, s = options.strike, options.s
    chosen = _spaced(options, out[PREMIUM], spacing)
    table = np.empty((3, len(chosen)))
    some = Options(spot=table[0], escrowed=table[0], strike=table[1], s=table[2])
    found = np.empty((TERMS, len(chosen)))
    work = 0.0
    for term in range(PER_DEVIATION, TERMS if len(chosen) else 0):
        extra = _BUMP if term == PER_RATE else 0.0
        growth = expiry.growth + (0.0 if expiry.is_future else extra)
        moved = Expiry(
            expiry.years, expiry.rate + extra, growth, expiry.dividends, expiry.is_future
        )
        for n, i in enumerate(chosen):
            some.escrowed[n] = options.escrowed[i]
            some.strike[n] = strike[i]
            some.s[n] = s[i] * (1.0 if extra else 1.0 + _BUMP)
        work += _from_lattices(moved, stakes, some, is_call, np.inf, found)
        for n, i in enumerate(chosen):
            out[term, i] = (found[PREMIUM, n] - out[PREMIUM, i]) / (extra or _BUMP * s[i])
            before = chosen[max(n - 1, 0)]
            for between in range(before + 1, i if spacing else 0):
                share = (strike[between] - strike[before]) / (strike[i] - strike[before])
                out[term, between] = (1.0 - share) * out[term, before] + share * out[term, i]
    return work


@kernel
def _spaced(options: Options, premium: Floats, spacing: float) -> Ints:
    """Chooses among the contracts with a premium, so that no gap along a ladder is too wide."""
    chosen = np.empty(len(premium), np.int64)
    count = 0
    for i in range(len(premium)):
        if not premium[i] > _NOISE * options.s[i] * options.spot[i]:
            continue
        if spacing and count > 1:
            gap = options.strike[i] / options.strike[chosen[count - 2]] - 1.0
            count -= gap < spacing * options.s[i]  # Then the last one is not needed.
        chosen[count] = i
        count += 1
    return chosen[:count]


@formula
def _change_places(terms: Floats) -> None:
    """Turns a call's derivatives in its log strike into those in its log forward."""
    terms[BEND] += terms[PREMIUM] - 2.0 * terms[SLOPE]
    terms[SLOPE] = terms[PREMIUM] - terms[SLOPE]


@formula
def _european(
    expiry: Expiry, options: Options, i: int, is_call: bool
) -> tuple[float, float, float]:
    """Returns Black's price, and its derivatives in the log forward and in s."""
    stock = options.escrowed[i] * exp((expiry.growth - expiry.rate) * expiry.years)
    cash = options.strike[i] * exp(-expiry.rate * expiry.years)
    return black_terms(stock, cash, options.s[i], is_call)


@formula
def _floor(expiry: Expiry, options: Options, i: int, is_call: bool, out: Floats) -> None:
    """Exercises now if that is worth more than holding, and leaves no premium under 0."""
    sign = 1.0 if is_call else -1.0
    price, slope, vega = _european(expiry, options, i, is_call)
    premium = sign * (options.spot[i] - options.strike[i]) - price
    if premium > max(out[PREMIUM], 0.0):
        out[PREMIUM] = premium
        out[SLOPE] = sign * options.escrowed[i] - slope
        out[BEND] = out[SLOPE] - vega / options.s[i]
        out[PER_DEVIATION] = -vega
        out[PER_RATE] = expiry.years * (price - (0.0 if expiry.is_future else slope))
    elif not out[PREMIUM] > 0.0:
        for term in range(TERMS):
            out[term] = 0.0
