"""From the book to observations: the market's part of a tick, in order.

For American quotes the forwards and the early-exercise premia rest on each other, so they are found
in rounds. A tick in a quiet market needs only the first.
"""

import math

import numpy as np
from msgspec import Struct

from ngarch.daemon._conventions.calendar import DAY_NS
from ngarch.daemon._conventions.dollar import usual_rate
from ngarch.daemon._conventions.reference import ReferenceData
from ngarch.daemon._conventions.timeline import Timeline, Window
from ngarch.daemon._engine.ageing import observation, rest
from ngarch.daemon._engine.ageing.spot import SinceLastTick
from ngarch.daemon._engine.book.book import Book
from ngarch.daemon._engine.book.stream import State
from ngarch.daemon._engine.carry import dividends, exercise, forwards, premia
from ngarch.daemon._engine.carry.curves import PRIORS
from ngarch.daemon._engine.carry.exercise import DUE, URGENT
from ngarch.daemon._engine.carry.screen import Mismatch
from ngarch.daemon._engine.carry.steps import Steps
from ngarch.daemon._engine.records.chain import CHANGED, Dates, Moment
from ngarch.daemon._engine.records.terms import Assumptions, Terms
from ngarch.daemon._engine.sample import selection
from ngarch.daemon._engine.sample.selection import Judged
from ngarch.daemon._engine.tick import passes
from ngarch.daemon._engine.tick.setup import Setup
from ngarch.daemon._vocabulary import Exercise
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.work import Budget, Work

_ROUNDS = 10  # Most first readings settle in three.
_LATER_ROUNDS = 3  # The next tick goes on from there.
_PASS_WORK = 10.0  # As `Work` counts it: of a pass,
_CONTRACT_WORK = 0.1  # and of each contract in it.
_NO_DATES = Dates(np.empty(0, np.int64), 0.0, Window())
_NO_CURVE = np.empty((0, 2))


class Tick(Struct, frozen=True):
    """What holds for every reading of one tick."""

    number: int
    now: Moment
    believed: bool
    """This says whether the new quotes were believed."""
    corrections: float
    """The quotes have added this much to the log spot, in all."""
    waited_ns: int
    """This much market time has passed since the last tick."""
    setup: Setup
    rules: selection.Selection
    budget: Budget


class Carried(Struct, frozen=True):
    """What one pass over the quotes found of the underlying."""

    spot: float
    """The Greeks are in this spot. It is NaN if there is none."""
    mismatch: Mismatch
    dividends: Floats
    """They are as `Carry` has them."""


class Reading(Struct, frozen=True):
    tick: Tick
    assumed: Assumptions
    carried: Carried
    judged: Judged
    has_events: bool
    """This says whether any event comes before the last expiry."""
    is_first: bool
    """If so, the premia were found at the quotes' own volatilities, and are yet to be refined."""
    is_thorough: bool
    """If so, no premium is left for a later tick to solve."""


def given_terms(held: Terms, given: ReferenceData, usual: Exercise) -> Terms:
    """Returns the terms with what is given in its place. The rest stay until they are reviewed."""
    if given == held.given and held.exercise:
        return held
    style = given.exercise or held.exercise or usual
    timeline = held.timeline
    if given.on_futures or (given.dividends is None and style is Exercise.EUROPEAN):
        timeline = dividends.with_dividends(timeline, Steps())
    elif given.dividends is not None:
        timeline = timeline._replace(dividends=given.dividends, dividend_window=Window())
    if given.events is not None or given.on_futures:
        timeline = timeline._replace(events=given.events or (), event_window=Window())
    return Terms(timeline, style, given, held.contradicted and style is held.exercise)


def catch_up(
    state: State,
    terms: Terms,
    suspects: Ints,
    setup: Setup,
    rules: selection.Selection,
    budget: Budget,
) -> Tick:
    """Brings the book to the present, and finds the log spot there from its new quotes."""
    spots, book, ts_ns = state.spots, state.book, state.feed.ts_ns
    last = spots.last_tick
    book.views.suspect[:] = suspects
    if book.is_relisted:
        rest.wake(book.chain.expiries)
        book.is_relisted = False
    spots.ignores_spot = terms.on_futures
    spots.pass_time(ts_ns, book.terms.timeline, terms.timeline)
    steps = max(
        spots.clock - last.clock, forwards.CLOSED_STEPS_A_DAY * (ts_ns - last.ts_ns) / DAY_NS
    )
    told = (False, False) if spots.ignores_spot else (spots.spot_given, spots.spot_moved)
    since = SinceLastTick(
        steps,
        int(spots.passed.event_ns == ts_ns != last.ts_ns),
        spots.log_spot - last.log_spot,
        *told,
        spots.last_correction,
        CHANGED,
    )
    now = spots.moment(ts_ns, terms.timeline, 0.0, 0.0)
    error, vol_move = passes.catch_up(
        book.kept, now, since, *_dates(terms.timeline), spots.guessed_ns / DAY_NS
    )
    believed = not math.isnan(error)
    spots.correct(error if believed else 0.0)
    if believed and (error or vol_move):
        now = spots.moment(ts_ns, terms.timeline, vol_move, error)
    spots.close_tick(ts_ns)
    waited_ns = ts_ns - last.ts_ns
    return Tick(last.number, now, believed, spots.corrections, waited_ns, setup, rules, budget)


