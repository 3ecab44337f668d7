"""When each row expires, and how that fits with when it was quoted."""

import re
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta

import numpy as np

from ngarch.replay._chains import contracts
from ngarch.replay._chains.cells import Cells, Coded
from ngarch.replay._chains.dating import SOME_DAY, Dating
from ngarch.replay._chains.identity import Identity
from ngarch.replay._chains.instants import Instants
from ngarch.replay._chains.quote_times import QuoteTimes
from ngarch.replay._chains.stamps import Stamp, day_of, has_day, lacks_year
from ngarch.replay._chains.titles import Titles
from ngarch.replay._options import ReadOptions
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.errors import InputError

_NO_DAYS = date(2200, 1, 1)  # Days to expiry count from this, until the quotes' date is known.
_DAYS_APART = 4  # Vendors' counts of days differ by as much as a long weekend,
_TRADED = 0.65  # and some count only trading days, which are at least this share.


class Timing:
    """Each fact comes from the first that has it: a flag, the columns, a title, the file's name."""

    def __init__(
        self,
        cells: Cells,
        name: Titles,
        options: ReadOptions,
        instants: Instants,
        state: Callable[[str], None],
    ) -> None:
        self._cells, self._name, self._options = cells, name, options
        self._instants, self._state = instants, state
        self._dating = Dating(cells, name, options, state)
        self._counts_days = self._has_clock = False

    def expiry_stamps(self, identity: Identity) -> Coded[Stamp]:
        cells, given = self._cells, self._options.expiry
        texts = list(cells.texts(["expiry"]))
        if any(map(lacks_year, texts)) and not any(map(has_day, texts)):
            return self._with_years(identity)
        if "expiry" in cells:
            stamps = self._dating.column("expiry")
            undated = stamps.map(lambda stamp: not stamp.day).array(bool)
            cells.spoil(undated, "its expiry has no date")
        elif identity.contract:
            stamps = identity.contract.map(lambda each: Stamp(each.expiry))
        elif "days" in cells and not given:
            self._counts_days = True
            return cells.parse("days", _days_as_stamp, Stamp(_NO_DAYS))
        else:
            return cells.same(self._one_expiry() or self._expiry_in_name())
        if given:
            self._state("--expiry is not used where a file has its own")
        return stamps

    def _one_expiry(self) -> Stamp | None:
        """Gives the expiry of the whole table, from the flag or a title."""
        titles = self._cells.table.titles
        text = self._options.expiry or titles.expiry or (titles.dates and titles.dates[-1])
        return self._dating.single(text, "the expiry", "--expiry 2026-03-20") if text else None

    def _with_years(self, identity: Identity) -> Coded[Stamp]:
        """Completes expiries such as Jul 18 from a title or from the options' symbols."""
        cells = self._cells
        header, texts, codes, _ = cells.table.columns["expiry"]
        if (whole := self._one_expiry()) and whole.day:
            dates = Coded(texts, codes).map(lambda text: f"{text} {whole.day:%Y}")
            agree = dates.map(lambda text: whole.day in (day_of(text, True), day_of(text, False)))
            if agree.array(bool).any() and not (identity.contract and len(agree.values) > 1):
                cells.spoil(~agree.array(bool) & cells.kept(), f"{header} is not {whole.day}")
                return cells.same(whole)
        if identity.contract:
            cells.spoil(identity.undated() & cells.kept(), f"{header} has no year")
            return identity.contract.map(lambda each: Stamp(each.expiry))
        raise InputError(
            f"{header} is {next(filter(lacks_year, texts))!r}, which has no year; name a column of "
            "whole dates with --column expiry=HEADER or of options' symbols with "
            "--column contract=HEADER, or give a file's one expiry with --expiry"
        )

    def counted_from(self, stamps: Coded[Stamp], ts_ns: Ints) -> Coded[Stamp]:
        """Expiries that were given in days, as dates."""
        if not self._counts_days:
            return stamps
        self._state("days to expiry are taken as calendar days (--column expiry= names dates)")
        # A part of a day may run past midnight, which only the quotes' own time can tell.
        quoted = self._quoted_on(ts_ns + self._has_clock * stamps.map(_part_ns).array(np.int64))
        return stamps.pair(quoted).map(lambda p: Stamp(p[1] + ((p[0].day or _NO_DAYS) - _NO_DAYS)))

    def contradictions(self, stamps: Coded[Stamp], ts_ns: Ints) -> Iterator[str]:
        """Where the days to expiry are too many or too few, even for trading days."""
        cells = self._cells
        if "days" not in cells or self._counts_days:
            return
        days = cells.parse("days", _days_as_stamp, Stamp(None), needed=False)
        stated, ahead = days.map(_ordinal).array(float), stamps.map(_ordinal).array(float)
        stated -= _NO_DAYS.toordinal()
        ahead -= self._quoted_on(ts_ns).map(date.toordinal).array(float)
        differs = (stated > ahead + _DAYS_APART) | (stated < _TRADED * ahead - _DAYS_APART)
        if where := cells.where(differs):
            yield (
                f"{cells.table.columns['days'].header} is not the days from the quotes to the "
                f"expiry {where}; the dates are used (--time and --dates change how they are read)"
            )

    def _quoted_on(self, ts_ns: Ints) -> Coded[date]:
        times, codes = np.unique(ts_ns, return_inverse=True)
        return Coded(list(map(self._instants.date_of, times.tolist())), codes)

    def _expiry_in_name(self) -> Stamp:
        """One with no label must be later than the quotes: it could be their own date."""
        name, dating = self._name, self._dating
        texts = [name.expiry] if name.expiry else name.dates
        days = [dating.in_name(text).day for text in texts]
        told = [day for text in dating.quoted if (day := dating.day_of(text))]
        latest = max(filter(None, days), default=None)
        if latest and (name.expiry or not told or latest > max(told)):
            self._state(f"the expiry, {latest}, is from the file's name (--expiry sets it)")
            return Stamp(latest)
        raise InputError(
            "the file gives no expiry; give it with --expiry, as in 2026-03-20, or name its column "
            "with --column expiry=HEADER"
        )

    def expiries(self, stamps: Coded[Stamp], identity: Identity) -> Ints:
        cells = self._cells
        said: Coded[str] = cells.same(self._options.settle or "")
        if "settle" in cells and not self._options.settle:
            header = cells.table.columns["settle"].header
            said = cells.parse("settle", lambda text: contracts.parse_settlement(text, header), "")

        def instant(key: tuple[tuple[Stamp, str], tuple[str, str]]) -> int:
            (stamp, settle), names = key
            dated = stamp._replace(day=stamp.day or SOME_DAY)
            return self._instants.expiry(dated, settle, *names)

        keys = stamps.pair(said).pair(identity.underlying.pair(identity.root))
        return keys.map(instant).array(np.int64)

    def quote_times(self, expiries: Coded[Stamp], contract_keys: Callable[[], Floats]) -> Ints:
        times = QuoteTimes(
            self._cells, self._name, self._options, self._dating, self._instants, self._state
        )
        stamps = times.stamps(expiries, contract_keys)
        self._has_clock = any(stamp.has_clock for stamp in stamps.values)
        return stamps.map(self._instants.quote).array(np.int64)


def _days_as_stamp(text: str) -> Stamp:
    if not re.fullmatch(r"\d{1,5}([.,]\d*)?", text):
        raise ValueError("not a number of days")
    then = datetime.combine(_NO_DAYS, time()) + timedelta(float(text.replace(",", ".")))
    return Stamp(then.date(), then.time())


def _part_ns(days: Stamp) -> int:
    clock = days.clock or time()
    return (clock.hour * 60 + clock.minute) * 60 * 10**9


def _ordinal(stamp: Stamp) -> float:
    return stamp.day.toordinal() if stamp.day else np.nan
