"""One symbol's tick: forwards and steps, select, fit, price."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ngarch.daemon._engine import diagnosis
from ngarch.daemon._engine.pricing import Priced, Sheet, Unpriced
from ngarch.daemon._engine.result import (
    Answer,
    Counts,
    Expiries,
    Header,
    Model,
    Quality,
    Stages,
    Underlier,
)
from ngarch.daemon._engine.setup import Setups
from ngarch.daemon._market.book import Book
from ngarch.daemon._market.outliers import GROSS_RATIO, drop_gross_outliers
from ngarch.daemon._market.reader import Reading, read_market
from ngarch.daemon._market.selection import gather
from ngarch.daemon._market.stream import Stream
from ngarch.daemon._market.terms import Terms
from ngarch.daemon._solver.calibrator import Calibrator, WarmStart
from ngarch.daemon._solver.search import Solution
from ngarch.daemon._solver.smiles import DEVIATION, model_smiles
from ngarch.daemon._vocabulary import Exercise, Reason, Status, Verdict

_FEWEST_QUOTES = 3
_USED = int(Verdict.USED)


class Memory(NamedTuple):
    """All that a warm start needs."""

    start: WarmStart
    exercise: Exercise | None = None


class Underlying:
    def __init__(self, symbol: str, setups: Setups, memory: Memory | None) -> None:
        self.symbol, self.stream = symbol, Stream(setups.of(symbol).calendar)
        self.silent = False
        """True from `Engine.silence` until the next usable quote."""
        self._answers = 0
        self._last: Answer | None = None
        self._sheet: Sheet | None = None
        self.configure(setups, memory)

    @property
    def book(self) -> Book:
        return self.stream.state.book

    def configure(self, setups: Setups, memory: Memory | None) -> None:
        """Keeps the book, and starts the fits afresh: warm, if given a memory."""
        self.setups, self.setup = setups, (setup := setups.of(self.symbol))
        self.stream.set_calendar(setup.calendar)
        self.terms = Terms(setup.calendar, memory.exercise if memory else None)
        self.terms.take_over(self.book)
        self.calibrator = Calibrator(setup.surrogates, setup.goal, setup.pull)
        self._model = Model()
        if memory and self.calibrator.recall(memory.start):
            self._model = diagnosis.describe_params(memory.start.params, setup.goal.steps_per_year)

    def remember(self) -> Memory | None:
        start = self.calibrator.remember()
        return start and Memory(start, self.terms.style)

    def answer(self, timer: Callable[[], float]) -> Answer:
        book, setup, started = self.book, self.setup, timer()
        rules, longest = setup.selection, self.calibrator.surrogate._domain.steps[1]
        if rules.max_steps > longest:
            rules = rules._replace(max_steps=longest)
        reading = read_market(
            self.stream.state, self.terms, setup.calendar, rules, setup.provisions
        )
        selected = timer()
        solution, expiries = self._fit(reading)
        fitted = timer()
        valuation: Priced | Unpriced
        if self.calibrator.x is None:
            valuation = Unpriced(book, book.verdicts())
        else:
            if not self._sheet or self._sheet.tables is not book.kept:
                self._sheet = Sheet(book)
            valuation = Priced(
                self._sheet, self.calibrator, reading, self.terms.dividends, setup.calendar
            )

        tally, listed = book.market.tally.tolist(), self._expiries()
        quality, reasons = Quality(), [Reason.TOO_FEW_QUOTES]
        if solution and isinstance(valuation, Priced):
            scores, vol_30d = valuation.scores, valuation.scores.vol_30d
            self._model = diagnosis.describe_solution(
                solution, setup.goal.steps_per_year, reading.has_events
            )
            iterations = solution.descent.iterations
            quality = Quality(
                scores.rmse_vol,
                scores.inside_spread,
                iterations,
                scores.inside_all,
                vol_30d if vol_30d > 0 else None,
            )
            reasons = diagnosis.doubts(
                solution, scores, tally, 0 if reading.only_short else expiries
            )
            if Reason.POOR_FIT not in reasons and diagnosis.misprices_exercise(
                scores, book, reading
            ):
                reasons.append(Reason.POOR_FIT)
        reasons += diagnosis.market_doubts(self.stream, self.terms, reading, listed.forward)
        reasons += [Reason.SILENT_FEED] * self.silent
        status, spot = Status.DEGRADED if reasons else Status.OK, reading.settled.spot
        self._last = Answer(
            self._header(status if solution and not self.silent else _carried(self._model)),
            tuple(reasons),
            self._model,
            quality,
            diagnosis.count_quotes(tally),
            Underlier(str(self.terms.style), spot if spot > 0 else None, self.terms.dividends),
            self.calibrator.surrogate.id,
            listed,
            valuation,
            Stages(selected - started, fitted - selected, timer() - fitted),
        )
        return self._last

    def repeat(self, reason: Reason) -> Answer:
        """The last answer again, as stale."""
        if last := self._last:
            self._answers += 1
            if reason is Reason.FIT_FAILED:
                last.valuation.abandon()
            header = last.header._replace(seq=self._answers, status=_carried(last.model))
            return last._replace(header=header, reasons=(reason,))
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
            self._expiries(),
            Unpriced(book, np.zeros(len(book), np.uint8)),
            Stages(0.0, 0.0, 0.0),
        )

    def _fit(self, reading: Reading) -> tuple[Solution | None, int]:
        """The fit, if there are quotes enough, and the number of expiries in it."""
        book, market, expiries = self.book, self.book.market, reading.fitted_expiries
        problem = book.sample, reading.now.ts_ns, reading.has_events
        if market.tally[_USED] < (1 if reading.only_short else _FEWEST_QUOTES):
            market.verdicts[market.verdicts == _USED] = Verdict.TOO_FEW
            return None, gather(market, book.sample)
        solution = self.calibrator.solve(*problem)
        if solution.descent.worst_ratio > GROSS_RATIO:
            smiles = model_smiles(solution.patch, solution.x, book.chain.expiries, market.k)
            if drop_gross_outliers(book.chain.expiries, market, smiles[DEVIATION]):
                expiries = gather(market, book.sample)
                solution = self.calibrator.solve(*problem)
        if not math.isfinite(solution.descent.cost):
            raise FloatingPointError(f"the fit's cost is {solution.descent.cost}")
        self.calibrator.accept(solution, *problem)
        return solution, expiries

    def _header(self, status: Status) -> Header:
        self._answers += 1
        feed = self.stream.state.feed
        return Header(self.symbol, self._answers, feed.seq, feed.ts_ns, status)

    def _expiries(self) -> Expiries:
        expiries = self.book.chain.expiries
        return Expiries(*[expiries[name].tolist() for name in Expiries._fields])


def _carried(model: Model) -> Status:
    return Status.STALE if model.params else Status.NO_FIT
