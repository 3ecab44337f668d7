"""Carries each quote from the moment that it came to the present.

A quote keeps the volatility that it had on arrival, and its forward moves with the level. How far
that can be trusted is an error in log volatility, with three independent causes:

    move = MOVE x change in level / s        smiles do not stay at their strikes
    time = TIME x sqrt(steps since) x response
    stir                                     the other quotes' volatility has moved: see `ageing`

`response` is how much an expiry's volatility moves, for a given move in the shortest. The constants
are empirical, from SPX.
"""

import math

import numpy as np

from ngarch.daemon._conventions.calendar import YEAR_NS
from ngarch.daemon._market.chain import (
    CALL,
    CHANGED,
    LATE,
    REPEATED,
    SETTLED,
    Chain,
    Moment,
    Record,
)
from ngarch.daemon._market.exercise import settled_premium
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._model.black import black, implied_deviations
from ngarch.surrogate._model.special import exp, log

MOVE, _TIME = 0.2, 0.06
_HALF_RESPONSE_STEPS = 20.0
# The error in log forward, over the level: for each unit of move, and for each sqrt(step).
_BASIS_MOVE, _BASIS_TIME = 0.02, 1e-4
_WIDEST = 0.7  # From bid to ask, in log volatility: a quote that is wider says nothing.
_PREMIUM = 0.2  # The doubt in a premium in the money, where exercise can hide the volatility.
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_FROZEN = 1.5  # Spreads by which a quote should have moved, for its repeat to be disbelieved.


@formula
def has_market(quote: Record) -> bool:
    return bool(0.0 < quote["bid"] <= quote["ask"])


@formula
def is_present(quote: Record, now: Moment) -> bool:
    return bool(quote["level"] == now.level and quote["clock"] == now.clock)


@formula
def response(steps: float) -> float:
    return 1.0 / math.sqrt(1.0 + steps / _HALF_RESPONSE_STEPS)


@formula
def age_of(quote: Record, steps: float, now: Moment) -> float:
    """The error from time and from stir. In its last session an expiry goes its own way."""
    return math.sqrt(_age_squared(quote, steps, now))


@formula
def _age_squared(quote: Record, steps: float, now: Moment) -> float:
    since, squared_response = (
        max(now.clock - quote["clock"], 0.0),
        1.0 / (1.0 + steps / _HALF_RESPONSE_STEPS),
    )
    return float(_TIME**2 * since * (squared_response + 4.0 / (steps + since)) + quote["stir"] ** 2)


@formula
def steps_then(quote: Record, expiry: Record, now: Moment) -> float:
    return float(expiry["steps"] + max(now.clock - quote["clock"], 0.0))


@formula
def _interest(quote: Record, expiry: Record, now: Moment) -> float:
    return exp(expiry["rate"] * (now.ts_ns - quote["ts_ns"]) / YEAR_NS)


