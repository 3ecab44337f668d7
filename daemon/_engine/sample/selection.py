"""Which quotes the model is fitted to, and how far each is trusted."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ngarch.daemon._engine.records.chain import CALL, PUT, Chain, indexes, strikes
from ngarch.daemon._engine.records.sample import Market, Sample
from ngarch.daemon._engine.sample.volatilities import DELTA, SOUND
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, routine, summing_kernel
from ngarch.surrogate._options.special import log

_SHORT_STEPS = 5.0  # A week: the default of `min_steps`. A longer setting is held to.
_FEWEST_CURRENT = 10  # Twice the parameters.
# A stale quote far in a wing has a large delta by its own volatility. So a strike is also too far
# out if it would be at this many times the volatility at the money. Index puts reach about 2.5.
_STEEPEST = 2.5
_HALF_TRUST = 0.02  # The error from age, in log volatility, that halves a quote's weight.
_USED = Verdict.USED.value


class Selection(NamedTuple):
    min_steps: float
    max_steps: float
    min_delta: float


class Fallback(NamedTuple):
    """What is fitted for want of better."""

    short: bool
    old: bool


class Judged(Struct, frozen=True):
    done: bool
    """False if an expiry had to be woken, and must be read first. The rest then mean nothing."""
    stale_share: float
    """Of the quoted strikes, in the maturities that are fitted."""
    only_short: bool
    """Whether nothing is quoted that is long enough to be fitted, so that the short is."""
    fitted_expiries: int
    longest_steps: float
    """Of those."""


@routine
def select(chain: Chain, rules: Selection, market: Market) -> Fallback:
    """Says of each reference quote that is still sound whether it is fitted.

    Short expiries are fitted if there are no others, and old quotes if there are too few current
    ones.
    """
    longest = 0.0
    for expiry in chain.expiries:
        for i in strikes(expiry):
            if market.s[i] > 0.0:
                longest = expiry.terms.steps
                break
    only_short = 0.0 < longest < min(rules.min_steps, _SHORT_STEPS)
    if only_short:
        rules = Selection(0.0, rules.max_steps, 0.0)
    for kind in (SOUND, Verdict.OLD.value):
        if _select(chain, rules, kind, market) >= _FEWEST_CURRENT:
            return Fallback(only_short, kind != SOUND)
    return Fallback(only_short, True)


@formula
def _select(chain: Chain, rules: Selection, kind: int, market: Market) -> int:
    used = 0
    for expiry in chain.expiries:
        if expiry.ageing.resting:
            used += expiry.sample.tally[_USED]
            continue
        forward, common = expiry.terms.forward, _USED
        if expiry.terms.steps < rules.min_steps:
            common = Verdict.TOO_SHORT.value
        elif expiry.terms.steps > rules.max_steps:
            common = Verdict.TOO_LONG.value
        money = expiry.sample.money[1] * math.sqrt(expiry.terms.steps)
        farthest = (
            _STEEPEST * money * math.sqrt(-2.0 * log(rules.min_delta))
            if rules.min_delta
            else np.inf
        )
        for i in strikes(expiry):
            if market.verdicts[i, market.right[i]] == kind and market.s[i] > 0.0:
                delta = market.worth[DELTA, i] * min(chain.strike[i], forward)
                low = common == _USED and (
                    delta < rules.min_delta * forward or abs(market.k[i]) > farthest
                )
                verdict = Verdict.LOW_DELTA.value if low else common
                market.verdicts[i, market.right[i]] = verdict
                used += verdict == _USED
    return used


def drop_all(market: Market, sample: Sample) -> None:
    """When there are too few to fit."""
    market.verdicts[market.verdicts == _USED] = Verdict.TOO_FEW
    parts = sample.expiries["sample"]
    parts["first"] = parts["end"] = 0
    for tally in (market.tally, parts["tally"].T):
        tally[Verdict.TOO_FEW] += tally[_USED]
        tally[_USED] = 0


@routine
def gather(market: Market, sample: Sample) -> tuple[int, float]:
    """Counts the verdicts, and packs the used quotes into `sample`.

    Returns the number of expiries used, and the steps of the longest.
    """
    longest = 0.0
    count, fitted, k, s, trust = 0, 0, sample.k, sample.s, sample.trust
    for verdict in range(len(market.tally)):
        market.tally[verdict] = 0
    for expiry in sample.expiries:
        tally, expiry.sample.first = expiry.sample.tally, count
        if not expiry.ageing.resting:
            for verdict in range(len(tally)):
                tally[verdict] = 0
            for i in strikes(expiry):
                tally[market.verdicts[i, PUT]] += 1
                tally[market.verdicts[i, CALL]] += 1
        for verdict in range(len(tally)):
            market.tally[verdict] += tally[verdict]
        for i in indexes(expiry.first, expiry.end if tally[_USED] else 0):
            if market.verdicts[i, market.right[i]] == _USED:
                k[count], s[count] = market.k[i], market.s[i]
                trust[count] = market.move[i] ** 2 + market.age[i] ** 2
                count += 1
        expiry.sample.end, fitted = count, fitted + (tally[_USED] > 0)
        longest = expiry.terms.steps if tally[_USED] else longest
    _trust(trust[:count])
    return fitted, longest


@summing_kernel
def _trust(squared_errors: Floats) -> None:
    """Turns errors from age into `Sample.trust`."""
    total, weights = 0.0, squared_errors
    for i in range(len(weights)):
        weights[i] = _HALF_TRUST**2 / (_HALF_TRUST**2 + squared_errors[i])
        total += weights[i]
    for i in range(len(weights)):
        weights[i] = math.sqrt(weights[i] * (len(weights) / total))
