"""Turns a quote into a volatility, once, in the terms of the moment that it came."""

import math

import numpy as np

from ngarch.daemon._conventions.calendar import YEAR_NS
from ngarch.daemon._conventions.timeline import aged_variance
from ngarch.daemon._engine.records.chain import CALL, SETTLED, Chain, Moment, Record, Records, slots
from ngarch.daemon._engine.records.premia import SOLVED_S, premium_at, settled_premium
from ngarch.daemon._engine.records.scratch import Scratch
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel, routine
from ngarch.surrogate._options.black import black, implied_deviations
from ngarch.surrogate._options.boundary import PER_DEVIATION, TERMS
from ngarch.surrogate._options.special import exp, log

_WIDEST = 0.7  # From bid to ask, in log volatility: a quote that is wider says nothing.
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


kernel_aged_variance = formula(aged_variance)


@formula
def aged_deviation(
    vol: float, expiry: Record, steps_since: float, events_since: int, event_variance: float
) -> float:
    """Returns s now, for what was a step's volatility until the expiry some time ago."""
    steps, events = expiry.terms.steps, expiry.terms.events
    if not (events or events_since):
        return vol * math.sqrt(steps)
    then = steps + steps_since
    return math.sqrt(
        kernel_aged_variance(
            vol * vol * then, steps / then, events + events_since, events, event_variance
        )
    )


@formula
def deviation(quote: Record, expiry: Record, now: Moment) -> float:
    """Returns the s that an observed quote comes to now."""
    steps_since = max(now.clock - quote.clock, 0.0)
    events_since = int(quote.ts_ns < now.passed.event_ns)
    return aged_deviation(quote.carried.vol, expiry, steps_since, events_since, now.event_variance)


@formula
def interest_since(quote: Record, expiry: Record, now: Moment) -> float:
    return exp(expiry.terms.rate * (now.ts_ns - quote.ts_ns) / YEAR_NS)


@formula
def date(chain: Chain, expiry: Record, slot: int, now: Moment) -> None:
    """Sets the terms that a quote came under, from its expiry's now."""
    quote = chain.quotes[slot // 2, slot % 2]
    move, quote.carried.stripped = quote.log_spot - now.log_spot, 0.0
    if quote.carried.premium:
        s = chain.last_vol[slot // 2] * math.sqrt(expiry.terms.steps)
        quote.carried.stripped = settled_premium(chain, expiry, slot, move, s)
    quote.carried.forward, quote.carried.discount = expiry.terms.forward, expiry.terms.discount
    quote.carried.vol = np.nan
    if quote.log_spot != now.log_spot or quote.ts_ns != now.ts_ns:
        quote.carried.forward *= exp(move)
        quote.carried.discount /= interest_since(quote, expiry, now)


@formula
def time_value(quote: Record, strike: float, right: int) -> float:
    """Of its mid when it came, in price, with no premium."""
    forward, mid = quote.carried.forward, 0.5 * (quote.bid + quote.ask) - quote.carried.stripped
    return float(
        mid
        - quote.carried.discount * max(forward - strike if right == CALL else strike - forward, 0.0)
    )


@formula
def lacks_observation(chain: Chain, expiry: Record, slot: int, now: Moment) -> bool:
    """Dates a quote that is about to be carried, if it has just come."""
    quote = chain.quotes[slot // 2, slot % 2]
    if quote.news != SETTLED or not quote.carried.forward > 0.0:
        date(chain, expiry, slot, now)
    return math.isnan(quote.carried.vol)


@routine
def observe(chain: Chain, run: Records, now: Moment, count: int, scratch: Scratch) -> None:
    """Gives some quotes the volatility that each came with.

    The first two rows of `scratch.places` say which: their slots, and their expiries in `run`.
    """
    chosen, owners, rows = scratch.places[0], scratch.places[1], scratch.numbers
    k, value, half, s = rows[0][:count], rows[1][:count], rows[2][:count], rows[3][:count]
    for i in range(count):
        quote, strike = chain.quotes[chosen[i] // 2, chosen[i] % 2], chain.strike[chosen[i] // 2]
        scale = 1.0 / (quote.carried.discount * min(strike, quote.carried.forward))
        k[i] = strike / quote.carried.forward
        value[i] = scale * time_value(quote, strike, chosen[i] % 2)
        half[i] = scale * 0.5 * (quote.ask - quote.bid)
    _invert(k, value, half, s)
    for i in range(count):
        quote, expiry = chain.quotes[chosen[i] // 2, chosen[i] % 2], run[owners[i]]
        if quote.carried.stripped and s[i] > 0.0:
            s[i] = _with_premium(chain, expiry, chosen[i], k[i], s[i])
        root = math.sqrt(expiry.terms.steps + max(now.clock - quote.clock, 0.0))
        quote.carried.vol, quote.carried.width = s[i] / root if s[i] > 0.0 else 0.0, half[i]


@formula
def _with_premium(chain: Chain, expiry: Record, slot: int, k: float, s: float) -> float:
    """Newton's step to the s at which the premium and the European price add up to the quote.

    Before a dividend a call's premium has most of its vega, and taking them in turns diverges.
    """
    i, carried = slot // 2, chain.quotes[slot // 2, slot % 2].carried
    assumed = chain.last_vol[i] * math.sqrt(expiry.terms.steps)
    assumed = assumed if assumed > 0.0 else chain.premia[i, SOLVED_S]
    slope = max(chain.premia[i, TERMS * (slot % 2) + PER_DEVIATION], 0.0)
    vega = (
        carried.discount * min(chain.strike[i], carried.forward) * black(k, 0.5 * (s + assumed))[2]
    )
    step = (s - assumed) * vega / (vega + slope) if slope else s - assumed
    carried.stripped += slope * step
    return float(assumed + step)


@kernel
def _invert(k: Floats, value: Floats, half: Floats, s: Floats) -> None:
    """Fills `s`. Takes the log of `k`, and turns the half spreads in value into widths.

    Volatility is nearly linear in the log of the time value, so that is how a stub is measured.
    """
    for i in range(len(k)):
        k[i] = log(k[i])
    found = implied_deviations(k, value)
    for i in range(len(k)):
        s[i] = found[i]
        a, share = abs(k[i]) / s[i] - 0.5 * s[i], half[i] / value[i]
        width = half[i] * _ROOT_TWO_PI * exp(0.5 * a * a) / s[i]
        lopsided = (share > 0.5) & (share < 1.0) & (value[i] > 1e-9)
        stretch = log((1.0 + share) / (1.0 - share)) / share if lopsided else 2.0
        half[i] = np.inf if width * stretch > _WIDEST else width


@formula
def strip_quote(chain: Chain, expiry: Record, slot: int) -> None:
    """Sets its present early-exercise premium."""
    s = chain.last_vol[slot // 2] * math.sqrt(expiry.terms.steps)
    chain.quotes[slot // 2, slot % 2].carried.premium = premium_at(chain, expiry, slot, 0.0, s)


@routine
def strip(chain: Chain, run: Records) -> None:
    for expiry in run:
        for slot in slots(expiry):
            strip_quote(chain, expiry, slot)


def forget(chain: Chain) -> None:
    """Has the old quotes turned into volatilities again, before they are next carried."""
    carried = chain.quotes["carried"]
    carried["forward"], carried["stripped"] = np.nan, 0.0


def forget_premia(chain: Chain) -> None:
    chain.quotes["carried"]["premium"] = 0.0
