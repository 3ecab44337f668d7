"""From a quote message's frames to checked values, or a refusal that names the cause."""

import math
from array import array
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Annotated, Any, NamedTuple, cast

import msgspec
import numpy as np

from ngarch.daemon._conventions.reference import UNSAID, Dividend, ReferenceData
from ngarch.daemon._engine.book.unpack import Unpacker
from ngarch.daemon._options import Limits
from ngarch.daemon._vocabulary import (
    HIGHEST_RATE,
    HIGHEST_YIELD,
    LONGEST_YEARS,
    LOWEST_RATE,
    WIRE_VERSION,
    Cause,
    Exercise,
    Message,
    RefusedError,
)
from ngarch.daemon._wire import column_type
from ngarch.surrogate._base.arrays import Bytes, Floats, Ints

EARLIEST_NS = 315_532_800 * 10**9  # 1980. A time in any other unit falls before it.
LATEST_NS = 4_102_444_800 * 10**9  # 2100.

_MOST_ENTRIES = 1000  # Dividends, or events.
_MOST_CASH = 1e12  # As for any price.


class Rows(NamedTuple):
    """Read-only columns of equal length. The book judges each row."""

    expiry_ns: Ints
    strike: Floats
    is_call: Bytes
    bid: Floats
    ask: Floats


Columns = tuple[bytes, bytes, bytes, bytes, bytes]
"""The same, as they came. Most messages never need arrays made of them."""

_TYPES = tuple(map(column_type, Rows._fields))


def rows_of(columns: Columns) -> Rows:
    return Rows._make(map(np.frombuffer, columns, _TYPES))


def count_rows(columns: Columns) -> int:
    return len(columns[2])


class Quotes(NamedTuple):
    """A quote message whose header is sound. NaN stands for a log spot that it leaves out."""

    seq: int
    ts_ns: int
    spot: float
    rate: float
    dividend_yield: float
    snapshot: bool
    reference: ReferenceData
    columns: Columns

    @property
    def rows(self) -> Rows:
        return rows_of(self.columns)


_HEADER_KEYS = "v", *Quotes._fields[:-2]
_LOWEST_SPOT = 1e-9  # As for a strike.
_RATE_RULE, _YIELD_RULE = (
    f"a decimal from {LOWEST_RATE} to {most} (is it a percentage?)"
    for most in (HIGHEST_RATE, HIGHEST_YIELD)
)

_Rate = Annotated[float, msgspec.Meta(ge=LOWEST_RATE, le=HIGHEST_RATE)]
_Years = Annotated[float, msgspec.Meta(ge=0, le=LONGEST_YEARS)]
_Time = Annotated[int, msgspec.Meta(ge=EARLIEST_NS, lt=LATEST_NS)]
_Cash = Annotated[float, msgspec.Meta(ge=0, le=_MOST_CASH)]
_Few = msgspec.Meta(max_length=_MOST_ENTRIES)


class _Usual(msgspec.Struct, gc=False):
    """A sound message with bin columns. msgspec reads and checks it in one pass."""

    v: int
    seq: Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
    ts_ns: _Time
    expiry_ns: bytes
    strike: bytes
    is_call: bytes
    bid: bytes
    ask: bytes
    spot: Annotated[float, msgspec.Meta(ge=_LOWEST_SPOT, le=_MOST_CASH)] = math.nan
    rate: _Rate = math.nan
    dividend_yield: Annotated[float, msgspec.Meta(ge=LOWEST_RATE, le=HIGHEST_YIELD)] = math.nan
    snapshot: bool = False
    exercise: Exercise | None = None
    dividends: Annotated[tuple[tuple[_Time, _Cash], ...], _Few] | None = None
    events: Annotated[tuple[_Time, ...], _Few] | None = None
    rates: Annotated[tuple[tuple[_Years, _Rate], ...], _Few] | None = None
    on_futures: bool | None = None


