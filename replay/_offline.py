"""The engine driven straight from a source, with a record of each symbol's run."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ngarch.daemon._conventions.dollar import describe_guess
from ngarch.daemon._conventions.roots import underlier
from ngarch.daemon._conventions.sessions import holiday_warning
from ngarch.daemon._notebook.engine import offline_engine
from ngarch.daemon._notebook.fit import Fit
from ngarch.daemon._notebook.text import left_out
from ngarch.daemon._options import FitOptions, ReferenceOptions
from ngarch.daemon._vocabulary import RefusedError
from ngarch.daemon._wire import symbol_of
from ngarch.replay._notes import Caution
from ngarch.replay._source import is_heston, open_source
from ngarch.surrogate._base.errors import InputError

_MOST_NOTES = 10


@dataclass
class SymbolRun:
    last: Fit
    statuses: Counter[str] = field(default_factory=Counter)
    series: dict[str, "array[float]"] = field(
        default_factory=lambda: defaultdict(lambda: array("d"))
    )
    """Of each fresh fit: its time, parameters and quality."""

    def add(self, latest: Fit) -> None:
        self.last, fit = latest, latest.message
        self.statuses[fit["status"]] += 1
        if fit["rmse_vol"] is not None:
            names = "ts_ns", "rmse_vol", "inside_spread", "fit_seconds"
            for name, value in (fit["params"] | {name: fit[name] for name in names}).items():
                self.series[name].append(value)


class OfflineRun:
    def __init__(
        self,
        sources: Sequence[Any],
        symbols: Sequence[str],
        fitting: Mapping[str, Any],
        flags: tuple[Mapping[str, Any], Mapping[str, Any]],
        state: Callable[[str], None],
    ) -> None:
        """`flags` are for a Heston day, and for files."""
        FitOptions.parse(fitting)  # Fails on a bad flag before a large file is read.
        told = ReferenceOptions()  # A Heston day's own give way to the flags; the rest have none.
        if any(map(is_heston, sources)):
            told = told.parse({k: v for k, v in fitting.items() if k in type(told).model_fields})
        self._source = open_source(sources, fitting.get("calendar"), symbols, flags, state, told)
        named = {"calendar": self._source.calendar} if self._source.calendar else {}
        self.options = FitOptions.parse({**fitting, **named})
        self._engine = offline_engine(self.options)
        self._state, self._faults, self._first_fault = state, 0, ""
        self.symbols: dict[str, SymbolRun] = {}

    def __iter__(self) -> Iterator[Fit]:
        """Fits after every message, so the same messages always give the same results."""
        engine, guessed = self._engine, False
        for number, (_, frames) in enumerate(self._source.ticks, 1):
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
            if answer.usual_rate is not None and not guessed:
                guessed = True
                self._state(describe_guess(answer.usual_rate))
            fit = Fit(answer, engine)
            self.symbols.setdefault(symbol, SymbolRun(fit)).add(fit)
            yield fit
        if not self.symbols:
            raise InputError(f"there is no usable quote message{self._first_fault}")
        latest_ns = max(
            (
                max(run.last.message["expiries"]["expiry_ns"], default=0)
                for run in self.symbols.values()
            ),
            default=0,
        )
        for name in {self.options.calendar_for(underlier(s).calendar) for s in self.symbols}:
            if warning := holiday_warning(name, latest_ns):
                self._state(Caution(warning))
        if self._faults > _MOST_NOTES:
            self._state(Caution(f"{self._faults - _MOST_NOTES:,} more messages had faults"))

    def require_a_fit(self) -> None:
        if not any(each.last.message["params"] for each in self.symbols.values()):
            why = left_out(next(iter(self.symbols.values())).last.message)
            raise InputError(
                f"nothing could be fitted: it takes three usable quotes. Left out: {why}"
            )

    def _fault(self, text: str) -> None:
        self._first_fault = self._first_fault or f": {text}"
        self._faults += 1
        if self._faults <= _MOST_NOTES:
            self._state(Caution(text))
