"""Finds the tables in rows of cells: their headers, of one row or two, and their titles."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import TextIO

from ngarch.replay._chains.contracts import is_contract
from ngarch.replay._chains.layouts import is_usual, lacking, match_columns, missing_roles
from ngarch.replay._chains.numbers import bare
from ngarch.replay._chains.sources import Allowance
from ngarch.replay._chains.stamps import lacks_year
from ngarch.replay._chains.table import Builder, Table
from ngarch.replay._chains.time_signs import columns_to_try
from ngarch.replay._chains.titles import Titles, read_titles
from ngarch.surrogate._base.errors import InputError

Row = Sequence[str]

LONGEST_LINE = 2**16
_DELIMITERS = ",;\t|"
_TITLE_LINES, _CHUNK = 50, 512
_has_digit = re.compile(r"\d").search


class NoTableError(InputError):
    """No row is a chain's header."""


def read_text(
    start: str, text: TextIO, chosen: dict[str, str], allowance: Allowance
) -> Iterator[Table]:
    """`start` is the first line, already read."""
    lines = _lines(start, text)
    top = list(itertools.islice(lines, _TITLE_LINES))
    try:
        readers = [partial(csv.reader, delimiter=d, skipinitialspace=True) for d in _DELIMITERS]
        tops = [[next(reader([line]), []) for line in top] for reader in readers]
        found = [_find_header(rows, chosen) for rows in tops]
        best = min(range(len(found)), key=lambda i: found[i][0])
        first = found[best][1] + 1  # A title may hold a stray quote mark, so it is read by itself.
        rest = readers[best](itertools.chain(top[first:], lines), strict=True)
        rows = itertools.chain(tops[best][:first], rest)
        yield from read_grid(rows, chosen, allowance, _DELIMITERS[best])
    except csv.Error as error:
        raise InputError(f"not readable as CSV ({error}); is a quote mark unclosed?") from None


def _lines(line: str, text: TextIO) -> Iterator[str]:
    while line:
        if len(line) >= LONGEST_LINE:
            raise InputError(f"a line is over {LONGEST_LINE:,} characters; this is not a table")
        yield line
        line = text.readline(LONGEST_LINE)


def _find_header(rows: Sequence[Row], chosen: dict[str, str]) -> tuple[float, int, Row]:
    """The first row that heads a chain, or the nearest to it: how far off, its place, its names."""
    nearest: tuple[float, int, Row] = (float("inf"), len(rows), ())
    for place, row in enumerate(rows):
        for names in (row, _joined(rows[place - 1], row)) if place else (row,):
            if roles := match_columns(names, chosen):
                off: float = len(missing_roles(roles, chosen))
                below = itertools.chain.from_iterable(rows[place + 1 : place + 6])
                if not off and "strike" not in roles and not any(map(is_contract, below)):
                    off = 0.9  # The underlying's own quote, perhaps.
                if not off:
                    return _with_next(rows, place, names, chosen)
                nearest = min(nearest, (off + 1 / (10 + len(roles)), place, names))
    return nearest


def _with_next(
    rows: Sequence[Row], place: int, names: Row, chosen: dict[str, str]
) -> tuple[float, int, Row]:
    """The header may go on below, where Size and Price tell two columns of Bid apart."""
    for lower in rows[place + 1 : place + 2]:
        both = _joined(names, lower)
        more = any(is_usual(a) and a != b for a, b in zip(both, lower, strict=False) if b.strip())
        if more and not _has_digit("".join(lower)):
            return len(missing_roles(match_columns(both, chosen), chosen)), place + 1, both
    return 0, place, names


def _joined(upper: Row, lower: Row) -> Row:
    """A header of two rows. A name in the upper one also covers the blanks to its right."""
    names, over = [], ""
    for above, name in itertools.zip_longest(upper, lower, fillvalue=""):
        over = above.strip() or over
        both = f"{over} {name}"
        names.append(above if not name.strip() else both if is_usual(both) else name)
    return names


