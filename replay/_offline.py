"""The engine driven straight from a source, with a record of each symbol's run."""

import time
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ngarch.daemon._conventions.sessions import holiday_warning
from ngarch.daemon._engine.engine import Engine
from ngarch.daemon._options import FitOptions, Limits
from ngarch.daemon._startup import start
from ngarch.daemon._vocabulary import Message, RefusedError
from ngarch.daemon._wire import symbol_of
from ngarch.replay._source import Tick
from ngarch.surrogate._base.arrays import Bytes, Floats
from ngarch.surrogate._base.terminal import note

_MOST_NOTES = 10
# Files have their own limits, and may hold a whole exchange.
_LIMITS = Limits(max_frame_bytes=2**30, max_symbols=10_000, max_total_contracts=20_000_000)


class Outcome(NamedTuple):
    """An answer, and beside each of its rows the quote and what became of it."""

    fit: Message
    prices: Message
    quotes: Floats
    verdicts: Bytes
    premia: Floats
    """For early exercise."""
    steps_per_year: float


@dataclass
class SymbolRun:
    last: Outcome
    statuses: Counter[str] = field(default_factory=Counter)
    series: dict[str, "array[float]"] = field(
        default_factory=lambda: defaultdict(lambda: array("d"))
    )
    """Of each fresh fit: its time, parameters and quality."""

    def add(self, outcome: Outcome) -> None:
        self.last, fit = outcome, outcome.fit
        self.statuses[fit["status"]] += 1
        if fit["rmse_vol"] is not None:
            names = "ts_ns", "rmse_vol", "inside_spread", "fit_seconds"
            for name, value in (fit["params"] | {name: fit[name] for name in names}).items():
                self.series[name].append(value)


class OfflineRun:
    def __init__(self, options: FitOptions, state: Callable[[str], None]) -> None:
        self.options = options
        self._engine = Engine(start(options, {}, note), _LIMITS, time.perf_counter)
        self._state, self._faults = state, 0
        self.symbols: dict[str, SymbolRun] = {}

    def play(self, ticks: Iterable[Tick]) -> Iterator[Outcome]:
        """Fits after every message, so the same messages always give the same results."""
        engine = self._engine
        for number, (_, frames) in enumerate(ticks, 1):
            try:
                symbol = symbol_of(frames)
                receipt = engine.accept(symbol, frames[1])
            except RefusedError as refusal:
                self._fault(f"message {number} is refused: {refusal}")
                continue
            if receipt.bad_rows:
                self._fault(
                    f"message {number} has {receipt.bad_rows} bad rows: {receipt.first_bad_row}"
                )
            try:
                answer = engine.answer(symbol)
            except ArithmeticError as error:
                self._fault(f"the fit to message {number} failed: {error}")
                engine.recover(symbol)
                continue
            book, fit, prices = engine.book(symbol), answer.fit_message(), answer.prices_message()
            outcome = Outcome(
                fit,
                prices,
                book.quotes(),
                book.verdicts(),
                book.premia(),
                engine.steps_per_year(symbol),
            )
            self.symbols.setdefault(symbol, SymbolRun(outcome)).add(outcome)
            yield outcome
        latest_ns = max(
            (
                max(run.last.fit["expiries"]["expiry_ns"], default=0)
                for run in self.symbols.values()
            ),
            default=0,
        )
        if warning := holiday_warning(self.options.calendar, latest_ns):
            self._state(warning)
        if self._faults > _MOST_NOTES:
            self._state(f"{self._faults - _MOST_NOTES:,} more messages had faults")

    def _fault(self, text: str) -> None:
        self._faults += 1
        if self._faults <= _MOST_NOTES:
            self._state(text)
