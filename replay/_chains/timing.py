"""When each row was quoted, and when it expires."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import partial

import numpy as np

from ngarch.replay._chains import contracts
from ngarch.replay._chains.cells import Cells, Coded, is_readable
from ngarch.replay._chains.identity import Identity
from ngarch.replay._chains.instants import Instants
from ngarch.replay._chains.layouts import normalise
from ngarch.replay._chains.stamps import LATE, Stamp, is_day_first, parse_stamp, parse_zone
from ngarch.replay._chains.titles import Titles
from ngarch.replay._options import ReadOptions
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.errors import InputError

_SOME_DAY = date(2000, 1, 3)  # Stands in for the date of a row that is left out.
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
        self._titles = titles = cells.table.titles
        # Beside a date that is given, a column of times can only be of trades, or of no use.
        self._is_dated = any(map(partial(_has_day, options.time or ""), (False, True)))
        columns = () if self._is_dated else ("time", "date")
        quoted = [*cells.texts(columns), options.time or titles.time]
        expiries = [*cells.texts(["expiry"])] or [options.expiry or titles.expiry, *titles.dates]
        self._counts_days = self._has_clock = False
        self._evidence = quoted, expiries, titles.samples
        self._day_first = self._order(quoted, expiries)

    def _order(self, quoted: list[str], expiries: list[str]) -> bool:
        if self._options.dates:
            return self._options.dates == "day-first"
        return is_day_first(quoted, expiries, self._titles.samples)

    def expiry_stamps(self, identity: Identity) -> Coded[Stamp]:
        cells, given, titles = self._cells, self._options.expiry, self._titles
        if "expiry" in cells:
            stamps = self._stamps("expiry")
            undated = stamps.map(lambda stamp: not stamp.day).array(bool)
            cells.spoil(undated, "its expiry has no date")
        elif identity.contract:
            stamps = identity.contract.map(lambda each: Stamp(each.expiry))
        elif "days" in cells and not given:
            self._counts_days = True
            return cells.parse("days", _days_as_stamp, Stamp(_NO_DAYS))
        elif text := given or titles.expiry or (titles.dates and titles.dates[-1]):
            return cells.same(self._stamp(text, "the expiry", "--expiry 2026-03-20"))
        else:
            return cells.same(self._expiry_in_name())
        if given:
            self._state("--expiry is not used where a file has its own")
        return stamps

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
        name, quoted = self._name, self._evidence[0]
        days = [self._named(text).day for text in ([name.expiry] if name.expiry else name.dates)]
        told = [day for text in quoted if (day := self._day_of(text))]
        latest = max(filter(None, days), default=None)
        if latest and (name.expiry or not told or latest > max(told)):
            self._state(f"the expiry, {latest}, is from the file's name (--expiry sets it)")
            return Stamp(latest)
        raise InputError(
            "the file gives no expiry; give it with --expiry, as in 2026-03-20, or name its column "
            "with --column expiry=HEADER"
        )

    def _parse(self, text: str) -> Stamp:
        return parse_stamp(text, self._day_first)

    def _day_of(self, text: str) -> date | None:
        with suppress(ValueError, OverflowError):
            return parse_stamp(text, self._day_first).day
        return None

    def _named(self, text: str) -> Stamp:
        others = [self._name.expiry, *self._evidence[1]]
        quoted = [text] if text != self._name.expiry else []
        day_first = self._order(quoted, others)
        with suppress(ValueError):
            return parse_stamp(text, day_first)
        return Stamp(None)

    def expiries(self, stamps: Coded[Stamp], identity: Identity) -> Ints:
        cells = self._cells
        said: Coded[str] = cells.same(self._options.settle or "")
        if "settle" in cells and not self._options.settle:
            header = cells.table.columns["settle"].header
            said = cells.parse("settle", lambda text: contracts.parse_settlement(text, header), "")

        def instant(key: tuple[tuple[Stamp, str], tuple[str, str]]) -> int:
            (stamp, settle), names = key
            dated = stamp._replace(day=stamp.day or _SOME_DAY)
            return self._instants.expiry(dated, settle, *names)

        keys = stamps.pair(said).pair(identity.underlying.pair(identity.root))
        return keys.map(instant).array(np.int64)

    def quote_times(self, expiries: Coded[Stamp], contract_keys: Callable[[], Floats]) -> Ints:
        cells, given = self._cells, self._options.time
        stamps = cells.same(self._stamp(given, "--time") if given else Stamp(None))
        if not all(stamp.day and stamp.clock for stamp in stamps.values):
            roles = {"time", "date"} - {"time" if self._are_trades(contract_keys) else ""}
            roles -= {"date"} if self._is_dated else set()
            times, dates = (
                self._stamps(role) if role in cells and role in roles else cells.same(Stamp(None))
                for role in ("time", "date")
            )
            both = times.pair(dates)
            disagree = both.map(_disagree).array(bool)
            cells.spoil(disagree & ~cells.bad, "its time and its date disagree")
            stamps = stamps.pair(both.map(_merge)).map(_merge)
        dated = all(stamp.day for stamp in stamps.values)
        if not (dated and all(stamp.clock for stamp in stamps.values)):
            title = self._time_of_title(dated) or (None if dated else self._time_in_name(expiries))
            if title:
                stamps = stamps.map(
                    lambda s: _merge((s, title)) if s.day in (None, title.day) else s
                )
        if not any(stamp.day for stamp in stamps.values):
            raise InputError(
                "the file gives no quote time; give it with --time, as in '2026-03-13 16:00'"
            )
        self._has_clock = any(stamp.clock not in (None, time()) for stamp in stamps.values)
        return stamps.map(self._instants.quote).array(np.int64)

    def _time_of_title(self, dated: bool) -> Stamp | None:
        if not (text := self._titles.time) or (dated and not self._day_of(text)):
            return None
        return self._stamp(text, "the title's time")

    def _time_in_name(self, expiries: Coded[Stamp]) -> Stamp | None:
        """Not a date that could be the one expiry, nor one by which options have long expired."""
        codes = np.unique(expiries.codes[~self._cells.bad & ~self._cells.filler])
        days = {day for code in codes if (day := expiries.values[code].day)}
        for text in filter(None, (self._name.time, *self._name.dates)):
            stamp = self._named(text)
            if stamp.day and days - {stamp.day} and stamp.day - LATE <= min(days):
                self._state(f"the quotes' date, {text}, is from the file's name (--time sets it)")
                return stamp
        return None

    def _are_trades(self, contract_keys: Callable[[], Floats]) -> bool:
        """Whether the column of times is that of each contract's last trade."""
        cells = self._cells
        if self._is_dated:
            texts = set(cells.texts(["time"]))
            if not all(is_readable(self._parse, text) for text in texts):
                return True
            return len(texts) > 1 and len(np.unique(keys := contract_keys(), axis=0)) == len(keys)
        if "time" not in cells:
            return False
        if not self._options.time and normalise(cells.table.columns["time"].header) != "time":
            return False
        days = cells.parse("time", self._day_of, None)
        if len(set(filter(None, days.values))) < 2:
            return False
        keys = contract_keys()
        dated = np.column_stack([keys[:, 0], days.map(str).codes])[days.map(bool).array(bool)]
        spans_days = len(np.unique(dated, axis=0)) > len(np.unique(dated[:, 0]))  # For one symbol.
        if trades := spans_days and len(np.unique(keys, axis=0)) == len(keys):
            self._state("the column of times differs by contract, so it is taken for last trades")
        return trades

    def _stamps(self, role: str) -> Coded[Stamp]:
        """A zone in the header, as in "time (UTC)", serves the times that have none."""
        unit = re.search(r"\((.+)\)$|[_ ](utc|UTC)$", self._cells.table.columns[role].header)
        zone = written if unit and parse_zone(written := unit[1] or unit[2]) else ""
        if any(re.match(r"\d\d-\d\d-\d\d(?!\d)", text) for text in self._cells.texts([role])):
            self._state("a two-digit year is taken to come last")
        cells, header = self._cells, normalise(self._cells.table.columns[role].header)

        def parse(text: str) -> Stamp:
            if header == "msofday":
                return Stamp(None, (datetime.min + timedelta(milliseconds=int(text))).time())  # noqa: DTZ901
            if role == "time" and re.fullmatch(r"\d{6}", text):
                return Stamp(None, time.fromisoformat(text))
            return parse_stamp(text, self._day_first)

        zones = (
            cells.parse("zone", str, "") if "zone" in cells and role != "expiry" else cells.same("")
        )
        both = cells.parse(role, parse, Stamp(_SOME_DAY)).pair(zones)
        return both.map(lambda pair: pair[0]._replace(zone=pair[0].zone or pair[1] or zone))

    def _stamp(self, text: str, source: str, advice: str = "--time '2026-03-13 16:00'") -> Stamp:
        with suppress(ValueError, OverflowError):
            stamp = parse_stamp(text, self._day_first)
            if stamp.day or advice.startswith("--time"):
                return stamp
        raise InputError(f"cannot read {source} {text!r}; give it as in {advice}")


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


def _has_day(text: str, day_first: bool) -> bool:
    with suppress(ValueError, OverflowError):
        return bool(parse_stamp(text, day_first).day)
    return False


def _disagree(pair: tuple[Stamp, Stamp]) -> bool:
    """By more than time zones could explain."""
    first, second = pair
    return bool(first.day and second.day and abs(first.day - second.day) > timedelta(1))


def _merge(pair: tuple[Stamp, Stamp]) -> Stamp:
    first, second = pair
    timed = first if first.clock else second
    return Stamp(first.day or second.day, timed.clock, timed.zone)
