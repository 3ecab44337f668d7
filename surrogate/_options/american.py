"""The premium of an American option over a European one, under Black and Scholes.

With no cash dividend it comes from the exercise boundary. Otherwise one lattice serves all the
strikes nearby, because a price scales with its strike. So it does where a negative rate makes two
boundaries.
"""

import math

import numpy as np

from ngarch.surrogate._base.arrays import Bools, Floats
from ngarch.surrogate._base.jit import formula, kernel, routine
from ngarch.surrogate._options.black import black
from ngarch.surrogate._options.boundary import (
    BEND,
    PER_DEVIATION,
    PER_RATE,
    PREMIUM,
    SLOPE,
    TERMS,
    Holding,
    put_premia,
)
from ngarch.surrogate._options.lattice import (
    CASES,
    REACH,
    Carry,
    Option,
    deviation_of,
    premia_on_lattice,
    rate_bump,
    to_come,
)
from ngarch.surrogate._options.special import exp, log

# These are empirical.
_STEPS_PER_GAIN = 5500.0  # Of a lattice, for each unit that early exercise could gain;
_STEPS_PER_DIVIDEND = 18_000.0  # or for each unit of a dividend over the spot;
_FEWEST_STEPS, _MOST_STEPS = 32, 2000  # within these bounds.
_SPACING = 1.0  # Between lattices, in deviations: near the money,
_FARTHEST = 30.0  # and far from it.
_SPREAD = 0.15  # The same in log s,
_WIDEST = 0.3  # in log strike,
_WIDEST_WITH_CASH = 0.009  # and in that times the root of the share paid in cash.
_BOUNDARY_WORK = 2.5  # As `Work` counts it: of a boundary,
_STRIKE_WORK = 0.25  # of a strike,
_POINT_WORK = 0.0015  # and of a point of a lattice.


@routine
def growth_rate(carry: Carry) -> float:
    """The rate less the yield and the borrow: what takes the escrowed spot to the forward."""
    growth = carry.rate
    for _ in range(3):
        escrowed = max(carry.spot - to_come(carry, growth, 0.0, 0), 1e-3 * carry.spot)
        growth = math.log(carry.forward / escrowed) / carry.years
    return growth


def lone_premia(
    carries: Floats, dividends: Floats, is_future: bool, contracts: Floats, is_call: Bools
) -> Floats:
    """`exercise_premia` of any contracts, of which none depends on the others.

    `carries` has rows of forward over spot, years, rate, and the years that have passed since
    `dividends` were timed. `contracts` has rows of spot, strike and s.
    """
    order, found = np.lexsort((carries[1], is_call)), np.empty((TERMS, len(is_call)))
    spot, strike, s = contracts[:, order]
    ordered = spot.copy(), strike / spot, s.copy(), is_call[order]
    found[:, order] = spot * _per_spot(carries.T[order].copy(), dividends, is_future, *ordered)
    return found


@kernel
def _per_spot(
    carries: Floats,
    dividends: Floats,
    is_future: bool,
    spot: Floats,
    strike: Floats,
    s: Floats,
    is_call: Bools,
) -> Floats:
    """Neighbours with the same carry and right share their boundaries, but no lattice."""
    found, start = np.empty((TERMS, len(strike))), 0
    while start < len(strike):
        forward, years, rate, elapsed = carries[start]
        due = _due(dividends, elapsed, years, spot[start])
        carry, end = Carry(1.0, forward, years, rate, due, is_future), start + 1
        gain, loss = _stakes(carry, is_call[start])
        alike = not (len(due) or loss < gain <= 0.0)
        while alike and end < len(strike):
            alike = is_call[end] == is_call[start]
            for column in range(carries.shape[1]):
                alike &= carries[end, column] == carries[start, column]
            end += alike
        premia = exercise_premia(carry, strike[start:end], s[start:end], is_call[start], np.inf)[0]
        for term in range(TERMS):
            for i in range(start, end):
                found[term, i] = premia[term, i - start]
        start = end
    return found


