"""Weighs the columns that hold times under unusual names against the time that a file states.

Such a column may hold the quotes' time, but also that of a last trade, of an expiry or of a nightly
load. It is used if its values behave as the quotes' time would, and it says more than the stated
time does: the time of day where that gives a date, or the zone where that gives none.
"""

import re
from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import cache
from typing import NamedTuple

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS
from ngarch.replay._chains import time_signs
from ngarch.replay._chains.cells import Cells, Coded
from ngarch.replay._chains.dating import SOME_DAY, Dating
from ngarch.replay._chains.instants import Instants
from ngarch.replay._chains.quotes import ONE_DOWNLOAD_NS
from ngarch.replay._chains.stamps import Stamp, merged
from ngarch.replay._chains.table import Column
from ngarch.replay._notes import Caution
from ngarch.surrogate._base.arrays import Bools, Floats, Ints
from ngarch.surrogate._base.errors import InputError

_NEARLY_ALL = 0.9  # The rest of a chain's rows may be empty, or quotes that are unchanged.
# A clock, a Unix time, ISO's compact form, or a spreadsheet's serial day with a fraction.
_TIMED = re.compile(r":|\d{10}|\d{8}[T_ -]\d|\d{5}[.,]\d")


class Standing(Enum):
    """Where a source's date comes from."""

    NONE = auto()
    NAME = auto()
    TITLE = auto()
    COLUMN = auto()
    """A column or a flag."""


class Source(NamedTuple):
    """One account of when each row was quoted."""

    label: str
    """What a note calls it."""
    stamps: Coded[Stamp]
    standing: Standing


def disagree(instants: Instants, first: Stamp, second: Stamp) -> bool:
    """Tells whether two stamps name different days, or times further apart than one download."""
    if not (first.day and second.day):
        return False
    if first.has_clock and second.has_clock:
        return abs(instants.estimate(first) - instants.estimate(second)) > ONE_DOWNLOAD_NS
    return instants.days_of(first).isdisjoint(instants.days_of(second))


