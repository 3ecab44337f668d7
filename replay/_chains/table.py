"""The columns of a table that have a role.

A column of text is kept as its distinct texts and a code for each row. Quotes repeat so much that
this is small, each text is parsed once, and a choice such as day-first can see the whole column.
"""

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ngarch.replay._chains.titles import Titles
from ngarch.surrogate._base.arrays import Floats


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


class Builder:
    """Takes rows of text, a batch at a time."""

    def __init__(self, headers: Sequence[str], roles: Mapping[str, int], titles: Titles) -> None:
        self.headers, self.roles, self.titles = headers, roles, titles
        self.ragged: list[int] = []
        self.count = 0
        self._coders: dict[int, dict[str, int]] = {
            index: defaultdict(itertools.count().__next__) for index in roles.values()
        }
        self._codes: dict[int, list[NDArray[np.int32]]] = {index: [] for index in self._coders}
        self._lines: list[NDArray[np.int32]] = []

    def add(self, rows: Sequence[Sequence[str]], first_line: int) -> None:
        for index, coder in self._coders.items():
            cells = map(coder.__getitem__, map(itemgetter(index), rows))
            self._codes[index].append(np.fromiter(cells, np.int32, len(rows)))
        self._lines.append(np.arange(first_line, first_line + len(rows), dtype=np.int32))
        self.count += len(rows)

    def table(self, delimiter: str = ",") -> Table:
        read = {
            index: Column(
                self.headers[index].strip(),
                list(map(bare, coder)),
                np.concatenate(self._codes.pop(index)),
            )
            for index, coder in self._coders.items()
        }
        columns = with_prices_as_spot({role: read[index] for role, index in self.roles.items()})
        lines = np.concatenate(self._lines)
        return Table(self.headers, columns, lines, self.titles, delimiter, self.ragged)


def with_prices_as_spot(columns: dict[str, Column]) -> dict[str, Column]:
    """A column called underlying may hold its price, and not its name."""
    names = columns["underlying"].texts if "underlying" in columns else []
    if any(re.fullmatch(r"[\d,.]+[.,]\d+", text) for text in names):
        columns.setdefault("spot", columns.pop("underlying"))
    return columns


def bare(cell: str) -> str:
    """Without spaces, or the wrappers that keep a spreadsheet from converting it."""
    cell = unicodedata.normalize("NFKC", cell).strip().strip("\0\u200b\ufeff\x1a")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip("'")