def read(
    book: Book, tick: Tick, terms: Terms, suspects: Ints, s: Floats | None = None
) -> Work[Reading]:
    """Fills `book.market`, and leaves the terms in the book.

    `suspects` marks the expiries that failed their last audit. They guide no other.
    Given `s`, a deviation for each strike, all premia are brought to it at once.
    """
    chain, now = book.chain, tick.now
    book.version += 1
    book.views.suspect[:] = suspects
    is_new = terms is not book.terms and _take_terms(book, terms, now)
    is_american = terms.exercise is Exercise.AMERICAN and len(chain.expiries) > 0
    solved = book.views.solved_forward
    is_first = is_american and math.isnan(solved[-1]) and bool(np.isnan(solved).all())
    is_first &= not tick.budget.is_spent
    assumed = _assume(tick, terms, pinned=False)
    first_assumed = _assume(tick, terms, pinned=True) if is_first else assumed
    carried = yield from _pass(book, tick, first_assumed)
    is_new |= is_first
    is_thorough = is_new or s is not None
    for attempt in range((_ROUNDS if is_thorough else _LATER_ROUNDS) * is_american):
        deviations = exercise.smooth_deviations(book.kept, not is_first) if s is None else s
        bound = 0.0 if is_new and not attempt else DUE if is_thorough else URGENT
        if not (yield from premia.solve(book, carried.dividends, deviations, bound, tick.budget)):
            break
        if is_new:
            forget_observations(book)
        carried = yield from _pass(book, tick, assumed)
    arguments = book.kept, now, tick.number, tick.believed, tick.rules
    woken = False
    while not (judged := Judged(*passes.judge(*arguments))).done:
        if woken:  # Or each expiry could wake the next.
            rest.wake(chain.expiries)
        woken = True
        carried = yield from _pass(book, tick, assumed)
    has_events = bool(terms.timeline.events) and bool(book.views.events.any())
    return Reading(tick, assumed, carried, judged, has_events, is_first, is_thorough)


def read_again(book: Book, last: Reading, s: Floats) -> Work[Reading]:
    """Reads every expiry once more within a tick, with the audit and the surface `s` between."""
    terms = book.terms._replace()  # Terms that are not the very same are taken up anew.
    return read(book, last.tick, terms, book.views.failed, s if last.is_first else None)


def start_over(book: Book) -> None:
    """Has a book read again from the start, whatever terms it was last read in."""
    exercise.forget(book.chain)
    observation.forget_premia(book.chain)
    rest.wake(book.chain.expiries)
    forwards.forget_rates(book.chain.expiries)
    forget_observations(book)


def forget_observations(book: Book) -> None:
    forwards.forget_backing(book.chain.expiries)
    observation.forget(book.chain)


def _take_terms(book: Book, terms: Terms, now: Moment) -> bool:
    """Returns True if the standing quotes were stripped of the wrong premia."""
    before, book.terms = book.terms, terms
    if terms.exercise is not before.exercise or terms.on_futures != before.on_futures:
        start_over(book)
    rest.wake(book.chain.expiries)
    forwards.count_events(book.chain.expiries, now.ts_ns, *_dates(terms.timeline))
    return not dividends.are_alike(terms.timeline.dividends, before.timeline.dividends, now.ts_ns)


def _dates(timeline: Timeline) -> tuple[Dates, Dates]:
    """Returns its events, and its dividends if their dates are guesses."""
    events = paid = _NO_DATES
    if timeline.events:
        events = Dates(np.array(timeline.events), timeline.event_variance, timeline.event_window)
    if any(timeline.dividend_window):
        steps = dividends.dividend_steps(timeline)
        paid = Dates(np.array(steps.times_ns, np.int64), steps.size, steps.window)
    return events, paid


def _pass(book: Book, tick: Tick, assumed: Assumptions) -> Work[Carried]:
    terms = book.terms
    schedule = dividends.schedule(terms.timeline.dividends, tick.setup.calendar, tick.now)
    curve = np.array(terms.given.rates) if terms.given.rates else _NO_CURVE
    spot, *mismatch = passes.read(book.kept, tick.now, assumed, PRIORS, curve, schedule)
    yield _CONTRACT_WORK * book.size + _PASS_WORK
    return Carried(spot, Mismatch(*mismatch), schedule)


def _assume(tick: Tick, terms: Terms, pinned: bool) -> Assumptions:
    """If `pinned`, the rate is its prior. With premia in them, pairs imply one far too low."""
    now = tick.now
    if terms.given.rates:
        rate, sigma = 0.0, 0.0
    elif not math.isnan(now.rate):
        rate, sigma = now.rate, PRIORS.given_rate
    elif tick.setup.in_dollars:
        rate, sigma = usual_rate(now.ts_ns)
        if terms.given.exercise is Exercise.EUROPEAN:
            sigma = PRIORS.unknown_rate  # With no premia to confuse it, parity can tell.
    else:
        rate, sigma = PRIORS.first_rate * pinned, PRIORS.unknown_rate
    american = terms.exercise is Exercise.AMERICAN
    delay = tick.setup.calendar.settlement_delay(now.ts_ns)
    paid = 0.0 if math.isnan(now.dividend_yield) else now.dividend_yield
    return Assumptions(
        american, terms.on_futures, rate, sigma * (not pinned), now.spot, delay, paid
    )