class OtherTimes:
    def __init__(
        self, cells: Cells, dating: Dating, instants: Instants, state: Callable[[str], None]
    ) -> None:
        self._cells, self._dating, self._instants, self._state = cells, dating, instants, state
        self._rows = cells.kept()

    def best(
        self, stated: Source, expiries: Coded[Stamp], contract_keys: Callable[[], Floats]
    ) -> Source:
        """Gives the source to use and reports the others, or refuses if it cannot choose."""
        if not self._rows.any():
            return stated
        keys = cache(contract_keys)
        columns = [each for each in self._read(stated) if self._is_possible(each, stated, expiries)]
        columns = [each for each in columns if not self._are_trades(each, keys)]
        better = [each for each in columns if self._is_better(each, stated, keys)]
        best = self._choose(better) if better else stated
        for column in columns:
            if column is not best:
                self._report_unused(column, best)
        if best is stated:
            return stated
        self._state(f"the quotes' times are those of {best.label} (--column time= names another)")
        if stated.standing is Standing.COLUMN and self._disagree(stated, best):
            self._caution(stated, best)
        unreadable = best.stamps.map(lambda stamp: not stamp.day).array(bool)
        self._cells.spoil(unreadable & self._rows, f"{best.label} is not a time", "time")
        return best._replace(stamps=best.stamps.map(lambda s: s if s.day else Stamp(SOME_DAY)))

    def _read(self, stated: Source) -> Iterator[Source]:
        """Reads the columns. One of times of day takes its dates from the stated time."""
        table = self._cells.table
        columns = list(table.other_times)
        if "time" in self._cells and "date" in self._cells and not self._dating.is_given:
            columns.append(table.columns["date"])  # It may have a time and a zone of its own.
        for column in columns:
            if not self._could_improve(column, stated):
                continue
            try:
                stamps = self._dating.other_column(column)
            except InputError:
                if self._is_timed(stated):  # Then a doubt about this column's dates is harmless.
                    continue
                raise
            if not any(stamp.day for stamp in stamps.values):
                stamps = stamps.pair(stated.stamps).map(_on_stated_day)
            source = Source(column.header, stamps, Standing.COLUMN)
            # Ids read as Unix times, but not as times of the stated day.
            could_be_ids = time_signs.could_be_ids(column.header, column.texts)
            if not could_be_ids or self._share_days(source, stated):
                yield source

    def _could_improve(self, column: Column, stated: Source) -> bool:
        """Rules out plain dates where the file has its own, and trades where it has times."""
        header = column.header
        if self._is_timed(stated) and time_signs.names_trades(header):
            return False
        if self._is_timed(stated) and time_signs.names_storage(header):
            return False
        is_dated = stated.standing in (Standing.COLUMN, Standing.TITLE)
        return not is_dated or any(map(_TIMED.search, column.texts))

    def _is_timed(self, stated: Source) -> bool:
        return stated.standing is Standing.COLUMN and self._has_clock(stated)

    def _is_possible(self, column: Source, stated: Source, expiries: Coded[Stamp]) -> bool:
        """Rules out midnights where the file has dates, and times when options have expired."""
        if stated.standing in (Standing.COLUMN, Standing.TITLE) and not self._has_clock(column):
            return False
        days = self._days(column.stamps)
        if not (dated := days > 0).any():
            return False
        before_expiry = np.mean(days[dated] < self._days(expiries)[dated]) > 0.5
        return bool(before_expiry) or self._share_days(column, stated)

    def _are_trades(self, column: Source, keys: Callable[[], Floats]) -> bool:
        return time_signs.names_trades(column.label) and self._is_scattered(column, keys())

    def _is_better(self, column: Source, stated: Source, keys: Callable[[], Floats]) -> bool:
        is_full = np.mean(self._days(column.stamps) > 0) > 0.5
        if not (is_full and self._has_clock(column)) or time_signs.names_trades(column.label):
            return False
        if self._is_timed(stated):
            adds_zone = self._has_zone(column) and not self._has_zone(stated)
            return adds_zone and self._keep_step(column, stated)
        if time_signs.names_storage(column.label) and stated.standing is not Standing.NONE:
            # Quotes are no later than their storage, so in the session it is nearer than the close.
            is_earlier = np.mean(self._times(column) < self._times(stated)) > _NEARLY_ALL
            if not (is_earlier and self._share_days(column, stated)):
                return False
        if stated.standing is Standing.COLUMN and not self._share_days(column, stated):
            return False
        return not self._is_scattered(column, keys())

    def _choose(self, columns: list[Source]) -> Source:
        """Prefers a time of quoting to one of storage, and then one with a zone."""

        def rank(column: Source) -> tuple[bool, bool]:
            return time_signs.names_storage(column.label), not self._has_zone(column)

        best = min(columns, key=rank)
        for other in columns:
            if rank(other) == rank(best) and self._disagree(other, best):
                raise InputError(
                    f"{self._says(best)}, and {self._says(other)}; name the column of the quotes' "
                    "time with --column time=HEADER, or give --time"
                )
        return best

    def _report_unused(self, column: Source, used: Source) -> None:
        """A column that may be the quotes' time outweighs a file's name, so it is not ignored."""
        advice = f"if that is when the quotes were taken, give --column 'time={column.label}'"
        if used.standing is Standing.NONE:
            raise InputError(
                "the file gives no quote time; give it with --time, as in '2026-03-13 16:00'. "
                f"{self._says(column)}; {advice}"
            )
        if used.standing is Standing.NAME and not self._has_clock(column):
            if self._disagree(column, used):
                raise InputError(
                    f"{self._says(used)}, and {self._says(column)}; {advice}, and otherwise "
                    "--column time=none"
                )
        elif self._has_clock(used):
            if self._disagree(column, used) and not time_signs.names_storage(column.label):
                self._caution(column, used)
        elif np.mean(self._gaps(column, used) > ONE_DOWNLOAD_NS) > 0.5:
            self._caution(column, used)

    def _caution(self, unused: Source, used: Source) -> None:
        self._state(
            Caution(
                f"{self._says(unused)}, and {self._says(used)}; {used.label} is used "
                "(--column time=HEADER or --time sets another)"
            )
        )

    def _says(self, source: Source) -> str:
        stamps = source.stamps.take(self._rows).present()
        return f"{source.label} says {next(filter(lambda each: each.day, stamps), 'nothing')}"

    def _is_scattered(self, column: Source, keys: Floats) -> bool:
        """Tells whether a column has more moments than the file has chains, as last trades do."""
        keys = keys[self._rows]
        repeats = np.unique(keys, axis=0, return_counts=True)[1].max()
        chains = repeats * len(np.unique(keys[:, 0]))
        moments = np.column_stack([keys[:, 0], self._times(column) // ONE_DOWNLOAD_NS])
        dated = self._days(column.stamps) > 0
        sizes = np.sort(np.unique(moments[dated], axis=0, return_counts=True)[1])
        # One download may fall in two of these spans.
        return bool(sizes[-2 * chains :].sum() < _NEARLY_ALL * sizes.sum())

    def _keep_step(self, column: Source, stated: Source) -> bool:
        """Tells whether two sources differ as one clock would in two zones."""
        gaps = self._times(column) - self._times(stated)
        offset = np.median(gaps)
        is_steady = np.mean(np.abs(gaps - offset) <= ONE_DOWNLOAD_NS) > 0.5
        return bool(is_steady and abs(offset) < DAY_NS)

    def _share_days(self, column: Source, stated: Source) -> bool:
        def on_one_day(pair: tuple[Stamp, Stamp]) -> bool:
            return bool(self._instants.days_of(pair[0]) & self._instants.days_of(pair[1]))

        shared = self._each(column.stamps.pair(stated.stamps), on_one_day)
        return bool(shared.sum() > _NEARLY_ALL * np.sum(self._days(column.stamps) > 0))

    def _disagree(self, first: Source, second: Source) -> bool:
        pairs = first.stamps.pair(second.stamps)
        differ = self._each(pairs, lambda pair: disagree(self._instants, *pair))
        return bool(differ.sum() >= np.sum(self._days(first.stamps) > 0) / 2)

    def _gaps(self, column: Source, used: Source) -> Ints:
        gaps: Ints = np.abs(self._times(column) - self._times(used))[self._days(column.stamps) > 0]
        return gaps

    def _each(
        self, pairs: Coded[tuple[Stamp, Stamp]], test: Callable[[tuple[Stamp, Stamp]], bool]
    ) -> Bools:
        return pairs.take(self._rows).map(test).array(bool)

    def _has_clock(self, source: Source) -> bool:
        return any(stamp.has_clock for stamp in source.stamps.values)

    def _has_zone(self, source: Source) -> bool:
        return any(stamp.zone and stamp.has_clock for stamp in source.stamps.values)

    def _times(self, source: Source) -> Ints:
        return source.stamps.take(self._rows).map(self._instants.estimate).array(np.int64)

    def _days(self, stamps: Coded[Stamp]) -> Ints:
        """Gives each row's date as a count of days, or 0 if it has none."""
        days = stamps.take(self._rows).map(lambda each: each.day.toordinal() if each.day else 0)
        return days.array(np.int64)


def _on_stated_day(pair: tuple[Stamp, Stamp]) -> Stamp:
    return merged(pair) if pair[0].clock else pair[0]
