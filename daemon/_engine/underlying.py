"""One symbol's tick: forwards and steps, select, fit, price."""

import math
from collections.abc import Callable

import numpy as np

from ngarch.daemon._engine import diagnosis
from ngarch.daemon._engine.result import (
    Answer,
    Contracts,
    Counts,
    Header,
    Model,
    Quality,
    Stages,
    Terms,
)
from ngarch.daemon._engine.setup import Setup
from ngarch.daemon._market.book import Book
from ngarch.daemon._market.chain import Moment
from ngarch.daemon._market.outliers import GROSS_RATIO, drop_gross_outliers, drop_lone_outliers
from ngarch.daemon._market.reader import read_market
from ngarch.daemon._market.selection import gather
from ngarch.daemon._market.stream import Stream
from ngarch.daemon._solver.calibrator import Calibrator, Memory
from ngarch.daemon._solver.search import Solution
from ngarch.daemon._solver.smiles import DEVIATION, model_smiles
from ngarch.daemon._surface.valuation import (
    COLUMNS,
    Basis,
    Scores,
    Valuation,
    no_prices,
    value_chain,
)
from ngarch.daemon._vocabulary import Reason, Status, Verdict

_FEWEST_QUOTES = 3
_USED = int(Verdict.USED)


class Underlying:
    def __init__(self, symbol: str, setup: Setup, memory: Memory | None) -> None:
        self.symbol, self.stream = symbol, Stream(setup.calendar)
        self.silent = False
        """True from `Engine.silence` until the next usable quote."""
        self._answers = 0
        self._last: Answer | None = None
        self.configure(setup, memory)

    @property
    def book(self) -> Book:
        return self.stream.state.book

    def configure(self, setup: Setup, memory: Memory | None) -> None:
        """Keeps the book, and starts the fits afresh: warm, if given a memory."""
        self.setup = setup
        self.stream.set_calendar(setup.calendar)
        self.calibrator = Calibrator(setup.surrogate, setup.goal, setup.pull)
        self._model = Model()
        if memory and self.calibrator.recall(memory):
            self._model = diagnosis.describe_params(memory.params, setup.goal.steps_per_year)

    def answer(self, timer: Callable[[], float]) -> Answer:
        book, setup = self.book, self.setup
        started = timer()
        reading = read_market(self.stream.state, setup.calendar, setup.selection)
        selected = timer()
        solution, expiries = self._fit(reading.now.ts_ns)
        fitted = timer()
        valuation, scores = self._price(reading.now)

        tally, terms = book.market.tally.tolist(), self._terms()
        quality, reasons = Quality(), [Reason.TOO_FEW_QUOTES]
        if solution and scores:
            self._model = diagnosis.describe_solution(solution, setup.goal.steps_per_year)
            quality = Quality(scores.rmse_vol, scores.inside_spread, solution.descent.iterations)
            reasons = diagnosis.doubts(solution, scores, tally, expiries)
        reasons += diagnosis.market_doubts(self.stream, reading, terms.forward)
        reasons += [Reason.SILENT_FEED] * self.silent
        status = Status.DEGRADED if reasons else Status.OK
        self._last = Answer(
            self._header(status if solution and not self.silent else _carried(self._model)),
            tuple(reasons),
            self._model,
            quality,
            diagnosis.count_quotes(tally),
            setup.surrogate.id,
            terms,
            Contracts(book.expiry_ns, book.strike, book.is_call),
            valuation,
            Stages(selected - started, fitted - selected, timer() - fitted),
        )
        return self._last

    def repeat(self, reason: Reason) -> Answer:
        """The last answer again, as stale."""
        if last := self._last:
            self._answers += 1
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
            self.setup.surrogate.id,
            self._terms(),
            Contracts(book.expiry_ns, book.strike, book.is_call),
            no_prices(np.zeros(len(book), np.uint8)),
            Stages(0.0, 0.0, 0.0),
        )

    def _fit(self, ts_ns: int) -> tuple[Solution | None, int]:
        """The fit, if there are quotes enough, and the number of expiries in it."""
        book = self.book
        expiries = gather(book.market, book.sample)
        if book.market.tally[_USED] < _FEWEST_QUOTES:
            book.market.verdicts[book.market.verdicts == _USED] = Verdict.TOO_FEW
            return None, gather(book.market, book.sample)
        solution = self.calibrator.solve(book.sample, ts_ns)
        if solution.descent.worst_ratio > GROSS_RATIO:
            smiles = model_smiles(solution.patch, solution.x, book.chain.expiries, book.market.k)
            if drop_gross_outliers(book.market, smiles[DEVIATION]):
                expiries = gather(book.market, book.sample)
                solution = self.calibrator.solve(book.sample, ts_ns)
        if not math.isfinite(solution.descent.cost):
            raise FloatingPointError(f"the fit's cost is {solution.descent.cost}")
        self.calibrator.accept(solution, ts_ns)
        return solution, expiries

    def _price(self, now: Moment) -> tuple[Valuation, Scores | None]:
        book, calibrator = self.book, self.calibrator
        if calibrator.x is None:
            return no_prices(book.verdicts()), None
        patch = calibrator.patch
        smiles = model_smiles(patch, calibrator.x, book.chain.expiries, book.market.k)
        drop_lone_outliers(book.chain.expiries, book.market, smiles[DEVIATION])
        columns, flags = np.empty((len(COLUMNS), len(book))), np.empty(len(book), np.uint8)
        steps_per_year = self.setup.goal.steps_per_year
        basis = Basis(now.spot, now.level, steps_per_year, patch.last_step, patch.widest_d)
        scores = value_chain(book.chain, book.market, smiles, basis, columns, flags)
        return Valuation(flags, *columns), scores

    def _header(self, status: Status) -> Header:
        self._answers += 1
        feed = self.stream.state.feed
        return Header(self.symbol, self._answers, feed.seq, feed.ts_ns, status)

    def _terms(self) -> Terms:
        expiries = self.book.chain.expiries
        return Terms(*[expiries[name].tolist() for name in Terms._fields])


def _carried(model: Model) -> Status:
    return Status.STALE if model.params else Status.NO_FIT
