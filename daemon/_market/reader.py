"""From the book to observations: the market's part of a tick, in order."""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS, Calendar
from ngarch.daemon._conventions.provisions import Provisions
from ngarch.daemon._market import ageing, carry, exercise, forwards, outliers, selection, tracking
from ngarch.daemon._market.chain import LATE, Moment
from ngarch.daemon._market.stream import State
from ngarch.daemon._market.terms import Settled, Terms
from ngarch.daemon._vocabulary import Exercise
from ngarch.surrogate._base.arrays import Ints


class Reading(NamedTuple):
    now: Moment
    settled: Settled
    events: Ints
    unvouched_share: float
    only_short: bool
    """Whether nothing is quoted that is long enough to be fitted, so that the short is."""


def read_market(
    state: State, terms: Terms, calendar: Calendar, rules: selection.Selection, usual: Provisions
) -> Reading:
    """Fills `state.book.market`. What the feed says of the underlying comes before `usual`."""
    feed, levels, book = state
    book.settle()
    given, number = levels.provisions.over(usual), levels.last_tick.number
    events = np.array(given.events or (), np.int64)
    now, believed = _catch_up(state, calendar, events, terms.style is Exercise.AMERICAN)
    settled = terms.settle(book, now, given)

    chain, market = book.chain, book.market
    ageing.weigh_ages(chain, now, number, believed, market)
    outliers.drop_odd_quotes(chain, settled.found, market)
    unvouched_share = ageing.mark_unvouched(chain, number, rules.min_steps, market)
    only_short = selection.select(chain, rules, settled.found, market)
    levels.close_tick(feed.ts_ns)
    return Reading(now, settled, events, unvouched_share, only_short)


def _catch_up(
    state: State, calendar: Calendar, events: Ints, american: bool
) -> tuple[Moment, bool]:
    """Finds the present level, and carries every quote to it.

    Also returns whether the new quotes were believed. If not, they count as new on the next tick.
    """
    feed, levels, book = state
    chain, last = book.chain, levels.last_tick

    def move_by(move: float, vol_move: float) -> Moment:
        rates = levels.rate, levels.dividend_yield
        now = Moment(feed.ts_ns, clock, levels.level, vol_move, levels.spot, *rates)
        forwards.advance(chain.expiries, now, move, events)
        if american:
            exercise.strip(chain, move)
        return now

    clock, move = calendar.clock(feed.ts_ns), levels.level - last.level
    now = move_by(move, 0.0)
    carry.observe_past(chain, now, False)
    nights = forwards.CLOSED_STEPS_A_DAY * (feed.ts_ns - last.ts_ns) / DAY_NS
    steps = max(clock - calendar.clock(last.ts_ns), nights)
    outlook = tracking.Outlook(steps, move, levels.spot_given, levels.spot_moved)
    error, vol_move = tracking.level_error(chain, now, outlook)
    believed = not math.isnan(error)
    if believed and (error or vol_move):
        levels.correct(error)
        now = move_by(error, vol_move)
    if carry.review_arrivals(chain, now, error if believed else 0.0):
        carry.observe_past(chain, now, False)
    if levels.guessed_ns:
        carry.observe_past(chain, now, True)
        outlook = tracking.Outlook(levels.guessed_ns / DAY_NS, 0.0, False, False, LATE)
        if math.isfinite(error := tracking.level_error(chain, now, outlook)[0]):
            carry.move_late(chain, error)
            carry.observe_past(chain, now, False)
    carry.carry(chain, now)
    return now, believed
