"""One symbol's tick: forwards and steps, select, fit, price."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ngarch.daemon._calendar import Calendar
from ngarch.daemon._engine import diagnosis
from ngarch.daemon._engine.book import Book
from ngarch.daemon._engine.feed import Feed
from ngarch.daemon._fit.calibrator import Calibrator, Memory
from ngarch.daemon._fit.chain import Verdict
from ngarch.daemon._fit.forwards import Moment, set_terms
from ngarch.daemon._fit.objective import Objective
from ngarch.daemon._fit.outliers import GROSS_RATIO, drop_gross_outliers
from ngarch.daemon._fit.search import Solution
from ngarch.daemon._fit.selection import Selection, gather, read_market
from ngarch.daemon._fit.valuation import COLUMNS, FLAG_OF_VERDICT, model_smiles, value_chain
from ngarch.daemon._options import FitOptions
from ngarch.daemon._vocabulary import WIRE_VERSION, Flag, Message, Reason, Status
from ngarch.surrogate._arrays import Bytes, Floats
from ngarch.surrogate._pricing.surrogate import Surrogate

_FEWEST_QUOTES = 3
_USED = int(Verdict.USED)


class Setup(NamedTuple):
    """What the fits of all symbols have in common."""

    surrogate: Surrogate
    calendar: Calendar
    selection: Selection
    goal: Objective
    pull: float

    @classmethod
    def of(cls, options: FitOptions, surrogate: Surrogate, calendar: Calendar) -> Self:
        longest = min(options.max_steps, surrogate.domain["steps"][1])
        by_price = options.objective == "price"
        goal = Objective(
            calendar.steps_per_year, by_price, options.loss == "huber" and not by_price
        )
        selection = Selection(options.min_steps, longest, options.min_delta)
        return cls(surrogate, calendar, selection, goal, options.pull)


class Answer(NamedTuple):
    """The two messages for a tick, and the seconds it took to select, to fit and to price."""

    fit: Message
    prices: Message
    stage_seconds: tuple[float, ...] = ()


class Underlying:
    def __init__(self, symbol: str, setup: Setup, memory: Memory | None) -> None:
        self.symbol, self.feed, self.book = symbol, Feed(), Book(setup.calendar)
        self._answers = 0
        self._last: Answer | None = None
        self.configure(setup, memory)

    def configure(self, setup: Setup, memory: Memory | None) -> None:
        """Keeps the book, and starts the fits afresh: warm, if given a memory."""
        self._setup = setup
        self.book.set_calendar(setup.calendar)
        self.calibrator = Calibrator(setup.surrogate, setup.goal, setup.pull)
        self._model = diagnosis.NO_MODEL
        if memory and self.calibrator.recall(memory):
            self._model = self._model | diagnosis.describe_params(
                memory.params, setup.goal.steps_per_year
            )

    def answer(self, timer: Callable[[], float]) -> Answer:
        book, feed, setup = self.book, self.feed, self._setup
        started = timer()
        clock = setup.calendar.clock(feed.ts_ns)
        now = Moment(feed.ts_ns, clock, feed.spot, feed.rate, feed.dividend_yield)
        spot_adrift = set_terms(book.chain, now)
        read_market(book.chain, setup.selection, book.market)
        selected = timer()
        solution, expiries = self._fit()
        fitted = timer()
        prices, (squares, inside, vol) = self._price()

        tally = book.market.tally.tolist()
        fit = self._describe(tally)
        if solution:
            used = tally[_USED]
            self._model = diagnosis.describe_model(solution, used, setup.goal.steps_per_year)
            fit.update(self._model, rmse_vol=math.sqrt(squares / used), inside_spread=inside / used)
            fit["iterations"] = solution.descent.iterations
            reasons = diagnosis.doubts(fit, solution, tally, expiries, vol / used)
        else:
            reasons = [Reason.TOO_FEW_QUOTES]
        if feed.gapped:
            reasons.append(Reason.SEQUENCE_GAP)
        if spot_adrift:
            reasons.append(Reason.SPOT_MISMATCH)
        if math.isnan(sum(fit["expiries"]["forward"])):
            reasons.append(Reason.NO_FORWARD)
        priced = timer()
        fit["fit_seconds"] = priced - started
        self._last = Answer(fit, prices, (selected - started, fitted - selected, priced - fitted))
        return self._label(self._last, solution is not None, reasons)

    def carry(self, reason: Reason) -> Answer:
        """The last answer again, as stale."""
        if self._last is None:
            fit = self._describe([0] * len(Verdict)) | diagnosis.NO_MODEL
            self._last = Answer(fit, self._no_prices())
        return self._label(Answer(dict(self._last.fit), dict(self._last.prices)), False, [reason])

    def _fit(self) -> tuple[Solution | None, int]:
        """The fit, if there are quotes enough, and the number of expiries in it."""
        book, ts_ns = self.book, self.feed.ts_ns
        expiries = gather(book.market, book.sample)
        if book.market.tally[_USED] < _FEWEST_QUOTES:
            book.market.verdicts[book.market.verdicts == _USED] = Verdict.TOO_FEW
            return None, gather(book.market, book.sample)
        solution = self.calibrator.solve(book.sample, ts_ns)
        if solution.descent.worst_ratio > GROSS_RATIO:
            model = model_smiles(solution.patch, solution.x, book.chain.expiries, book.market.k)[0]
            if drop_gross_outliers(book.market, model):
                expiries = gather(book.market, book.sample)
                solution = self.calibrator.solve(book.sample, ts_ns)
        if not math.isfinite(solution.descent.cost):
            raise FloatingPointError(f"the fit's cost is {solution.descent.cost}")
        self.calibrator.accept(solution, ts_ns)
        return solution, expiries

    def _price(self) -> tuple[Message, tuple[float, int, float]]:
        book, calibrator = self.book, self.calibrator
        if calibrator.x is None:
            prices = self._no_prices()
            prices["flags"] |= FLAG_OF_VERDICT[book.verdicts()]
            return prices, (0.0, 0, 0.0)
        columns, flags = np.empty((len(COLUMNS), len(book))), np.empty(len(book), np.uint8)
        levels = self.feed.spot, self._setup.goal.steps_per_year
        sums = value_chain(
            calibrator.patch, calibrator.x, book.chain, book.market, *levels, columns, flags
        )
        return self._rows(columns, flags), sums

    def _no_prices(self) -> Message:
        rows = len(self.book)
        return self._rows(
            np.full((len(COLUMNS), rows), np.nan), np.full(rows, Flag.NO_PRICE, np.uint8)
        )

    def _header(self) -> Message:
        return {
            "v": WIRE_VERSION,
            "symbol": self.symbol,
            "seq": None,
            "quote_seq": self.feed.seq,
            "ts_ns": self.feed.ts_ns,
            "status": None,
        }

    def _rows(self, columns: Floats, flags: Bytes) -> Message:
        prices, book = self._header(), self.book
        prices.update(
            expiry_ns=book.expiry_ns, strike=book.strike, is_call=book.is_call, flags=flags
        )
        prices.update(zip(COLUMNS, columns, strict=True))
        return prices

    def _describe(self, tally: list[int]) -> Message:
        """The fit message as it stands before a fresh fit is written into it."""
        terms = self.book.chain.expiries
        return {
            **self._header(),
            "reasons": None,
            **self._model,
            **diagnosis.NO_QUALITY,
            **diagnosis.describe_quotes(tally),
            "fit_seconds": 0.0,
            "surrogate": self._setup.surrogate.id,
            "expiries": {
                "expiry_ns": self.book.expiries_ns,
                "steps": terms["steps"].tolist(),
                "forward": terms["forward"].tolist(),
                "discount": terms["discount"].tolist(),
                "pairs": terms["pairs"].tolist(),
            },
        }

    def _label(self, answer: Answer, fresh: bool, reasons: list[Reason]) -> Answer:
        if fresh:
            status = Status.DEGRADED if reasons else Status.OK
        else:
            status = Status.STALE if answer.fit["params"] else Status.NO_FIT
        self._answers += 1
        answer.fit["seq"] = answer.prices["seq"] = self._answers
        answer.fit["status"] = answer.prices["status"] = str(status)
        answer.fit["reasons"] = list(map(str, reasons))
        return answer
