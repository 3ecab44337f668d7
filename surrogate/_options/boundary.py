"""The early-exercise premium of a put with no cash dividends, from its exercise boundary.

The strike and the time to expiry are both 1, so that a is all the interest, b all the payout, and s
the total deviation. With d+-(t, z) = (log z + (a - b) t) / (s sqrt t) +- s sqrt t / 2, Kim's
premium is

    int_0^1 a e^(-a t) N(-d-) - b S e^(-b t) N(-d+) dt,    z = S / B(1 - t)

where B(u) is the boundary with u left. That is the fixed point of Andersen, Lake and Offengenden,

    B(u) = F(a, d-) / F(b, d+),    F(c, d) = e^(-c u) N(d(u, B(u))) + int_0^u c e^(-c t) N(d) dt

with z = B(u) / B(u - t) in the integral. It starts at X = min(1, a / b). Its *depth*, log(X / B),
has a square that is nearly a polynomial in sqrt(u). All this holds for a > 0.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel, routine, summing_kernel
from ngarch.surrogate._options.black import black
from ngarch.surrogate._options.special import exp, log, mills

PREMIUM, SLOPE, BEND, PER_DEVIATION, PER_RATE = range(TERMS := 5)
"""The rows of a result: the premium, two derivatives in log forward, one in s, and one in the rate
with the spot and the yield held.
"""

# With so many points, the premium is good to half a basis point for a up to 0.2. Empirical.
_NODES = 4  # Of the boundary.
_STAGES = 6  # Of each F: its first term, and the points of its integral.
_PRICING = 12  # Points of the premium's integral.
_ROUNDS = 7  # Towards the fixed point. With under six, a price can be over 0.5 bp out.
_POINTS = _NODES * _STAGES
_SPACING = 0.4  # In log s, of the boundaries that a strike's own is interpolated from.
_LEAST_S, _MOST_S = 1e-4, 10.0
_FAR = 4.5  # Deviations above X, from which there is no premium to speak of.
_BUMP = 1e-6
_DENSITY = 1 / math.sqrt(2 * math.pi)


def _quadrature(count: int) -> tuple[Floats, Floats]:
    """Gauss's on (0, 1), in the angle of t = sin^2, which smooths a square root at either end."""
    points, weights = legendre.leggauss(count)
    angle = np.pi / 4 * (1 + points)
    return np.sin(angle) ** 2, np.pi / 4 * weights * np.sin(2 * angle)


def _interpolation(left: Floats) -> Floats:
    """From squared depths at the nodes to those with so much time `left`: (nodes, times)."""
    basis = chebyshev.chebvander(2 * np.sqrt(np.append(0.0, _LEFT)) - 1, _NODES)
    at = chebyshev.chebvander(2 * np.sqrt(left) - 1, _NODES)
    return np.ascontiguousarray((at @ np.linalg.inv(basis)).T[1:])


_LEFT = np.sin(np.pi / 2 * np.arange(1, _NODES + 1) / _NODES) ** 4
_SHARES, _WEIGHTS = (
    np.append(*pair) for pair in zip((1, 0), _quadrature(_STAGES - 1), strict=True)
)
_T, _DT = np.outer(_LEFT, _SHARES).ravel(), np.outer(_LEFT, _WEIGHTS).ravel()
_IS_FIRST, _OWN = 1.0 * (_DT == 0), np.eye(_NODES).repeat(_STAGES, axis=1)
_EARLIER = _interpolation(_LEFT.repeat(_STAGES) - _T)
_PRICING_T, _PRICING_DT = _quadrature(_PRICING)
_PRICING_DEPTHS = _interpolation(np.append(1 - _PRICING_T, 1.0))
_ROOT_T, _PRICING_ROOT_T = np.sqrt(_T), np.sqrt(_PRICING_T)


class Holding(NamedTuple):
    """a and b, and how each follows the rate."""

    interest: float
    payout: float
    interest_per_rate: float
    payout_per_rate: float


