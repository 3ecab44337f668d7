"""The signs, in a header and in a few of its cells, that a column holds the quotes' time."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from ngarch.replay._chains.layouts import NO_COLUMN, is_usual, names_of, normalise
from ngarch.replay._chains.numbers import is_missing
from ngarch.replay._chains.stamps import parse_stamp, parse_zone

SAMPLE = 16
"""So many cells of a column show whether it holds times."""

# Each pattern is searched for in a header's words, which are in lower case and apart by spaces.
_OF_TIME = re.compile(r"time|stamp|date|epoch|unix|snap|as ?of|\b(t|ts|dt|at|utc|day|when)\b")
_OF_OTHER_EVENT = re.compile(
    r"last(?! ?(upd|quot|mod|refresh))|prev|next|expir|matur|settle|deliver|listed|listing|issue"
    r"|earning|dividend|interest|\b(exp|ex|div|oi|open|close|high|low)( ?(date|time))?\b"
)
_OF_STORAGE = re.compile(r"updat|creat|modif|load|ingest|insert|export|saved|stored|process|writ")
_OF_TRADES = re.compile(r"trade|sale")
# People write EST all the year round, so in a header it names the region.
_ZONES = {
    **dict.fromkeys(("utc", "gmt"), "UTC"),
    **dict.fromkeys(("et", "est", "edt", "eastern", "ny"), "America/New_York"),
    **dict.fromkeys(("ct", "cdt", "chicago"), "America/Chicago"),
    **dict.fromkeys(("pt", "pst", "pdt", "pacific"), "America/Los_Angeles"),
    **dict.fromkeys(("cet", "cest"), "Europe/Berlin"),
    **{name: name.upper() for name in ("jst", "kst", "hkt", "sgt")},
}
_NUMBER = re.compile(r"(\d+)([.,]\d+)?")
_UNIX_DIGITS = 10  # A shorter number under a header that names no time is a price or a count.


def columns_to_try(
    headers: Sequence[str], roles: Mapping[str, int], chosen: Mapping[str, str]
) -> list[int]:
    """Gives the columns with no role that could hold the quotes' time, for all their names say."""
    if "time" in chosen:
        return []
    of_quotes = names_of("time") if chosen.get("date") == NO_COLUMN else names_of("time", "date")
    return [
        index
        for index, header in enumerate(headers)
        if index not in roles.values()
        and (normalise(header) in of_quotes or not is_usual(header))
        and not _OF_OTHER_EVENT.search(_words(header))
    ]


def look_like_times(header: str, texts: Iterable[str]) -> bool:
    """Tells whether most of the cells that are not empty read as a date, a time or both."""
    least_digits = 0 if names_a_time(header) else _UNIX_DIGITS
    verdicts = [_is_time(text, least_digits) for text in texts if not is_missing(text)]
    return sum(verdicts) > len(verdicts) / 2


def _is_time(text: str, least_digits: int) -> bool:
    if (number := _NUMBER.fullmatch(text)) and len(number[1]) < least_digits:
        return False
    for day_first in (False, True):
        with suppress(ValueError, OverflowError):
            return bool(parse_stamp(text, day_first))
    return False


def could_be_ids(header: str, texts: Iterable[str]) -> bool:
    """Tells whether a column is plain numbers under a header that names no time."""
    filled = (text for text in texts if not is_missing(text))
    return not names_a_time(header) and all(map(_NUMBER.fullmatch, filled))


def names_a_time(header: str) -> bool:
    return bool(_OF_TIME.search(_words(header)))


def names_storage(header: str) -> bool:
    """Tells whether a header says when rows were stored, which may be long after their quotes."""
    return bool(_OF_STORAGE.search(_words(header).replace("download", "")))


def names_trades(header: str) -> bool:
    return bool(_OF_TRADES.search(_words(header)))


def zone_in(header: str) -> str:
    """Gives the zone that a header names, as time_utc and "Time (GMT+1)" do, or nothing."""
    unit = re.search(r"\((.+)\)$", header)
    if unit and unit[1].lower() not in _ZONES and parse_zone(unit[1]):
        return unit[1]
    words = _words(header).replace("utc", " utc ").split()
    return next((_ZONES[word] for word in words if word in _ZONES), "")


def _words(header: str) -> str:
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    return re.sub(r"[\W_]+", " ", apart).lower().strip()
