"""Prices and parameter history: as Parquet, or as CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ngarch.daemon._desk.notebook.fit import Fit
from ngarch.daemon._vocabulary import Message
from ngarch.surrogate._base.extras import library
from ngarch.surrogate._base.files import replacing
from ngarch.surrogate._models.ngarch.params import Params

Columns = dict[str, NDArray[Any]]

_QUALITY = "persistence", "long_run_vol", "rmse_vol", "inside_spread", "n_used", "n_rejected"
_ROW_GROUP = 100_000


class _Csv:
    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._started = file, False

    def write(self, columns: Columns) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        if not self._started:
            writer.writerow(columns)
            self._started = True
        writer.writerows(zip(*map(_cells, columns.values()), strict=True))
        self._file.write(text.getvalue().encode())


def _cells(column: NDArray[Any]) -> list[Any]:
    if column.dtype.kind == "M":
        whole = (column == column.astype("M8[s]")).all()
        return list(np.datetime_as_string(column, "s" if whole else "us", "UTC").tolist())
    if column.dtype.kind == "U":  # A leading quote keeps a cell from being run as a formula.
        risky = ("=", "+", "-", "@")
        return [f"'{each}" if each.lstrip().startswith(risky) else each for each in column.tolist()]
    return [each if each == each else None for each in column.tolist()]


class _Parquet:
    def __init__(self, file: IO[bytes]) -> None:
        self._arrow = library("pyarrow", "Parquet", "formats")
        self._parquet = library("pyarrow.parquet", "Parquet", "formats")
        self._file, self._rows = file, 0
        self._held: list[Columns] = []
        self._writer: Any = None

    def write(self, columns: Columns) -> None:
        self._held.append(columns)
        self._rows += len(columns["symbol"])
        if self._rows >= _ROW_GROUP:
            self._flush()

    def _flush(self) -> None:
        arrow, arrays = self._arrow, {}
        for name in self._held[0]:
            column = np.concatenate([each[name] for each in self._held])
            kind = arrow.timestamp("ns", "UTC") if column.dtype.kind == "M" else None
            arrays[name] = arrow.array(column, kind, from_pandas=True)
        table = arrow.table(arrays)
        self._writer = self._writer or self._parquet.ParquetWriter(self._file, table.schema)
        self._writer.write_table(table)
        self._held, self._rows = [], 0

    def close(self) -> None:
        if self._held:
            self._flush()
        if self._writer:
            self._writer.close()


@contextmanager
def open_sheet(path: Path) -> Iterator[_Csv | _Parquet]:
    with replacing(path) as file:
        if path.suffix.lower() in (".parquet", ".pq"):
            with closing(_Parquet(file)) as sheet:
                yield sheet
        else:
            yield _Csv(file)


def price_columns(fit: Fit) -> Columns:
    return {name: each for name, each in fit.prices.items() if name not in ("expiry_ns", "is_call")}


def history_columns(fit: Message) -> Columns:
    params, errors = fit["params"] or {}, fit["std_errors"] or {}
    row = {
        "symbol": fit["symbol"],
        "time": np.datetime64(fit["ts_ns"], "ns"),
        "status": fit["status"],
        "reasons": " ".join(fit["reasons"]),
        **{name: params.get(name) for name in Params._fields},
        **{f"{name}_std_error": errors.get(name) for name in Params._fields},
        **{name: fit[name] for name in _QUALITY},
        "at_bound": " ".join(fit["at_bound"]),
        **{name: fit[name] for name in ("exercise", "inside_all", "event_move", "vol_30d")},
    }
    return {name: np.array([np.nan if value is None else value]) for name, value in row.items()}