@kernel
def put_premia(holding: Holding, x: Floats, s: Floats, out: Floats) -> int:
    """Fills `out` at each log spot x, with 0 where it is exercised. Returns the boundaries solved.

    Those are on a fixed grid in s, so no result depends on which others are asked for.
    """
    a, b, per_a, per_b = holding
    top, places, low, high = _log_top(a, b), np.empty(len(x)), 1000, -1000
    for i in range(len(x)):
        near = x[i] - top < (_FAR + s[i]) * s[i] + max(b - a, 0.0)
        places[i] = log(min(max(s[i], _LEAST_S), _MOST_S)) / _SPACING if near else np.nan
        if near:
            low, high = min(low, math.floor(places[i]) - 1), max(high, math.floor(places[i]) + 3)
    count = max(high - low, 0)
    depths, work = np.empty((2, count, _PRICING + 1)), np.empty((7, _POINTS))
    for case in range(2 * count):
        node, bump = case // 2, _BUMP * (case % 2)
        deviation = exp(_SPACING * (low + node))
        bumped = a + bump * per_a, b + bump * per_b
        _solve(bumped[0], bumped[1], deviation, top, work, depths[case % 2, node])
    for j in range(_PRICING):
        work[0, j], work[1, j] = exp(-a * _PRICING_T[j]), exp(-b * _PRICING_T[j])
    for i in range(len(x)):
        if places[i] == places[i]:
            _interpolate(depths, places[i] - low, work)
            boundary = top - s[i] * work[2, _PRICING]
            if x[i] > boundary:
                nearness = 1.0 - (x[i] - boundary) / s[i]
                miss = _miss(holding, boundary, s[i], top, work, out[:, i]) if nearness > 0 else 0.0
                _integrate(holding, x[i], s[i], top, work, out[:, i])
                out[PREMIUM, i] -= miss * nearness**3
    return 2 * count


@routine
def black_terms(stock: float, cash: float, s: float, is_call: bool) -> tuple[float, float, float]:
    """Returns the European price, `SLOPE` and `PER_DEVIATION`, from what each leg is worth now."""
    sign = 1.0 if is_call else -1.0
    value, near, density = black(log(cash / stock), s)
    scale = min(cash, stock)
    slope = scale * (near if cash >= stock else value - near)
    slope += sign * stock if (cash < stock) == is_call else 0.0
    return scale * value + max(sign * (stock - cash), 0.0), slope, scale * density


@formula
def _miss(holding: Holding, x: float, s: float, top: float, work: Floats, terms: Floats) -> float:
    """Returns the price less the exercise value on the boundary x, where they should be equal.

    It is taken off the prices within a deviation of there, which would otherwise jump.
    """
    _integrate(holding, x, s, top, work, terms)
    european = black_terms(exp(x - holding.payout), exp(-holding.interest), s, False)[0]
    return float(european + terms[PREMIUM] - (1.0 - exp(x)))


@formula
def _log_top(a: float, b: float) -> float:
    return log(a / b) if b > a else 0.0


@formula
def _normal(d: float, density: float) -> float:
    tail = density * mills(abs(d))
    return tail if d < 0.0 else 1.0 - tail


