"""One symbol's tick: read, fit, price, audit."""

import math
from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ngarch.daemon._engine.audit import doubts
from ngarch.daemon._engine.audit.history import History
from ngarch.daemon._engine.audit.passes import Findings
from ngarch.daemon._engine.audit.quotes import forget_failures
from ngarch.daemon._engine.book.book import Book
from ngarch.daemon._engine.book.stream import Stream
from ngarch.daemon._engine.carry.earnings import GAIN
from ngarch.daemon._engine.sample import selection
from ngarch.daemon._engine.solver.calibrator import Calibrator, WarmStart
from ngarch.daemon._engine.solver.cold import beats
from ngarch.daemon._engine.solver.search import Solution
from ngarch.daemon._engine.tick import diagnosis
from ngarch.daemon._engine.tick.pricing import Buffers, Priced, price, unpriced
from ngarch.daemon._engine.tick.ration import Ration
from ngarch.daemon._engine.tick.reader import Reading, read_again, read_market, with_events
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
from ngarch.daemon._engine.tick.rounds import Inferred, Terms
from ngarch.daemon._engine.tick.setup import Setups
from ngarch.daemon._vocabulary import Exercise, Reason, Status, Verdict
from ngarch.surrogate._base.work import Pool, Work

_FEWEST_QUOTES = 3  # For a level, a skew and a bend.
_USED = int(Verdict.USED)
_TERMS = itemgetter(*Expiries._fields[1:-1])


