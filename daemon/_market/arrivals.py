"""The quotes that have just come: the level at which each was true, and which can wait."""

import math

from ngarch.daemon._market.carry import has_market
from ngarch.daemon._market.chain import (
    CALL,
    CHANGED,
    DEFERRED,
    LATE,
    REPEATED,
    Chain,
    Market,
    Moment,
    Record,
    Records,
    slots,
)
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.jit import formula, routine
from ngarch.surrogate._model.special import exp

_FROZEN = 1.5  # Spreads by which a quote should have moved, for its repeat to be disbelieved.
_MOST_DEFERRED = 4  # Of an expiry's quotes on one tick.
_FAR_BETTER = 0.1  # A speaker whose error is under this share of its twin's spread.


@routine
def review(chain: Chain, run: Records, now: Moment) -> None:
    """Moves the new quotes with the correction to the level, once.

    A feed that has frozen may still repeat itself. A quote that should have changed by now, and
    has not, goes back to the level at which it last did. The other repeats may be behind by what
    they should have moved.
    """
    for expiry in run:
        if not expiry["arrivals"]:
            continue
        root, forward, expiry["arrivals"] = math.sqrt(expiry["steps"]), expiry["forward"], 0
        for slot in slots(expiry):
            quote = chain.quotes[slot // 2, slot % 2]
            if quote["news"] < REPEATED:
                continue
            quote["level"] += now.correction
            quote["first_level"] += now.correction if quote["news"] == CHANGED else 0.0
            move = abs(quote["level"] - quote["first_level"])
            exposure = move * forward
            if exposure > 0.0 and has_market(quote):
                distance = chain.strike[slot // 2] / forward - 1.0
                d = max(abs(distance) - 0.5 * move, 0.0) / (chain.last_vol[slot // 2] * root)
                delta = 0.5 * exp(-d * (0.717 + 0.416 * d)) if d >= 0.0 else 0.0  # Lin's N(-d).
                exposure *= 1.0 - delta if (distance < 0.0) == (slot % 2 == CALL) else delta
                if exposure > _FROZEN * (quote["ask"] - quote["bid"]):
                    quote["level"] = quote["first_level"]
            quote["forward_error"] = exposure if exposure > 0.0 else 0.0


@routine
def move_late(chain: Chain, correction: float) -> None:
    """Corrects the level of this tick's late quotes, unless the correction is NaN."""
    for slot in range(2 * len(chain.strike) if math.isfinite(correction) else 0):
        quote = chain.quotes[slot // 2, slot % 2]
        if quote["news"] == LATE:
            quote["level"] += correction
            quote["first_level"] += correction if quote["changed"] else 0.0


@routine
def defer(chain: Chain, market: Market, now: Moment) -> None:
    """Sets aside an expiry's few new quotes, if they would change nothing. It can then rest."""
    for e in range(len(chain.expiries)):
        expiry = chain.expiries[e]
        if not (expiry["may_rest"] and 0 < expiry["arrivals"] <= _MOST_DEFERRED):
            continue
        idle = True
        for slot in slots(expiry):
            if chain.quotes[slot // 2, slot % 2]["news"] > DEFERRED:
                idle &= _is_idle(chain, market, expiry, slot // 2, slot % 2)
        if idle:
            expiry["arrivals"] = 0
            for slot in slots(expiry):
                quote = chain.quotes[slot // 2, slot % 2]
                if quote["news"] == CHANGED:
                    quote["level"] += now.correction
                    quote["first_level"] += now.correction
                    quote["news"] = DEFERRED


@formula
def _is_idle(chain: Chain, market: Market, expiry: Record, rung: int, right: int) -> bool:
    """Whether it has hardly changed, keeps its verdict, and still does not speak for its rung."""
    quote, twin = chain.quotes[rung, right], chain.quotes[rung, 1 - right]
    if not (quote["news"] == CHANGED and quote["slight"]):
        return False
    if market.verdicts[rung, right] != Verdict.IN_THE_MONEY.value:
        return bool(market.verdicts[rung, right] == Verdict.NO_MARKET.value and quote["bid"] == 0.0)
    intrinsic = expiry["discount"] * abs(expiry["forward"] - chain.strike[rung])
    sound = 0.5 * (quote["bid"] + quote["ask"]) - quote["premium"] > intrinsic
    outdone = twin["vol_error"] < _FAR_BETTER * (quote["ask"] - quote["bid"])
    return bool(sound and outdone and market.right[rung] != right)
