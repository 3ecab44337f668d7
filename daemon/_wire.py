"""Version 1 of the wire format, as every program on it writes and reads it."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import msgpack
import msgspec
import numpy as np
from numpy.typing import NDArray

from ngarch.daemon._vocabulary import WIRE_VERSION, Cause, Message, RefusedError, check_symbol
from ngarch.surrogate._base.arrays import Ints
from ngarch.surrogate._base.errors import InputError

QUOTE_COLUMNS = ("expiry_ns", "strike", "is_call", "bid", "ask")

_TYPES: dict[str, np.dtype[Any]] = {
    **dict.fromkeys(
        ("expiry_ns", "clock_ns", "event_ns", "dividend_ns", "doubtful_ns", "gap_ns"),
        np.dtype("<i8"),
    ),
    **dict.fromkeys(("scale", "coefficients", "clock_steps", "gap_smiles"), np.dtype("<f4")),
    "is_call": np.dtype("u1"),
    "flags": np.dtype("u1"),
}
_FLOAT = np.dtype("<f8")


def column_type(name: str) -> np.dtype[Any]:
    return _TYPES.get(name, _FLOAT)


def topic(kind: str, symbol: str) -> bytes:
    return f"{kind}/{check_symbol(symbol)}/".encode()


def encoder(columns: str = "bin") -> Callable[[Message], bytes]:
    """Packs messages, with their NumPy columns as `bin` or as `array`."""
    convert: Callable[[Any], object] = memoryview if columns == "bin" else np.ndarray.tolist

    def plain(value: Any) -> object:
        return value.item() if isinstance(value, np.generic) else convert(value)

    return msgspec.msgpack.Encoder(enc_hook=plain).encode


def quote_message(message: Message) -> Message:
    """A quote message ready to pack, from columns that broadcast and levels that may be None."""
    try:
        columns = np.broadcast_arrays(*(_column(message[name]) for name in QUOTE_COLUMNS))
    except ValueError:
        raise RefusedError(Cause.COLUMNS, "the columns differ in length") from None
    ready: Message = {"v": WIRE_VERSION}
    for key, value in message.items():
        if value is not None:
            ready[key] = value.item() if isinstance(value, np.generic) else value
    if not isinstance(ready.get("ts_ns", 0), int | float):
        ready["ts_ns"] = int(instants(message["ts_ns"]))
    if "events" in ready:
        ready["events"] = list(map(_instant, ready["events"]))
    if "dividends" in ready:
        pairs = _pairs(ready["dividends"], "each of dividends must be (ex_ns, cash)")
        ready["dividends"] = [[_instant(at), float(cash)] for at, cash in pairs]
    if "rates" in ready:
        pairs = _pairs(ready["rates"], "each of rates must be (years, zero rate)")
        ready["rates"] = [[np.asarray(each).item() for each in pair] for pair in pairs]
    for name, column in zip(QUOTE_COLUMNS, columns, strict=True):
        column = column.astype("M8[ns]") if column.dtype.kind == "M" else column
        if column.dtype.kind not in "biufM" or (
            name == "is_call" and (column != column.astype(bool)).any()
        ):
            raise RefusedError(
                Cause.COLUMNS, f"the column {name} holds values such as {column.flat[0]!r}"
            )
        ready[name] = column.astype(column_type(name)).ravel()
    return ready


def _pairs(given: Any, rule: str) -> list[Any]:
    pairs = list(
        given.items() if isinstance(given, Mapping) else given if np.iterable(given) else [given]
    )
    if not all(np.shape(pair) == (2,) for pair in pairs):
        raise RefusedError(Cause.HEADER, rule)
    return pairs


def _instant(value: Any) -> Any:
    column = _column(value)
    return (column.astype("M8[ns]") if column.dtype.kind == "M" else column).item()


def _column(values: Any) -> NDArray[Any]:
    """Times from pandas or the standard library become NumPy's. With no zone, they are in UTC."""
    if getattr(getattr(values, "dtype", None), "tz", None):
        return np.asarray(values.to_numpy("M8[ns]"))
    column = np.atleast_1d(values)
    if column.dtype.kind == "O" and all(isinstance(t, datetime) and t == t for t in column.flat):
        moments = (each.astimezone(UTC) if each.tzinfo else each for each in column.flat)
        naive = [each.replace(tzinfo=None) for each in moments]
        return np.array(naive, "M8[ns]").reshape(column.shape)
    return column


def instants(values: Any) -> Ints:
    """Nanoseconds since the epoch, in the shape given."""
    column = _column(values).reshape(np.shape(values))
    far = column.dtype.kind == "M" and (column.astype("M8[Y]") > np.datetime64("2261")).any()
    if column.dtype.kind not in "iufM" or far or not np.isfinite(column).all():
        raise InputError(
            f"a time is nanoseconds since the epoch, or a datetime before 2262, not {values!r:.80}"
        )
    return (column.astype("M8[ns]") if column.dtype.kind == "M" else column).astype(np.int64)


def as_column(name: str, sent: Any) -> NDArray[Any]:
    read: Any = np.frombuffer if isinstance(sent, bytes) else np.asarray
    return np.asarray(read(sent, column_type(name)))


def decode_output(payload: bytes) -> Message:
    """A message from the daemon, with its columns, however they were sent, as NumPy arrays."""
    message: Message = msgpack.unpackb(payload)
    if "expiry_ns" in message:
        for name, column in message.items():
            if isinstance(column, bytes | list):
                message[name] = as_column(name, column)
    return message


def symbol_of(frames: Sequence[bytes]) -> str:
    """The symbol that a quote message is for."""
    if len(frames) != 2:
        raise RefusedError(Cause.ENCODING, "a message is two frames: a topic and a map")
    name = frames[0]
    if not name.startswith(b"quotes/") or not name.endswith(b"/"):
        raise RefusedError(Cause.TOPIC, f"the topic must be quotes/SYMBOL/, not {name[:80]!r}")
    return check_symbol(name[7:-1].decode(errors="surrogateescape"))
