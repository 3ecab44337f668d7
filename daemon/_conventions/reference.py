"""What is known of an underlying besides its prices, and how people write it."""

from datetime import date, datetime, time
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ngarch.daemon._conventions.calendar import Exchange
from ngarch.daemon._conventions.dates import session_until, to_ns
from ngarch.daemon._options import ReferenceOptions
from ngarch.daemon._vocabulary import Exercise


class Dividend(NamedTuple):
    ex_ns: int
    cash: float


class ReferenceData(NamedTuple):
    """None where nothing is said. The lists are in order of time."""

    exercise: Exercise | None = None
    dividends: tuple[Dividend, ...] | None = None
    events: tuple[int, ...] | None = None
    rates: tuple[tuple[float, float], ...] | None = None
    """Years, and the zero rate until then."""
    on_futures: bool | None = None

    def over(self, other: "ReferenceData") -> "ReferenceData":
        if self is UNSAID:
            return other
        if other == UNSAID:
            return self
        return ReferenceData._make(
            a if a is not None else b for a, b in zip(self, other, strict=True)
        )


UNSAID = ReferenceData()


def read_reference_data(options: ReferenceOptions, exchange: Exchange) -> ReferenceData:
    """A dividend goes ex as its day begins. An event with no time comes just after the close."""
    zone = ZoneInfo(exchange.timezone)

    def instant(when: date) -> int:
        if isinstance(when, datetime):
            return to_ns(when.date(), when.time(), when.tzinfo or zone)
        return session_until(exchange, when)[1] + 10**9

    dividends = sorted(Dividend(to_ns(day, time(), zone), cash) for day, cash in options.dividends)
    return ReferenceData(
        Exercise(options.exercise) if options.exercise else None,
        tuple(dividends) if "dividends" in options.model_fields_set else None,
        tuple(sorted(map(instant, options.events)))
        if "events" in options.model_fields_set
        else None,
        tuple(sorted(options.rates)) or None,
        options.on_futures,
    )
