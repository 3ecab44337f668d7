"""The premium of an American option over a European one, under Black and Scholes.

One lattice serves all the strikes nearby, because a price scales with its strike.
"""

import math

import numpy as np

from ngarch.surrogate._base.arrays import Bools, Floats
from ngarch.surrogate._base.jit import formula, kernel, routine
from ngarch.surrogate._model.black import black
from ngarch.surrogate._model.lattice import (
    CASES,
    REACH,
    Carry,
    Option,
    deviation_of,
    premia_on_lattice,
    rate_bump,
    to_come,
)
from ngarch.surrogate._model.special import exp, log

PREMIUM, SLOPE, BEND, PER_DEVIATION, PER_RATE = range(TERMS := 5)
"""The rows of a result: the premium, two derivatives in log forward, one in s, and one in the rate
with the spot and the yield held.
"""

# Empirical: lattice steps for each unit that early exercise could gain, and their bounds.
_STEPS_PER_GAIN, _FEWEST_STEPS, _MOST_STEPS = 5500.0, 32, 2000
_STEPS_PER_DIVIDEND = 18_000.0
_SPACING, _SPREAD, _FARTHEST = 1.0, 0.15, 30.0  # Between lattices: in deviations, and in log s.
_WIDEST, _WIDEST_WITH_CASH = 0.3, 0.009  # And in log strike.


@routine
def growth_rate(carry: Carry) -> float:
    """The rate less the yield and the borrow: what takes the escrowed spot to the forward."""
    growth = carry.rate
    for _ in range(3):
        escrowed = max(carry.spot - to_come(carry, growth, 0.0, 0), 1e-3 * carry.spot)
        growth = math.log(carry.forward / escrowed) / carry.years
    return growth


def exercise_premia(carry: Carry, strike: Floats, s: Floats, is_call: bool) -> Floats:
    """For ascending strikes, each at its own s. Shaped (TERMS, strikes)."""
    out, before, node = np.zeros((TERMS, len(strike))), 0, 0
    while node < len(strike):
        before, node = add_premia(carry, strike, s, is_call, before, node, out)
    return out


def lone_premia(carry: Carry, strike: Floats, s: Floats, is_call: Bools) -> Floats:
    """For any contracts, each on a lattice of its own, so that none depends on the others."""
    out = np.zeros((len(strike), TERMS, 1))
    for i, right in enumerate(is_call.tolist()):
        add_premia(carry, strike[i : i + 1], s[i : i + 1], right, 0, 0, out[i])
    return out[:, PREMIUM, 0]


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
    paid = to_come(carry, growth, 0.0, 0) / carry.spot  # Cash does not scale with the strike.
    widest, solved = min(_WIDEST, _WIDEST_WITH_CASH / math.sqrt(paid)), False
    while node < count and not solved:
        after = min(node + 1, count - 1)
        while after + 1 < count and _is_near(k, s, node, after + 1, widest):
            after += 1
        outside = k[min(before + 1, node)] if is_call else -k[max(after - 1, node)]
        solved = outside < (REACH + 1.0 + s[node]) * s[node] + abs(growth) * carry.years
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
    option = Option(strike[node], s[node], 1.0 if is_call else -1.0)
    least = deviation_of(0, s[node])
    low, high = (k[node] - k[last]) / least, (k[node] - k[first]) / least
    steps = _steps(carry, growth, strike[node], is_call)
    premia, dy = premia_on_lattice(carry, growth, option, steps, low, high)
    for case in range(CASES):
        deviation, dearer = deviation_of(case, s[node]), case >= 2
        for i in range(first, last + 1):
            other = before if i < node else after
            weight = 1.0 if i == node else (k[other] - k[i]) / (k[other] - k[node])
            between = s[other] + weight * (s[node] - s[other])
            weight *= 0.5 * strike[i] / strike[node]  # Each term is a mean over the two deviations.
            place = ((k[node] - k[i]) / deviation - low) / dy + 2.0
            value, slope, bend = _cubic(premia[case], place)
            out[PER_RATE, i] += weight * (value if dearer else -value) / rate_bump(carry)
            if dearer:
                continue
            per_deviation = weight * value / (deviation - s[node])
            # Along the line between two nodes, half of each tangent is good to second order.
            change = 0.5 * (between - s[node]) + s[i] - between
            out[PREMIUM, i] += weight * value + per_deviation * change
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
        out[PER_RATE] = carry.years * (european - (0.0 if carry.is_future else slope))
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
