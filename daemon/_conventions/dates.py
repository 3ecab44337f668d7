"""Between dates and the sessions of an exchange."""

from bisect import bisect_left
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

from ngarch.daemon._conventions.calendar import DAY_NS, Exchange

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_OPTIONS_CLOSE = {"XEUR": time(17, 30)}  # Only futures trade in the rest of the session.


def to_ns(day: date, clock: time, zone: tzinfo) -> int:
    return (datetime.combine(day, clock, zone) - _EPOCH) // timedelta(microseconds=1) * 1000


def from_ns(ts_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=ts_ns // 1000)


def session_until(exchange: Exchange, day: date) -> tuple[int, int]:
    """The open and close of the day's session, or of the last one before if it has none."""
    midnight = to_ns(day + timedelta(1), time(), ZoneInfo(exchange.timezone))
    calendar = exchange.calendar
    if not calendar.opens_ns:
        return midnight - DAY_NS, midnight
    index = max(bisect_left(calendar.closes_ns, midnight + 1) - 1, 0)
    return calendar.opens_ns[index], calendar.closes_ns[index]


def options_close(exchange: Exchange, day: date) -> int:
    """Gives the instant at which options close, on the day or in the last session before it."""
    close_ns = session_until(exchange, day)[1]
    if clock := _OPTIONS_CLOSE.get(exchange.calendar.name):
        zone = ZoneInfo(exchange.timezone)
        session = from_ns(close_ns).astimezone(zone).date()
        return min(close_ns, to_ns(session, clock, zone))
    return close_ns


def third_friday(year: int, month: int) -> date:
    return date(year, month, 15 + (4 - date(year, month, 15).weekday()) % 7)