class Memory(NamedTuple):
    """All that a warm start needs."""

    start: WarmStart
    inferred: Inferred = Inferred()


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
        self._pool, self.ration, self._listed_as = pool, Ration(), exercise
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
        self.terms = Terms(setup.calendar, setup.in_dollars, self.ration)
        for state in self.stream.states:
            self.terms.start_over(state.book)
        calibrator = Calibrator(setup.surrogates, setup.goal, setup.pull, self._pool, self.ration)
        self._model = Model()
        if memory:
            self.terms.recall(memory.inferred, memory.start.ts_ns)
        if memory and calibrator.recall(memory.start):
            self._model = diagnosis.describe_params(
                memory.start.params, setup.goal.steps_per_year, 0
            )
        self.calibrator, self._history = calibrator, History()

    def reconfigure(self, setups: Setups) -> None:
        """The fit stays warm, but what was inferred under other settings is questioned."""
        start = self.calibrator.remember()
        self.configure(setups, start and Memory(start, Inferred(self.terms.style)))

    def remember(self) -> Memory | None:
        start = self.calibrator.remember()
        return start and Memory(start, self.terms.remember())

    def answer(self, timer: Callable[[], float]) -> Work[Answer]:
        feed, _, book = self.stream.state
        return self.ration.meter(self._tick(timer), book, feed.ts_ns, timer)

    def _tick(self, timer: Callable[[], float]) -> Work[Answer]:
        setup, ration, started = self.setup, self.ration, timer()
        rules, longest = setup.selection, self.calibrator.surrogate._domain.steps[1]
        if rules.max_steps > longest:
            rules = rules._replace(max_steps=longest)
        reading = yield from read_market(self.stream.state, self.terms, rules, setup.reference)
        selected = timer() - ration.idle
        solution = yield from self._fit(reading)
        if solution and self._may_imply_earnings(reading):
            reading, solution = yield from self._imply_earnings(reading, solution)
        fitted = timer() - ration.idle
        valuation = yield from self._value(reading)
        if isinstance(valuation, Priced) and (
            yield from self._reconsiders(reading, valuation.findings)
        ):
            reading = yield from read_again(self.book, self.terms, reading.tick)
            solution = yield from self._fit(reading)
            valuation = yield from self._value(reading)

        def stages() -> Stages:
            return Stages(selected - started, fitted - selected, timer() - ration.idle - fitted)

        self._last = self._describe(reading, solution, valuation, stages)
        return self._last

    def _describe(
        self,
        reading: Reading,
        solution: Solution | None,
        valuation: Priced | Finished,
        stages: Callable[[], Stages],
    ) -> Answer:
        setup, book, terms = self.setup, self.book, self.terms
        tally, listed = book.market.tally.tolist(), _expiries(book)
        if solution and isinstance(valuation, Priced):
            scores, found, per_year = (
                valuation.scores,
                valuation.findings,
                setup.goal.steps_per_year,
            )
            self._history.note(found)
            self._model = diagnosis.describe_solution(solution, per_year, reading)
            quality = diagnosis.describe_quality(solution, scores, found, tally)
            reasons = doubts.of_fit(solution, scores, found, tally, reading.judged)
        else:
            quality, reasons = Quality(), [Reason.TOO_FEW_QUOTES]
        reasons += doubts.of_quotes(self.stream, terms, reading, self._history, listed.forward)
        if self.silent:
            reasons.append(Reason.SILENT_FEED)
        status, spot = Status.DEGRADED if reasons else Status.OK, reading.settled.implied.spot
        assumed, now_ns = reading.settled.assumed, reading.tick.now.ts_ns
        events = [each for each in reading.tick.events.tolist() if each > now_ns]
        return Answer(
            self._header(status if solution and not self.silent else _carried(self._model)),
            tuple(reasons),
            self._model,
            quality,
            diagnosis.count_quotes(tally),
            Underlier(
                str(terms.style),
                spot if spot > 0 else None,
                terms.payout.dividends,
                tuple(events),
                assumed.on_futures,
            ),
            self.calibrator.surrogate.id,
            listed,
            valuation,
            stages(),
            assumed.rate if setup.in_dollars and not assumed.rate_is_given else None,
        )

    def repeat(self, reason: Reason) -> Answer:
        """The last answer again, as stale."""
        if last := self._last:
            self._answers += 1
            if reason is Reason.FIT_FAILED:
                last.valuation.abandon()
            header = last.header._replace(seq=self._answers, status=_carried(last.model))
            return replace(last, header=header, reasons=(reason,))
        book = self.book
        book.settle()
        return Answer(
            self._header(Status.NO_FIT),
            (reason,),
            Model(),
            Quality(),
            Counts(0, 0, {}),
            Underlier(str(self.terms.style)),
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

    def _may_imply_earnings(self, reading: Reading) -> bool:
        """When the terms are reviewed, and as the time of an implied event passes."""
        (american, on_futures, *_), tick = reading.settled.assumed, reading.tick
        if tick.given.events is not None or on_futures or not (american or len(tick.events)):
            return False
        return self.terms.reviewed or (len(tick.events) > 0 and tick.events[0] <= tick.now.ts_ns)

    def _imply_earnings(
        self, reading: Reading, solution: Solution
    ) -> Work[tuple[Reading, Solution]]:
        book, earnings, ts_ns = self.book, self.terms.earnings, reading.tick.now.ts_ns
        before, proposed = earnings.events, earnings.propose(book.chain.expiries, ts_ns)
        if proposed:
            rival = yield from self.calibrator.solve(
                book.sample, ts_ns, with_events(book, reading, proposed).has_events
            )
            if beats(rival, solution, GAIN):
                earnings.adopt(proposed)
                yield from self.calibrator.accept(rival, book.sample, ts_ns, True)
                return with_events(book, reading, proposed), rival
        reading = with_events(book, reading, earnings.events)
        if earnings.events != before:
            solution = (yield from self._fit(reading)) or solution
        return reading, solution

    def _value(self, reading: Reading) -> Work[Priced | Finished]:
        book = self.stream.state.book
        if self.calibrator.x is None:
            return unpriced(book, book.verdicts())
        if not self._buffers or self._buffers.tables is not book.kept:
            self._buffers = Buffers(book)
        return (yield from price(book, self._buffers, self.calibrator, reading, self.terms))

    def _reconsiders(self, reading: Reading, found: Findings) -> Work[bool]:
        """Whether the audit has changed what a reading would find.

        It may have the book read afresh on a copy, which takes the book's place if it does better.
        """
        if not self.ration.is_spent and self._history.wants_fresh_reading(found):
            book = self.book.copy()
            forget_failures(book.chain.expiries)
            if reading.tick.now.spot > 0:
                book.trust_spot(self.stream.state.levels.corrections, reading.tick.now)
            terms = self.terms.afresh(book)
            again = yield from read_again(book, terms, reading.tick)
            fresh = yield from price(book, Buffers(book), self.calibrator, again, terms)
            if again.settled.afresh:  # The refined premia may move the spot, and so need refining.
                again = yield from read_again(book, terms, reading.tick)
                again = replace(again, settled=replace(again.settled, afresh=True))
                fresh = yield from price(book, fresh.buffers, self.calibrator, again, terms)
            if fresh.findings.share > found.share and fresh.findings.inside > found.inside:
                self.stream.replace_book(book)
                self.terms, self._buffers = terms, fresh.buffers
                self.calibrator.distrust()
                return True
        return found.overturned > 0 or reading.settled.afresh

    def _header(self, status: Status) -> Header:
        self._answers += 1
        feed = self.stream.state.feed
        return Header(self.symbol, self._answers, feed.seq, feed.ts_ns, status)


def _expiries(book: Book) -> Expiries:
    expiries = book.chain.expiries
    columns = expiries["expiry_ns"], *_TERMS(expiries["terms"]), expiries["audit"]["share"]
    return Expiries._make(map(np.ndarray.tolist, columns))


def _carried(model: Model) -> Status:
    return Status.STALE if model.params else Status.NO_FIT
