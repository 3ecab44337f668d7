"""Tables whose columns have types: from pandas, Polars, Arrow and dicts."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ngarch.replay._chains.layouts import NUMERIC_ROLES, lacking, match_columns, missing_roles
from ngarch.replay._chains.numbers import bare
from ngarch.replay._chains.sources import Allowance
from ngarch.replay._chains.table import Column, Table, tidied
from ngarch.replay._chains.time_signs import SAMPLE, columns_to_try, look_like_times
from ngarch.surrogate._base.errors import InputError

Values = tuple[NDArray[Any], bool]
"""A column, and whether it is times with a zone, given in UTC."""


def read_frame(frame: Any, chosen: dict[str, str], allowance: Allowance) -> Table:
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        if frame.index.dtype.kind == "M" and not frame.index.name:
            frame = frame.rename_axis("updated")  # The quotes' time, if no column has it.
        if any(frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
        allowance.spend("rows", len(frame))
        return typed_table(names, lambda index: _from_pandas(frame.iloc[:, index]), chosen)
    if hasattr(frame, "collect_schema"):
        frame = frame.lazy().collect()
        allowance.spend("rows", len(frame))
        return typed_table(frame.columns, lambda i: _from_polars(frame.to_series(i)), chosen)
    if hasattr(frame, "column_names"):
        allowance.spend("rows", len(frame))
        return typed_table(frame.column_names, lambda i: from_arrow(frame.column(i)), chosen)
    if isinstance(frame, Mapping):
        columns = _from_mapping(frame)
        allowance.spend("rows", len(columns[0][0]))
        return typed_table(list(map(str, frame)), columns.__getitem__, chosen)
    raise InputError(
        "give a pandas or Polars DataFrame, an Arrow table, a dict of columns or a path, "
        f"not a {type(frame).__name__}"
    )


def from_arrow(column: Any) -> Values:
    kind = column.type
    if not hasattr(kind, "index_type"):
        return column.to_numpy(zero_copy_only=False), bool(getattr(kind, "tz", None))
    # Left to itself, pyarrow gives an empty cell of a chunked dictionary the dictionary's last
    # value.
    return from_arrow(column.combine_chunks()) if hasattr(column, "chunks") else _decoded(column)


def _decoded(column: Any) -> Values:
    """Converts one Arrow array that is encoded as a dictionary."""
    distinct, zoned = from_arrow(column.dictionary)
    blank = {"f": np.nan, "M": np.datetime64("NaT", "D")}.get(distinct.dtype.kind)
    places = column.indices.cast("int64").fill_null(len(distinct)).to_numpy()
    return np.append(distinct, np.array([blank]))[places], zoned


def _from_mapping(frame: Mapping[Any, Any]) -> list[Values]:
    """A single value serves every row."""
    columns = [_from_anything(each) for each in frame.values()]
    lengths = {len(values) for values, _ in columns if values.ndim}
    if len(lengths) != 1 or any(values.ndim > 1 for values, _ in columns):
        raise InputError(f"a dict needs flat columns of one length, not of {sorted(lengths)}")
    return [(np.broadcast_to(values, tuple(lengths)), zoned) for values, zoned in columns]


def _from_anything(column: Any) -> Values:
    if hasattr(column, "iloc") or getattr(getattr(column, "dtype", None), "tz", None):
        return _from_pandas(column)
    if hasattr(column, "to_frame") and hasattr(column, "len"):
        return _from_polars(column)
    if hasattr(column, "null_count"):
        return from_arrow(column)
    if isinstance(column, np.ma.MaskedArray):
        column = column.tolist()  # A masked cell becomes None.
    return np.asarray(column), False


def _from_pandas(series: Any) -> Values:
    kind = series.dtype
    if getattr(kind, "tz", None):
        return series.to_numpy("M8[ns]"), True
    if isinstance(kind, np.dtype) and kind.kind != "O":
        return series.to_numpy(), False
    if kind.kind == "f":
        return series.to_numpy(float, na_value=np.nan), False
    return series.to_numpy(object, na_value=None), False


def _from_polars(series: Any) -> Values:
    zoned = bool(getattr(series.dtype, "time_zone", None))
    return series.to_numpy(), zoned


def typed_table(
    headers: Sequence[str], values: Callable[[int], Values], chosen: dict[str, str]
) -> Table:
    """`values` is asked only for the columns that have a role, or may hold the quotes' time."""
    if missing_roles(roles := match_columns(headers, chosen), chosen):
        raise InputError(lacking(headers, chosen))
    columns = {role: column_of(headers[i], role, *values(i)) for role, i in roles.items()}
    if not (count := len(next(iter(columns.values())).codes)):
        raise InputError("it has columns and no rows")
    to_try = columns_to_try(headers, roles, chosen)
    tried = (_as_times(headers[index], partial(values, index)) for index in to_try)
    lines = np.arange(1, count + 1, dtype=np.int32)
    return Table(headers, tidied(columns), lines, other_times=list(filter(None, tried)))


def _as_times(header: str, load: Callable[[], Values]) -> Column | None:
    """Gives a column with no role if a sample of it looks like times."""
    try:
        values, zoned = load()
        sample = column_of(header, "time", values[:: len(values) // SAMPLE + 1], zoned)
    except Exception:  # Each library has types that it cannot convert, and none is of times.
        return None
    if values.ndim == 1 and look_like_times(header, sample.texts):
        return column_of(header, "time", values, zoned)
    return None


def column_of(header: str, role: str, values: NDArray[Any], zoned: bool = False) -> Column:
    """Numbers stay numbers. The rest is spelled out, exactly, a distinct value at a time."""
    if values.dtype.kind in "iuf" and role in NUMERIC_ROLES:
        shortest = values.astype(str) if values.dtype == np.float32 else values
        return Column(header, ["0"], np.zeros(len(values), np.int32), shortest.astype(float))
    if values.dtype.kind == "O":
        coder: dict[object, int] = defaultdict(itertools.count().__next__)
        try:
            codes = np.fromiter(map(coder.__getitem__, values.tolist()), np.int32, len(values))
        except TypeError:
            raise InputError(f"the column {header} holds collections, not single values") from None
        return Column(header, list(map(_spelled, coder)), codes)
    distinct, inverse = np.unique(values, return_inverse=True)
    if values.dtype.kind == "M":
        is_dates = values.dtype == np.dtype("M8[D]")
        stamps = np.datetime_as_string(distinct if is_dates else distinct.astype("M8[us]")).tolist()
        texts = ["" if each == "NaT" else each + "Z" * zoned for each in stamps]
    else:
        texts = list(map(_spelled, distinct.tolist()))
    return Column(header, texts, inverse.astype(np.int32))


def _spelled(value: object) -> str:
    if value is None or type(value).__name__ == "NAType" or value != value:
        return ""
    if isinstance(value, bytes):
        value = value.decode(errors="ngarch.legacy")
    return bare(str(int(value) if isinstance(value, float) and value.is_integer() else value))
