"""One reader for every layout: files and frames in, snapshots out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple

from ngarch.daemon._conventions.roots import NEW_YORK, underlier
from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.replay._chains.formats import read_tables
from ngarch.replay._chains.frames import read_frame
from ngarch.replay._chains.interpret import Interpreter
from ngarch.replay._chains.layouts import ROLES
from ngarch.replay._chains.partitions import data_set_of, partition_values
from ngarch.replay._chains.quotes import QuoteRows
from ngarch.replay._chains.rows import Snapshots, into_snapshots
from ngarch.replay._chains.sources import Allowance, Copy, open_all
from ngarch.replay._chains.table import Table
from ngarch.replay._chains.titles import Titles, read_name
from ngarch.replay._options import ReadOptions
from ngarch.surrogate._base.errors import InputError


class Part(NamedTuple):
    """Rows of one table."""

    rows: QuoteRows
    venue: str
    """Their calendar."""
    are_changes: bool
    symbols: list[str]
    """All that the table has, chosen or not."""


def read_chains(
    sources: Sequence[Any],
    options: ReadOptions,
    calendar: str | None,
    symbols: Sequence[str],
    state: Callable[[str], None],
) -> tuple[Snapshots, str | None]:
    """The snapshots, and the calendar of them all, unless each symbol is on its own.

    `symbols` picks underlyings, and names that of a file which has none.
    """
    load_exchange(calendar or NEW_YORK)  # A bad name is no file's fault.
    state, contents, parts = cache(state), Contents(), list[Part]()
    allowance = Allowance(options.max_bytes, options.max_rows)
    for source in sources:
        for more in read_source(source, options, calendar, symbols, state, allowance):
            parts += more
    for part in parts:
        contents.add(part)
    calendar, are_changes = (
        contents.calendar(symbols, calendar, state),
        any(p.are_changes for p in parts),
    )
    return into_snapshots([part.rows for part in parts], are_changes, state), calendar


def read_source(
    source: Any,
    options: ReadOptions,
    calendar: str | None,
    symbols: Sequence[str],
    state: Callable[[str], None],
    allowance: Allowance,
) -> Iterator[Iterator[Part]]:
    """The parts of each file in it. One that fails does not keep the next from being read."""

    def parts(label: str, name: Titles, tables: Iterable[Table]) -> Iterator[Part]:
        try:
            for table in tables:
                bid = table.columns["bid"].header if "bid" in table.columns else ""
                if bid.lower().endswith("eod"):
                    state(f"the quotes are those of {bid} (--column bid= and ask= pick others)")
                interpreter = Interpreter(table, name, options, next(iter(symbols), None), state)
                for rows in interpreter.rows(venue := calendar or interpreter.venue()):
                    chosen = rows.symbol.map(lambda each: not symbols or each in symbols).array(
                        bool
                    )
                    yield Part(rows.take(chosen), venue, table.are_changes, rows.symbol.present())
        except InputError as error:
            raise InputError(f"{label}: {error}") from None

    return starmap(parts, _open(source, _chosen_columns(options.columns), allowance))


def _open(
    source: Any, chosen: dict[str, str], allowance: Allowance
) -> Iterator[tuple[str, Titles, Iterable[Table]]]:
    """What to call each file or frame, what its name says, and its tables."""
    if isinstance(source, Path | Copy):
        for name, stream in open_all(source, allowance):
            tables = read_tables(stream, partition_values(name), chosen, allowance)
            yield name, read_name(data_set_of(name)), tables
    else:
        yield "the frame", Titles("CHAIN"), (read_frame(f, chosen, allowance) for f in [source])


class Contents:
    """What all the parts of a run come to."""

    def __init__(self) -> None:
        self._found: set[str] = set()
        self._venues: set[tuple[str, str]] = set()

    def add(self, part: Part) -> None:
        self._found.update(part.symbols)
        self._venues |= {(each, part.venue) for each in part.rows.symbol.present()}

    def calendar(
        self, symbols: Sequence[str], given: str | None, state: Callable[[str], None]
    ) -> str | None:
        """That of all the symbols, unless each is on its own. Refuses a run with none."""
        if not self._found:
            raise InputError("the files hold no quotes")
        if absent := [symbol for symbol in symbols if symbol not in self._found]:
            found = ", ".join(sorted(self._found))[:200]
            raise InputError(f"there are no quotes for {absent[0]}; --symbol takes {found}")
        return given or self._one_calendar(state)

    def _one_calendar(self, state: Callable[[str], None]) -> str | None:
        venues, used = sorted(self._venues), {venue for _, venue in self._venues}
        for venue in sorted(used - {NEW_YORK}):
            state(f"this market trades on the {venue} calendar (--calendar sets it)")
        if unknown := [
            name for name, at in venues if at == NEW_YORK and not underlier(name).calendar
        ]:
            others = f" and {len(unknown) - 1} more" if len(unknown) > 1 else ""
            state(f"New York's calendar is assumed for {unknown[0]}{others} (--calendar sets it)")
        if all(venue == (underlier(name).calendar or NEW_YORK) for name, venue in venues):
            return None
        if len(used) > 1:
            raise InputError(
                "these files are on different calendars; fit them apart, or give --calendar"
            )
        return used.pop()


def _chosen_columns(flags: Sequence[str]) -> dict[str, str]:
    chosen = {}
    for flag in flags:
        role, _, header = flag.partition("=")
        if role not in ROLES or not header:
            raise InputError(
                f"--column takes ROLE=HEADER, not {flag!r}; roles are {', '.join(ROLES)}"
            )
        chosen[role] = header
    return chosen