class QuoteDecoder:
    def __init__(self, limits: Limits) -> None:
        self._max_bytes, self._max_rows = limits.max_frame_bytes, limits.max_contracts
        self._unpack = Unpacker(_Usual.__struct_fields__, limits.max_contracts)
        self._unpack_usual = msgspec.msgpack.Decoder(_Usual).decode

    def __call__(self, payload: bytes) -> Quotes:
        if len(payload) > self._max_bytes:
            detail = f"a frame of {len(payload)} bytes is over max_frame_bytes, {self._max_bytes}"
            raise RefusedError(Cause.LIMIT, detail)
        try:
            m = self._unpack_usual(payload)
        except (msgspec.DecodeError, ValueError, RecursionError):
            return self._examine(payload)
        count, columns = len(m.is_call), (m.expiry_ns, m.strike, m.is_call, m.bid, m.ask)
        aligned = len(m.expiry_ns) == len(m.strike) == len(m.bid) == len(m.ask) == 8 * count
        if not aligned or m.v != WIRE_VERSION or count > self._max_rows:
            return self._examine(payload)
        said = _in_order(m.exercise, m.dividends, m.events, m.rates, m.on_futures)
        return Quotes(m.seq, m.ts_ns, m.spot, m.rate, m.dividend_yield, m.snapshot, said, columns)

    def _examine(self, payload: bytes) -> Quotes:
        """Reads a message of any other shape, or says what is wrong with it."""
        message = self._unpack(payload)
        version, seq, ts_ns, spot, rate, paid, snapshot = map(message.get, _HEADER_KEYS)
        if version != WIRE_VERSION or type(version) is not int:
            raise RefusedError(Cause.VERSION, f"v must be {WIRE_VERSION}, not {_show(version)}")
        if type(seq) is not int or not 0 <= seq < 2**63:
            raise RefusedError(Cause.HEADER, f"seq must be an integer from 0 up, not {_show(seq)}")
        if snapshot not in (False, None, True):
            raise RefusedError(Cause.HEADER, f"snapshot must be a boolean, not {_show(snapshot)}")
        columns = _columns(message)
        if (count := count_rows(columns)) > self._max_rows:
            detail = f"{count} rows are over max_contracts, {self._max_rows}"
            raise RefusedError(Cause.LIMIT, detail)
        return Quotes(
            seq,
            _time(ts_ns),
            _level(spot, "spot", _LOWEST_SPOT, _MOST_CASH, "a positive number"),
            _level(rate, "rate", LOWEST_RATE, HIGHEST_RATE, _RATE_RULE),
            _level(paid, "dividend_yield", LOWEST_RATE, HIGHEST_YIELD, _YIELD_RULE),
            bool(snapshot),
            _reference(message),
            columns,
        )


def _show(value: object) -> str:
    if isinstance(value, list | dict):
        return f"a {type(value).__name__}"
    return repr(value[:80] if isinstance(value, str | bytes) else value)


def _level(value: Any, name: str, low: float, high: float, rule: str) -> float:
    if value is None:
        return math.nan
    if type(value) not in (float, int) or not low <= value <= high:
        raise RefusedError(Cause.HEADER, f"{name} must be {rule}, not {_show(value)}")
    return float(value)


def _reference(message: Message) -> ReferenceData:
    exercise, dividends, events, rates, on_futures = map(message.get, ReferenceData._fields)
    if exercise not in (None, *Exercise):
        detail = f"exercise must be european or american, not {_show(exercise)}"
        raise RefusedError(Cause.HEADER, detail)
    if dividends is not None:
        pairs = _pairs(dividends, "dividends", "[ex_ns, cash]")
        dividends = tuple((_time(at, "ex_ns"), _cash(cash)) for at, cash in pairs)
    if events is not None:
        events = tuple(_time(at, "an event at") for at in _array(events, "events"))
    if rates is not None:
        rates = tuple(_point(*pair) for pair in _pairs(rates, "rates", "[years, zero rate]"))
    if on_futures is not None and type(on_futures) is not bool:
        raise RefusedError(Cause.HEADER, f"on_futures must be a boolean, not {_show(on_futures)}")
    return _in_order(exercise and Exercise(exercise), dividends, events, rates, on_futures)


