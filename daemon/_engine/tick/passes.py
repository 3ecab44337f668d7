"""The market's part of a tick as three compiled calls: the log spot, the quotes, and the verdicts.

Each returns the fields of a named result, because numba is slow to make one for Python.
"""

import math

import numpy as np

from ngarch.daemon._engine.ageing import arrivals, jumps, observation, present, rest
from ngarch.daemon._engine.ageing.spot import SinceLastTick, log_spot_error
from ngarch.daemon._engine.carry import forwards, parity
from ngarch.daemon._engine.carry.curves import Priors
from ngarch.daemon._engine.records.chain import LATE, Dates, Moment, Tables
from ngarch.daemon._engine.records.sample import AGES
from ngarch.daemon._engine.records.scratch import scratch_for
from ngarch.daemon._engine.records.terms import Assumptions
from ngarch.daemon._engine.sample import drift, outliers, selection, stale, volatilities
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import entry
from ngarch.surrogate._base.kept import Kept


@entry
def catch_up(
    kept: Kept[Tables],
    now: Moment,
    since: SinceLastTick,
    events: Dates,
    dividends: Dates,
    late_steps: float,
) -> tuple[float, float]:
    """Brings the expiries to the present, and finds the log spot there from the new quotes.

    Returns a `Correction`. If some quotes came late and with no spot, by up to
    `late_steps`, their log spot is found too.
    """
    chain, market, _ = kept.value
    scratch = scratch_for(chain.expiries)
    forwards.advance(chain.expiries, now, since.move)
    forwards.count_events(chain.expiries, now.ts_ns, events, dividends)
    drift.age_last_vols(chain, since.steps, since.events, now.event_variance)
    jumps.keep_present(chain, now.log_spot)
    error, vol_move = log_spot_error(chain, now, since, scratch)
    if not math.isnan(error) and (error or vol_move):
        moved = now.log_spot + error
        now = Moment(
            now.ts_ns,
            now.clock,
            moved,
            vol_move,
            error,
            now.spot,
            now.rate,
            now.dividend_yield,
            now.event_variance,
            now.passed,
        )
        forwards.advance(chain.expiries, now, error)
    if not math.isnan(error):
        jumps.close(chain.expiries)
        arrivals.defer(chain, market, now)
    rest.choose(chain.expiries, now)
    if late_steps:
        arrivals.review(chain, chain.expiries, now)
        lateness = SinceLastTick(late_steps, 0, 0.0, False, False, 0.0, LATE)
        arrivals.move_late(chain, log_spot_error(chain, now, lateness, scratch).log_spot)
    return error, vol_move


@entry
def read(
    kept: Kept[Tables],
    now: Moment,
    assumed: Assumptions,
    priors: Priors,
    curve: Floats,
    schedule: Floats,
) -> tuple[float, bool, bool]:
    """Carries old quotes, finds the forwards, and inverts new quotes.

    Returns the spot, and the fields of a `Mismatch`.
    """
    chain, market, _ = kept.value
    expiries, scratch = chain.expiries, scratch_for(chain.expiries)
    forwards.set_prior_rates(expiries, assumed.rate, curve)
    start, end = rest.next_run(expiries, 0)
    while start < end:
        run = expiries[start:end]
        arrivals.review(chain, run, now)
        if assumed.american:
            observation.strip(chain, run)
        present.carry(chain, run, now, scratch)
        parity.fit_lines(chain, run, now, assumed.rate_sigma, scratch.numbers)
        start, end = rest.next_run(expiries, end)
    spot, mismatch = forwards.set_forwards(chain, assumed, priors, schedule)
    start, end = rest.next_run(expiries, 0)
    while start < end:
        volatilities.read_quotes(chain, expiries[start:end], now, market, scratch)
        start, end = rest.next_run(expiries, end)
    volatilities.slide(expiries, market)
    return spot, mismatch.spot, mismatch.forwards


@entry
def judge(
    kept: Kept[Tables], now: Moment, tick: int, believed: bool, rules: selection.Selection
) -> tuple[bool, float, bool, int, float]:
    """Gives every quote its verdict, and packs those to be fitted. Returns `Judged`."""
    chain, market, sample = kept.value
    expiries, changes = chain.expiries, np.zeros((2, AGES + 1))
    drift.measure_changes(chain, market, now, tick, changes)
    if not drift.share_changes(expiries, now, changes):
        return False, 0.0, False, 0, 0.0
    scratch = scratch_for(expiries)
    for e in range(len(expiries)):
        if not expiries[e].ageing.resting:
            drift.weigh_ages(chain, expiries[e], now, tick, believed, changes, market)
            outliers.drop_odd_quotes(chain, expiries[e], market, scratch)
    if not outliers.drop_odd_expiries(expiries, market):
        return False, 0.0, False, 0, 0.0
    stale_share = stale.mark_stale(expiries, tick, rules.min_steps, market)
    fallback = selection.select(chain, rules, market)
    fitted, longest = selection.gather(market, sample)
    rest.note(expiries, now, market, believed and not (fallback.short or fallback.old))
    return True, stale_share, fallback.short, fitted, longest
