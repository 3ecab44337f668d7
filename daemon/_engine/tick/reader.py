"""From the book to observations: the market's part of a tick, in order."""

import math

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ngarch.daemon._conventions.calendar import DAY_NS
from ngarch.daemon._conventions.reference import ReferenceData
from ngarch.daemon._engine.ageing import level, rest
from ngarch.daemon._engine.book.book import Book
from ngarch.daemon._engine.book.stream import State
from ngarch.daemon._engine.carry import forwards
from ngarch.daemon._engine.records.chain import CHANGED, Moment
from ngarch.daemon._engine.sample import selection
from ngarch.daemon._engine.tick import passes
from ngarch.daemon._engine.tick.passes import Judged
from ngarch.daemon._engine.tick.rounds import Settled, Terms
from ngarch.surrogate._base.arrays import Ints
from ngarch.surrogate._base.work import Work

_NO_EVENTS = np.empty(0, np.int64)


class Tick(Struct, frozen=True):
    """What holds for every reading of one tick."""

    number: int
    now: Moment
    believed: bool
    """Whether the new quotes were."""
    given: ReferenceData
    events: Ints
    rules: selection.Selection
    waited_ns: int
    """Market time since the last tick."""


class Reading(Struct, frozen=True):
    tick: Tick
    settled: Settled
    judged: Judged
    has_events: bool
    """Whether any comes before the last expiry."""


def read_market(
    state: State, terms: Terms, rules: selection.Selection, usual: ReferenceData
) -> Work[Reading]:
    """Fills `state.book.market`. What the feed says of the underlying comes before `usual`."""
    feed, levels, book = state
    book.settle()
    if book.is_relisted:
        rest.wake(book.chain.expiries)
        book.is_relisted = False
    given, last = levels.reference.over(usual), levels.last_tick
    levels.ignores_spot = bool(given.on_futures)
    if given.on_futures:
        given = given._replace(dividends=())
    known = terms.earnings.events if given.events is None else given.events
    events = np.array(known, np.int64) if known else _NO_EVENTS
    now, believed = _catch_up(state, events)
    levels.close_tick(feed.ts_ns)
    tick = Tick(last.number, now, believed, given, events, rules, feed.ts_ns - last.ts_ns)
    settled = yield from terms.settle(book, now, given)
    return (yield from _judge(book, terms, tick, settled))


def read_again(book: Book, terms: Terms, tick: Tick) -> Work[Reading]:
    """Every expiry, within the same tick."""
    rest.wake(book.chain.expiries)
    settled = yield from terms.read(book, tick.now, tick.given)
    return (yield from _judge(book, terms, tick, settled))


def with_events(book: Book, reading: Reading, events: tuple[int, ...]) -> Reading:
    tick = replace(reading.tick, events=np.array(events, np.int64))
    forwards.count_events(book.chain.expiries, tick.now.ts_ns, tick.events)
    return replace(
        reading, tick=tick, has_events=bool(book.chain.expiries["terms"]["events"].any())
    )


def _judge(book: Book, terms: Terms, tick: Tick, settled: Settled) -> Work[Reading]:
    now, given, events, first = tick.now, tick.given, tick.events, True
    arguments = book.kept, now, tick.number, tick.believed, tick.rules
    while not (judged := Judged(*passes.judge(*arguments))).done:
        if not first:  # Or each could wake the next.
            rest.wake(book.chain.expiries)
        settled, first = (yield from terms.read(book, now, given)), False
    has_events = bool(len(events) and book.chain.expiries["terms"]["events"].any())
    return Reading(tick, settled, judged, has_events)


def _catch_up(state: State, events: Ints) -> tuple[Moment, bool]:
    """Finds the present level. Also returns whether the new quotes were believed."""
    levels, book, ts_ns = state.levels, state.book, state.feed.ts_ns
    last, clock, rates = levels.last_tick, levels.clock, (levels.rate, levels.dividend_yield)
    steps = max(clock - last.clock, forwards.CLOSED_STEPS_A_DAY * (ts_ns - last.ts_ns) / DAY_NS)
    move = levels.level - last.level
    told = (False, False) if levels.ignores_spot else (levels.spot_given, levels.spot_moved)
    since = level.SinceLastTick(steps, move, *told, levels.last_correction, CHANGED)
    now = Moment(ts_ns, clock, levels.level, 0.0, 0.0, levels.spot, *rates)
    error, vol_move = passes.catch_up(book.kept, now, since, events, levels.guessed_ns / DAY_NS)
    believed = not math.isnan(error)
    levels.correct(error if believed else 0.0)
    if believed and (error or vol_move):
        now = Moment(ts_ns, clock, levels.level, vol_move, error, levels.spot, *rates)
    return now, believed
