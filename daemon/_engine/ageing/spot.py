"""Follows the log spot through put-call parity among the newest quotes.

A new quote and its twin, carried if it is old, miss parity by

    C - P - discount x (forward - strike) = a z + b v + noise

where z is the log spot's error, and v is a change in all log volatilities that only the new quote
has seen. Two new quotes have b = 0. A robust regression finds z and v, each with a prior at zero.
"""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._engine.ageing import jumps, pairs
from ngarch.daemon._engine.ageing.jumps import FEWEST_UNUSUAL, UNUSUAL
from ngarch.daemon._engine.ageing.observation import deviation
from ngarch.daemon._engine.ageing.pairs import Pairs
from ngarch.daemon._engine.ageing.present import MOVE, age_of, carried, response
from ngarch.daemon._engine.records.chain import CALL, LATE, REPEATED, Chain, Moment, is_present
from ngarch.daemon._engine.records.robust import median
from ngarch.daemon._engine.records.scratch import Scratch
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, routine

_MISS, _A, _B, _NOISE, _SORTED, _WITHOUT = range(6)
_ROUNDS = 12  # Of the regression: enough for a split,
_LONGEST_STEP = 0.5  # though one moves z by no more than this, over which parity is nearly linear.
_MOST_SORTED = 25  # Misses that the typical one is taken from.
_BASIS = 1e-4  # How far the log spot may be from a new spot: a basis point,
_BASIS_MOVE = 0.1  # and this share of the spot's move.
_BURST = 4.0  # How much faster than its volatility says a market may move, for a moment.
_VOL = 0.02  # The prior deviation of v on an ordinary tick,
_UNUSUAL_VOL = 0.3  # and on one whose pairs miss by far more than that explains.
_JUMP = 0.5  # Of a step's volatility: a larger z must be confirmed.
_SHARP = 0.1  # Of the same: an error in z that matters to no price.
_WILD = 10.0  # The typical miss, in standard errors, at which no log spot explains the pairs.
_FIRST_QUOTE = 0.01  # The noise of a strike's first quotes, which cannot say what has changed.
_INDEPENDENT = 4.0  # Mids are off together, so all the pairs say no more than so many of the best.


class SinceLastTick(NamedTuple):
    """What has happened since the last tick."""

    steps: float
    events: int
    move: float
    """In the log spot, by the spot."""
    spot_given: bool
    spot_moved: bool
    correction: float
    """What the quotes added to the log spot on the last tick. A spot that lags goes on lagging."""
    news: int
    """CHANGED; or LATE, to find the log spot that some late quotes came at."""


class Correction(NamedTuple):
    log_spot: float
    """z. It is NaN while there is too little to believe a jump on."""
    vol: float
    """v."""


class _Prior(NamedTuple):
    """Standard deviations."""

    ordinary: float
    """Of z on an ordinary tick, by which misses are judged."""
    log_spot: float
    vol: float


class _Estimate(NamedTuple):
    log_spot: float
    vol: float
    variance: float
    """Of the log spot."""
    typical_miss: float


@routine
def log_spot_error(chain: Chain, now: Moment, since: SinceLastTick, scratch: Scratch) -> Correction:
    """What the new quotes add to the log spot, and to volatility."""
    chosen, rows = pairs.pick(chain, since.news, scratch), scratch.numbers
    count = len(chosen.strikes)
    if not count:
        return Correction(0.0, 0.0)
    pairs.prepare(chain, now, since.news, chosen, scratch)
    _linearise_all(chain, now, since.news, chosen, 0.0, rows)
    sigma = _ordinary_sigma(since, chosen.vol)
    prior, unusual = _Prior(sigma, sigma, _VOL), _typical_miss(rows, count, 0.0, sigma) > UNUSUAL
    if unusual:
        if count < FEWEST_UNUSUAL:
            return Correction(np.nan, 0.0)
        _standardise(rows, count, 0.0, sigma, rows[_WITHOUT])
        free = chosen.wholly_new >= FEWEST_UNUSUAL or not since.spot_given
        prior = _Prior(sigma, 1.0 if free else sigma, _UNUSUAL_VOL)
    found = _regress(chain, now, since.news, chosen, prior, rows)
    if not math.isfinite(found.log_spot):
        return Correction(0.0, 0.0)
    if unusual and since.news != LATE:
        return _if_confirmed(chain, now, since, chosen, found, sigma, rows)
    return Correction(found.log_spot, found.vol)


@formula
def _ordinary_sigma(since: SinceLastTick, vol: float) -> float:
    """How far the log spot may have moved beyond what the spot says."""
    diffusion = vol * math.sqrt(since.steps)
    if since.spot_moved:
        return math.hypot(_BASIS, _BASIS_MOVE * max(diffusion, abs(since.move)))
    return (
        _BURST * diffusion
        + min(abs(since.correction), diffusion * _BURST)
        + (0.2 if since.spot_given else 1.0) * _BASIS
    )


@formula
def _regress(
    chain: Chain, now: Moment, news: int, chosen: Pairs, prior: _Prior, rows: Floats
) -> _Estimate:
    """Gauss-Newton from zero, where `rows` are linearised, with weights that drop wild pairs."""
    found = _Estimate(0.0, 0.0, 0.0, 1.0)
    for attempt in range(_ROUNDS):
        if attempt:
            _linearise_all(chain, now, news, chosen, found.log_spot, rows)
        before, found = found.log_spot, _step(rows, len(chosen.strikes), found, prior)
        step = abs(found.log_spot - before)
        if not step >= (_BASIS if found.typical_miss == 1.0 else 0.1 * _BASIS):
            break
    return found