@kernel
def _due(dividends: Floats, elapsed: float, years: float, spot: float) -> Floats:
    due, count = np.empty_like(dividends), 0
    for i in range(len(dividends)):
        due[count, 0] = dividends[i, 0] - elapsed
        due[count, 1], due[count, 2] = max(dividends[i, 1] - elapsed, 0.0), dividends[i, 2] / spot
        count += 0.0 < due[count, 0] <= years
    return due[:count]


@routine
def _stakes(carry: Carry, is_call: bool) -> tuple[float, float]:
    """The rates that the holder gains and loses by exercising."""
    paid = carry.rate - growth_rate(carry)
    return (paid, carry.rate) if is_call else (carry.rate, paid)


@kernel
def exercise_premia(
    carry: Carry, strike: Floats, s: Floats, is_call: bool, most: float
) -> tuple[Floats, float]:
    """For ascending strikes, each at its own s. Shaped (TERMS, strikes); and the work done.

    If that is over `most`, the result is unfinished.
    """
    (gain, loss), growth = _stakes(carry, is_call), growth_rate(carry)
    out, k = np.zeros((TERMS, len(strike))), np.empty(len(strike))
    if gain <= min(loss, 0.0) and not (is_call and len(carry.dividends)):
        return out, 0.0
    for i in range(len(k)):
        k[i] = log(strike[i] / carry.forward)
    if gain > 0.0 and not len(carry.dividends):
        work = _from_boundary(carry, gain, loss, strike, k, s, is_call, out)
    else:
        work = _from_lattices(carry, strike, k, s, is_call, most, out)
    for i in range(len(k)):
        _floor(carry, growth, strike[i], k[i], s[i], is_call, out[:, i])
    return out, work + _STRIKE_WORK * len(k)


@kernel
def _from_boundary(
    carry: Carry,
    gain: float,
    loss: float,
    strike: Floats,
    k: Floats,
    s: Floats,
    is_call: bool,
    out: Floats,
) -> float:
    """A call is a put with the spot and the strike changing places, and the rate and the yield."""
    years, x, sign = carry.years, np.empty(len(k)), 1.0 if is_call else -1.0
    for i in range(len(k)):
        x[i] = sign * k[i] + (loss - gain) * years
    per_rate = years if carry.is_future or not is_call else 0.0
    holding = Holding(gain * years, loss * years, per_rate, years * (carry.is_future or is_call))
    boundaries = put_premia(holding, x, s, out)
    for i in range(len(k)):
        if is_call:
            out[BEND, i] += out[PREMIUM, i] - 2.0 * out[SLOPE, i]
            out[SLOPE, i] = out[PREMIUM, i] - out[SLOPE, i]
        for term in range(TERMS):
            out[term, i] *= carry.spot if is_call else strike[i]
    return _BOUNDARY_WORK * boundaries


@kernel
def _from_lattices(
    carry: Carry, strike: Floats, k: Floats, s: Floats, is_call: bool, most: float, out: Floats
) -> float:
    """The nodes are the strikes that have lattices of their own."""
    growth = growth_rate(carry)
    paid = to_come(carry, growth, 0.0, 0) / carry.spot  # Cash does not scale with the strike.
    widest, count = min(_WIDEST, _WIDEST_WITH_CASH / math.sqrt(paid)), len(strike)
    before, node, points = 0, 0, 0.0
    while node < count and _POINT_WORK * points <= most:
        after = min(node + 1, count - 1)
        while after + 1 < count and _is_near(k, s, node, after + 1, widest):
            after += 1
        outside = k[min(before + 1, node)] if is_call else -k[max(after - 1, node)]
        if outside < (REACH + 1.0 + s[node]) * s[node] + abs(growth) * carry.years:
            points += _add_node(carry, growth, strike, k, s, is_call, (before, node, after), out)
        before, node = node, max(after, node + 1)
    return _POINT_WORK * points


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
) -> float:
    """Adds the share of the middle one of three nodes to the strikes between the other two.

    Returns about how many points its lattice has.
    """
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
    paid = len(carry.dividends)
    width: float = len(premia[0]) + 2.0 * (REACH + s[node]) / dy
    return float((steps + paid) * width + 10.0 * paid**2)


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
