"""The next dividend that a chain implies.

With the rate known, y = log(forward x discount) falls by what the underlying pays until then:

    y(t) = y(0) - borrow x t - a random walk - the sum of the dividends before t

A dividend is a step that generalised least squares finds to be large for its error. A call in the
money is exercised just before one and a put just after, so the forwards smear the step until the
premia allow for it: a first reading implies it again in each of a few rounds. Even then the next
forward is only as good as the guess of the ex-date.
"""

import math
from statistics import median
from typing import NamedTuple

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS
from ngarch.daemon._conventions.reference import Dividend
from ngarch.daemon._engine.ageing.rest import parity_move
from ngarch.daemon._engine.carry.parity import MIN_PAIRS, call_less_put, half_spread
from ngarch.daemon._engine.records.chain import (
    CALL,
    PUT,
    Chain,
    Moment,
    has_market,
    is_present,
    straddles,
)
from ngarch.surrogate._base.arrays import Bools, Floats, Ints
from ngarch.surrogate._base.jit import kernel

_NEAR_YEARS = 0.3  # A dividend is looked for within a quarter or so,
_WIDEST_STEP_YEARS = 0.11  # between expiries no further apart than two monthlies.
_SIGNIFICANT = 4.0  # Standard errors.
_SMALLEST = 8e-4  # Of the spot.
_SETTLEMENT = 1.5e-4  # The noise in y from paying for a stock days after the expiry.
_SECONDS_APART = 0.025  # And from expiries not quoted at one instant, as a share of a day's move.
_BORROW_SIGMA = 0.01  # How far the borrow may be from the median slope.
_WALK = (1e-3, 0.15)  # The deviation of y over a year: at least, and for each unit of borrow.
_DEEP = 1.5  # In deviations: a call so far in the money is sure to be exercised for a dividend.
_HIDDEN_AT_FIRST = 0.4  # The share of it that the next expiry hides, until premia allow for it.
_HIDDEN = 0.07  # If it still hides this much once they do, the ex-date is that very day.
_SMEAR = 0.1  # The error that it puts in each later y until then, as a share of it;
_SMEAR_A_YEAR = 4.0  # and in the next y, for each year of the gap that its date is guessed in.
_MORNING_NS = 7 * 3600 * 10**9  # From just before the open to an expiry at the close.


class _Curve(NamedTuple):
    ts_ns: Ints
    years: Floats
    y: Floats
    error: Floats


def implied_dividends(
    chain: Chain, now: Moment, s: Floats, before: tuple[Dividend, ...]
) -> tuple[Dividend, ...]:
    """`s` is a deviation for every straddle. One that was found `before` keeps its date.

    A second is only taken out of the way: it is too far off for its date to be known.
    """
    curve = _curve(chain, now, s, before)
    if len(curve.y) < 2:
        return ()
    y, found = curve.y.copy(), []
    possible = (np.diff(curve.years) < _WIDEST_STEP_YEARS) & (curve.years[1:] < _NEAR_YEARS)
    hiding = _HIDDEN_AT_FIRST * (
        np.diff(np.searchsorted([at for at, _ in before], curve.ts_ns, "right")) == 0
    )
    while possible.any() and (step := _largest_step(curve._replace(y=y), possible, hiding)):
        start_ns, end_ns = curve.ts_ns[step.after - 1 : step.after + 1].tolist()
        ex_ns = next((at for at, _ in before if start_ns < at <= end_ns), 0)
        ex_ns = ex_ns or (start_ns + end_ns) // 2
        ex_ns = max(end_ns - _MORNING_NS, ex_ns) if step.is_last_moment else ex_ns
        cash = -math.expm1(-step.size) * math.exp(curve.y[step.after - 1])
        found.append(Dividend(ex_ns, cash))
        y[step.after :] += step.size
        possible &= np.abs(curve.years[1:] - curve.years[step.after]) > _WIDEST_STEP_YEARS
    return tuple(sorted(found)[:1])


