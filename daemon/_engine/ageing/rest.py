"""Which expiries a tick reads, and in what runs.

An expiry *rests* while no quote that matters has come, and the market has moved too little to
change what its quotes say. Its forward follows the log spot, and its strikes keep their
volatilities, as they would if it were read. The other expiries are read in short *runs*, each of
which passes through several stages while it is in the processor's cache.
"""

import math

import numpy as np

from ngarch.daemon._engine.records.chain import Moment, Record, Records, strikes
from ngarch.daemon._engine.records.sample import Market
from ngarch.daemon._engine.records.scratch import RUN_STRIKES
from ngarch.surrogate._base.jit import formula, routine

# What wakes an expiry. Together they hold the error of resting to a basis point of volatility.
_MOVE = 0.02  # In the log spot, in standard deviations.
_BASIS = 0.002  # In its forward apart from the log spot, in the same.
_DISCOUNT = 1e-4  # In its log discount.
_SHARE_OF_LIFE = 0.002  # In its steps, as a share of them.
_LONGEST_NS = 60 * 10**9  # In time, which moves no steps while the market is closed.
_FEWEST_USED = 50  # With fewer fitted quotes at rest, there is little to save.


@formula
def next_run(expiries: Records, start: int) -> tuple[int, int]:
    """The bounds of the first run from `start` on. They are equal if there is none."""
    while start < len(expiries) and expiries[start].ageing.resting:
        start += 1
    end = min(start + 1, len(expiries))
    while end < len(expiries) and not expiries[end].ageing.resting:
        if expiries[end].end - expiries[start].first > RUN_STRIKES:
            break
        end += 1
    return start, end


@routine
def choose(expiries: Records, now: Moment) -> None:
    """Says which expiries rest on this tick."""
    used = 0
    for expiry in expiries:
        read = expiry.last_read
        still = abs(now.log_spot - read.log_spot) < _MOVE * read.least_s
        still &= read.steps - expiry.terms.steps < _SHARE_OF_LIFE * read.steps
        still &= read.ts_ns >= now.passed.surprise_ns
        still &= 0 <= now.ts_ns - read.ts_ns < _LONGEST_NS
        expiry.ageing.resting = (
            still and expiry.ageing.may_rest and not (expiry.arrivals or expiry.suspect)
        )
        used += expiry.ageing.resting * (expiry.sample.end - expiry.sample.first)
    for e in range(len(expiries) if used < _FEWEST_USED else 0):
        expiries[e].ageing.resting = False


@formula
def has_new_terms(expiry: Record, now: Moment) -> bool:
    """Whether its terms have changed since it was last read, beyond following the log spot."""
    read = expiry.last_read
    basis = math.log(expiry.terms.forward / read.forward) - (now.log_spot - read.log_spot)
    same = abs(basis) < _BASIS * read.least_s and expiry.terms.doubtful == read.doubtful
    same &= abs(expiry.terms.discount / read.discount - 1.0) < _DISCOUNT
    return not same or bool(expiry.terms.revised)


@formula
def parity_move(expiry: Record) -> float:
    """How far C - P has moved since its quotes were last carried."""
    moved = expiry.terms.discount * (expiry.terms.forward - expiry.last_read.forward)
    return float(moved) if expiry.ageing.resting else 0.0


@routine
def note(expiries: Records, now: Moment, market: Market, may_rest: bool) -> None:
    """Records how things stood for the expiries that have just been read."""
    for expiry in expiries:
        expiry.ageing.may_rest &= may_rest
        if not expiry.ageing.resting:
            unsettled = has_new_terms(expiry, now) or expiry.terms.doubtful or expiry.sample.stale
            expiry.ageing.may_rest = may_rest and not unsettled
            read, least = expiry.last_read, np.inf
            for i in strikes(expiry):
                least = market.s[i] if market.s[i] < least else least
            read.ts_ns, read.log_spot, read.steps = now.ts_ns, now.log_spot, expiry.terms.steps
            read.forward, read.discount = expiry.terms.forward, expiry.terms.discount
            read.doubtful, read.least_s = expiry.terms.doubtful, least if least < np.inf else 0.0


@routine
def wake(expiries: Records) -> None:
    for expiry in expiries:
        expiry.ageing.may_rest = expiry.ageing.resting = False


@formula
def read_next(expiry: Record) -> None:
    """Has it read on the next tick."""
    expiry.ageing.may_rest = False


@formula
def read_now(expiry: Record) -> None:
    expiry.ageing.resting = False
