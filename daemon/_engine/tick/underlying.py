"""One symbol's tick: read, fit, price, audit, and now and then review."""

import math
from collections.abc import Callable

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ngarch.daemon._conventions.reference import ReferenceData
from ngarch.daemon._engine.audit import doubts
from ngarch.daemon._engine.audit.newest import Newest
from ngarch.daemon._engine.book.book import Book
from ngarch.daemon._engine.book.stream import Stream
from ngarch.daemon._engine.carry.steps import QUARTER_NS
from ngarch.daemon._engine.records.terms import Terms
from ngarch.daemon._engine.sample import selection
from ngarch.daemon._engine.solver.calibrator import Calibrator
from ngarch.daemon._engine.solver.search import Solution
from ngarch.daemon._engine.tick import diagnosis, reader
from ngarch.daemon._engine.tick.budget import TickBudget
from ngarch.daemon._engine.tick.memory import Inferred, Memory
from ngarch.daemon._engine.tick.pricing import Buffers, Priced, price, unpriced
from ngarch.daemon._engine.tick.reader import Reading
from ngarch.daemon._engine.tick.result import (
    Answer,
    Counts,
    Expiries,
    Finished,
    Header,
    Model,
    Quality,
    Stages,
    Underlier,
)
from ngarch.daemon._engine.tick.review import review
from ngarch.daemon._engine.tick.schedule import RECALLED, Schedule
from ngarch.daemon._engine.tick.setup import Setups
from ngarch.daemon._engine.tick.trial import Trials
from ngarch.daemon._vocabulary import Exercise, Reason, Status, Verdict
from ngarch.surrogate._base.work import Pool, Work

_FEWEST_QUOTES = 3  # For a height, a skew and a bend.
_AWAITED = 0.25  # The share of a book that must be quoted again before it is reviewed for that.
_OVERDRAFT = 1e5  # A review may overdraw this much work: wrong terms can use up all there is.
_PAUSE_NS = 3600 * 10**9  # After so much market time, a dividend or an event may have come.
_USED = int(Verdict.USED)
_STALE_REASONS = Reason.SILENT_FEED, Reason.FIT_FAILED


class _Outcome(Struct, frozen=True):
    reading: Reading
    solution: Solution | None
    valuation: Priced | Finished


