"""The level at which each newly arrived quote was true."""

import math

from ngarch.daemon._market.carry import has_market
from ngarch.daemon._market.chain import CALL, CHANGED, LATE, REPEATED, Chain, Moment, Records, slots
from ngarch.surrogate._base.jit import routine
from ngarch.surrogate._model.special import exp

_FROZEN = 1.5  # Spreads by which a quote should have moved, for its repeat to be disbelieved.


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
