"""The engine driven straight from a source, with a record of each symbol's run."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from ngarch.daemon._conventions.roots import underlier
from ngarch.daemon._conventions.sessions import holiday_warning
from ngarch.daemon._desk.notebook.engine import offline_engines
from ngarch.daemon._desk.notebook.fit import Fit
from ngarch.daemon._desk.notebook.text import left_out
from ngarch.daemon._options import FitOptions, ReferenceOptions
from ngarch.replay._fitting import Fitted, Wanted, fit_message
from ngarch.replay._history.days import History, Workers
from ngarch.replay._notes import Caution, Fault
from ngarch.replay._options import ReadOptions
from ngarch.replay._source import FILES, HESTON, kind_of, open_source
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.terminal import Meter

_MOST_NOTES = 10
_ADVICE = {
    "no_forward": " With no call-put pairs, give --spot.",
    "crossed": " If bid and ask are swapped, give --column bid=HEADER --column ask=HEADER.",
}
_blas = cache(ThreadpoolController)  # Finding the libraries takes milliseconds.


@dataclass
class SymbolRun:
    last: Fit = field(init=False)
    statuses: Counter[str] = field(default_factory=Counter)
    series: dict[str, "array[float]"] = field(
        default_factory=lambda: defaultdict(lambda: array("d"))
    )
    """Of each fresh fit: its time, parameters and quality."""

    def add(self, latest: Fitted) -> None:
        fit = latest.message
        if latest.fit:  # As the last of each day has.
            self.last = latest.fit
        self.statuses[fit["status"]] += 1
        if fit["rmse_vol"] is not None:
            names = "ts_ns", "rmse_vol", "inside_spread", "fit_seconds"
            for name, value in (fit["params"] | {name: fit[name] for name in names}).items():
                self.series[name].append(value)


class Request(NamedTuple):
    sources: Sequence[Any]
    symbols: Sequence[str]
    fitting: Mapping[str, Any]
    flags: tuple[Mapping[str, Any], Mapping[str, Any]]
    """For a Heston day, and for files."""
    wanted: Wanted
    workers: Workers


class OfflineRun:
    def __init__(self, request: Request, state: Callable[[str], None], meter: Meter) -> None:
        self._request, self._tell, self._meter = request, state, meter
        self._history = History(request.fitting, request.wanted, self._state, meter)
        self._said: set[str] = set()
        self._faults, self._first_fault = 0, ""
        self.symbols: dict[str, SymbolRun] = defaultdict(SymbolRun)
        self.skipped = self._history.skipped

    @property
    def options(self) -> FitOptions:
        return self._history.options

    def __iter__(self) -> Iterator[Fitted]:
        """Fits after every message, so the same messages always give the same results."""
        sources, symbols, _, flags, _, workers = self._request
        if (kind := kind_of(sources, flags)) == FILES:
            paths = [Path(each) if isinstance(each, str) else each for each in sources]
            fits = self._history.fits(paths, ReadOptions.parse(flags[1]), symbols, workers)
        else:
            fits = self._played(kind)
        with _blas().limit(limits=1):  # As in a daemon or worker, or the last digits would differ.
            for each in fits:
                self.symbols[each.message["symbol"]].add(each)
                yield each
        self._conclude()

    def _played(self, kind: str) -> Iterator[Fitted]:
        """As one feed, since a book may last from day to day."""
        sources, symbols, fitting, flags, wanted, workers = self._request
        if workers.scheduler or (workers.jobs or 1) > 1:
            self._state(f"only chain files are shared among workers, and not {kind}")
        told = ReferenceOptions()  # A Heston day's own give way to the flags; the rest have none.
        if kind == HESTON:
            told = told.parse({k: v for k, v in fitting.items() if k in type(told).model_fields})
        source = open_source(sources, fitting.get("calendar"), symbols, flags, self._state, told)
        engine = offline_engines(self.options)()
        self._meter.begin("fitting", None)
        for number, (_, frames) in enumerate(source.ticks, 1):
            self._meter.add(1)
            if fitted := fit_message(engine, frames, f"message {number}", wanted, self._state):
                yield fitted

    def _conclude(self) -> None:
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
        if not any(each.series for each in self.symbols.values()):
            fit = next(iter(self.symbols.values())).last.message
            advice = "".join(_ADVICE.get(verdict, "") for verdict in fit["left_out"])
            raise InputError(
                "nothing could be fitted: it takes three usable quotes. "
                f"Left out: {left_out(fit)}.{advice}"
            )

    def _state(self, text: str) -> None:
        """Each note once, and only the first few faults."""
        if isinstance(text, Fault):
            self._first_fault = self._first_fault or f": {text}"
            self._faults += 1
            if self._faults <= _MOST_NOTES:
                self._tell(text)
        elif text not in self._said:
            self._said.add(text)
            self._tell(text)
