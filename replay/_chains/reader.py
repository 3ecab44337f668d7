"""One reader for every layout: files and frames in, snapshots out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ngarch.daemon._conventions.roots import NEW_YORK, underlier
from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.replay._chains.formats import read_tables
from ngarch.replay._chains.frames import read_frame
from ngarch.replay._chains.interpret import Interpreter
from ngarch.replay._chains.layouts import ROLES
from ngarch.replay._chains.rows import QuoteRows, Snapshots
from ngarch.replay._chains.sources import Allowance, open_all
from ngarch.replay._chains.table import Table
from ngarch.replay._chains.titles import Titles, read_name
from ngarch.replay._options import ReadOptions
from ngarch.surrogate._base.errors import InputError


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
    state, symbol = cache(state), symbols[0] if symbols else None
    parts: list[QuoteRows] = []
    venues: set[tuple[str, str]] = set()
    are_changes = False
    for label, name, tables in _open(sources, options):
        try:
            for table in tables:
                bid = table.columns["bid"].header if "bid" in table.columns else ""
                if bid.lower().endswith("eod"):
                    state(f"the quotes are those of {bid} (--column bid= and ask= pick others)")
                interpreter = Interpreter(table, name, options, symbol, state)
                sets = interpreter.rows(venue := calendar or interpreter.venue())
                parts, are_changes = parts + sets, are_changes or table.are_changes
                venues |= {(each, venue) for rows in sets for each in rows.symbol.values}
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
    if symbols:
        found = sorted({name for name, _ in venues})
        if absent := [symbol for symbol in symbols if symbol not in found]:
            raise InputError(
                f"there are no quotes for {absent[0]}, only for {', '.join(found)[:200]}"
            )
        parts = [part.take(part.symbol.map(symbols.__contains__).array(bool)) for part in parts]
        venues = {each for each in venues if each[0] in symbols}
    if not any(len(part.bid) for part in parts):
        raise InputError("the files hold no quotes")
    return Snapshots(parts, are_changes, state), calendar or _one_calendar(venues, state)


def _open(
    sources: Sequence[Any], options: ReadOptions
) -> Iterator[tuple[str, Titles, Iterable[Table]]]:
    """What to call each file or frame, what its name says, and its tables."""
    chosen = _chosen_columns(options.columns)
    allowance = Allowance(options.max_bytes, options.max_rows)
    for source in sources:
        if isinstance(source, Path):
            for name, stream in open_all([source], allowance):
                yield name, read_name(name), read_tables(stream, chosen, allowance)
        else:
            yield "the frame", Titles("CHAIN"), (read_frame(f, chosen, allowance) for f in [source])


def _one_calendar(venues: set[tuple[str, str]], state: Callable[[str], None]) -> str | None:
    used = {venue for _, venue in venues}
    for venue in sorted(used - {NEW_YORK}):
        state(f"this market trades on the {venue} calendar (--calendar sets it)")
    if all(venue == (underlier(name).calendar or NEW_YORK) for name, venue in venues):
        return None
    if len(used) > 1:
        raise InputError("these files are on different calendars; fit them apart")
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
