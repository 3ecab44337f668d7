"""Follows the underlying's level through put-call parity among the newest quotes.

A new quote and its twin, carried if it is old, miss parity by

    C - P - discount x (forward - strike) = a z + b v + noise

where z is the level's error, and v is a change in all log volatilities that only the new quote has
seen. Two new quotes have b = 0. A robust regression finds z and v, each with a prior at zero.
"""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._market.carry import (
    MOVE,
    age_of,
    carried,
    has_market,
    is_present,
    response,
)
from ngarch.daemon._market.chain import CALL, LATE, PUT, REPEATED, Chain, Moment
from ngarch.daemon._market.dispute import BELIEVED, DISPUTED, FEWEST_TO_UPSET, UPSET, hear
from ngarch.daemon._market.exercise import strip_quote
from ngarch.daemon._market.medians import median
from ngarch.daemon._market.observation import lacks_observation, observe
from ngarch.daemon._market.rest import Scratch
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.jit import formula, routine

_MOST_RUNGS, _MOST_SORTED, _ROUNDS = 128, 25, 12
_MISS, _A, _B, _NOISE, _SORTED, _WITHOUT = range(6)
# Empirical deviations: of z beside a new spot, as a level and for each unit of its move; and of v.
_BASIS, _BASIS_MOVE, _VOL, _UPSET_VOL = 1e-4, 0.1, 0.02, 0.3
_BURST = 4.0  # How much faster than its volatility says a market may move, for a moment.
# An upset needs a hearing if z is over this share of a step's volatility, or leaves this surprise.
_JUMP, _WILD = 0.5, 10.0
_SHARP = 0.1  # Of a step's volatility: the error within which a jump must be known.
_FIRST_QUOTE = 0.01  # The noise of a rung's first quotes, which cannot say what has changed.
_MOST_WITNESSES = 4.0  # All the rungs together say no more than this many of the best one.


class Outlook(NamedTuple):
    """What has happened since the last tick."""

    steps: float
    move: float
    """In the level, by the spot."""
    spot_given: bool
    spot_moved: bool
    news: int
    """CHANGED; or LATE, to find the level that some late quotes came at."""