@lru_cache(256)  # A feed says the same in message after message.
def _in_order(
    exercise: Exercise | None,
    dividends: Iterable[tuple[int, float]] | None,
    events: Iterable[int] | None,
    rates: Sequence[tuple[float, float]] | None,
    on_futures: bool | None,
) -> ReferenceData:
    if (exercise, dividends, events, rates, on_futures) == UNSAID:
        return UNSAID
    if rates and len(dict(rates)) < len(rates):
        raise RefusedError(Cause.HEADER, "rates gives a maturity twice")
    return ReferenceData(
        exercise,
        None if dividends is None else tuple(map(Dividend._make, sorted(dividends))),
        None if events is None else tuple(sorted(set(events))),
        None if rates is None else tuple(sorted(rates)),
        on_futures,
    )


def _array(value: object, name: str) -> list[Any]:
    if type(value) is not list or len(value) > _MOST_ENTRIES:
        detail = f"{name} must be an array of at most {_MOST_ENTRIES}, not {_show(value)}"
        raise RefusedError(Cause.HEADER, detail)
    return value


def _pairs(value: object, name: str, form: str) -> list[Any]:
    pairs = _array(value, name)
    if not all(type(pair) is list and len(pair) == 2 and None not in pair for pair in pairs):
        raise RefusedError(Cause.HEADER, f"each of {name} must be {form}")
    return pairs


def _point(years: object, rate: object) -> tuple[float, float]:
    return (
        _level(
            years, "a maturity of rates", 0, LONGEST_YEARS, f"from 0 to {LONGEST_YEARS:g} years"
        ),
        _level(rate, "each of rates", LOWEST_RATE, HIGHEST_RATE, _RATE_RULE),
    )


def _cash(value: object) -> float:
    if not isinstance(value, int | float) or not 0 <= value <= _MOST_CASH:
        raise RefusedError(Cause.HEADER, f"a dividend's cash must be 0 or more, not {_show(value)}")
    return float(value)


def _time(ts_ns: object, name: str = "ts_ns") -> int:
    if type(ts_ns) is float and name != "ts_ns" and math.isfinite(ts_ns):
        ts_ns = int(ts_ns)  # An array of pairs is apt to hold only floats.
    if type(ts_ns) is int and EARLIEST_NS <= ts_ns < LATEST_NS:
        return ts_ns
    problem = "is not an integer"
    if type(ts_ns) is int:
        problem = "is far in the future" if ts_ns >= LATEST_NS else "is before 1980"
    if isinstance(ts_ns, int | float):
        for unit, scale in (("seconds", 10**9), ("milliseconds", 10**6), ("microseconds", 10**3)):
            if EARLIEST_NS <= ts_ns * scale < LATEST_NS:
                problem = f"looks like {unit}, not nanoseconds"
    cause = Cause.TIME if name == "ts_ns" else Cause.HEADER
    raise RefusedError(cause, f"{name} {_show(ts_ns)} {problem}")


def _columns(message: Message) -> Columns:
    columns = cast(Columns, tuple(_column(message.get(name), name) for name in Rows._fields))
    rows = rows_of(columns)
    if len({len(column) for column in rows}) != 1:
        lengths = ", ".join(f"{name} {len(column)}" for name, column in rows._asdict().items())
        raise RefusedError(Cause.COLUMNS, f"the columns differ in length: {lengths}")
    return columns


def _column(column: object, name: str) -> bytes:
    dtype = column_type(name)
    if type(column) is list:
        try:
            return array(dtype.char, column).tobytes()
        except (TypeError, OverflowError):
            return array(dtype.char, [_cell(value, name) for value in column]).tobytes()
    if type(column) is bytes and not len(column) % dtype.itemsize:
        return column
    problem = "is missing" if column is None else f"must be an array, or a bin of {dtype.name}"
    raise RefusedError(Cause.COLUMNS, f"the column {name} {problem}")


def _cell(value: object, name: str) -> Any:
    """A value that its column's type can hold; nil or a misfit becomes one that fails its row."""
    if value is not None and not isinstance(value, int | float):
        raise RefusedError(Cause.COLUMNS, f"the column {name} holds {_show(value)}, not a number")
    if name == "is_call":
        return int(value) if value in (0, 1) else 255
    if name == "expiry_ns":
        return int(value) if value is not None and 0 < value < 2**63 else -1
    return math.nan if value is None else value
