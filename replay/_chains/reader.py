"""One reader for every layout: files in, snapshots out."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.daemon._options import CALENDAR
from ngarch.replay._chains.interpret import Interpreter
from ngarch.replay._chains.layouts import ROLES, layout_of
from ngarch.replay._chains.rows import QuoteRows, Snapshots
from ngarch.replay._chains.sources import Allowance, open_all
from ngarch.replay._chains.table import read_table
from ngarch.replay._options import ReadOptions
from ngarch.surrogate._base.errors import InputError


def read_chains(
    paths: Sequence[Path],
    options: ReadOptions,
    calendar: str | None,
    symbols: Sequence[str],
    state: Callable[[str], None],
) -> tuple[Snapshots, str]:
    """The snapshots, and the calendar that their times were read on.

    `symbols` picks underlyings, and names that of a file which has none.
    """
    load_exchange(calendar or CALENDAR)  # A bad name is no file's fault.
    state, chosen = cache(state), _chosen_columns(options.columns)
    allowance = Allowance(options.max_bytes, options.max_rows)
    parts: list[QuoteRows] = []
    for name, text in open_all(paths, allowance):
        try:
            table = read_table(text, chosen, allowance)
            if not calendar and (calendar := layout_of(table.headers).calendar):
                state(f"this market trades on the {calendar} calendar (--calendar sets it)")
            calendar = calendar or CALENDAR
            if "bid" in table.columns and (bid := table.columns["bid"].header).lower().endswith(
                "eod"
            ):
                state(
                    f"the quotes are those of {bid} (--column, for both bid and ask, picks others)"
                )
            interpreter = Interpreter(table, options, load_exchange(calendar), state)
            parts += interpreter.rows(name, symbols[0] if symbols else None)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    if symbols:
        found = sorted({name for part in parts for name in part.symbol.values})
        if absent := [symbol for symbol in symbols if symbol not in found]:
            raise InputError(
                f"there are no quotes for {absent[0]}, only for {', '.join(found)[:200]}"
            )
        parts = [part.take(part.symbol.map(symbols.__contains__).array(bool)) for part in parts]
    if not any(len(part.bid) for part in parts):
        raise InputError("the files hold no quotes")
    return Snapshots(parts, state), calendar or CALENDAR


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