@routine
def level_error(
    chain: Chain, now: Moment, outlook: Outlook, scratch: Scratch
) -> tuple[float, float]:
    """z, to add to the level, and v. z is NaN while there is too little to believe a jump on."""
    rungs, owners = scratch.places[2], scratch.places[3]
    count, pairs, vol = _witnesses(chain, outlook.news, rungs, owners)
    if not count:
        return 0.0, 0.0
    _prepare(chain, now, outlook.news, rungs[:count], owners, scratch)
    doubt = vol * math.sqrt(outlook.steps) + 0.2 * _BASIS
    if outlook.spot_moved:
        doubt = math.hypot(_BASIS, _BASIS_MOVE * max(doubt, abs(outlook.move)))
    elif not outlook.spot_given:
        doubt = _BURST * doubt + _BASIS
    rows, surprises = scratch.numbers, scratch.numbers[_SORTED]
    z = v = variance = 0.0
    z_doubt, v_doubt, typical, upset = doubt, _VOL, 1.0, False
    for attempt in range(_ROUNDS):
        for i in range(count):
            _linearise(chain, now, owners[i], rungs[i], outlook.news, z, rows[:, i])
        sorted_ = min(count, _MOST_SORTED)
        for j in range(sorted_):
            surprises[j] = _surprise(rows[:, j * count // sorted_], v, doubt)
        median(surprises, sorted_)
        typical = max(surprises[(2 * sorted_ - 1) // 3], 1.0)  # Wide quotes are never surprised.
        if not attempt and typical > UPSET:
            if count < FEWEST_TO_UPSET:
                return np.nan, 0.0
            for i in range(count):
                rows[_WITHOUT, i] = _surprise(rows[:, i], v, doubt)
            v_doubt, upset = _UPSET_VOL, True
            z_doubt = 1.0 if pairs >= FEWEST_TO_UPSET or not outlook.spot_given else doubt

        aa = ab = bb = ay = by = best = 0.0
        for i in range(count):
            miss, a, b = rows[_MISS, i], rows[_A, i], rows[_B, i]
            excess = _surprise(rows[:, i], v, doubt) / (3.0 * typical)
            weight = 1.0 / (rows[_NOISE, i] * (1.0 + excess**4)) ** 2
            aa, ab, bb = aa + weight * a * a, ab + weight * a * b, bb + weight * b * b
            ay, by = ay + weight * a * miss, by + weight * b * miss
            best = max(best, weight * a * a)
        loss = 1.0 + aa / (_MOST_WITNESSES * best)  # Mids that are off are off together.
        aa, ay, bb = aa + loss / z_doubt**2, ay - z * loss / z_doubt**2, bb + loss / v_doubt**2
        determinant = aa * bb - ab * ab
        step, v = (bb * ay - ab * by) / determinant, (aa * by - ab * ay) / determinant
        variance = loss * bb / determinant
        if not math.isfinite(step):
            return 0.0, 0.0
        z += min(max(step, -0.5), 0.5)
        if abs(step) < 0.1 * _BASIS or (typical == 1.0 and abs(step) < _BASIS):
            break
    jump = min(abs(z), abs(z + outlook.move))  # It is none to say that the spot's move was false.
    if upset and outlook.news != LATE and (jump > _JUMP * vol or typical > _WILD):
        for i in range(count):
            surprises[i] = _surprise(rows[:, i], v, doubt)
        sharp = variance < (_SHARP * vol) ** 2
        verdict = hear(chain.expiries, now.ts_ns, owners[:count], rows[_WITHOUT], surprises, sharp)
        if verdict != BELIEVED:
            return np.nan if verdict == DISPUTED else 0.0, 0.0
        if typical > _WILD:  # No level explains them, though they are most of the book.
            return 0.0, v
    return z, v


@formula
def _witnesses(chain: Chain, news: int, rungs: Ints, owners: Ints) -> tuple[int, int, float]:
    """Picks rungs with a new quote and a twin: their count, the wholly new, and a step's vol."""
    arrivals = 0
    for expiry in chain.expiries:
        arrivals += expiry["arrivals"]
    stride = max(arrivals // (2 * _MOST_RUNGS), 1)
    found = _find_new(chain, news, stride, rungs, owners)
    if stride > 1 and found < _MOST_RUNGS // 2:  # Most of what came was repeats.
        found = _find_new(chain, news, 1, rungs, owners)
    count, pairs, vol = min(found, _MOST_RUNGS), 0, 1.0
    for i in range(count):
        rungs[i], owners[i] = rungs[i * found // count], owners[i * found // count]
        pairs += chain.quotes[rungs[i], PUT]["news"] == chain.quotes[rungs[i], CALL]["news"]
        vol = chain.last_vol[rungs[i]] if chain.last_vol[rungs[i]] < vol else vol
    return count, pairs, vol if vol < 1.0 else 0.02


@routine
def _find_new(chain: Chain, news: int, stride: int, rungs: Ints, owners: Ints) -> int:
    """Looks at one rung in `stride`. When it runs out of room, it keeps every other one."""
    found = seen = 0
    kept_one_in = 1
    for e in range(len(chain.expiries)):
        expiry = chain.expiries[e]
        if (
            not (expiry["arrivals"] or news == LATE)
            or (expiry["doubtful"] and not expiry["disputed_ns"])
            or not expiry["forward"] > 0.0
        ):
            continue
        american = expiry["solved_forward"] > 0.0  # Then a new rung has no premium yet.
        for rung in range(expiry["first"] + -expiry["first"] % stride, expiry["end"], stride):
            put, call = chain.quotes[rung, PUT], chain.quotes[rung, CALL]
            new = put["news"] == news or call["news"] == news
            usable = chain.last_vol[rung] > 0.0 or not american
            if new and usable and has_market(put) and has_market(call):
                rungs[found], owners[found] = rung, e
                found, seen = found + (seen % kept_one_in == 0), seen + 1
                if found == 4 * _MOST_RUNGS:
                    found, kept_one_in = found // 2, 2 * kept_one_in
                    for i in range(found):
                        rungs[i], owners[i] = rungs[2 * i], owners[2 * i]
    return found


@formula
def _prepare(
    chain: Chain, now: Moment, news: int, rungs: Ints, owners: Ints, scratch: Scratch
) -> None:
    """Gives the witnesses their premia, and observes those that will have to be carried."""
    count = 0
    for i in range(len(rungs)):
        expiry = chain.expiries[owners[i]]
        for slot in range(2 * rungs[i], 2 * rungs[i] + 2):
            quote = chain.quotes[slot // 2, slot % 2]
            strip_quote(chain, expiry, slot)
            as_it_is = news != LATE and quote["news"] >= REPEATED and is_present(quote, now)
            if not as_it_is and lacks_observation(chain, expiry, slot, now):
                scratch.places[0, count], scratch.places[1, count] = slot, owners[i]
                count += 1
    if count:
        observe(chain, chain.expiries, now, count, scratch)


@formula
def _linearise(
    chain: Chain, now: Moment, e: int, rung: int, news: int, z: float, row: Floats
) -> None:
    """New quotes move the present by z, where old ones are carried; late ones move themselves."""
    expiry, strike, ahead = chain.expiries[e], chain.strike[rung], 0.0 if news == LATE else z
    exposure = expiry["discount"] * expiry["forward"] * math.exp(ahead)
    miss, a, b, variance = expiry["discount"] * strike - exposure, exposure, 0.0, 0.0
    variance += (expiry["error"] * exposure) ** 2 + (expiry["discount_error"] * miss) ** 2
    variance += 0.0 if chain.last_vol[rung] > 0.0 else (_FIRST_QUOTE * exposure) ** 2
    for right in range(2):
        quote, sign = chain.quotes[rung, right], 1.0 if right == CALL else -1.0
        new = quote["news"] == LATE if news == LATE else quote["news"] >= REPEATED
        miss += sign * 0.5 * (quote["bid"] + quote["ask"])
        variance += (0.25 * (quote["ask"] - quote["bid"]) + 1e-7 * strike) ** 2
        variance += (0.1 * quote["premium"]) ** 2
        if new and is_present(quote, now):
            miss -= sign * quote["premium"]
            continue
        move = now.level + ahead - quote["level"] - (z if new else 0.0)
        shift, slope, vega = carried(quote, expiry, strike, right, now, move)
        miss += sign * shift
        if not new:
            s = quote["vol"] * math.sqrt(expiry["steps"]) + 1e-9
            error = math.hypot(MOVE * move / s, age_of(quote, expiry["steps"], now))
            a, b = a - sign * slope, -sign * vega * response(expiry["steps"])
            variance += (vega * error) ** 2
    row[_MISS], row[_A], row[_B], row[_NOISE] = miss, a, b, math.sqrt(variance)


@formula
def _surprise(row: Floats, v: float, doubt: float) -> float:
    """Its miss, in units of what an ordinary tick would explain."""
    usual = math.sqrt(row[_NOISE] ** 2 + (row[_A] * doubt) ** 2 + (row[_B] * _VOL) ** 2)
    return float(abs(row[_MISS] - row[_B] * v) / usual)
