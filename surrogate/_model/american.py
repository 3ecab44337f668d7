"""The premium of an American option over a European one, under Black and Scholes.

Cash dividends are escrowed: the spot is a lognormal part plus the value of the dividends still to
come, so the European price is Black's on the forward. In units of its own deviation s, the log
forward is a standard Brownian motion y over a time of 1, and the price solves the heat equation,

    u(y, t) = max(exercise value, [u(y - dy) + 4 u(y) + u(y + dy)] / 6),    dy^2 = 3 dt

The European price is stepped on the same lattice, so that their difference loses the errors that
they share. One lattice serves all the strikes nearby, because a price scales with its strike.
"""

import math
from typing import NamedTuple

import numpy as np

from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel, routine
from ngarch.surrogate._model.black import black
from ngarch.surrogate._model.special import exp, log

PREMIUM, SLOPE, BEND, PER_DEVIATION, PER_RATE = range(TERMS := 5)
"""The rows of a result: the premium, two derivatives in log forward, one in s, and one in the rate
with the spot and the yield held.
"""

# Empirical: lattice steps for each unit that early exercise could gain, and their bounds.
_STEPS_PER_GAIN, _FEWEST_STEPS, _MOST_STEPS = 5500.0, 32, 2000
_STEPS_PER_DIVIDEND = 18_000.0
_REACH = 4.2  # Of the lattice, in deviations.
_SPACING, _SPREAD, _FARTHEST = 1.0, 0.15, 30.0  # Between lattices: in deviations, and in log s.
_WIDEST, _WIDEST_WITH_CASH = 0.3, 0.014  # And in log strike.
_BUMP, _INTEREST_BUMP = 0.025, 4e-4
_LANES = 8


class Carry(NamedTuple):
    """What it costs and pays to hold the underlying until one expiry."""

    spot: float
    forward: float
    years: float
    rate: float
    dividends: Floats
    """Rows of years until it goes ex, years of volatility until then, and cash; in order."""


@routine
def growth_rate(carry: Carry) -> float:
    """The rate less the yield and the borrow: what takes the escrowed spot to the forward."""
    growth = carry.rate
    for _ in range(3):
        escrowed = max(carry.spot - _to_come(carry, growth, 0.0, 0), 1e-3 * carry.spot)
        growth = math.log(carry.forward / escrowed) / carry.years
    return growth


@formula
def _to_come(carry: Carry, growth: float, years: float, first: int) -> float:
    value = 0.0
    for i in range(first, len(carry.dividends)):
        value += carry.dividends[i, 2] * exp(growth * (years - carry.dividends[i, 0]))
    return value


def exercise_premia(carry: Carry, strike: Floats, s: Floats, is_call: bool) -> Floats:
    """For ascending strikes, each at its own s. Shaped (TERMS, strikes)."""
    out, before, node = np.zeros((TERMS, len(strike))), 0, 0
    while node < len(strike):
        before, node = add_premia(carry, strike, s, is_call, before, node, out)
    return out


@kernel
def add_premia(
    carry: Carry, strike: Floats, s: Floats, is_call: bool, before: int, node: int, out: Floats
) -> tuple[int, int]:
    """One piece of `exercise_premia`: it goes on from a `node`, up to one that needs its lattices.

    The nodes are the strikes that have lattices of their own. Returns the last, and the next.
    """
    growth, count = growth_rate(carry), len(strike)
    gain, loss = carry.rate, carry.rate - growth  # To a put's holder, by exercising.
    gain, loss = (loss, gain) if is_call else (gain, loss)
    if gain <= min(loss, 0.0) and not (is_call and len(carry.dividends)):
        return before, count
    k = np.empty(count)
    for i in range(count):
        k[i] = log(strike[i] / carry.forward)
    paid = _to_come(carry, growth, 0.0, 0) / carry.spot  # Cash does not scale with the strike.
    widest, solved = min(_WIDEST, _WIDEST_WITH_CASH / math.sqrt(paid)), False
    while node < count and not solved:
        after = min(node + 1, count - 1)
        while after + 1 < count and _is_near(k, s, node, after + 1, widest):
            after += 1
        outside = k[min(before + 1, node)] if is_call else -k[max(after - 1, node)]
        solved = outside < (_REACH + 1.0 + s[node]) * s[node] + abs(growth) * carry.years
        if solved:
            _add_node(carry, growth, strike, k, s, is_call, (before, node, after), out)
        before, node = node, max(after, node + 1)
    for i in range(count if node == count else 0):
        _floor(carry, growth, strike[i], k[i], s[i], is_call, out[:, i])
    return before, node


