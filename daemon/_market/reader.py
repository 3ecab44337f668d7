"""From the book to observations: the market's part of a tick, in order."""

import math
from typing import NamedTuple

from ngarch.daemon._conventions.calendar import DAY_NS, Calendar
from ngarch.daemon._market import ageing, carry, forwards, outliers, selection, tracking
from ngarch.daemon._market.chain import LATE, Moment
from ngarch.daemon._market.stream import State


class Reading(NamedTuple):
    now: Moment
    spot_adrift: bool
    forwards_broken: bool
    unvouched_share: float


def read_market(state: State, calendar: Calendar, rules: selection.Selection) -> Reading:
    """Fills `state.book.market`."""
    feed, levels, book = state
    book.settle()
    chain, market, last = book.chain, book.market, levels.last_tick
    clock, move = calendar.clock(feed.ts_ns), levels.level - last.level
    now = Moment(
        feed.ts_ns, clock, levels.level, 0.0, levels.spot, levels.rate, levels.dividend_yield
    )
    forwards.advance(chain.expiries, now, move)

    carry.observe_past(chain, now, False)
    nights = forwards.CLOSED_STEPS_A_DAY * (feed.ts_ns - last.ts_ns) / DAY_NS
    steps = max(clock - calendar.clock(last.ts_ns), nights)
    outlook = tracking.Outlook(steps, move, levels.spot_given, levels.spot_moved)
    error, vol_move = tracking.level_error(chain, now, outlook)
    settled = not math.isnan(error)  # If not, the odd quotes count as new on the next tick too.
    if settled and (error or vol_move):
        levels.correct(error)
        now = now._replace(level=levels.level, vol_move=vol_move, spot=levels.spot)
        forwards.advance(chain.expiries, now, error)
    if carry.review_arrivals(chain, now, error if settled else 0.0):
        carry.observe_past(chain, now, False)
    if levels.guessed_ns:
        carry.observe_past(chain, now, True)
        outlook = tracking.Outlook(levels.guessed_ns / DAY_NS, 0.0, False, False, LATE)
        if math.isfinite(error := tracking.level_error(chain, now, outlook)[0]):
            carry.move_late(chain, error)
            carry.observe_past(chain, now, False)
    carry.carry(chain, now)

    spot_adrift, broken = forwards.set_forwards(chain, now)
    found = selection.read_quotes(chain, now, settled, market)
    ageing.weigh_ages(chain, now, last.number, market)
    outliers.drop_odd_quotes(chain, found, market)
    unvouched_share = ageing.mark_unvouched(chain, last.number, rules.min_steps, market)
    selection.select(chain, rules, found, market)
    levels.close_tick(feed.ts_ns)
    return Reading(now, spot_adrift, broken, unvouched_share)
