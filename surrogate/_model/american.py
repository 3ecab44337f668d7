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
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._model.black import black
from ngarch.surrogate._model.special import exp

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


class Carry(NamedTuple):
    """What it costs and pays to hold the underlying until one expiry."""

    spot: float
    forward: float
    years: float
    rate: float
    dividends: Floats
    """Rows of years until it goes ex, years of volatility until then, and cash; in order."""


@formula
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


@kernel
def exercise_premia(carry: Carry, strike: Floats, s: Floats, is_call: bool) -> Floats:
    """For ascending strikes, each at its own s. Shaped (TERMS, strikes)."""
    out, growth = np.zeros((TERMS, len(strike))), growth_rate(carry)
    gain, loss = carry.rate, carry.rate - growth  # To a put's holder, by exercising.
    gain, loss = (loss, gain) if is_call else (gain, loss)
    if gain <= min(loss, 0.0) and not (is_call and len(carry.dividends)):
        return out
    k = np.empty(len(strike))
    for i in range(len(strike)):
        k[i] = math.log(strike[i] / carry.forward)

    paid = _to_come(carry, growth, 0.0, 0) / carry.spot  # Cash does not scale with the strike.
    widest = min(_WIDEST, _WIDEST_WITH_CASH / math.sqrt(paid))
    extra = min(_INTEREST_BUMP / carry.years, 0.005)
    forward = carry.forward * math.exp(extra * carry.years)
    dearer = Carry(carry.spot, forward, carry.years, carry.rate + extra, carry.dividends)
    before = node = 0
    while node < len(strike):
        after = min(node + 1, len(strike) - 1)
        while after + 1 < len(strike) and _is_near(k, s, node, after + 1, widest):
            after += 1
        first = before + 1 if before + 1 < node else node
        last = after - 1 if after - 1 > node else node
        outside = k[first] if is_call else -k[last]
        if outside < (_REACH + 1.0 + s[node]) * s[node] + abs(growth) * carry.years:
            steps = _steps(carry, growth, strike[node], is_call)
            # The mean of the first two is the premium; the third is the second at a higher rate.
            for solve in range(3):
                bump, terms = _BUMP if solve else -_BUMP, dearer if solve == 2 else carry
                deviation, faster = s[node] * (1.0 + bump), growth + terms.rate - carry.rate
                low, high = (k[node] - k[last]) / deviation, (k[node] - k[first]) / deviation
                premia, dy = _lattice(
                    terms, faster, strike[node], deviation, is_call, steps, low, high
                )
                for i in range(first, last + 1):
                    other = before if i < node else after
                    weight = 1.0 if i == node else (k[other] - k[i]) / (k[other] - k[node])
                    place = ((k[node] - k[i]) / deviation - low) / dy + 2.0
                    value, slope, bend = _cubic(premia, place)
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
        before, node = node, max(after, node + 1)
    for i in range(len(strike)):
        _floor(carry, growth, strike[i], k[i], s[i], is_call, out[:, i])
    return out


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
    sign, forward, discount = (
        1.0 if is_call else -1.0,
        carry.forward,
        exp(-carry.rate * carry.years),
    )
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
    sign, years, dividends = 1.0 if is_call else -1.0, carry.years, carry.dividends
    dy = math.sqrt(3.0 / steps)
    margin, width = int((_REACH + (s if is_call else 0.0)) / dy) + 4, int((high - low) / dy) + 1
    size = width + 2 * margin
    shock, values = np.empty(size), np.empty((4, size))
    for j in range(size):
        shock[j] = sign * carry.forward * exp(s * (low + (j - margin) * dy))
    discount, shrink = exp(-carry.rate * years), exp(-0.5 * s * s)
    for j in range(size):
        payoff = discount * max(shock[j] * shrink - sign * strike, 0.0)
        values[0, j] = values[1, j] = values[2, j] = values[3, j] = payoff

    now, end_years, end_time = 0, years, 1.0
    for paid in range(len(dividends), -1, -1):
        start_years = dividends[paid - 1, 0] if paid else 0.0
        start_time = min(dividends[paid - 1, 1] / years, end_time) if paid else 0.0
        count = math.ceil((end_time - start_time) * steps - 1e-9)
        spill = 0.5 * (end_time - start_time) / (count * dy * dy)
        # Exercise is possible at both ends: just before one dividend, and just after the last.
        for step in range(count + 1):
            share = step / max(count, 1)
            time = end_time + share * (start_time - end_time)
            at_years = end_years + share * (start_years - end_years)
            reach = (
                int((_REACH * math.sqrt(max(time, 0.0)) + (s * time if is_call else 0.0)) / dy) + 3
            )
            span = slice(margin - reach, margin + width + reach)
            value = exp(-carry.rate * at_years) if time > 1e-9 else 0.0
            slope = value * exp(growth * (at_years - years) - 0.5 * s * s * time)
            level = value * sign * (_to_come(carry, growth, at_years, paid) - strike)
            _step(values, now, span, spill if step else 0.0, shock, slope, level)
            now = 2 - now
        end_years, end_time = start_years, start_time
    premia = np.empty(width + 5)
    for j in range(len(premia)):
        premia[j] = values[now, margin - 2 + j] - values[now + 1, margin - 2 + j]
    return premia, dy


@formula
def _step(
    values: Floats, now: int, span: slice, spill: float, shock: Floats, slope: float, level: float
) -> None:
    """From rows `now` (American) and `now + 1` (European) to the other two."""
    stay, one = 1.0 - 2.0 * spill, np.uint64(1)
    american, european = values[now], values[now + 1]
    new_american, new_european = values[2 - now], values[3 - now]
    for j in range(np.uint64(span.start), np.uint64(span.stop)):
        held = stay * american[j] + spill * (american[j - one] + american[j + one])
        exercised = slope * shock[j] + level
        new_american[j] = held if held > exercised else exercised
    for j in range(np.uint64(span.start), np.uint64(span.stop)):
        new_european[j] = stay * european[j] + spill * (european[j - one] + european[j + one])
