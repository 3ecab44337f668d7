"""From what a file writes to the instants of its quotes and expiries."""

from collections.abc import Callable
from datetime import date, time, tzinfo
from zoneinfo import ZoneInfo

from ngarch.daemon._conventions.calendar import Exchange
from ngarch.daemon._conventions.dates import from_ns, options_close, to_ns
from ngarch.daemon._conventions.expiries import listed_expiry, local_date, settlement_ns
from ngarch.replay._chains.stamps import Stamp, parse_zone
from ngarch.surrogate._base.errors import InputError


class Instants:
    """Says, through `state`, each default that it applies."""

    def __init__(self, exchange: Exchange, zone: str | None, state: Callable[[str], None]) -> None:
        self._exchange, self._state = exchange, state
        self._estimates: dict[Stamp, int] = {}
        self._given = parse_zone(zone) if zone else None
        if zone and not self._given:
            raise InputError(
                f"--timezone {zone!r} is not a name such as America/New_York, or an offset"
            )

    def quote(self, stamp: Stamp) -> int:
        if isinstance(when := self._resolve(stamp), int):
            return when
        self._state("a date with no time is taken at the session's close (--time sets it)")
        return options_close(self._exchange, when)

    def expiry(self, stamp: Stamp, settle: str, underlying: str, root: str) -> int:
        """Gives an expiry's instant. `settle` is open or close, or empty for the root's terms."""
        if not self._exchange.calendar.opens_ns and stamp.day and stamp.clock in (None, time()):
            self._state("an expiry with no time is taken at 08:00 UTC")
            return settlement_ns(self._exchange, stamp.day, False, None)
        if isinstance(when := self._resolve(stamp), int):
            return when
        if settle:
            return settlement_ns(self._exchange, when, settle == "open", None)
        self._state(
            "an expiry with no time settles at the close, or earlier where the exchange's terms "
            "say so, as for VIX and for a standard option on SPX (--settle sets it)"
        )
        return listed_expiry(self._exchange, underlying, root, when)

    def estimate(self, stamp: Stamp) -> int:
        """Gives an instant by which to compare stamps, with no note and no refusal."""
        if stamp not in self._estimates:
            self._estimates[stamp] = self._estimate(stamp)
        return self._estimates[stamp]

    def _estimate(self, stamp: Stamp) -> int:
        if stamp.day is None:
            return 0
        if stamp.clock is None or not (stamp.has_clock or stamp.zone):
            return options_close(self._exchange, stamp.day)
        written = parse_zone(stamp.zone) if stamp.zone else None
        zone = written or self._given or ZoneInfo(self._exchange.timezone)
        return to_ns(stamp.day, stamp.clock, zone)

    def days_of(self, stamp: Stamp) -> set[date]:
        """Gives the dates that a stamp may be said to fall on: as written, and at the exchange."""
        if stamp.day is None:
            return set()
        return {stamp.day, self.date_of(self.estimate(stamp))} if stamp.has_clock else {stamp.day}

    def date_of(self, ts_ns: int) -> date:
        return local_date(self._exchange, ts_ns)

    def _resolve(self, stamp: Stamp) -> int | date:
        """An instant, or a plain date. Many tools write a date as a midnight, here or in UTC."""
        if stamp.day is None:
            raise InputError(
                "the quotes have no date; give it with --time, as in '2026-03-13 16:00'"
            )
        calendar = self._exchange.calendar
        if stamp.clock is None or (stamp.clock == time() and not stamp.zone and calendar.opens_ns):
            return stamp.day
        ns = to_ns(stamp.day, stamp.clock, self._zone(stamp.zone))
        closed = calendar.clock(ns - 10**9) == calendar.clock(ns + 10**9)  # Never, under 24/7.
        if closed:
            local = from_ns(ns).astimezone(ZoneInfo(self._exchange.timezone))
            if time() in (stamp.clock, local.time()):
                return stamp.day if stamp.clock == time() else local.date()
        return ns

    def _zone(self, written: str) -> tzinfo:
        if written == "IST" and self._exchange.timezone in ("Asia/Calcutta", "Asia/Kolkata"):
            written = self._exchange.timezone
        if zone := (parse_zone(written) if written else None) or self._given:
            return zone
        if written:
            raise InputError(f"the time zone {written[:40]!r} is unknown; give it with --timezone")
        self._state(
            f"times with no zone are taken as {self._exchange.timezone} (--timezone sets it)"
        )
        return ZoneInfo(self._exchange.timezone)
