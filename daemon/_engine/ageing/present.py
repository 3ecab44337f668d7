"""Carries each quote from the moment that it came to the present.

A quote keeps the volatility that it had on arrival, with the events taken out, and its forward
moves with the log spot. How far that can be trusted is an error in log volatility, of four causes:

    move = MOVE x change in log spot / s        smiles do not stay at their strikes
    time = TIME x sqrt(steps since) x response
    drift                                    the other quotes' volatility has moved
    surprise                                 an event, or a dividend of unknown date, may have come

`response` is how much an expiry's volatility moves, for a given move in the shortest. The constants
are empirical, from SPX.
"""

import math

from ngarch.daemon._conventions.calendar import YEAR_NS
from ngarch.daemon._engine.ageing.observation import (
    deviation,
    interest_since,
    lacks_observation,
    observe,
)
from ngarch.daemon._engine.records.chain import (
    CALL,
    CHANGED,
    Chain,
    Moment,
    Record,
    Records,
    has_market,
    is_present,
    slots,
)
from ngarch.daemon._engine.records.scratch import Scratch
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.jit import formula, routine
from ngarch.surrogate._options.black import black
from ngarch.surrogate._options.special import exp, log

MOVE = 0.2  # In log volatility, for a move of one deviation,
_TIME = 0.06  # and for one step.
_HALF_RESPONSE_STEPS = 50.0  # The maturity at which the squared response is a half.
_BASIS_MOVE = 0.015  # The error of a log forward that follows the log spot: for each unit of move,
_BASIS_TIME = 1e-4  # and for each sqrt(step).
_DELTA_OVER_VEGA = math.sqrt(math.pi / 2)  # At the money.
_MOVE_ROW, _GROWTH, _FORWARD, _STRIKE, _S, _K, _VALUE, _NEAR, _DENSITY = range(
    9
)  # Rows of scratch.


@formula
def response(steps: float) -> float:
    return math.sqrt(_squared_response(steps))


@formula
def _squared_response(steps: float) -> float:
    return _HALF_RESPONSE_STEPS / (_HALF_RESPONSE_STEPS + steps)


@formula
def age_of(quote: Record, steps: float, s: float, now: Moment) -> float:
    """Returns the error from time, drift and surprise.

    In its last session an expiry goes its own way.
    """
    since = max(now.clock - quote.clock, 0.0)
    reaction = _squared_response(steps) + 4.0 / (steps + since)
    return math.sqrt(
        _TIME**2 * since * reaction + quote.drift.vol**2 + surprise(quote, s, now) ** 2
    )


@formula
def surprise(quote: Record, s: float, now: Moment) -> float:
    """Returns the error from an event or a dividend that may have come since a quote did."""
    is_older = quote.ts_ns < now.passed.surprise_ns
    return step_error(now.passed.variance, now.passed.cash, s) if is_older else 0.0


@formula
def step_error(variance: float, move: float, s: float) -> float:
    """Returns the change in log s that moves a price at the money as much as these changes would.

    They are in the total variance and in the log forward.
    """
    return min((0.5 * variance / s + _DELTA_OVER_VEGA * move) / s, 1.0)


@formula
def carried(
    quote: Record, expiry: Record, strike: float, right: int, now: Moment, move: float
) -> tuple[float, float, float]:
    """After a move in the log spot: its `shift`, F dV/dF and s dV/ds."""
    forward, discount = quote.carried.forward * exp(move), quote.carried.discount
    discount *= interest_since(quote, expiry, now)
    k, s = log(strike / forward), deviation(quote, expiry, now) + 1e-100
    return _shifted(quote, strike, right, (forward, discount, k, s), black(k, s))


@formula
def _shifted(
    quote: Record,
    strike: float,
    right: int,
    terms: tuple[float, float, float, float],
    worth: tuple[float, float, float],
) -> tuple[float, float, float]:
    (forward, discount, k, s), (value, near, density) = terms, worth
    sign, scale = 1.0 if right == CALL else -1.0, min(strike, forward)
    slope = scale * (near if k >= 0.0 else value - near)
    if (k < 0.0) == (right == CALL):
        slope += sign * forward
    before = 0.5 * (quote.bid + quote.ask)
    if not quote.carried.vol:  # What is not time value stays as it was.
        before = (
            quote.carried.discount * max(sign * (quote.carried.forward - strike), 0.0)
            + quote.carried.stripped
        )
    after = discount * (max(sign * (forward - strike), 0.0) + scale * value)
    return after - before, discount * slope, discount * scale * density * s


