"""The quotes that have just come: the log spot at which each was true, and which can wait."""

import math

from ngarch.daemon._engine.book import news
from ngarch.daemon._engine.records.chain import (
    CALL,
    CHANGED,
    DEFERRED,
    LATE,
    REPEATED,
    Chain,
    Moment,
    Record,
    Records,
    has_market,
    slots,
)
from ngarch.daemon._engine.records.sample import Market
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.jit import formula, routine
from ngarch.surrogate._options.special import exp

_FROZEN = 1.5  # Spreads by which a quote should have moved, for its repeat to be disbelieved.
_MOST_DEFERRED = 4  # Of an expiry's quotes on one tick.
_FAR_BETTER = 0.1  # A reference quote whose error is under this share of its twin's spread.


@routine
def review(chain: Chain, run: Records, now: Moment) -> None:
    """Moves the new quotes with the correction to the log spot, once.

    A feed that has frozen may still repeat itself. A quote that should have changed by now, and
    has not, goes back to the log spot at which it last did.
    """
    for expiry in run:
        if not expiry.arrivals:
            continue
        root, forward = math.sqrt(expiry.terms.steps), expiry.terms.forward
        news.mark_reviewed(expiry)
        for slot in slots(expiry):
            quote = chain.quotes[slot // 2, slot % 2]
            expiry.ageing.unverified &= quote.news != CHANGED and quote.news != LATE
            if quote.news < REPEATED:
                continue
            news.shift_log_spot(quote, now.correction, quote.news == CHANGED)
            move = abs(quote.log_spot - quote.first_log_spot)
            exposure = move * forward
            if exposure > 0.0 and has_market(quote):
                distance = chain.strike[slot // 2] / forward - 1.0
                d = max(abs(distance) - 0.5 * move, 0.0) / (chain.last_vol[slot // 2] * root)
                delta = 0.5 * exp(-d * (0.717 + 0.416 * d)) if d >= 0.0 else 0.0  # Lin's N(-d).
                exposure *= 1.0 - delta if (distance < 0.0) == (slot % 2 == CALL) else delta
                if exposure > _FROZEN * (quote.ask - quote.bid):
                    news.restamp(quote, quote.first_log_spot, quote.first_log_spot)


@routine
def move_late(chain: Chain, correction: float) -> None:
    """Corrects the log spot of this tick's late quotes, unless the correction is NaN."""
    for slot in range(2 * len(chain.strike) if math.isfinite(correction) else 0):
        quote = chain.quotes[slot // 2, slot % 2]
        if quote.news == LATE:
            news.shift_log_spot(quote, correction, quote.changed)


@routine
def defer(chain: Chain, market: Market, now: Moment) -> None:
    """Sets aside an expiry's few new quotes, if they would change nothing. It can then rest."""
    for e in range(len(chain.expiries)):
        expiry = chain.expiries[e]
        if not (expiry.ageing.may_rest and 0 < expiry.arrivals <= _MOST_DEFERRED):
            continue
        idle = True
        for slot in slots(expiry):
            if chain.quotes[slot // 2, slot % 2].news > DEFERRED:
                idle &= _is_idle(chain, market, expiry, slot // 2, slot % 2)
        if idle:
            news.mark_reviewed(expiry)
            for slot in slots(expiry):
                quote = chain.quotes[slot // 2, slot % 2]
                if quote.news == CHANGED:
                    news.shift_log_spot(quote, now.correction, True)
                    news.mark_deferred(quote)


@formula
def _is_idle(chain: Chain, market: Market, expiry: Record, index: int, right: int) -> bool:
    """Whether it has hardly changed, keeps its verdict, and is still not the reference quote."""
    quote, twin = chain.quotes[index, right], chain.quotes[index, 1 - right]
    if not (quote.news == CHANGED and quote.slight):
        return False
    if market.verdicts[index, right] != Verdict.IN_THE_MONEY.value:
        return bool(market.verdicts[index, right] == Verdict.NO_MARKET.value and quote.bid == 0.0)
    intrinsic = expiry.terms.discount * abs(expiry.terms.forward - chain.strike[index])
    sound = 0.5 * (quote.bid + quote.ask) - quote.carried.premium > intrinsic
    outdone = twin.carried.vol_error < _FAR_BETTER * (quote.ask - quote.bid)
    return bool(sound and outdone and market.right[index] != right)
