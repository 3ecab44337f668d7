"""Parses a table's columns, a distinct text at a time, and keeps account of the bad rows."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ngarch.replay._chains.numbers import is_missing
from ngarch.replay._chains.table import Table
from ngarch.surrogate._base.arrays import Bools
from ngarch.surrogate._base.errors import InputError

Value = TypeVar("Value", bound=Hashable)
Other = TypeVar("Other", bound=Hashable)

_OTHER_WAYS = {
    **{role: f", and --{role} gives one for all rows" for role in ("time", "spot", "rate")},
    "expiry": ", and --column days=HEADER takes one for days to expiry",
    "right": ", and --call-is VALUE says which value is a call",
}


class Coded(NamedTuple, Generic[Value]):
    """A value for each row, as `values[codes[row]]`."""

    values: list[Value]
    codes: NDArray[np.integer[Any]]

    def map(self, function: Callable[[Value], Other]) -> "Coded[Other]":
        distinct: dict[Other, int] = {}
        results = map(function, self.values)
        recode = np.array(
            [distinct.setdefault(result, len(distinct)) for result in results], np.int32
        )
        return Coded(list(distinct), recode[self.codes])

    def array(self, dtype: DTypeLike) -> NDArray[Any]:
        return np.array(self.values, dtype).take(self.codes)

    def take(self, rows: NDArray[Any]) -> "Coded[Value]":
        return Coded(self.values, self.codes[rows])

    def present(self) -> list[Value]:
        """The distinct values that some row has."""
        return list(dict.fromkeys(self.values[code] for code in np.unique(self.codes)))

    def pair(self, other: "Coded[Other]") -> "Coded[tuple[Value, Other]]":
        if len(other.values) == 1:
            return Coded([(value, other.values[0]) for value in self.values], self.codes)
        if len(self.values) == 1:
            return Coded([(self.values[0], value) for value in other.values], other.codes)
        width = len(other.values)
        keys, codes = np.unique(
            self.codes.astype(np.int64) * width + other.codes, return_inverse=True
        )
        return Coded(
            [(self.values[k // width], other.values[k % width]) for k in keys.tolist()], codes
        )


def is_readable(parser: Callable[[str], object], text: str) -> bool:
    try:
        parser(text)
    except ValueError:
        return False
    return True


class Cells:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.bad: Bools = np.zeros(len(table.lines), bool)
        self._faults: list[tuple[int, str, str]] = [
            (line, "its cells do not match the header", "") for line in table.ragged[:1]
        ]
        # Spreadsheets leave empty rows, and files joined end to end repeat their header.
        self.filler: Bools = np.ones(len(table.lines), bool)
        for column in table.columns.values():
            blank = np.array([text in ("", column.header) for text in column.texts])
            self.filler &= (
                blank[column.codes] if column.numbers is None else np.isnan(column.numbers)
            )

    def __contains__(self, role: str) -> bool:
        return role in self.table.columns

    def kept(self) -> Bools:
        return ~self.bad & ~self.filler

    def texts(self, roles: Iterable[str]) -> Iterable[str]:
        return (text for role in roles if role in self for text in self.table.columns[role].texts)

    def same(self, value: Value) -> Coded[Value]:
        return Coded([value], np.zeros(len(self.bad), np.int32))

    def parse(
        self, role: str, parser: Callable[[str], Value], stand_in: Value, *, needed: bool = True
    ) -> Coded[Value]:
        """A cell that is missing or unreadable gets `stand_in`, and spoils its row if `needed`."""
        header, texts, codes, _ = self.table.columns[role]
        values, problems = [], {}
        for code, text in enumerate(texts):
            try:
                values.append(parser(text))
            except (ValueError, OverflowError) as error:
                values.append(stand_in)
                problems[code] = "missing" if is_missing(text) else f"{text[:60]!r}, {error}"
        if needed and problems:
            rows = np.isin(codes, list(problems)) & ~self.filler
            self.spoil(rows, f"{header} is {problems.get(codes[np.argmax(rows)])}", role)
        return Coded(values, codes)

    def where(self, rows: Bools) -> str:
        """How many of those are kept, and the first, in words; or nothing."""
        lines = self.table.lines[rows & self.kept()]
        return f"in {len(lines):,} rows, first on line {lines[0]}" if len(lines) else ""

    def spoil(self, rows: Bools, why: str, role: str = "") -> None:
        if rows.any():
            self.bad |= rows
            self._faults.append((int(self.table.lines[np.argmax(rows)]), why, role))

    def verdict(self) -> str | None:
        """A note on the rows left out. If that is most of them, the file is being misread."""
        if not self._faults:
            return None
        count, (line, why, role) = int(self.bad.sum()) + len(self.table.ragged), min(self._faults)
        if count > np.sum(self.kept()):
            flag = _OTHER_WAYS.get(role, "")
            advice = f"; --column {role}=HEADER names another column{flag}" if role else ""
            raise InputError(f"{count:,} rows cannot be read; line {line}: {why}{advice}")
        return f"unreadable rows are left out: {count:,}; the first is line {line}: {why}"