@kernel
def _add_node(
    carry: Carry,
    growth: float,
    strike: Floats,
    k: Floats,
    s: Floats,
    is_call: bool,
    nodes: tuple[int, int, int],
    out: Floats,
) -> None:
    """Adds the share of the middle one of three nodes to the strikes between the other two."""
    before, node, after = nodes
    first, last = min(before + 1, node), max(after - 1, node)
    extra = min(_INTEREST_BUMP / carry.years, 0.005)
    forward = carry.forward * math.exp(extra * carry.years)
    dearer = Carry(carry.spot, forward, carry.years, carry.rate + extra, carry.dividends)
    steps = _steps(carry, growth, strike[node], is_call)
    # The mean of the first two is the premium; the third is the second at a higher rate.
    for solve in range(3):
        bump, terms = _BUMP if solve else -_BUMP, dearer if solve == 2 else carry
        deviation, faster = s[node] * (1.0 + bump), growth + terms.rate - carry.rate
        low, high = (k[node] - k[last]) / deviation, (k[node] - k[first]) / deviation
        premia, dy = _lattice(terms, faster, strike[node], deviation, is_call, steps, low, high)
        for i in range(first, last + 1):
            other = before if i < node else after
            weight = 1.0 if i == node else (k[other] - k[i]) / (k[other] - k[node])
            value, slope, bend = _cubic(premia, ((k[node] - k[i]) / deviation - low) / dy + 2.0)
            weight *= 0.5 * strike[i] / strike[node]
            out[PER_RATE, i] += 2.0 * weight * value / extra * (0.0, -1.0, 1.0)[solve]
            if solve == 2:
                continue
            per_deviation = weight * value / (bump * s[node])
            # Half of each tangent, between two nodes, is good to second order.
            out[PREMIUM, i] += weight * value + 0.5 * per_deviation * (s[i] - s[node])
            out[SLOPE, i] += weight * slope / (dy * deviation)
            out[BEND, i] += weight * bend / (dy * deviation) ** 2
            out[PER_DEVIATION, i] += per_deviation


@formula
def _is_near(k: Floats, s: Floats, node: int, other: int, widest: float) -> bool:
    reach = min(
        max(_SPACING * s[node], 0.25 * min(abs(k[node]), abs(k[other]))), _FARTHEST * s[node]
    )
    return bool(
        k[other] - k[node] <= min(reach, widest) and abs(s[other] / s[node] - 1.0) <= _SPREAD
    )


@formula
def _cubic(values: Floats, place: float) -> tuple[float, float, float]:
    """The value and two derivatives, in the index, of the cubic through the nearest four."""
    at = int(place)
    t, a, b, c, d = place - at, values[at - 1], values[at], values[at + 1], values[at + 2]
    second, third = a - 2.0 * b + c, d - a + 3.0 * (b - c)
    first = 0.5 * (c - a) - third / 6.0
    value = b + t * (first + t * (0.5 * second + t * third / 6.0))
    return value, first + t * (second + 0.5 * t * third), second + t * third


@formula
def _floor(
    carry: Carry, growth: float, strike: float, k: float, s: float, is_call: bool, out: Floats
) -> None:
    """Exercises now if that is worth more. The lattice leaves this kink out, to stay smooth."""
    sign, forward = 1.0 if is_call else -1.0, carry.forward
    discount = exp(-carry.rate * carry.years)
    value, near, density = black(k, s)
    scale = discount * min(strike, forward)
    slope = scale * (near if k >= 0.0 else value - near)
    slope += sign * discount * forward if (k < 0.0) == is_call else 0.0
    european = scale * value + discount * max(sign * (forward - strike), 0.0)
    exercise, risky = sign * (carry.spot - strike), sign * forward * exp(-growth * carry.years)
    if exercise - european > max(out[PREMIUM], 0.0):
        out[PREMIUM], out[SLOPE] = exercise - european, risky - slope
        out[BEND], out[PER_DEVIATION] = risky - slope - scale * density / s, -scale * density
        out[PER_RATE] = carry.years * (european - slope)
    elif not out[PREMIUM] > 0.0:
        for term in range(TERMS):
            out[term] = 0.0


@formula
def _steps(carry: Carry, growth: float, strike: float, is_call: bool) -> float:
    years, dividends = carry.years, carry.dividends
    gain = max(abs(carry.rate) * strike / carry.spot, abs(carry.rate - growth)) * years
    wanted = _STEPS_PER_GAIN * gain
    for paid in range(len(dividends) if is_call else 0):
        early = min(max(0.5 * math.sqrt(years / dividends[paid, 1]), 1.0), 3.0)
        wanted = max(wanted, _STEPS_PER_DIVIDEND * early * dividends[paid, 2] / carry.spot)
    return min(max(wanted, _FEWEST_STEPS), _MOST_STEPS)