def other_dates(chain: Chain, now: Moment, dividend: Dividend) -> list[Dividend]:
    """It in each third of its gap, and on the last day. Only parity can tell these apart."""
    times_ns = np.append(now.ts_ns, chain.expiries["expiry_ns"])
    after = int(times_ns.searchsorted(dividend.ex_ns))
    start_ns, end_ns = times_ns[after - 1 : after + 1].tolist()
    thirds_ns = (start_ns + sixths * (end_ns - start_ns) // 6 for sixths in (1, 3, 5))
    dates_ns = *thirds_ns, end_ns - _MORNING_NS
    return [
        Dividend(ex_ns, dividend.cash) for ex_ns in dates_ns if abs(ex_ns - dividend.ex_ns) > DAY_NS
    ]


def _curve(chain: Chain, now: Moment, s: Floats, before: tuple[Dividend, ...]) -> _Curve:
    """From the near expiries that have pairs; and before them the spot, as the first one has it.

    The given spot may be of another moment, so alone it only upholds a dividend found `before`.
    """
    expiries, terms, line = chain.expiries, chain.expiries["terms"], chain.expiries["parity"]
    # An unknown dividend bends the line of the next expiry, so that it may have been rejected.
    own = line["fresh"] >= MIN_PAIRS
    forward = np.where(own, line["strike"] + line["gap"] / terms["discount"], terms["forward"])
    known = (own | (terms["backing"] >= MIN_PAIRS)) & (terms["doubtful"] == 0) & (forward > 0)
    near = np.flatnonzero(known & (terms["years"] < _NEAR_YEARS + _WIDEST_STEP_YEARS))
    terms, error = terms[near], np.sqrt(line["gap_variance"][near]) / forward[near]
    last = expiries[near[-1] if len(near) else -1]
    apart = (
        _SECONDS_APART * s[last["first"] : last["end"]].min() / math.sqrt(last["terms"]["steps"])
    )
    y = np.log(forward[near] * terms["discount"])
    error = np.hypot(2 * error, max(_SETTLEMENT, apart))
    curve = _Curve(expiries["expiry_ns"][near], terms["years"], y, error)
    if not len(near):
        return curve
    spot, sigma = _spot_of_deep_calls(chain, now, near.item(0), s)
    if now.spot > 0 and any(ex_ns <= curve.ts_ns[0] for ex_ns, _ in before):
        spot, sigma = (spot, sigma) if spot > 0 else (now.spot, now.spot * error[0])
    # Stale calls also stand above parity, but then a given spot does not bear them out.
    if not spot > 0 or abs(math.log(spot / now.spot)) > abs(y[0] - math.log(now.spot)):
        return curve
    first = now.ts_ns, 0.0, math.log(spot), sigma / spot
    return _Curve._make(np.append(*pair) for pair in zip(first, curve, strict=True))


@kernel
def _spot_of_deep_calls(chain: Chain, now: Moment, e: int, s: Floats) -> tuple[float, float]:
    """And its error. Deep quotes may all lean one way, so a step must be beyond their spreads."""
    expiry, total, moment, square, count, least = chain.expiries[e], 0.0, 0.0, 0.0, 0, np.inf
    for i in straddles(expiry):
        call, put, strike = chain.quotes[i, CALL], chain.quotes[i, PUT], chain.strike[i]
        if (
            has_market(call)
            and put.bid <= put.ask
            and math.log(expiry.terms.forward / strike) > _DEEP * s[i]
        ):
            gap = (
                call_less_put(call, put)
                + parity_move(expiry)
                + (call.carried.premium if is_present(call, now) else call.carried.stripped)
            )
            half = half_spread(call, put) + call.carried.vol_error + _SETTLEMENT * strike
            spot, weight = gap + strike * expiry.terms.discount, half**-2
            total = total + weight
            moment = moment + weight * spot
            square = square + weight * spot**2
            count, least = count + 1, min(least, half)
    if count < MIN_PAIRS:
        return np.nan, np.nan
    return moment / total, max(least / 3.0, math.sqrt(abs(square / total - (moment / total) ** 2)))


class _Step(NamedTuple):
    after: int
    """The first point of the curve that is past it."""
    size: float
    is_last_moment: bool
    """Whether that point hides as much of it as an expiry on the ex-date does."""


def _largest_step(curve: _Curve, possible: Bools, hiding: Floats) -> _Step | None:
    """For its error, among the `possible` gaps between two points; if any is a dividend.

    The point after each gap is `hiding` that share of one.
    """
    _, years, y, error = curve
    falls = sorted(((y[:-1] - y[1:]) / (years[1:] - years[:-1])).tolist())
    others = falls[: max(len(falls) - 2, 1)]  # A dividend steepens its own gap and the next.
    borrow = max(median(others), 0.0) if len(falls) > 1 else 0.0
    y = y + borrow * years - y[0]
    covariance = np.diag(error**2) + 1.0 + _BORROW_SIGMA**2 * np.outer(years, years)
    covariance += (_WALK[0] + _WALK[1] * borrow) ** 2 * np.minimum.outer(years, years)
    precision, steps = np.linalg.inv(covariance), -np.tri(len(y))[:, 1:]
    steps[1:] += np.diag(hiding)
    information = np.einsum("ij,ij->j", steps, precision @ steps)
    sizes = y @ precision @ steps / information
    scores = possible * sizes * np.sqrt(information)
    gap = int(scores.argmax())
    if scores[gap] < _SIGNIFICANT:
        return None
    smear = _SMEAR * bool(hiding[gap]) * (years > years[gap])
    smear[gap + 1] = _SMEAR_A_YEAR * (years[gap + 1] - years[gap])
    size, scatter = _fit_step(y, steps[:, gap], covariance + np.diag((sizes[gap] * smear) ** 2))
    if scores[gap] < _SIGNIFICANT * scatter or size < _SMALLEST:
        return None
    alone = precision[gap + 1, gap + 1]  # Of that point's miss, when it is left out.
    hidden = hiding[gap] + precision[gap + 1] @ (y - size * steps[:, gap]) / alone / size
    least = max(_HIDDEN + 0.5 * hiding[gap], 2.0 / math.sqrt(alone) / size * bool(hiding[gap]))
    return _Step(gap + 1, size, bool(hidden > least))


class _StepFit(NamedTuple):
    size: float
    scatter: float
    """Of what is left, in its errors; at least 1."""


def _fit_step(y: Floats, step: Floats, covariance: Floats) -> _StepFit:
    precision = np.linalg.inv(covariance)
    size = y @ precision @ step / (step @ precision @ step)
    left = y - size * step
    chi_square = float(left @ precision @ left) / max(len(y) - 2, 1)
    return _StepFit(float(size), math.sqrt(max(chi_square, 1.0)))
