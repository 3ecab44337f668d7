"""Which quotes the model is fitted to, and how far each is trusted."""

import math
from typing import NamedTuple

from ngarch.daemon._market.chain import (
    CALL,
    PUT,
    Chain,
    Market,
    Sample,
    indexes,
    rungs,
)
from ngarch.daemon._market.speakers import DELTA, SOUND
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, routine, summing_kernel

_SHORT_STEPS = 5.0
_FEWEST_CURRENT = 10
_HALF_TRUST = 0.02  # The error from age, in log volatility, that halves a quote's weight.
_USED = Verdict.USED.value


class Selection(NamedTuple):
    min_steps: float
    max_steps: float
    min_delta: float


@routine
def select(chain: Chain, rules: Selection, market: Market) -> tuple[bool, bool]:
    """Says of each speaker that is still sound whether it is fitted.

    Short expiries are fitted if there are no others, and old quotes if there are too few current
    ones. Returns whether the first is so, and whether neither is.
    """
    longest = 0.0
    for expiry in chain.expiries:
        for rung in rungs(expiry):
            if market.s[rung] > 0.0 and not expiry["doubtful"]:
                longest = expiry["steps"]
                break
    only_short = 0.0 < longest < min(rules.min_steps, _SHORT_STEPS)
    if only_short:
        rules = Selection(0.0, rules.max_steps, 0.0)
    for kind in (SOUND, Verdict.OLD.value):
        if _select(chain, rules, kind, market) >= _FEWEST_CURRENT:
            return only_short, kind == SOUND and not only_short
    return only_short, False


@formula
def _select(chain: Chain, rules: Selection, kind: int, market: Market) -> int:
    used = 0
    for expiry in chain.expiries:
        if expiry["resting"]:
            used += expiry["tally"][_USED]
            continue
        forward, common = expiry["forward"], _USED
        if expiry["doubtful"]:
            common = Verdict.NO_FORWARD.value
        elif expiry["steps"] < rules.min_steps:
            common = Verdict.TOO_SHORT.value
        elif expiry["steps"] > rules.max_steps:
            common = Verdict.TOO_LONG.value
        for rung in rungs(expiry):
            if market.verdicts[rung, market.right[rung]] == kind and market.s[rung] > 0.0:
                delta = market.worth[DELTA, rung] * min(chain.strike[rung], forward)
                low = common == _USED and delta < rules.min_delta * forward
                verdict = Verdict.LOW_DELTA.value if low else common
                market.verdicts[rung, market.right[rung]] = verdict
                used += verdict == _USED
    return used


@routine
def gather(market: Market, sample: Sample) -> int:
    """Counts the verdicts, packs the used quotes into `sample`, and returns the expiries used."""
    count, fitted, k, s, trust = 0, 0, sample.k, sample.s, sample.trust
    for verdict in range(len(market.tally)):
        market.tally[verdict] = 0
    for expiry in sample.expiries:
        tally, expiry["first_used"] = expiry["tally"], count
        if not expiry["resting"]:
            for verdict in range(len(tally)):
                tally[verdict] = 0
            for rung in rungs(expiry):
                tally[market.verdicts[rung, PUT]] += 1
                tally[market.verdicts[rung, CALL]] += 1
        for verdict in range(len(tally)):
            market.tally[verdict] += tally[verdict]
        for rung in indexes(expiry["first"], expiry["end"] if tally[_USED] else 0):
            if market.verdicts[rung, market.right[rung]] == _USED:
                k[count], s[count] = market.k[rung], market.s[rung]
                trust[count] = market.move[rung] ** 2 + market.age[rung] ** 2
                count += 1
        expiry["end_used"], fitted = count, fitted + (tally[_USED] > 0)
    _trust(trust[:count])
    return fitted


@summing_kernel
def _trust(squared_errors: Floats) -> None:
    """Turns errors from age into `Sample.trust`."""
    total, weights = 0.0, squared_errors
    for i in range(len(weights)):
        weights[i] = _HALF_TRUST**2 / (_HALF_TRUST**2 + squared_errors[i])
        total += weights[i]
    for i in range(len(weights)):
        weights[i] = math.sqrt(weights[i] * (len(weights) / total))
