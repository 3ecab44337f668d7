"""The columns of a table that have a role.

A column of text is kept as its distinct texts and a code for each row. Quotes repeat so much that
this is small, each text is parsed once, and a choice such as day-first can see the whole column.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ngarch.replay._chains.numbers import bare, is_missing
from ngarch.replay._chains.time_signs import SAMPLE, look_like_times
from ngarch.replay._chains.titles import Titles
from ngarch.surrogate._base.arrays import Floats

_FOUND_ELSEWHERE = "time", "date", "expiry", "days", "right", "spot"


class Column(NamedTuple):
    header: str
    texts: list[str]
    codes: NDArray[np.int32]
    numbers: Floats | None = None
    """In place of texts, if it came as numbers."""


class Table(NamedTuple):
    headers: Sequence[str]
    columns: dict[str, Column]
    """By role."""
    lines: NDArray[np.int32]
    """Where each row is in the file."""
    titles: Titles = Titles()
    delimiter: str = ","
    ragged: Sequence[int] = ()
    """The lines left out for having too few or too many cells."""
    are_changes: bool = False
    """Whether a contract with no row at some time keeps its quote."""
    other_times: Sequence[Column] = ()
    """The columns with no role whose values look like times."""


class Builder:
    """Takes rows of text, a batch at a time."""

    def __init__(
        self, headers: Sequence[str], roles: Mapping[str, int], titles: Titles, to_try: list[int]
    ) -> None:
        """The columns `to_try` have no role, and are kept if their first cells look like times."""
        self.headers, self.roles, self.titles = headers, roles, titles
        self.ragged: list[int] = []
        self.count = 0
        self._untried = to_try
        self._coders: dict[int, dict[str, int]] = {index: _new_coder() for index in roles.values()}
        self._codes: dict[int, list[NDArray[np.int32]]] = {index: [] for index in self._coders}
        self._lines: list[NDArray[np.int32]] = []

    def add(self, rows: Sequence[Sequence[str]], first_line: int) -> None:
        width = len(self.headers)
        if min(map(len, rows), default=width) < width:
            rows = [[*row, *[""] * (width - len(row))] for row in rows]
        self._untried = [index for index in self._untried if not self._try(index, rows)]
        for index, coder in self._coders.items():
            cells = map(coder.__getitem__, map(itemgetter(index), rows))
            self._codes[index].append(np.fromiter(cells, np.int32, len(rows)))
        self._lines.append(np.arange(first_line, first_line + len(rows), dtype=np.int32))
        self.count += len(rows)

    def _try(self, index: int, rows: Sequence[Sequence[str]]) -> bool:
        """Starts to keep a column that looks like times, and tells whether the rows could show."""
        distinct = map(bare, dict.fromkeys(map(itemgetter(index), rows)))
        sample = list(itertools.islice(itertools.filterfalse(is_missing, distinct), SAMPLE))
        if look_like_times(self.headers[index], sample):
            coder = self._coders[index] = _new_coder()
            self._codes[index] = [np.full(self.count, coder[""], np.int32)]
        return bool(sample)

    def first_cell(self, role: str) -> str:
        """Gives the first cell of a role's column, or nothing if no row has come."""
        return next(iter(self._coders[self.roles[role]]), "")

    def table(self, delimiter: str = ",") -> Table:
        read = {
            index: Column(
                self.headers[index].strip(),
                list(map(bare, coder)),
                np.concatenate(self._codes.pop(index)),
            )
            for index, coder in self._coders.items()
        }
        columns = tidied({role: read[index] for role, index in self.roles.items()})
        times = [column for index, column in read.items() if index not in self.roles.values()]
        lines = np.concatenate(self._lines)
        return Table(
            self.headers, columns, lines, self.titles, delimiter, self.ragged, other_times=times
        )


def _new_coder() -> dict[str, int]:
    return defaultdict(itertools.count().__next__)


def tidied(columns: dict[str, Column]) -> dict[str, Column]:
    """Drops the empty columns whose fact may be found elsewhere, and finds a misnamed spot.

    A column called underlying may hold its price, and not its name.
    """
    columns = {
        role: column
        for role, column in columns.items()
        if role not in _FOUND_ELSEWHERE or not _is_empty(column)
    }
    names = columns["underlying"].texts if "underlying" in columns else []
    if any(re.fullmatch(r"[\d,.]+[.,]\d+", text) for text in names):
        columns.setdefault("spot", columns.pop("underlying"))
    return columns


def _is_empty(column: Column) -> bool:
    if column.numbers is not None:
        return bool(np.isnan(column.numbers).all())
    return all(map(is_missing, column.texts))
