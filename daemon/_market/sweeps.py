"""The market's part of a tick as three compiled calls: the level, the quotes, and the verdicts."""

import math

import numpy as np

from ngarch.daemon._market import (
    ageing,
    arrivals,
    carry,
    dispute,
    dividends,
    exercise,
    forwards,
    outliers,
    rest,
    selection,
    speakers,
    tracking,
)
from ngarch.daemon._market.chain import AGES, LATE, Moment, Tables
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.jit import entry
from ngarch.surrogate._base.kept import Kept


@entry
def catch_up(
    kept: Kept[Tables], now: Moment, outlook: tracking.Outlook, events_ns: Ints, late_steps: float
) -> tuple[float, float]:
    """Brings the expiries to the present, and finds the level there from the new quotes.

    Returns what `level_error` does. If some quotes came late and with no spot, by up to
    `late_steps`, their level is found too.
    """
    chain, market, _ = kept.value
    scratch = rest.scratch_for(chain.expiries)
    forwards.advance(chain.expiries, now, outlook.move, events_ns)
    dispute.keep_present(chain, now.level)
    error, vol_move = tracking.level_error(chain, now, outlook, scratch)
    if not math.isnan(error) and (error or vol_move):
        level = now.level + error
        now = Moment(
            now.ts_ns, now.clock, level, vol_move, error, now.spot, now.rate, now.dividend_yield
        )
        forwards.advance(chain.expiries, now, error, events_ns)
    if not math.isnan(error):
        dispute.close(chain.expiries)
        arrivals.defer(chain, market, now)
    rest.choose(chain.expiries, now)
    if late_steps:
        arrivals.review(chain, chain.expiries, now)
        lateness = tracking.Outlook(late_steps, 0.0, False, False, LATE)
        arrivals.move_late(chain, tracking.level_error(chain, now, lateness, scratch)[0])
    return error, vol_move


@entry
def read(
    kept: Kept[Tables], now: Moment, schedule: Floats, pinned: bool, american: bool
) -> tuple[float, bool, bool]:
    """Carries the old quotes, finds the forwards, and gives each rung its volatility.

    Returns the spot behind the quotes, and what `set_forwards` does.
    """
    chain, market, _ = kept.value
    expiries, scratch = chain.expiries, rest.scratch_for(chain.expiries)
    start, end = rest.next_run(expiries, 0)
    while start < end:
        run = expiries[start:end]
        arrivals.review(chain, run, now)
        if american:
            exercise.strip(chain, run)
        carry.carry(chain, run, now, scratch)
        forwards.fit_lines(chain, run, now, pinned, scratch)
        start, end = rest.next_run(expiries, end)
    adrift, broken = forwards.set_forwards(expiries, now, schedule, american)
    start, end = rest.next_run(expiries, 0)
    while start < end:
        speakers.read_quotes(chain, expiries[start:end], now, market, scratch)
        start, end = rest.next_run(expiries, end)
    rest.slide(expiries, market)
    return dividends.implied_spot(chain, now) if american else now.spot, adrift, broken


@entry
def judge(
    kept: Kept[Tables], now: Moment, tick: int, believed: bool, rules: selection.Selection
) -> tuple[bool, float, bool, int]:
    """Gives every quote its verdict, and packs those to be fitted.

    Returns false, having done nothing else, if it had to wake an expiry: that must be read first.
    Also returns the share of rungs that cannot be vouched for, whether only short expiries are
    fitted, and how many are.
    """
    chain, market, sample = kept.value
    expiries, churn = chain.expiries, np.zeros((3, AGES + 1))
    ageing.measure_churn(chain, market, tick, churn)
    if not ageing.spread_churn(expiries, now, churn):
        return False, 0.0, False, 0
    scratch = rest.scratch_for(expiries)
    for e in range(len(expiries)):
        if not expiries[e]["resting"]:
            ageing.weigh_ages(chain, expiries[e], now, tick, believed, churn, market)
            outliers.drop_odd_quotes(chain, expiries[e], market, scratch)
    unvouched_share = ageing.mark_unvouched(expiries, tick, rules.min_steps, market)
    only_short, ordinary = selection.select(chain, rules, market)
    fitted = selection.gather(market, sample)
    rest.note(expiries, now, market, ordinary and believed)
    return True, unvouched_share, only_short, fitted
