"""Reads one table's dates and times, with the day and the month in the order that it proves."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, time, timedelta

from ngarch.replay._chains.cells import Cells, Coded
from ngarch.replay._chains.layouts import normalise
from ngarch.replay._chains.stamps import Stamp, day_of, has_day, is_day_first, parse_stamp
from ngarch.replay._chains.table import Column
from ngarch.replay._chains.time_signs import zone_in
from ngarch.replay._chains.titles import Titles
from ngarch.replay._options import ReadOptions
from ngarch.surrogate._base.errors import InputError

SOME_DAY = date(2000, 1, 3)
"""It stands in for the date of a row that is left out."""


class Dating:
    def __init__(
        self, cells: Cells, name: Titles, options: ReadOptions, state: Callable[[str], None]
    ) -> None:
        self._cells, self._name, self._options, self._state = cells, name, options, state
        titles = cells.table.titles
        self.is_given = has_day(options.time or "")
        """Whether --time gives the date, so that the columns' dates are of no use."""
        columns = () if self.is_given else ("time", "date")
        self.quoted = [*cells.texts(columns), options.time or titles.time]
        """The texts that give the quotes' date."""
        self._expiries = [*cells.texts(["expiry"])] or [
            options.expiry or titles.expiry,
            *titles.dates,
        ]
        self._day_first = self._order(self.quoted, self._expiries)

    def _order(self, quoted: list[str], expiries: list[str]) -> bool:
        if self._options.dates:
            return self._options.dates == "day-first"
        return is_day_first(quoted, expiries, self._cells.table.titles.samples)

    def parse(self, text: str) -> Stamp:
        return parse_stamp(text, self._day_first)

    def day_of(self, text: str) -> date | None:
        return day_of(text, self._day_first)

    def in_name(self, text: str) -> Stamp:
        """Reads a date from the file's name, whose order need not be that of the columns."""
        quoted = [text] if text != self._name.expiry else []
        day_first = self._order(quoted, [self._name.expiry, *self._expiries])
        with suppress(ValueError):
            return parse_stamp(text, day_first)
        return Stamp(None)

    def single(self, text: str, source: str, advice: str = "--time '2026-03-13 16:00'") -> Stamp:
        """Reads a flag or a title, which a refusal calls `source`."""
        with suppress(ValueError, OverflowError):
            stamp = self.parse(text)
            if stamp.day or advice.startswith("--time"):
                return stamp
        raise InputError(f"cannot read {source} {text!r}; give it as in {advice}")

    def column(self, role: str) -> Coded[Stamp]:
        """Reads the column of a role. A cell that is unreadable spoils its row."""
        cells = self._cells
        header = cells.table.columns[role].header
        if any(re.match(r"\d\d-\d\d-\d\d(?!\d)", text) for text in cells.texts([role])):
            self._state("a two-digit year is taken to come last")
        is_milliseconds = normalise(header) == "msofday"

        def parse(text: str) -> Stamp:
            if is_milliseconds:
                return Stamp(None, (datetime.min + timedelta(milliseconds=int(text))).time())  # noqa: DTZ901
            if role == "time" and re.fullmatch(r"\d{6}", text):
                return Stamp(None, time.fromisoformat(text))
            return self.parse(text)

        stamps = cells.parse(role, parse, Stamp(SOME_DAY))
        return self._zoned(stamps, header, role != "expiry")

    def other_column(self, column: Column) -> Coded[Stamp]:
        """Reads a column with no role. A cell that is unreadable gives an empty stamp."""
        day_first = self._order([*column.texts, *self.quoted], self._expiries)

        def parse(text: str) -> Stamp:
            with suppress(ValueError, OverflowError):
                return parse_stamp(text, day_first)
            return Stamp(None)

        return self._zoned(Coded(column.texts, column.codes).map(parse), column.header, True)

    def _zoned(self, stamps: Coded[Stamp], header: str, of_quotes: bool) -> Coded[Stamp]:
        """Gives the times that have no zone that of their header, or of a column of zones."""
        cells, named = self._cells, zone_in(header)
        zones = cells.parse("zone", str, "") if of_quotes and "zone" in cells else cells.same("")
        both = stamps.pair(zones)
        return both.map(lambda pair: pair[0]._replace(zone=pair[0].zone or named or pair[1]))