@routine
def carry(chain: Chain, run: Records, now: Moment, scratch: Scratch) -> None:
    """Sets each quote's shift and errors."""
    places, past, unobserved = scratch.places, 0, 0
    for e in range(len(run)):
        expiry = run[e]
        for slot in slots(expiry):
            quote = chain.quotes[slot // 2, slot % 2]
            quote.carried.shift, quote.carried.vol_error = -quote.carried.premium, 0.0
            quote.carried.forward_error = 0.0
            if not is_present(quote, now) and has_market(quote) and expiry.terms.forward > 0.0:
                places[2, past], places[3, past], past = slot, e, past + 1
                if lacks_observation(chain, expiry, slot, now):
                    places[0, unobserved], places[1, unobserved] = slot, e
                    unobserved += 1
    if unobserved:
        observe(chain, run, now, unobserved, scratch)
    if past:
        _carry_past(chain, run, now, places[2][:past], places[3], scratch.numbers)


@formula
def _carry_past(
    chain: Chain, run: Records, now: Moment, past: Ints, owners: Ints, rows: Floats
) -> None:
    for i in range(len(past)):
        quote, expiry = chain.quotes[past[i] // 2, past[i] % 2], run[owners[i]]
        rows[_MOVE_ROW, i] = now.log_spot - quote.log_spot
        rows[_GROWTH, i] = expiry.terms.rate * (now.ts_ns - quote.ts_ns) * (1 / YEAR_NS)
        rows[_FORWARD, i], rows[_STRIKE, i] = quote.carried.forward, chain.strike[past[i] // 2]
        rows[_S, i] = deviation(quote, expiry, now) + 1e-100
    _revalue(rows, len(past))
    for i in range(len(past)):
        quote, expiry = chain.quotes[past[i] // 2, past[i] % 2], run[owners[i]]
        move, strike, steps = rows[_MOVE_ROW, i], rows[_STRIKE, i], expiry.terms.steps
        discount = rows[_GROWTH, i] * quote.carried.discount
        terms = rows[_FORWARD, i], discount, rows[_K, i], rows[_S, i]
        worth = rows[_VALUE, i], rows[_NEAR, i], rows[_DENSITY, i]
        quote.carried.shift, slope, vega = _shifted(quote, strike, past[i] % 2, terms, worth)
        unseen = 0.0 if quote.news == CHANGED else now.vol_move**2 * _squared_response(steps)
        s = rows[_S, i] + 1e-9
        variance = (MOVE * move / s) ** 2 + unseen + age_of(quote, steps, s, now) ** 2
        quote.carried.vol_error = vega * math.sqrt(variance)
        since = max(now.clock - quote.clock, 0.0)
        basis = _BASIS_MOVE * abs(move) + _BASIS_TIME * math.sqrt(since)
        basis += now.passed.cash if quote.ts_ns < now.passed.surprise_ns else 0.0
        quote.carried.forward_error = abs(slope) * basis * (1.0 + 2.0 * expiry.terms.years)


@routine
def _revalue(rows: Floats, count: int) -> None:
    """From the rows move, interest, forward, strike and s, in loops that vectorise.

    Compounds the interest and moves the forward in place, and fills in k and what `black` gives.
    """
    move, growth, forward = rows[_MOVE_ROW], rows[_GROWTH], rows[_FORWARD]
    strike, s, k = rows[_STRIKE], rows[_S], rows[_K]
    value, near, density = rows[_VALUE], rows[_NEAR], rows[_DENSITY]
    for i in range(count):
        growth[i], forward[i] = exp(growth[i]), forward[i] * exp(move[i])
    for i in range(count):
        k[i] = log(strike[i] / forward[i])
    for i in range(count):
        value[i], near[i], density[i] = black(k[i], s[i])
