"""What a worker does: read one file, or fit one symbol's day."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from ngarch.daemon._desk.notebook.engine import NewEngine, offline_engines
from ngarch.daemon._desk.notebook.origins import Origins
from ngarch.daemon._desk.terminal.screen import utc
from ngarch.daemon._options import FitOptions
from ngarch.daemon._wire import encoder, quote_message, topic
from ngarch.replay._chains.reader import Part, read_source
from ngarch.replay._chains.rows import Snapshots
from ngarch.replay._chains.sources import Allowance
from ngarch.replay._fitting import Fitted, Wanted, fit_message
from ngarch.replay._options import ReadOptions
from ngarch.surrogate._base.errors import InputError


class Reading(NamedTuple):
    source: Any
    options: ReadOptions
    calendar: str | None
    symbols: Sequence[str]


class Read(NamedTuple):
    parts: list[Part]
    notes: list[str]
    errors: list[str]
    """One for each file, or member of an archive, that could not be read."""


def read(task: Reading) -> Read:
    source, options, calendar, symbols = task
    found, allowance = Read([], [], []), Allowance(options.max_bytes, options.max_rows)
    try:
        for parts in read_source(source, options, calendar, symbols, found.notes.append, allowance):
            try:
                found.parts.extend(list(parts))
            except InputError as error:
                found.errors.append(str(error))
    except InputError as error:
        found.errors.append(str(error))
    except OSError as error:
        found.errors.append(f"{error.filename or source}: {error.strerror or error}")
    return found._replace(notes=list(dict.fromkeys(found.notes)))


class Day(NamedTuple):
    snapshots: Snapshots
    """Of one symbol."""
    options: FitOptions
    wanted: Wanted
    run: str
    """Tells one command's settings from another's, on a cluster that serves both."""


def fit_day(day: Day, new_engine: NewEngine, state: Callable[[str], None]) -> Iterator[Fitted]:
    """Each `fit` is good until the next is asked for."""
    engine, pack, origins = new_engine(), encoder(), Origins()
    for symbol, message, rows in day.snapshots.with_rows():
        frames = topic("quotes", symbol), pack(quote_message(message))
        name = f"the snapshot of {symbol} at {utc(message['ts_ns'])} UTC"
        if fitted := fit_message(engine, frames, name, day.wanted, state):
            if day.wanted.origins and fitted.fit:
                origins.mark(fitted.fit, message, rows)
            yield fitted._replace(rows=len(rows))


def fit_day_elsewhere(day: Day) -> tuple[list[Fitted], list[str]]:
    """With its notes. Unless prices are wanted, only the last has its `fit`."""
    found: list[Fitted] = []
    notes: list[str] = []
    for each in fit_day(day, _engines(day.options, day.run), notes.append):
        if day.wanted.prices and each.fit:
            each.fit._kept()
        elif found:
            found[-1] = found[-1]._replace(fit=None)
        found.append(each)
    return found, notes


@lru_cache(2)
def _engines(options: FitOptions, _run: str) -> NewEngine:
    return offline_engines(options)
