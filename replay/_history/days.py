"""Reads every file, then fits each symbol's day on its own. What is bad is named and skipped."""

import heapq
import secrets
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from datetime import date
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.daemon._desk.notebook.engine import offline_engines
from ngarch.daemon._options import CALENDAR, FitOptions
from ngarch.replay._chains.reader import Contents
from ngarch.replay._chains.rows import into_snapshots
from ngarch.replay._chains.sources import Copy, files_in
from ngarch.replay._fitting import Fitted, Wanted
from ngarch.replay._history import tasks
from ngarch.replay._history.spool import Spool
from ngarch.replay._notes import Caution
from ngarch.replay._options import ReadOptions
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.terminal import Meter
from ngarch.surrogate._base.workers import Map, cores, in_order

_WORTH_WORKERS_BYTES = 10 * 2**20  # Less is done before they have started.


class Workers(NamedTuple):
    jobs: int | None = 1
    """None for all cores, if there is enough to do."""
    scheduler: str | None = None


class History:
    def __init__(
        self, fitting: Mapping[str, Any], wanted: Wanted, state: Callable[[str], None], meter: Meter
    ) -> None:
        self._fitting, self._wanted, self._state, self._meter = fitting, wanted, state, meter
        self.options = FitOptions.parse(fitting)
        self.skipped: list[str] = []
        """Why, for each file or day."""
        self._sent: Counter[str] = Counter()

    def fits(
        self, sources: Sequence[Any], reading: ReadOptions, symbols: Sequence[str], workers: Workers
    ) -> Iterator[Fitted]:
        """In order of time, and then of symbol."""
        load_exchange(self._fitting.get("calendar") or CALENDAR)  # A bad name is no file's fault.
        files = [each for source in sources for each in _expanded(source)]
        jobs = workers.jobs or (cores() if _bytes_in(files) > _WORTH_WORKERS_BYTES else 1)
        with closing(Spool()) as spool, in_order(jobs, workers.scheduler, self._warn) as elsewhere:
            sent = map(_copied, files) if workers.scheduler else files
            calendar = self._fitting.get("calendar")
            readings = (tasks.Reading(each, reading, calendar, symbols) for each in sent)
            # A frame may hold objects of the user's own classes, which no worker could unpickle.
            are_files = all(isinstance(each, Path) for each in files)
            run = elsewhere if elsewhere and are_files and len(files) > 1 else map
            self._meter.begin("reading", len(files))
            self._read(run(tasks.read, readings), spool, symbols)
            self._meter.begin("fitting", spool.rows)
            yield from self._merged(self._fit(self._days(spool), elsewhere))

    def _merged(self, results: Iterable[tuple[date, Iterator[Fitted]]]) -> Iterator[Fitted]:
        """A day on which nothing could be fitted is a bad one, if there are others."""
        has_fit: dict[date, bool] = {}
        for day, symbols in groupby(results, itemgetter(0)):
            for each in heapq.merge(*(fits for _, fits in symbols), key=_time_and_symbol):
                has_fit[day] = has_fit.get(day) or bool(each.message["params"])
                yield each
        bad_days = [day for day, fitted in has_fit.items() if not fitted]
        if len(bad_days) < len(has_fit):
            for day in bad_days:
                self._skip(f"{day}: too few of its quotes are usable")

    def _read(self, results: Iterable[tasks.Read], spool: Spool, symbols: Sequence[str]) -> None:
        contents, errors = Contents(), []
        for parts, notes, failures in results:
            errors += failures
            for note in notes:
                self._state(note)
            for part in parts:
                contents.add(part)
                spool.add(part)
            self._meter.add(1)
        if errors and not spool.rows:
            raise InputError(errors[0])
        for error in errors:
            self._skip(error)
        if calendar := contents.calendar(symbols, self._fitting.get("calendar"), self._state):
            self.options = FitOptions.parse({**self._fitting, "calendar": calendar})

    def _days(self, spool: Spool) -> Iterator[tuple[date, tasks.Day]]:
        run, errors, any_good = secrets.token_hex(8), [], False
        for day, parts in spool.days():
            try:
                are_changes = any(part.are_changes for part in parts)
                snapshots = into_snapshots([part.rows for part in parts], are_changes, self._state)
            except InputError as error:
                errors.append((day, error))
                continue
            any_good = True
            for each in snapshots.by_symbol():
                yield day, tasks.Day(each, self.options, self._wanted, run)
        if errors and not any_good:
            raise errors[0][1]
        for day, why in errors:
            self._skip(f"{day}: {why}")

    def _fit(
        self, days: Iterator[tuple[date, tasks.Day]], elsewhere: Map | None
    ) -> Iterator[tuple[date, Iterator[Fitted]]]:
        new_engine = offline_engines(self.options)  # Compiles once, for all the local workers.
        if not elsewhere:
            for day, task in days:
                yield (
                    day,
                    self._checked(
                        day, task.snapshots.symbol, tasks.fit_day(task, new_engine, self._state)
                    ),
                )
            return
        waiting: deque[tuple[date, tasks.Day]] = deque()

        def sent() -> Iterator[tasks.Day]:
            for each in days:
                waiting.append(each)
                yield each[1]

        for fits, notes in elsewhere(tasks.fit_day_elsewhere, sent()):
            day, task = waiting.popleft()
            for note in notes:
                self._state(note)
            self._meter.add(len(task.snapshots.rows.bid))
            yield day, self._checked(day, task.snapshots.symbol, (f._replace(rows=0) for f in fits))

    def _checked(self, day: date, symbol: str, fits: Iterable[Fitted]) -> Iterator[Fitted]:
        """Numbers each symbol's fits on from day to day."""
        before = self._sent[symbol]
        for each in fits:
            self._sent[symbol] += 1
            each.renumber(self._sent[symbol])
            self._meter.add(each.rows)
            yield each
        if self._sent[symbol] == before:
            self._skip(f"{symbol} on {day}: no snapshot could be used")

    def _skip(self, why: str) -> None:
        self.skipped.append(why)
        self._warn(f"skipped {why}")

    def _warn(self, text: str) -> None:
        self._state(Caution(text))


def _time_and_symbol(fitted: Fitted) -> tuple[int, str]:
    return fitted.message["ts_ns"], fitted.message["symbol"]


def _expanded(source: Any) -> list[Any]:
    return files_in(source) if isinstance(source, Path) else [source]


def _bytes_in(files: Sequence[Any]) -> int:
    return sum(each.stat().st_size for each in files if isinstance(each, Path) and each.is_file())


def _copied(source: Any) -> Any:
    """A cluster need not see our files."""
    with suppress(OSError):  # Then the worker says why.
        return Copy(str(source), source.read_bytes()) if isinstance(source, Path) else source
    return source