class Underlying:
    def __init__(
        self,
        symbol: str,
        exercise: Exercise | None,
        setups: Setups,
        memory: Memory | None,
        pool: Pool,
    ) -> None:
        """`exercise` is what its first message says."""
        self._pool, self.budget, self._listed_as = pool, TickBudget(), exercise
        self.symbol, self.stream = symbol, Stream(setups.of(symbol, exercise).calendar)
        self.silent = False
        """True from `Engine.silence` until the next usable quote."""
        self.counted = 0
        """Its contracts, as the engine last counted them."""
        self._answers = 0
        self._last: Answer | None = None
        self._buffers: Buffers | None = None
        self.configure(setups, memory)

    @property
    def book(self) -> Book:
        return self.stream.state.book

    def configure(self, setups: Setups, memory: Memory | None) -> None:
        """Keeps the book, and starts the fits afresh: warm, if given a memory."""
        self.setups, self.setup = setups, (setup := setups.of(self.symbol, self._listed_as))
        self.stream.set_calendar(setup.calendar)
        for state in self.stream.states:
            state.book.forget_terms()
        self.calibrator = Calibrator(
            setup.surrogates, setup.goal, setup.pull, self._pool, self.budget
        )
        self._model = Model()
        self._newest = Newest()
        self._schedule = Schedule()
        self._recalled = memory
        if memory and self.calibrator.recall(memory.start):
            self._model = diagnosis.describe_params(
                memory.start.params, setup.goal.steps_per_year, 0
            )

    def reconfigure(self, setups: Setups) -> None:
        """The fit stays warm, but what was inferred under other settings is questioned."""
        start = self.calibrator.remember()
        self.configure(setups, start and Memory(start, Inferred(self.book.terms.exercise)))

    def remember(self) -> Memory | None:
        start = self.calibrator.remember()
        return self._recalled or (start and Memory(start, Inferred.of(self.book.terms)))

    def answer(self, timer: Callable[[], float]) -> Work[Answer]:
        feed, _, book = self.stream.state
        return self.budget.meter(self._tick(timer), book, feed.ts_ns, timer)

    def _tick(self, timer: Callable[[], float]) -> Work[Answer]:
        setup, budget, state, started = self.setup, self.budget, self.stream.state, timer()
        rules, longest = setup.selection, self.calibrator.surrogate._domain.steps[1]
        if rules.max_steps > longest:
            rules = rules._replace(max_steps=longest)
        book, given = state.book, state.spots.reference.over(setup.reference)
        held = self._recall(book, given) if self._recalled else book.terms
        terms = reader.given_terms(held, given, setup.usual_exercise)
        has_news = book.is_new or terms is not held
        suspects = book.views.failed
        tick = reader.catch_up(state, terms, suspects, setup, rules, budget)
        reading = yield from reader.read(book, tick, terms, suspects)
        selected = timer() - budget.idle
        solution = yield from self._fit(reading)
        fitted = timer() - budget.idle
        outcome = _Outcome(reading, solution, (yield from self._value(reading)))
        if isinstance(outcome.valuation, Priced) and outcome.valuation.is_unsettled:
            outcome = yield from self._again(outcome.valuation)
        if outcome.solution and isinstance(outcome.valuation, Priced):
            outcome = (yield from self._review(outcome.valuation, has_news)) or outcome
        stages = Stages(selected - started, fitted - selected, timer() - budget.idle - fitted)
        self._last = self._describe(outcome, stages)
        return self._last

    def _recall(self, book: Book, given: ReferenceData) -> Terms:
        """Returns the terms of the memory. If it is recent, they need no review at once."""
        assert self._recalled
        memory, self._recalled = self._recalled, None
        since_ns = self.stream.state.feed.ts_ns - memory.start.ts_ns
        if not 0 <= since_ns < QUARTER_NS:
            return book.terms._replace(exercise=memory.inferred.exercise)
        terms = memory.inferred.terms(book.terms.timeline)
        if memory.inferred.dividends is not None and since_ns < _PAUSE_NS:
            self._schedule = RECALLED
            book.is_new = False
        return reader.given_terms(terms, given, self.setup.usual_exercise)

    def _again(self, priced: Priced) -> Work[_Outcome]:
        """Reads, fits and prices the book once more, with what its audit has found."""
        reading = yield from reader.read_again(self.book, priced.reading, priced.buffers.fair.s)
        solution = yield from self._fit(reading)
        return _Outcome(reading, solution, (yield from self._value(reading)))

    def _review(self, priced: Priced, has_news: bool) -> Work[_Outcome | None]:
        """Tries other terms if that is due, and returns their outcome if they are taken up."""
        tick, book = priced.reading.tick, self.book
        has_paused = tick.waited_ns > _PAUSE_NS and tick.number > 0
        awaited = round(_AWAITED * book.size) if has_paused else 0
        schedule = self._schedule.after_tick(
            priced.findings, priced.scores.rmse_vol, has_news, awaited
        )
        self._schedule = schedule
        if not schedule.is_due or self.budget.left < -_OVERDRAFT / 2:
            return None
        self.budget.left += _OVERDRAFT
        if tick.number:  # A first fit has just tried every start.
            self.calibrator.restart_soon()
        timeline = book.terms.timeline
        is_new, book.is_new = book.is_new, False
        best = yield from review(Trials(book, priced, self.calibrator), is_new, schedule.is_worse)
        outcome = None
        if best.book is not book:
            self.stream.replace_book(best.book)
            self._buffers = best.priced.buffers
            if schedule.is_worse or best.book.terms.exercise is not book.terms.exercise:
                self.calibrator.distrust()
        if best.book is not book or book.terms.timeline != timeline:
            outcome = yield from self._again(best.priced)
            priced = outcome.valuation if isinstance(outcome.valuation, Priced) else priced
        self._schedule = schedule.after_review(priced.findings, priced.scores.rmse_vol)
        return outcome

    def _describe(self, outcome: _Outcome, stages: Stages) -> Answer:
        reading, solution, valuation = outcome.reading, outcome.solution, outcome.valuation
        setup, book = self.setup, self.book
        tally, listed = book.market.tally.tolist(), _expiries(book)
        if solution and isinstance(valuation, Priced):
            scores, found, per_year = (
                valuation.scores,
                valuation.findings,
                setup.goal.steps_per_year,
            )
            self._newest = self._newest.after(found)
            self._model = diagnosis.describe_solution(solution, per_year, reading)
            quality = diagnosis.describe_quality(solution, scores, found, tally)
            reasons = doubts.of_fit(solution, scores, found, tally, reading.judged)
        else:
            quality, reasons = Quality(), [Reason.TOO_FEW_QUOTES]
        reasons += doubts.of_quotes(
            self.stream, reading.carried.mismatch, reading.judged, self._newest, listed.forward
        )
        if self.silent:
            reasons.append(Reason.SILENT_FEED)
        status = Status.DEGRADED if reasons else Status.OK
        underlier = diagnosis.describe_underlier(book.terms, reading)
        is_rate_guessed = math.isnan(reading.tick.now.rate) and not book.terms.given.rates
        return Answer(
            self._header(status if solution and not self.silent else _carried(self._model)),
            tuple(reasons),
            self._model,
            quality,
            diagnosis.count_quotes(tally),
            underlier,
            self.calibrator.surrogate.id,
            listed,
            valuation,
            stages,
            reading.assumed.rate if setup.in_dollars and is_rate_guessed else None,
        )

    def repeat(self, reason: Reason) -> Answer:
        """The last answer again, as stale."""
        if last := self._last:
            self._answers += 1
            header = last.header._replace(seq=self._answers, status=_carried(last.model))
            # The last reasons stay, since the prices that they doubt are sent again.
            reasons = reason, *(each for each in last.reasons if each not in _STALE_REASONS)
            if reason is Reason.FIT_FAILED or last.valuation.has_expired:
                self._last = last = replace(last, valuation=last.valuation.salvaged())
            return replace(last, header=header, reasons=reasons)
        book = self.book
        book.settle()
        return Answer(
            self._header(Status.NO_FIT),
            (reason,),
            Model(),
            Quality(),
            Counts(0, 0, {}),
            Underlier(str(book.terms.exercise or self.setup.usual_exercise)),
            self.calibrator.surrogate.id,
            _expiries(book),
            unpriced(book, np.zeros(book.size, np.uint8)),
            Stages(0.0, 0.0, 0.0),
        )

    def _fit(self, reading: Reading) -> Work[Solution | None]:
        """If there are quotes enough."""
        book = self.stream.state.book
        if book.market.tally[_USED] < (1 if reading.judged.only_short else _FEWEST_QUOTES):
            selection.drop_all(book.market, book.sample)
            return None
        problem = book.sample, reading.tick.now.ts_ns, reading.has_events
        solution = yield from self.calibrator.solve(*problem)
        if not math.isfinite(solution.descent.cost):
            raise FloatingPointError(f"the fit's cost is {solution.descent.cost}")
        yield from self.calibrator.accept(solution, *problem)
        return solution

    def _value(self, reading: Reading) -> Work[Priced | Finished]:
        book = self.stream.state.book
        if self.calibrator.x is None:
            return unpriced(book, book.verdicts())
        if not self._buffers or self._buffers.tables is not book.kept:
            self._buffers = Buffers(book)
        return (yield from price(book, self._buffers, self.calibrator, reading))

    def _header(self, status: Status) -> Header:
        self._answers += 1
        feed = self.stream.state.feed
        return Header(self.symbol, self._answers, feed.seq, feed.ts_ns, status)


def _expiries(book: Book) -> Expiries:
    return Expiries._make(map(np.ndarray.tolist, book.views.published))


def _carried(model: Model) -> Status:
    return Status.STALE if model.params else Status.NO_FIT