@formula
def date(chain: Chain, expiry: Record, slot: int, now: Moment) -> None:
    """Sets the terms that a quote came under, from its expiry's now."""
    quote = chain.quotes[slot // 2, slot % 2]
    move, quote["stripped"] = quote["level"] - now.level, 0.0
    if quote["premium"]:
        s = chain.last_vol[slot // 2] * math.sqrt(expiry["steps"])
        quote["stripped"] = settled_premium(chain, expiry, slot, move, s)
    quote["forward"], quote["discount"], quote["vol"] = (
        expiry["forward"],
        expiry["discount"],
        np.nan,
    )
    if quote["level"] != now.level or quote["ts_ns"] != now.ts_ns:
        quote["forward"] *= exp(move)
        quote["discount"] /= _interest(quote, expiry, now)


@formula
def time_value(quote: Record, strike: float, right: int) -> float:
    """Of its mid when it came, as `black` has it."""
    forward = quote["forward"]
    intrinsic = max(forward - strike if right == CALL else strike - forward, 0.0)
    mid = (0.5 * (quote["bid"] + quote["ask"]) - quote["stripped"]) / quote["discount"]
    return float((mid - intrinsic) / min(forward, strike))


@formula
def carried(
    quote: Record, expiry: Record, strike: float, right: int, now: Moment, move: float
) -> tuple[float, float, float]:
    """After a move in the level: its `shift`, F dV/dF and s dV/ds."""
    forward, discount = quote["forward"] * exp(move), quote["discount"]
    discount *= _interest(quote, expiry, now)
    k, s = log(strike / forward), quote["vol"] * math.sqrt(expiry["steps"]) + 1e-100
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
    before = 0.5 * (quote["bid"] + quote["ask"])
    if not quote["vol"]:  # What is not time value stays as it was.
        before = (
            quote["discount"] * max(sign * (quote["forward"] - strike), 0.0) + quote["stripped"]
        )
    after = discount * (max(sign * (forward - strike), 0.0) + scale * value)
    return after - before, discount * slope, discount * scale * density * s


@kernel
def observe(chain: Chain, now: Moment, slots: Ints, owners: Ints) -> None:
    """Gives the quotes in these slots, of these expiries, the volatility that each came with."""
    k, value, half = np.empty(len(slots)), np.empty(len(slots)), np.empty(len(slots))
    for i in range(len(slots)):
        quote, strike = chain.quotes[slots[i] // 2, slots[i] % 2], chain.strike[slots[i] // 2]
        k[i], value[i] = strike / quote["forward"], time_value(quote, strike, slots[i] % 2)
        scale = quote["discount"] * min(strike, quote["forward"])
        inside = (strike < quote["forward"]) == (slots[i] % 2 == CALL)
        half[i] = (
            0.5 * (quote["ask"] - quote["bid"]) + inside * _PREMIUM * quote["stripped"]
        ) / scale
    s = _invert(k, value, half)
    for i in range(len(slots)):
        quote = chain.quotes[slots[i] // 2, slots[i] % 2]
        steps = steps_then(quote, chain.expiries[owners[i]], now)
        quote["vol"], quote["width"] = (s[i] / math.sqrt(steps) if s[i] > 0.0 else 0.0), half[i]


@kernel
def _invert(k: Floats, value: Floats, half: Floats) -> Floats:
    """Returns s. Takes the log of `k`, and turns the half spreads in value into widths.

    Volatility is nearly linear in the log of the time value, so that is how a stub is measured.
    """
    for i in range(len(k)):
        k[i] = log(k[i])
    s = implied_deviations(k, value)
    for i in range(len(k)):
        a, share = abs(k[i]) / s[i] - 0.5 * s[i], half[i] / value[i]
        width = half[i] * _ROOT_TWO_PI * exp(0.5 * a * a) / s[i]
        lopsided = (share > 0.5) & (share < 1.0) & (value[i] > 1e-9)
        stretch = log((1.0 + share) / (1.0 - share)) / share if lopsided else 2.0
        half[i] = np.inf if width * stretch > _WIDEST else width
    return s


@kernel
def observe_past(chain: Chain, now: Moment, every: bool) -> None:
    """Makes the observations that carrying needs: of quotes from the past, or of every one."""
    slots, owners = np.empty((2, 2 * len(chain.strike)), np.int64)
    count = 0
    for e in range(len(chain.expiries)):
        expiry = chain.expiries[e]
        for slot in range(2 * expiry["first"], 2 * expiry["end"]):
            quote = chain.quotes[slot // 2, slot % 2]
            new = quote["news"] >= REPEATED and is_present(quote, now)
            if (new and not every) or not has_market(quote) or not expiry["forward"] > 0.0:
                continue
            if quote["news"] != SETTLED or not quote["forward"] > 0.0:
                date(chain, expiry, slot, now)
            if math.isnan(quote["vol"]):
                slots[count], owners[count] = slot, e
                count += 1
    observe(chain, now, slots[:count], owners[:count])


@kernel
def move_late(chain: Chain, correction: float) -> None:
    """Corrects the level of this tick's late quotes."""
    for slot in range(2 * len(chain.strike)):
        quote = chain.quotes[slot // 2, slot % 2]
        if quote["news"] == LATE:
            quote["level"] += correction
            quote["first_level"] += correction if quote["changed"] else 0.0


@kernel
def review_arrivals(chain: Chain, now: Moment, correction: float) -> int:
    """Moves the new quotes with a correction to the level, which `now` already has.

    A feed that has frozen may still repeat itself. A quote that should have changed by now, and
    has not, goes back to the level at which it last did; the rest may be behind by what they
    should have moved. Returns how many go back.
    """
    frozen = 0
    for expiry in chain.expiries:
        root = math.sqrt(expiry["steps"])
        for slot in range(2 * expiry["first"], 2 * expiry["end"]):
            quote = chain.quotes[slot // 2, slot % 2]
            if quote["news"] < REPEATED:
                continue
            quote["level"] += correction
            quote["first_level"] += correction if quote["news"] == CHANGED else 0.0
            exposure = abs(quote["level"] - quote["first_level"]) * expiry["forward"]
            if exposure > 0.0 and has_market(quote):
                distance = chain.strike[slot // 2] / expiry["forward"] - 1.0
                nearest = max(abs(distance) - 0.5 * exposure / expiry["forward"], 0.0)
                d = nearest / (chain.last_vol[slot // 2] * root)
                delta = 0.5 * exp(-d * (0.717 + 0.416 * d)) if d >= 0.0 else 0.0  # Lin's N(-d).
                exposure *= 1.0 - delta if (distance < 0.0) == (slot % 2 == CALL) else delta
                if exposure > _FROZEN * (quote["ask"] - quote["bid"]):
                    quote["level"] = quote["first_level"]
                    frozen += 1
            quote["forward_error"] = exposure if exposure > 0.0 else 0.0
    return frozen


@kernel
def carry(chain: Chain, now: Moment) -> None:
    """Sets each quote's shift and errors."""
    widest = 0
    for expiry in chain.expiries:
        widest = max(widest, 2 * (expiry["end"] - expiry["first"]))
    slots, rows = np.empty(widest, np.int64), np.empty((9, widest))
    for expiry in chain.expiries:
        count, steps = 0, expiry["steps"]
        root, reaction = math.sqrt(steps), response(steps)
        for slot in range(2 * expiry["first"], 2 * expiry["end"]):
            quote = chain.quotes[slot // 2, slot % 2]
            quote["shift"], quote["vol_error"] = -quote["premium"], 0.0
            if quote["news"] != REPEATED:
                quote["forward_error"] = 0.0
            if has_market(quote) and expiry["forward"] > 0.0 and not is_present(quote, now):
                slots[count], rows[0, count] = slot, now.level - quote["level"]
                rows[1, count] = expiry["rate"] * (now.ts_ns - quote["ts_ns"]) * (1 / YEAR_NS)
                rows[2, count], rows[3, count] = quote["forward"], chain.strike[slot // 2]
                rows[4, count] = quote["vol"] * root + 1e-100
                count += 1
        if count:
            _revalue(rows, count)
        for i in range(count):
            quote, move = chain.quotes[slots[i] // 2, slots[i] % 2], rows[0, i]
            terms = rows[2, i], rows[1, i] * quote["discount"], rows[5, i], rows[4, i]
            worth = rows[6, i], rows[7, i], rows[8, i]
            quote["shift"], slope, vega = _shifted(quote, rows[3, i], slots[i] % 2, terms, worth)
            unseen = 0.0 if quote["news"] == CHANGED else now.vol_move * reaction
            variance = (MOVE * move / (rows[4, i] + 1e-9)) ** 2 + unseen**2
            quote["vol_error"] = vega * math.sqrt(variance + _age_squared(quote, steps, now))
            since = max(now.clock - quote["clock"], 0.0)
            basis = _BASIS_MOVE * abs(move) + _BASIS_TIME * math.sqrt(since)
            quote["forward_error"] = abs(slope) * basis * (1.0 + 2.0 * expiry["years"])


@kernel
def _revalue(rows: Floats, count: int) -> None:
    """From the rows move, interest, forward, strike and s, in loops that vectorise.

    Compounds the interest and moves the forward in place, and fills in k and what `black` gives.
    """
    move, growth, forward, strike, s, k = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    value, near, density = rows[6], rows[7], rows[8]
    for i in range(count):
        growth[i], forward[i] = exp(growth[i]), forward[i] * exp(move[i])
    for i in range(count):
        k[i] = log(strike[i] / forward[i])
    for i in range(count):
        value[i], near[i], density[i] = black(k[i], s[i])
