"""The one loop in which forwards, spot, dividends and premia settle together.

For American quotes each rests on the others, so they are found in rounds. A tick in a quiet market
needs only the first.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ngarch.daemon._conventions.calendar import Calendar
from ngarch.daemon._conventions.dollar import usual_rate
from ngarch.daemon._conventions.reference import Dividend, ReferenceData
from ngarch.daemon._engine.ageing import observation, rest
from ngarch.daemon._engine.book.book import Book
from ngarch.daemon._engine.book.feed import HOUR_NS
from ngarch.daemon._engine.carry import exercise, forwards, parity, premia, rates
from ngarch.daemon._engine.carry.dividends import other_dates
from ngarch.daemon._engine.carry.earnings import Earnings
from ngarch.daemon._engine.carry.exercise import DUE, URGENT
from ngarch.daemon._engine.carry.payout import Payout
from ngarch.daemon._engine.carry.style import StyleTest
from ngarch.daemon._engine.records.chain import Chain, Moment
from ngarch.daemon._engine.records.terms import Assumptions
from ngarch.daemon._engine.tick import passes
from ngarch.daemon._engine.tick.passes import Implied
from ngarch.daemon._vocabulary import Exercise
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.work import Budget, Work

_ROUNDS = 10  # Most first readings settle in three.
_LATER_ROUNDS = 3  # The next tick goes on from there.
_PASS_WORK = 10.0  # As `Work` counts it: of a pass,
_CONTRACT_WORK = 0.1  # and of each contract in it.
_RATE_SIGMA = 0.01  # How far the rate may be from the one given,
_NO_RATE_SIGMA = 0.05  # or from 0, where none is usual.
_FIRST_RATE = 0.03  # There, it stands in until the premia are off the pairs.
_NO_CURVE = np.empty((0, 2))
_IMPLYING = range(1, 9)  # The rounds of a first reading in which dividends are implied.
_REVIEW_TICKS = 64  # Between two reviews of the style and of the implied dividends.
_NIGHT_NS = HOUR_NS  # After such a pause there is one too: a dividend may have gone ex.


class Settled(Struct, frozen=True):
    implied: Implied
    dividends: Floats
    """As `Carry` has them."""
    assumed: Assumptions
    afresh: bool = False
    """Whether the premia were only just found, at the quotes' own volatilities. Once they have been
    refined, the quotes are to be read again.
    """


class Inferred(NamedTuple):
    """What the quotes have shown of an underlying, and takes long to find again."""

    exercise: Exercise | None = None
    dividends: tuple[Dividend, ...] | None = None
    """None if all this is to be questioned at once."""
    events: tuple[int, ...] = ()
    event_variance: float = 0.0
    """The least that their step showed."""


class Terms:
    def __init__(self, calendar: Calendar, in_dollars: bool, budget: Budget) -> None:
        self.calendar, self._in_dollars, self.budget = calendar, in_dollars, budget
        self.style = self._usual_style = Exercise.AMERICAN if in_dollars else Exercise.EUROPEAN
        self.style_test, self.payout = StyleTest(self._usual_style), Payout(calendar)
        self.earnings, self._on_futures = Earnings(calendar), False
        self.reviewed = False
        """Whether the last tick questioned what is implied."""
        self._ticks = self._ts_ns = 0
        self._recalled = False
        self._read_with: object = None
        self._curve = _NO_CURVE

    def remember(self) -> Inferred:
        if self.style_test.contradicted:
            return Inferred(self.style)
        return Inferred(self.style, self.payout.implied, *self.earnings.remember())

    def recall(self, inferred: Inferred, ts_ns: int) -> None:
        """What held at that time stands unquestioned on the first tick, if that comes soon."""
        self.style = inferred.exercise or self.style
        if inferred.dividends is not None:
            self.payout.implied, self._recalled = inferred.dividends, True
            self.earnings.recall(inferred.events, inferred.event_variance)
            self._ticks, self._ts_ns = 1, ts_ns

    def settle(self, book: Book, now: Moment, given: ReferenceData) -> Work[Settled]:
        """Reads the quotes in the style that is given, or else in the one that fits them."""
        restyled = self._take_style(book, given)
        repaid = self.style is Exercise.AMERICAN and self.payout.has_changed(given, now)
        if repaid or bool(given.on_futures) != self._on_futures:
            self._on_futures = bool(given.on_futures)
            self.start_over(book)
        due = restyled or now.ts_ns - self._ts_ns > _NIGHT_NS or not self._ticks % _REVIEW_TICKS
        self._recalled &= not due
        self.reviewed = (due or book.is_new) and not (self._recalled or self.budget.is_spent)
        settled = yield from (self._review if self.reviewed else self.read)(book, now, given)
        book.is_new &= not (self.reviewed or self._recalled)
        self._ticks, self._ts_ns, self._recalled = self._ticks + 1, now.ts_ns, False
        return settled

    def read(
        self, book: Book, now: Moment, given: ReferenceData, imply: bool = False
    ) -> Work[Settled]:
        """In the present style."""
        chain = book.chain
        if self.style is Exercise.EUROPEAN or not len(chain.expiries):
            return self._pass(book, now, given)
        solved = chain.expiries["solved"]["forward"]
        if math.isnan(solved[-1]) and np.isnan(solved).all() and not self.budget.is_spent:
            return self._first_rounds(book, now, given)
        return self._later_rounds(book, now, given, imply and given.dividends is None)

    def refine(self, book: Book, settled: Settled, s: Floats, waited_ns: int) -> Work[None]:
        """Keeps American premia in step with the fair surface, whose deviations are `s`."""
        if settled.afresh:
            yield from premia.solve(book, settled.dividends, s, 0.0, self.budget)
            _forget_observations(book.chain)
        else:
            yield from premia.tend(book, settled.dividends, s, waited_ns, self.budget)

    def start_over(self, book: Book) -> None:
        """Has a book read again from the start, whatever terms it was last read in."""
        exercise.forget(book.chain)
        observation.forget_premia(book.chain)
        rest.wake(book.chain.expiries)
        rates.forget(book.chain.expiries)
        _forget_observations(book.chain)

    def afresh(self, book: Book) -> "Terms":
        """For a copy of its book, to be read from the start in the same style."""
        fresh = self._twin()
        fresh.style_test = self.style_test
        fresh._ticks = self._ticks
        fresh._ts_ns = self._ts_ns
        fresh.earnings = self.earnings
        fresh.start_over(book)
        return fresh

    def _twin(self) -> "Terms":
        twin = Terms(self.calendar, self._in_dollars, self.budget)
        twin.style, twin._on_futures = self.style, self._on_futures
        return twin

    def _take_style(self, book: Book, given: ReferenceData) -> bool:
        """True if the style that is given is a new one."""
        if is_new := given.exercise not in (None, self.style):
            self._change_style(book)
            self.style_test = StyleTest(self._usual_style)
        return is_new

    def _change_style(self, book: Book) -> None:
        american = self.style is Exercise.AMERICAN
        self.style, self.payout.implied = Exercise.EUROPEAN if american else Exercise.AMERICAN, ()
        self.start_over(book)

    def _review(self, book: Book, now: Moment, given: ReferenceData) -> Work[Settled]:
        """A reading that also questions the implied dividends and the style."""
        settled = yield from self.read(book, now, given, imply=True)
        rival = self._in_the_other_style(book, now, given)
        if (
            yield from self.style_test.rejects(book.chain, self.style, bool(given.exercise), rival)
        ):
            self._change_style(book)
            settled = yield from self.read(book, now, given, imply=True)
        return settled

    def _in_the_other_style(self, book: Book, now: Moment, given: ReferenceData) -> Work[Chain]:
        rival, copy = self._twin(), book.copy()
        rival._change_style(copy)
        yield from rival.read(copy, now, given, imply=True)
        return copy.chain

    def _first_rounds(self, book: Book, now: Moment, given: ReferenceData) -> Work[Settled]:
        """From no premia at all."""
        self.payout.note(given, now)
        settled = yield from self._pass(book, now, given, pinned=True)
        settled = yield from self._rounds(book, now, given, settled)
        if self._recalled:
            return settled
        if given.dividends is None and self.payout.implied:
            settled = yield from self._at_best_ex_date(book, now, given, settled)
        return replace(settled, afresh=True)

    def _at_best_ex_date(
        self, book: Book, now: Moment, given: ReferenceData, settled: Settled
    ) -> Work[Settled]:
        """Where pairs miss parity, settles again at other dates and keeps the one that fits."""

        def settle_with(dividends: tuple[Dividend, ...]) -> Work[Settled]:
            self.payout.implied = dividends
            settled = yield from self._pass(book, now, given)
            s = exercise.smooth_deviations(book.kept, False)
            yield from premia.solve(book, settled.dividends, s, 0.0, self.budget)
            _forget_observations(book.chain)
            settled = yield from self._pass(book, now, given)
            return (yield from self._rounds(book, now, given, settled))

        best, least = self.payout.implied, parity.misfit(book.chain)
        for dividend in other_dates(book.chain, now, best[0]) if least.is_poor else ():
            settled = yield from settle_with((dividend,))
            if (misfit := parity.misfit(book.chain)).loss < least.loss:
                best, least = self.payout.implied, misfit
        return settled if best == self.payout.implied else (yield from settle_with(best))

    def _rounds(
        self, book: Book, now: Moment, given: ReferenceData, settled: Settled
    ) -> Work[Settled]:
        for attempt in range(_ROUNDS):
            s = exercise.smooth_deviations(book.kept, False)
            implying = attempt in _IMPLYING and given.dividends is None and not self._recalled
            if implying and (yield from self.payout.imply(book.chain, now, s, first=True)):
                settled = yield from self._pass(book, now, given)
            solved = yield from premia.solve(book, settled.dividends, s, DUE, self.budget)
            if attempt and not solved:
                break
            _forget_observations(book.chain)
            settled = yield from self._pass(book, now, given)
        return settled

    def _later_rounds(
        self, book: Book, now: Moment, given: ReferenceData, imply: bool
    ) -> Work[Settled]:
        """From the last tick's premia, which are solved again only where they are far off."""
        settled = yield from self._pass(book, now, given)
        for attempt in range(_LATER_ROUNDS):
            s = exercise.smooth_deviations(book.kept, True)
            implying = imply and not attempt
            if implying and (yield from self.payout.imply(book.chain, now, s, first=False)):
                settled = yield from self._pass(book, now, given)
            if not (yield from premia.solve(book, settled.dividends, s, URGENT, self.budget)):
                break
            settled = yield from self._pass(book, now, given)
        return settled

    def _pass(
        self, book: Book, now: Moment, given: ReferenceData, pinned: bool = False
    ) -> Work[Settled]:
        """If `pinned`, the rate is the prior. With premia in them, pairs imply one far too low."""
        schedule, assumed = self.payout.schedule(given, now), self._assume(now, given, pinned)
        # A missing yield is always the same NaN, so it compares equal.
        read_with = self.payout.dividends, assumed.rate, given.rates, now.dividend_yield
        if read_with != self._read_with:
            self._read_with = read_with
            self._curve = np.array(given.rates) if given.rates else _NO_CURVE
            rest.wake(book.chain.expiries)
        implied = Implied(*passes.read(book.kept, now, assumed, self._curve, schedule))
        yield _CONTRACT_WORK * book.size + _PASS_WORK
        return Settled(implied, schedule, assumed)

    def _assume(self, now: Moment, given: ReferenceData, pinned: bool) -> Assumptions:
        is_given = bool(given.rates) or not math.isnan(now.rate)
        if is_given:
            rate, sigma = (0.0, 0.0) if given.rates else (now.rate, _RATE_SIGMA)
        elif self._in_dollars:
            rate, sigma = usual_rate(now.ts_ns)
            if given.exercise is Exercise.EUROPEAN:
                sigma = _NO_RATE_SIGMA  # With no premia to confuse it, parity can tell.
        else:
            rate, sigma = _FIRST_RATE * pinned, _NO_RATE_SIGMA
        american = self.style is Exercise.AMERICAN
        return Assumptions(american, self._on_futures, rate, 0.0 if pinned else sigma, is_given)


def _forget_observations(chain: Chain) -> None:
    forwards.forget_backing(chain.expiries)
    observation.forget(chain)
