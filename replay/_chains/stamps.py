"""Dates and times in their usual spellings."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ngarch.daemon._conventions.dates import from_ns
from ngarch.surrogate._base.errors import InputError

# How each month begins in English, French, German, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = (
    *("jan jän ene gen", "feb fév fev", "mar mär mrz maa mrt", "apr avr abr", "may mai mag mei"),
    *("jun juin giu", "jul juil lug", "aug aoû aou ago", "sep set", "oct okt ott out", "nov"),
    "dec déc dez dic",
)
_MONTHS = {start: n for n, starts in enumerate(_MONTH_NAMES, 1) for start in starts.split()}
_LEAP_YEAR = 2000
LATE = timedelta(4)
"""For how long after its expiry a contract may still be listed."""

_OFFSETS = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("BST", "CET", "WEST", "MEZ"), 1),
    **dict.fromkeys(("CEST", "EET", "MESZ"), 2),
    "EDT": -4,
    "EST": -5,
    "CDT": -5,
    "CST": -6,
    "MDT": -6,
    "MST": -7,
    "PDT": -7,
    "PST": -8,
    "EEST": 3,
    "SGT": 8,
    "HKT": 8,
    "JST": 9,
    "KST": 9,
    "AEST": 10,
    "AEDT": 11,
}
_REGIONS = {"ET": "America/New_York", "CT": "America/Chicago", "PT": "America/Los_Angeles"}

_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?\s?m\b\.?)?(.*)",
    re.IGNORECASE,
)
_FILLER = re.compile(
    r"\b(at|of|à|às|a las?|alle|ore|de|um|om|(mon|tue|wed|thu|fri|sat|sun)[a-z]*)\b"
    r"|(?<=\d)(st|nd|rd|th|er|t$)"
)
_COMPACT = re.compile(r"((?:19|20)\d{6})[T_ -]?(\d\d)(\d\d)(\d\d)?(Z|[-+][\d:]+|)")
_NUMERIC_DATE = re.compile(r"(?<![\d:])(\d{1,2})([-/._]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?![\d:])")


class Stamp(NamedTuple):
    """Whichever parts the text gives. `zone` is as written, or empty."""

    day: date | None
    clock: time | None = None
    zone: str = ""

    @property
    def has_clock(self) -> bool:
        """Midnight does not count, since many tools write a plain date so."""
        return self.clock not in (None, time())

    def __str__(self) -> str:
        parts = self.day, self.clock, self.clock and self.zone
        return " ".join(str(part) for part in parts if part)


def is_day_first(quoted: Sequence[str], expiries: Sequence[str], others: Sequence[str]) -> bool:
    """The order that a file's dates prove; false if none of them depends on it.

    A day over 12 is proof. So is an order in which options would expire before they are quoted.
    """
    proofs: dict[bool, str] = {}
    doubtful = None
    for found in filter(None, map(_NUMERIC_DATE.search, [*quoted, *expiries])):
        first, second = int(found[1]), int(found[3])
        if max(first, second) > 12:
            proofs.setdefault(first > 12, found[0])
        elif first != second:
            doubtful = found[0]
    if doubtful and not proofs:
        for found in filter(None, map(_NUMERIC_DATE.search, others)):
            if max(int(found[1]), int(found[3])) > 12:
                proofs = {int(found[1]) > 12: found[0]}
    if len(proofs) == 2:
        problem = f"{proofs[True]} and {proofs[False]} put the day in different places"
    elif doubtful and not proofs:
        possible = [
            order
            for order in (False, True)
            if _earliest(quoted, order, date.min) - _earliest(expiries, order, date.max) <= LATE
        ]
        if len(possible) == 1:
            return possible[0]
        problem = f"{doubtful} could have the day or the month first"
    else:
        return True in proofs
    raise InputError(f"{problem}; say which with --dates day-first or --dates month-first")


def lacks_year(text: str) -> bool:
    """Tells whether the text is a day and a month alone, as in Jul 18."""
    return bool(text) and not has_day(text) and has_day(f"{text} {_LEAP_YEAR}")


def has_day(text: str) -> bool:
    """Tells whether the text gives a date, with either the day or the month first."""
    return any(day_of(text, day_first) for day_first in (False, True))


def day_of(text: str, day_first: bool) -> date | None:
    with suppress(ValueError, OverflowError):
        return parse_stamp(text, day_first).day
    return None


def _earliest(texts: Iterable[str], day_first: bool, default: date) -> date:
    return min(filter(None, (day_of(text, day_first) for text in texts)), default=default)


def parse_stamp(text: str, day_first: bool) -> Stamp:
    """Raises ValueError if the text is not a date, a time or both."""
    text = text.replace("\u2212", "-").strip()
    if re.fullmatch(r"\d\d([,. ])\d{3}\1\d{3}", text):  # YYYYMMDD, grouped by a spreadsheet.
        text = re.sub(r"\D", "", text)
    if compact := _COMPACT.fullmatch(text):
        text = "{} {}:{}:{}{}".format(*compact.groups("00"))
    if number := re.fullmatch(r"(\d+)(?:[.,](\d+))?", text):
        return _from_number(number[1], float(f"0.{number[2] or 0}"))
    if not (found := _CLOCK.search(text)):
        return Stamp(_day(text, day_first))
    hour, half = int(found[1]), (found[5] or "").lower()
    hour = hour % 12 + 12 * (half == "p") if half else hour
    clock = time(hour, int(found[2]), int(found[3] or 0), int((found[4] or "").ljust(6, "0")[:6]))
    before = text[: found.start()]
    return Stamp(_day(before, day_first) if before.strip() else None, clock, found[6].strip(" ,()"))


def _from_number(digits: str, fraction: float) -> Stamp:
    """A spreadsheet's serial day, YYYYMMDD, or Unix time in any unit."""
    if len(digits) == 5:
        moment = datetime(1899, 12, 30, tzinfo=UTC) + timedelta(
            int(digits), round(fraction * 86_400)
        )
        return Stamp(_checked(moment.date()), moment.time() if fraction else None)
    if len(digits) == 8:
        return Stamp(_checked(date.fromisoformat(digits)))
    if len(digits) % 3 == 2 or not 9 <= len(digits) <= 19:
        raise ValueError("not a date")
    unit = 1000 ** ((19 - len(digits)) // 3)
    moment = from_ns(int(digits) * unit + round(fraction * unit))
    return Stamp(_checked(moment.date()), moment.time(), "UTC")


def _day(text: str, day_first: bool) -> date:
    parts = re.findall(r"\d+|[^\W\d_]+", _FILLER.sub(" ", text.lower().strip()))
    if len(parts) == 1 and len(parts[0]) == 8:
        return _checked(date.fromisoformat(parts[0]))
    named = [part for part in parts if part[:3] in _MONTHS or part[:4] in _MONTHS]
    if len(parts) != 3 or sum(map(str.isdecimal, parts)) + len(named) != 3 or len(named) > 1:
        raise ValueError("not a date")
    if len(parts[0]) == 4 and parts[0].isdecimal():
        year, month, day = parts
    elif parts[1] in named or (day_first and not named):
        day, month, year = parts
    else:
        month, day, year = parts
    full_year = int(year) + (0 if len(year) > 2 else 2000 if int(year) < 80 else 1900)
    number = _MONTHS.get(month[:4]) or _MONTHS.get(month[:3]) or int(month)
    return _checked(date(full_year, number, int(day)))


def _checked(day: date) -> date:
    if not 1980 < day.year < 2100:
        raise ValueError("not a date from 1981 to 2099")
    return day


def merged(pair: tuple[Stamp, Stamp]) -> Stamp:
    """Takes the date and the time of day each from the first stamp that has it."""
    first, second = pair
    timed = first if first.clock else second
    return Stamp(first.day or second.day, timed.clock, timed.zone)


@lru_cache(64)
def parse_zone(text: str) -> tzinfo | None:
    """An abbreviation, an offset or an IANA name; None if it is none that we know."""
    name = text.upper()
    if name in _OFFSETS:
        return timezone(timedelta(hours=_OFFSETS[name]))
    if found := re.fullmatch(r"(?:GMT|UTC)?\s*([-+])(1[0-4]|0?\d):?([0-5]\d)?(?: [A-Z]+)?", name):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    try:
        return ZoneInfo(_REGIONS.get(name, text))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None
