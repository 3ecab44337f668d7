"""One symbol's chain as the kernels see it.

A call and a put at one expiry and strike share an implied volatility, so the work is done once for
each strike of each expiry. These are sorted by expiry, then strike, and an *index* is a place in
that order. Throughout, k is log(strike / forward), and s is the total deviation, which is
volatility x sqrt(time). The log spot is known only up to a constant.

An expiry and a quote are the book's records. Each later stage has a record of its own inside them,
so that all that is known of one lies together in memory.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ngarch.daemon._conventions.timeline import Window
from ngarch.daemon._engine.records.ageing import AGEING, CARRIED, LAST_READ
from ngarch.daemon._engine.records.audit import AUDIT
from ngarch.daemon._engine.records.sample import DRIFT, SAMPLE, Market, Sample, empty_market
from ngarch.daemon._engine.records.terms import PARITY, SOLVED, TERMS
from ngarch.surrogate._base.arrays import Floats, Ints, Singles
from ngarch.surrogate._base.jit import formula

PUT, CALL = 0, 1
USUAL_VOL = 0.02  # A step's, until one has been quoted.

SETTLED, DEFERRED, LATE, REPEATED, CHANGED = range(5)
"""A quote's news: none; it came on an earlier tick, and was not read; it came, from the past; it
came again; it is new.
"""

Records = NDArray[Any]
Record = Any

EXPIRY = np.dtype(
    [
        ("first", np.int64),  # Its strikes have first <= index < end.
        ("end", np.int64),
        ("expiry_ns", np.int64),
        ("clock", np.float64),  # The calendar's reading at expiry, in steps.
        ("delay", np.float64),  # The calendar's `settlement_delay` at expiry.
        ("arrivals", np.int64),  # Quotes that have come and are yet to be reviewed.
        ("suspect", np.int64),  # An input of a reading: true if it is to guide no other expiry.
        ("ageing", AGEING),
        ("last_read", LAST_READ),
        ("terms", TERMS),
        ("parity", PARITY),
        ("solved", SOLVED),
        ("sample", SAMPLE),
        ("audit", AUDIT),
    ]
)

QUOTE = np.dtype(
    [
        ("bid", np.float64),  # NaN for a row that was refused.
        ("ask", np.float64),
        # When it came. Quotes are ordered by time, and then by their messages' serial numbers.
        ("ts_ns", np.int64),
        ("serial", np.int64),
        ("clock", np.float64),
        ("log_spot", np.float64),
        ("first_log_spot", np.float64),  # When its prices last changed,
        ("given_log_spot", np.float64),  # and the same by the spot alone.
        ("carried", CARRIED),
        ("drift", DRIFT),
        ("audit", np.uint8),
        ("news", np.uint8),
        ("changed", np.bool_),  # True from new prices until they have been weighed.
        ("slight", np.uint8),  # True if they say much the same as those that were last read.
    ],
    align=True,
)


def blank_expiries(count: int) -> Records:
    """Of which no stage knows anything."""
    blank = np.zeros(1, EXPIRY)
    blank["terms"][["forward", "discount", "usual_rate", "borrow"]] = blank["solved"]["forward"] = (
        np.nan
    )
    blank["audit"]["share"] = np.nan
    return blank.repeat(count)


class Chain(NamedTuple):
    expiries: Records
    strike: Floats
    quotes: Records
    """Shaped (strikes, PUT or CALL)."""
    row: Ints
    """Each contract's row in the output, shaped as the quotes are; -1 if it is not listed."""
    last_vol: Floats
    """At each strike, a step's volatility when it was last quoted; NaN if it never was."""
    premia: Singles
    """At each strike, the put's and the call's `exercise_premia`, and the s they are for."""


class Passed(NamedTuple):
    """What the timeline says has come since the old quotes were made."""

    event_ns: int = 0
    """The last event came then."""
    surprise_ns: int = 0
    """Quotes from before then may have missed an event, or a dividend of unknown date."""
    variance: float = 0.0
    """That event would have this variance,"""
    cash: float = 0.0
    """and that dividend would be this share of the spot."""


class Dates(NamedTuple):
    """The events or the dividends of a timeline, as the kernels take them."""

    times_ns: Ints
    size: float
    """This is the variance or the cash of the first."""
    window: Window


class Moment(NamedTuple):
    """The market's time and log spots. NaN stands for what the feed has not given."""

    ts_ns: int
    clock: float
    log_spot: float
    vol_move: float
    """In log volatility, as this tick's new quotes show it against the old."""
    correction: float
    """What those quotes added to the log spot."""
    spot: float
    rate: float
    dividend_yield: float
    event_variance: float
    passed: Passed


class Tables(NamedTuple):
    chain: Chain
    market: Market
    sample: Sample


class Views(NamedTuple):
    """Some fields of the expiries that Python reads on every tick. NumPy is slow to find them."""

    suspect: Ints
    failed: Ints
    events: Ints
    solved_forward: Floats
    published: tuple[NDArray[Any], ...]
    """These are the columns of `expiries` in the fit message."""

    @classmethod
    def of(cls, expiries: Records) -> "Views":
        terms, audit = expiries["terms"], expiries["audit"]
        own = (terms[name] for name in ("steps", "forward", "discount", "pairs", "borrow"))
        published = expiries["expiry_ns"], *own, audit["share"]
        solved_forward = expiries["solved"]["forward"]
        return cls(expiries["suspect"], audit["failed"], terms["events"], solved_forward, published)


def tables_for(chain: Chain) -> Tables:
    count = len(chain.strike)
    return Tables(chain, empty_market(count), Sample(chain.expiries, *np.zeros((3, count))))


@formula
def indexes(first: int, end: int) -> range:
    """A range that the compiler knows is not negative, so that it indexes with no test for that."""
    return range(first & 0x7FFF_FFFF, end & 0x7FFF_FFFF)


@formula
def strikes(expiry: Record) -> range:
    return indexes(expiry.first, expiry.end)


@formula
def slots(expiry: Record) -> range:
    """A slot is 2 x index + is_call."""
    return indexes(2 * expiry.first, 2 * expiry.end)


@formula
def has_market(quote: Record) -> bool:
    return bool(0.0 < quote.bid <= quote.ask)


@formula
def is_present(quote: Record, now: Moment) -> bool:
    return bool(quote.log_spot == now.log_spot and quote.clock == now.clock)