@kernel
def _lattice(
    carry: Carry,
    growth: float,
    strike: float,
    s: float,
    is_call: bool,
    steps: float,
    low: float,
    high: float,
) -> tuple[Floats, float]:
    """The premium of waiting a moment, at y = low + (index - 2) dy up to past `high`; and dy."""
    sign, dy = 1.0 if is_call else -1.0, math.sqrt(3.0 / steps)
    margin, width = int((_REACH + (s if is_call else 0.0)) / dy) + 4, int((high - low) / dy) + 1
    size = width + 2 * margin + _LANES
    shock, values = np.empty(size), np.empty((4, size))
    for j in range(size):
        shock[j] = sign * carry.forward * exp(s * (low + (j - margin) * dy))
    discount, shrink = exp(-carry.rate * carry.years), exp(-0.5 * s * s)
    for j in range(size):
        payoff = discount * max(shock[j] * shrink - sign * strike, 0.0)
        values[0, j] = values[1, j] = values[2, j] = values[3, j] = payoff
    now = _roll_back(carry, growth, (strike, s, sign), steps, (margin, width), shock, values)
    premia = np.empty(width + 5)
    for j in range(len(premia)):
        premia[j] = values[now, margin - 2 + j] - values[now + 1, margin - 2 + j]
    return premia, dy


@formula
def _roll_back(
    carry: Carry,
    growth: float,
    option: tuple[float, float, float],
    steps: float,
    grid: tuple[int, int],
    shock: Floats,
    values: Floats,
) -> int:
    """From expiry to now, a dividend at a time. Returns the row of `values` that it ends in.

    Exercise is worth slope x shock + cash - cost. Between dividends each of those grows evenly.
    """
    (strike, s, sign), (margin, width), dividends = option, grid, carry.dividends
    per_dy, now, end_years, end_time = math.sqrt(steps / 3.0), 0, carry.years, 1.0
    for paid in range(len(dividends), -1, -1):
        start_years = dividends[paid - 1, 0] if paid else 0.0
        start_time = min(dividends[paid - 1, 1] / carry.years, end_time) if paid else 0.0
        count = math.ceil((end_time - start_time) * steps - 1e-9)
        d_years = (start_years - end_years) / max(count, 1)
        d_time = (start_time - end_time) / max(count, 1)
        value = exp(-carry.rate * end_years)
        slope = value * exp(growth * (end_years - carry.years) - 0.5 * s * s * end_time)
        cash, cost = value * sign * _to_come(carry, growth, end_years, paid), value * sign * strike
        of_cash, of_cost = exp((growth - carry.rate) * d_years), exp(-carry.rate * d_years)
        of_slope = of_cash * exp(-0.5 * s * s * d_time)
        # Exercise is possible at both ends: just before one dividend, and just after the last.
        for step in range(count + 1):
            time = max(end_time + step * d_time, 0.0)
            reach = int((_REACH * math.sqrt(time) + max(sign, 0.0) * s * time) * per_dy) + 3
            spill, early = -0.5 * d_time * per_dy**2 if step else 0.0, time > 1e-9
            span = margin - reach, width + 2 * reach
            _step(values, now, span, spill, shock, early * slope, early * (cash - cost))
            now, slope, cash, cost = 2 - now, slope * of_slope, cash * of_cash, cost * of_cost
        end_years, end_time = start_years, start_time
    return now


@formula
def _step(
    values: Floats,
    now: int,
    span: tuple[int, int],
    spill: float,
    shock: Floats,
    slope: float,
    level: float,
) -> None:
    """From rows `now` (American) and `now + 1` (European) to the other two.

    The `span` is a first point and a count, which is rounded up to whole vectors.
    """
    first, count, stay = span[0], (span[1] + _LANES - 1) & -_LANES, 1.0 - 2.0 * spill
    american, european = values[now][first - 1 :], values[now + 1][first - 1 :]
    new_american, new_european = values[2 - now][first:], values[3 - now][first:]
    shocks = shock[first:]
    for j in range(count):
        held = stay * american[j + 1] + spill * (american[j] + american[j + 2])
        exercised = slope * shocks[j] + level
        new_american[j] = held if held > exercised else exercised
        new_european[j] = stay * european[j + 1] + spill * (european[j] + european[j + 2])
