"""Expiries as people write them: instants, dates, texts and durations."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from ngarch.daemon._conventions import roots
from ngarch.daemon._conventions.calendar import DAY_NS, Exchange
from ngarch.daemon._conventions.dates import (
    from_ns,
    options_close,
    session_until,
    third_friday,
    to_ns,
)
from ngarch.daemon._conventions.sessions import exchange_of
from ngarch.daemon._wire import instants
from ngarch.surrogate._base.arrays import Ints, as_array
from ngarch.surrogate._base.errors import InputError

_ALWAYS_OPEN_EXPIRY = time(8)  # In UTC.
_FRIDAY = 4
_FARTHEST_NS = 150 * 365 * DAY_NS
_DAYS = {"h": 1 / 24, "d": 1, "w": 7, "m": 365 / 12, "y": 365}
_DURATION = re.compile(
    r"(\d+(?:\.\d+)?) ?(h(?:ours?)?|d(?:ays?)?|w(?:eeks?)?|m(?:onths?)?|y(?:ears?)?)", re.IGNORECASE
)


def settlement_ns(exchange: Exchange, day: date, at_open: bool, usual: time | None) -> int:
    """A Saturday or a holiday settles in the session before. `usual` is the root's own time."""
    if not exchange.calendar.opens_ns:
        return to_ns(day, _ALWAYS_OPEN_EXPIRY, UTC)
    opens = session_until(exchange, day)[0]
    if usual:
        return to_ns(local_date(exchange, opens), usual, ZoneInfo(exchange.timezone))
    return opens if at_open else options_close(exchange, day)


def local_date(exchange: Exchange, ts_ns: int) -> date:
    return from_ns(ts_ns).astimezone(ZoneInfo(exchange.timezone)).date()


def usual_expiry(symbol: str, calendar: str | None, day: date) -> int:
    root = symbol if roots.is_other_root(symbol) else ""
    return listed_expiry(exchange_of(symbol, calendar), roots.underlying_of(symbol), root, day)


def listed_expiry(exchange: Exchange, underlying: str, root: str, day: date) -> int:
    """Gives the instant at which an option of that date settles. `root` is empty if unknown."""
    friday = day + timedelta(_FRIDAY - day.weekday())
    # A holiday moves Friday's options to the session before, and they keep their terms.
    ends_week = session_until(exchange, day) == session_until(exchange, friday)
    is_monthly = ends_week and friday == third_friday(friday.year, friday.month)
    at_open = roots.usual_settlement(underlying, root, friday if is_monthly else day) == "open"
    terms = roots.underlier(underlying)
    is_daily = terms.daily_root and (root.upper() == terms.daily_root or not ends_week)
    return settlement_ns(exchange, day, at_open, None if is_daily else terms.expires_at)


def with_instants(message: dict[str, Any], symbol: str, calendar: str | None) -> dict[str, Any]:
    """The quote message with each expiry as an instant, be it a date, a text or a duration."""
    if np.asarray(message["expiry_ns"]).dtype.kind in "biuf":
        return message
    now_ns = int(instants(message["ts_ns"]))
    found = read_expiries(message["expiry_ns"], now_ns, lambda d: usual_expiry(symbol, calendar, d))
    return message | {"expiry_ns": found}


def read_expiries(values: Any, now_ns: int, on_day: Callable[[date], int]) -> Ints:
    """In the shape given. A midnight with no zone is a date; any other time with none is UTC."""
    kind = getattr(values, "dtype", getattr(values, "type", None))
    if getattr(kind, "tz", None):
        return instants(values if hasattr(values, "dtype") else np.asarray(values))
    column = as_array(values, "expiry_ns")
    if column.dtype.kind in "iuf" or getattr(kind, "time_zone", None):
        return instants(column)
    if column.dtype.kind in "MmU":
        distinct, which = np.unique(column.ravel(), return_inverse=True)
    else:
        codes: dict[object, int] = {}
        which = np.array([codes.setdefault(each, len(codes)) for each in column.flat], int)
        distinct = np.fromiter(codes, object)
    found = np.array([_read(each, now_ns, on_day) for each in distinct], np.int64)
    return found[which].reshape(column.shape)


def _read(value: Any, now_ns: int, on_day: Callable[[date], int]) -> int:
    if isinstance(value, str):
        value = _parse(value.strip())
    if isinstance(value, timedelta | np.timedelta64) and value == value:
        span = np.timedelta64(value)
        span = span.astype("m8[s]") if np.datetime_data(span.dtype)[0] in ("M", "Y") else span
        ahead_ns = span / np.timedelta64(1, "ns")
        return now_ns + int(np.clip(ahead_ns, -_FARTHEST_NS, _FARTHEST_NS))
    if isinstance(value, date) and not isinstance(value, datetime):
        value = np.datetime64(value)
    ts_ns = int(instants(value))
    is_naive = isinstance(value, np.datetime64) or not getattr(value, "tzinfo", True)
    return on_day(from_ns(ts_ns).date()) if is_naive and not ts_ns % DAY_NS else ts_ns


def _parse(text: str) -> datetime | timedelta:
    with suppress(ValueError, OverflowError):
        if found := _DURATION.fullmatch(text):
            return timedelta(float(found[1]) * _DAYS[found[2][0].lower()])
        return datetime.fromisoformat(text)
    raise InputError(
        f"cannot read the time {text[:80]!r}: write it as 2025-07-18, 2025-07-18 16:00-04:00 or 30d"
    )