@formula
def _step(rows: Floats, count: int, last: _Estimate, prior: _Prior) -> _Estimate:
    """Solves the normal equations [[aa, ab], [ab, bb]] (step, v) = (ay, by), y being the miss."""
    typical = _typical_miss(rows, count, last.vol, prior.ordinary)
    aa = ab = bb = ay = by = best = 0.0
    for i in range(count):
        miss, a, b = rows[_MISS, i], rows[_A, i], rows[_B, i]
        excess = _standard_miss(rows[:, i], last.vol, prior.ordinary) / (3.0 * typical)
        weight = 1.0 / (rows[_NOISE, i] * (1.0 + excess**4)) ** 2
        aa, ab, bb = aa + weight * a * a, ab + weight * a * b, bb + weight * b * b
        ay, by = ay + weight * a * miss, by + weight * b * miss
        best = max(best, weight * a * a)
    overlap = 1.0 + aa / (_INDEPENDENT * best)
    aa, ay = aa + overlap / prior.log_spot**2, ay - last.log_spot * overlap / prior.log_spot**2
    bb += overlap / prior.vol**2
    determinant = aa * bb - ab * ab
    step, vol = (bb * ay - ab * by) / determinant, (aa * by - ab * ay) / determinant
    step = min(max(step, -_LONGEST_STEP), _LONGEST_STEP) if math.isfinite(step) else np.nan
    return _Estimate(last.log_spot + step, vol, overlap * bb / determinant, typical)


@formula
def _if_confirmed(
    chain: Chain,
    now: Moment,
    since: SinceLastTick,
    chosen: Pairs,
    found: _Estimate,
    sigma: float,
    rows: Floats,
) -> Correction:
    # It is no jump to say that the spot's move was false.
    jump, wild = (
        min(abs(found.log_spot), abs(found.log_spot + since.move)),
        found.typical_miss > _WILD,
    )
    if jump > _JUMP * chosen.vol or wild:
        without, given = rows[_WITHOUT], rows[_SORTED]
        _standardise(rows, len(chosen.owners), found.vol, sigma, given)
        sharp = found.variance < (_SHARP * chosen.vol) ** 2
        if not jumps.confirm(chain.expiries, now.ts_ns, chosen.owners, without, given, sharp):
            return Correction(np.nan, 0.0)
    if jump > _SHARP * chosen.vol and not wild:
        jumps.await_the_rest(chain.expiries)
    return Correction(0.0 if wild else found.log_spot, found.vol)


@formula
def _typical_miss(rows: Floats, count: int, v: float, sigma: float) -> float:
    """At least 1. It is two thirds of the way up, because wide quotes never miss."""
    misses, taken = rows[_SORTED], min(count, _MOST_SORTED)
    for j in range(taken):
        misses[j] = _standard_miss(rows[:, j * count // taken], v, sigma)
    median(misses, taken)
    return float(max(misses[(2 * taken - 1) // 3], 1.0))


@formula
def _standardise(rows: Floats, count: int, v: float, sigma: float, misses: Floats) -> None:
    for i in range(count):
        misses[i] = _standard_miss(rows[:, i], v, sigma)


@routine
def _linearise_all(
    chain: Chain, now: Moment, news: int, chosen: Pairs, z: float, rows: Floats
) -> None:
    for i in range(len(chosen.strikes)):
        _linearise(chain, now, chosen.owners[i], chosen.strikes[i], news, z, rows[:, i])


@formula
def _linearise(
    chain: Chain, now: Moment, e: int, index: int, news: int, z: float, row: Floats
) -> None:
    """New quotes move the present by z, where old ones are carried; late ones move themselves."""
    expiry, strike, ahead = chain.expiries[e], chain.strike[index], 0.0 if news == LATE else z
    exposure = expiry.terms.discount * expiry.terms.forward * math.exp(ahead)
    miss, a, b, variance = expiry.terms.discount * strike - exposure, exposure, 0.0, 0.0
    variance += (expiry.terms.error * exposure) ** 2 + (expiry.terms.discount_error * miss) ** 2
    variance += 0.0 if chain.last_vol[index] > 0.0 else (_FIRST_QUOTE * exposure) ** 2
    for right in range(2):
        quote, sign = chain.quotes[index, right], 1.0 if right == CALL else -1.0
        new = quote.news == LATE if news == LATE else quote.news >= REPEATED
        miss += sign * 0.5 * (quote.bid + quote.ask)
        variance += (0.25 * (quote.ask - quote.bid) + 1e-7 * strike) ** 2
        variance += (0.1 * quote.carried.premium) ** 2
        if new and is_present(quote, now):
            miss -= sign * quote.carried.premium
            continue
        move = now.log_spot + ahead - quote.log_spot - (z if new else 0.0)
        shift, slope, vega = carried(quote, expiry, strike, right, now, move)
        miss += sign * shift
        if not new:
            s = deviation(quote, expiry, now) + 1e-9
            error = math.hypot(MOVE * move / s, age_of(quote, expiry.terms.steps, s, now))
            a, b = a - sign * slope, -sign * vega * response(expiry.terms.steps)
            variance += (vega * error) ** 2
    row[_MISS], row[_A], row[_B], row[_NOISE] = miss, a, b, math.sqrt(variance)


@formula
def _standard_miss(row: Floats, v: float, sigma: float) -> float:
    """Its miss, in units of what an ordinary tick would explain."""
    usual = math.sqrt(row[_NOISE] ** 2 + (row[_A] * sigma) ** 2 + (row[_B] * _VOL) ** 2)
    return float(abs(row[_MISS] - row[_B] * v) / usual)
