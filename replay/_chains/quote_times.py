"""When each row was quoted.

The time comes from the first that has it: a flag, the columns, a title, the file's name. A source
that is passed over is reported if it disagrees.
"""

from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta

import numpy as np

from ngarch.replay._chains.cells import Cells, Coded, is_readable
from ngarch.replay._chains.dating import Dating
from ngarch.replay._chains.instants import Instants
from ngarch.replay._chains.layouts import normalise
from ngarch.replay._chains.other_times import OtherTimes, Source, Standing, disagree
from ngarch.replay._chains.stamps import LATE, Stamp, merged
from ngarch.replay._chains.titles import Titles
from ngarch.replay._notes import Caution
from ngarch.replay._options import ReadOptions
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.errors import InputError


class QuoteTimes:
    def __init__(
        self,
        cells: Cells,
        name: Titles,
        options: ReadOptions,
        dating: Dating,
        instants: Instants,
        state: Callable[[str], None],
    ) -> None:
        self._cells, self._name, self._options = cells, name, options
        self._dating, self._instants, self._state = dating, instants, state

    def stamps(self, expiries: Coded[Stamp], contract_keys: Callable[[], Floats]) -> Coded[Stamp]:
        """`contract_keys` gives each row's underlying, expiry, strike and right, as numbers."""
        cells, text = self._cells, self._options.time
        given = self._dating.single(text, "--time") if text else Stamp(None)
        if given.day and given.clock:
            return cells.same(given)
        usual = self._usual(given, expiries, contract_keys)
        others = OtherTimes(cells, self._dating, self._instants, self._state)
        best = usual
        if not (given.clock and usual.standing is Standing.COLUMN):
            best = others.best(usual, expiries, contract_keys)
        stamps = cells.same(given).pair(best.stamps).map(merged)
        if best.standing is Standing.NONE:
            raise InputError(
                "the file gives no quote time; give it with --time, as in '2026-03-13 16:00'"
            )
        if best.standing is Standing.NAME:
            day = stamps.values[0].day
            self._state(f"the quotes' date, {day}, is from the file's name (--time sets it)")
        elif not text:
            self._report_labels(best, expiries)
        return stamps

    def _usual(
        self, given: Stamp, expiries: Coded[Stamp], contract_keys: Callable[[], Floats]
    ) -> Source:
        """Finds the time in the flag, the columns with usual names, the title and the name."""
        cells = self._cells
        columns = self._usual_columns(contract_keys)
        stamps = cells.same(given).pair(columns.stamps).map(merged)
        dated = all(stamp.day for stamp in stamps.values)
        source = columns._replace(stamps=stamps)
        if not any(stamp.day for stamp in stamps.values):
            source = source._replace(standing=Standing.NONE)
        if dated and all(stamp.clock for stamp in stamps.values):
            return source
        title = self._title(dated)
        label = title or (self._time_in_name(expiries) if dated else self._date_in_name(expiries))
        if not label:
            return source
        if source.standing is Standing.NONE and label.day:
            standing = Standing.TITLE if title else Standing.NAME
            source = Source("the title" if title else "the file's name", stamps, standing)
        elif not title and any(each.day == label.day and not each.clock for each in stamps.values):
            self._state(f"the time, {label.clock}, is from the file's name (--time sets it)")
        filled = stamps.map(lambda s: merged((s, label)) if s.day in (None, label.day) else s)
        return source._replace(stamps=filled)

    def _usual_columns(self, contract_keys: Callable[[], Floats]) -> Source:
        cells = self._cells
        roles = [role for role in ("time", "date") if role in cells]
        if self._are_trades(contract_keys) and "time" in roles:
            roles.remove("time")
        if self._dating.is_given and "date" in roles:
            roles.remove("date")
        times, dates = (
            self._dating.column(role) if role in roles else cells.same(Stamp(None))
            for role in ("time", "date")
        )
        both = times.pair(dates)
        days_apart = both.map(_are_days_apart).array(bool)
        cells.spoil(days_apart & ~cells.bad, "its time and its date disagree")
        label = cells.table.columns[roles[0]].header if roles else "--time"
        return Source(label, both.map(merged), Standing.COLUMN)

    def _title(self, dated: bool) -> Stamp | None:
        text = self._cells.table.titles.time
        if not text or (dated and not self._dating.day_of(text)):
            return None
        return self._dating.single(text, "the title's time")

    def _date_in_name(self, expiries: Coded[Stamp]) -> Stamp | None:
        """Passes over a date that could be the one expiry, or by which options have expired."""
        days = {each.day for each in expiries.take(self._cells.kept()).present() if each.day}
        for text in filter(None, (self._name.time, *self._name.dates)):
            stamp = self._dating.in_name(text)
            if stamp.day and days - {stamp.day} and stamp.day - LATE <= min(days):
                return stamp
        return None

    def _time_in_name(self, expiries: Coded[Stamp]) -> Stamp | None:
        """Gives the name's time if it is before the close. A later one says when it was saved."""
        with suppress(InputError):  # The columns give the date, so the name's may stay in doubt.
            named, estimate = self._date_in_name(expiries), self._instants.estimate
            if named and estimate(named) < estimate(Stamp(named.day)):
                return named
        return None

    def _report_labels(self, used: Source, expiries: Coded[Stamp]) -> None:
        """Warns of a title or a name whose time is that of none of the rows."""
        labels = {}
        with suppress(InputError):  # A label that is not used need not be readable.
            labels["the title"] = self._title(dated=True)
            named = self._date_in_name(expiries)
            if named and named.day not in {each.day for each in expiries.values}:
                labels["the file's name"] = Stamp(named.day)
        stamps = used.stamps.take(self._cells.kept()).present()
        for source, label in labels.items():
            if label and stamps and all(disagree(self._instants, label, s) for s in stamps):
                self._state(
                    Caution(
                        f"{source} says {label}, and {used.label} says {stamps[0]}; "
                        f"{used.label} is used (--time sets another)"
                    )
                )

    def _are_trades(self, contract_keys: Callable[[], Floats]) -> bool:
        """Whether the column of times is that of each contract's last trade."""
        cells = self._cells
        if self._dating.is_given:
            texts = set(cells.texts(["time"]))
            if not all(is_readable(self._dating.parse, text) for text in texts):
                return True
            return len(texts) > 1 and len(np.unique(keys := contract_keys(), axis=0)) == len(keys)
        if "time" not in cells:
            return False
        if not self._options.time and normalise(cells.table.columns["time"].header) != "time":
            return False
        days = cells.parse("time", self._dating.day_of, None)
        if len(set(filter(None, days.values))) < 2:
            return False
        keys = contract_keys()
        dated = np.column_stack([keys[:, 0], days.map(str).codes])[days.map(bool).array(bool)]
        spans_days = len(np.unique(dated, axis=0)) > len(np.unique(dated[:, 0]))  # For one symbol.
        if trades := spans_days and len(np.unique(keys, axis=0)) == len(keys):
            self._state("the column of times differs by contract, so it is taken for last trades")
        return trades


def _are_days_apart(pair: tuple[Stamp, Stamp]) -> bool:
    """Tells whether two dates differ by more than time zones could explain."""
    first, second = pair
    return bool(first.day and second.day and abs(first.day - second.day) > timedelta(1))