def read_grid(
    rows: Iterator[Row], chosen: dict[str, str], allowance: Allowance, delimiter: str = ","
) -> Iterator[Table]:
    top = list(itertools.islice(rows, _TITLE_LINES))
    off, place, headers = _find_header(top, chosen)
    if not headers:
        what = (
            "no header row with columns such as strike, bid and ask; name them with "
            "--column strike=HEADER --column bid=HEADER --column ask=HEADER"
        )
        raise NoTableError(what if top else "it is empty")
    if off >= 1:
        raise NoTableError(lacking(headers, chosen))
    sections = _Sections(headers, top[: place + 1], chosen)
    rows, line = itertools.chain(top[place + 1 :], rows), place + 2
    while chunk := list(itertools.islice(rows, _CHUNK)):
        allowance.spend("rows", len(chunk))
        sections.take(chunk, line)
        line += len(chunk)
    builders = sections.finish()
    if not any(each.count for each in builders):
        ragged = builders[0].ragged
        raise InputError(
            f"line {ragged[0]} does not have the header's {len(headers)} cells, nor does any other"
            if ragged
            else "it has a header and no rows"
        )
    yield from (each.table(delimiter) for each in builders if each.count)


class _Sections:
    """Sorts the rows under the first header into quotes, titles and further headers."""

    def __init__(self, headers: Row, top: Sequence[Row], chosen: dict[str, str]) -> None:
        self._chosen = chosen
        self._builders: list[Builder] = []
        self._between: list[tuple[int, Row]] = []  # Since the last row of quotes.
        self._numeric: set[str] = set()
        self._open(headers, read_titles(top[:-1]))

    def _open(self, headers: Row, titles: Titles) -> None:
        roles = match_columns(headers, self._chosen)
        to_try = columns_to_try(headers, roles, self._chosen)
        self._builders.append(Builder(headers, roles, titles, to_try))
        self._width, self._least = len(headers), max(roles.values()) + 1
        self._ask = roles.get("call_ask", roles.get("ask", 0))

    def take(self, rows: Sequence[Row], line: int) -> None:
        if not self._between and set(map(len, rows)) == {self._width}:
            fresh = set(map(itemgetter(self._ask), rows)) - self._numeric
            if all(map(_is_numeric, fresh)):
                self._numeric |= fresh
                self._builders[-1].add(rows, line)
                return
        start = 0
        for place, row in enumerate(rows):
            plain = self._fits(row) and _is_numeric(row[self._ask])
            if self._between or not plain:
                self._builders[-1].add(rows[start:place], line + start)
                start = place + (not self._is_quote(row, line + place, plain))
        self._builders[-1].add(rows[start:], line + start)

    def _fits(self, row: Row) -> bool:
        return len(row) >= self._least and not "".join(row[self._width :]).strip()

    def _is_quote(self, row: Row, line: int, plain: bool) -> bool:
        if not plain and (headers := self._as_header(row)):
            self._start(headers, row)
            return False
        if plain or (self._fits(row) and sum(bool(bare(cell)) for cell in row) > 2):
            if self._between:
                self._start(None, row)
            return True
        if bare("".join(row)):
            self._between.append((line, row))
        return False

    def _as_header(self, row: Row) -> Row | None:
        if sum(map(is_usual, row)) < 2:
            return None
        rows = [*(each for _, each in self._between[-1:]), row]
        for names in (row, _joined(rows[0], row)):
            if not missing_roles(match_columns(names, self._chosen), self._chosen):
                return names
        return None

    def _start(self, headers: Row | None, row: Row) -> None:
        """A new table, if the header differs or the titles tell what no column does."""
        last, said = self._builders[-1], read_titles([row for _, row in self._between])
        roles = set(last.roles)
        if "expiry" in roles:
            cell = last.first_cell("expiry") if headers else row[last.roles["expiry"]]
            if lacks_year(bare(cell)):  # Then the titles tell more than that column and a link do.
                roles -= {"expiry", "contract"}
        if headers is None and not said.tell_more_than(roles):
            self._set_aside()
        elif (headers or last.headers) != last.headers or said.tell_more_than(roles):
            self._open(headers or last.headers, said.over(last.titles))
        self._between = []

    def _set_aside(self) -> None:
        """A lone phrase is a remark. Anything else was meant as a row."""
        for line, row in self._between:
            cells = list(filter(None, map(bare, row)))
            if len(cells) > 1 or " " not in cells[0]:
                self._builders[-1].ragged.append(line)

    def finish(self) -> list[Builder]:
        self._set_aside()
        return self._builders


def _is_numeric(cell: str) -> bool:
    return bool(_has_digit(cell)) and not is_usual(cell)


def as_rows(cells: Iterable[Iterable[object]]) -> Iterator[Row]:
    """A spreadsheet's. Whole numbers lose the .0 that would spoil a date or a flag."""
    for row in cells:
        yield [str(int(c) if isinstance(c, float) and c.is_integer() else c) for c in row]