@summing_kernel
def _solve(a: float, b: float, s: float, origin: float, work: Floats, out: Floats) -> None:
    """Fills `out` with (`origin` - log B) / s at the points of the premium, and then now."""
    depth, by_interest, by_payout, upper, lower = work[0], work[1], work[2], work[3], work[4]
    top, drift = _log_top(a, b), (a - b) / s**2 - 0.5
    root = math.sqrt(drift**2 + 2.0 * a / s**2)
    power = drift + root if drift > 0.0 else 2.0 * a / s**2 / (root - drift)
    deepest = max(top + math.log1p(1.0 / power), 1e-12)  # That of a perpetual put.
    for n in range(_NODES):  # Bjerksund and Stensland's guess.
        depth[n] = deepest * (1.0 - exp(-2.0 * s * math.sqrt(_LEFT[n]) / deepest))
    for p in range(_POINTS):
        by_interest[p] = exp(-a * _T[p]) * (_IS_FIRST[p] + a * _DT[p])
        by_payout[p] = exp(-b * _T[p]) * (_IS_FIRST[p] + b * _DT[p])
    for _ in range(_ROUNDS):
        for p in range(_POINTS):
            own = square = 0.0
            for n in range(_NODES):
                own, square = own + _OWN[n, p] * depth[n], square + _EARLIER[n, p] * depth[n] ** 2
            upper[p] = math.sqrt(max(square, 0.0)) + top * _IS_FIRST[p] - own + (a - b) * _T[p]
        for p in range(_POINTS):
            v = s * _ROOT_T[p]
            minus, plus = upper[p] / v - 0.5 * v, upper[p] / v + 0.5 * v
            upper[p] = by_interest[p] * _normal(minus, _DENSITY * exp(-0.5 * minus**2))
            lower[p] = by_payout[p] * _normal(plus, _DENSITY * exp(-0.5 * plus**2))
        for n in range(_NODES):
            above = below = 1e-300
            for p in range(n * _STAGES, (n + 1) * _STAGES):
                above, below = above + upper[p], below + lower[p]
            found = top - log(above / below) if below > 0.0 else 0.0
            depth[n] = min(max(found, 0.0), deepest)
    for j in range(_PRICING + 1):
        square = 0.0
        for n in range(_NODES):
            square += _PRICING_DEPTHS[n, j] * depth[n] ** 2
        out[j] = (origin - top + math.sqrt(max(square, 0.0))) / s


@formula
def _interpolate(depths: Floats, place: float, work: Floats) -> None:
    """Rows 2 to 4 of `work`: the depth over s, and its derivatives in log s and in the rate."""
    at = int(place)
    t = place - at
    for j in range(_PRICING + 1):
        a, b, c, d = (
            depths[0, at - 1, j],
            depths[0, at, j],
            depths[0, at + 1, j],
            depths[0, at + 2, j],
        )
        second, third = a - 2.0 * b + c, (d - a) / 6.0 + 0.5 * (b - c)
        first = 0.5 * (c - a) - third
        work[2, j] = b + t * (first + t * (0.5 * second + t * third))
        work[3, j] = (first + t * (second + 3.0 * t * third)) * (1 / _SPACING)
        before, after = depths[1, at, j] - b, depths[1, at + 1, j] - c
        work[4, j] = (before + t * (after - before)) * (1 / _BUMP)


@summing_kernel
def _integrate(holding: Holding, x: float, s: float, top: float, work: Floats, out: Floats) -> None:
    """The integrand moves with log B by `pull`, which gives every derivative."""
    a, b, per_a, per_b = holding
    spot, premium, slope, bend, per_s, per_rate = exp(x), 0.0, 0.0, 0.0, 0.0, 0.0
    for j in range(_PRICING):
        t, dt, v, depth = _PRICING_T[j], _PRICING_DT[j], s * _PRICING_ROOT_T[j], work[2, j]
        per_v, boundary = 1.0 / v, exp(top - s * depth)
        minus = (x - top + s * depth + (a - b) * t) * per_v - 0.5 * v
        density = work[0, j] * _DENSITY * exp(-0.5 * minus**2)
        cash = work[0, j] * _normal(-minus, density / work[0, j])
        share = spot * work[1, j]
        stock = share * _normal(-minus - v, density * boundary / share)
        pull = density * (a - b * boundary) * per_v
        premium += dt * (a * cash - b * stock)
        slope -= dt * (pull + b * stock)
        bend += dt * ((pull * minus + b * boundary * density) * per_v - b * stock)
        per_s += dt * (
            (pull * minus + a * density) * _PRICING_ROOT_T[j] - pull * (depth + work[3, j])
        )
        per_rate += dt * per_a * (cash * (1.0 - a * t) - pull * t)
        per_rate -= dt * (per_b * (stock * (1.0 - b * t) - pull * t) + pull * s * work[4, j])
    out[PREMIUM], out[SLOPE], out[BEND] = premium, slope, bend
    out[PER_DEVIATION], out[PER_RATE] = per_s, per_rate
