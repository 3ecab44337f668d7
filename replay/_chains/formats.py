"""From a stream of bytes to its tables, by what it begins with."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ngarch.replay._chains import grids, nested
from ngarch.replay._chains.dbn import read_dbn
from ngarch.replay._chains.frames import Values, from_arrow, typed_table
from ngarch.replay._chains.layouts import normalise
from ngarch.replay._chains.partitions import with_partitions
from ngarch.replay._chains.sources import Allowance
from ngarch.replay._chains.table import Table
from ngarch.replay._chains.titles import read_titles
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.extras import library
from ngarch.surrogate._base.files import encoding_of

_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,7})"')
_CELL_BYTES = 32  # That the library takes for each cell of a sheet's rectangle, empty or not.


def read_tables(
    stream: "io.BufferedReader[Any]",
    partitions: dict[str, str],
    chosen: dict[str, str],
    allowance: Allowance,
) -> Iterator[Table]:
    """`partitions` are the columns that the file's folders stand for."""
    if stream.peek(4)[:4] == b"PAR1":
        yield _read_parquet(stream.read(), partitions, chosen, allowance)
        return
    outside = set(map(normalise, partitions))
    inside = {role: header for role, header in chosen.items() if normalise(header) not in outside}
    for table in _read_other(stream, inside, allowance):
        yield with_partitions(table, partitions, chosen)


def _read_other(
    stream: "io.BufferedReader[Any]", chosen: dict[str, str], allowance: Allowance
) -> Iterator[Table]:
    head = stream.peek(4)[:4]
    if head in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        yield from _read_workbook(stream.read(), chosen, allowance)
    elif head[:3] == b"DBN" and head[3:] < b" ":
        yield from read_dbn(stream, allowance)
    else:
        text = io.TextIOWrapper(stream, encoding_of(head), "ngarch.legacy")
        start = text.readline(grids.LONGEST_LINE)
        if re.match(r"\s*(\{|\[\s*(\{|$))", start):
            yield from nested.read_json(start + text.read(nested.LARGEST), chosen, allowance)
        else:
            yield from grids.read_text(start, text, chosen, allowance)


@contextmanager
def _as_damage(kind: str, *errors: type[Exception]) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except errors as error:
        raise InputError(f"not readable as {kind}: {error}") from None


def _read_parquet(
    data: bytes, partitions: dict[str, str], chosen: dict[str, str], allowance: Allowance
) -> Table:
    arrow, parquet = (library(m, "Parquet", "formats") for m in ("pyarrow", "pyarrow.parquet"))
    with _as_damage("Parquet", arrow.ArrowException, OSError):
        file = parquet.ParquetFile(arrow.BufferReader(data))
        about, names = file.metadata, file.schema_arrow.names
        allowance.spend("rows", about.num_rows)
        groups = map(about.row_group, range(about.num_row_groups))
        allowance.spend("bytes", max(sum(each.total_byte_size for each in groups) - len(data), 0))

        headers = [*names, *(key for key in partitions if key not in names)]

        def values(index: int) -> Values:
            name = headers[index]
            if name not in names:
                return np.full(about.num_rows, partitions[name], object), False
            # As a dictionary, a text that repeats is held once.
            read = parquet.ParquetFile(arrow.BufferReader(data), read_dictionary=[name]).read
            return from_arrow(read([name]).column(0))

        return typed_table(headers, values, chosen)


def _read_workbook(data: bytes, chosen: dict[str, str], allowance: Allowance) -> Iterator[Table]:
    """Every sheet that holds a chain. A sheet's name is one of its titles."""
    calamine = library("python_calamine", "A spreadsheet", "formats")
    refusals: list[InputError] = []
    with _as_damage("a spreadsheet", calamine.CalamineError, zipfile.BadZipFile):
        if data.startswith(b"PK"):
            _measure_workbook(data, allowance)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        for name in book.sheet_names:
            rows = grids.as_rows(book.get_sheet_by_name(name).to_python(skip_empty_area=False))
            try:
                for table in grids.read_grid(rows, chosen, allowance):
                    yield table._replace(titles=table.titles.over(read_titles([[name]])))
            except grids.NoTableError as error:
                refusals.append(error)
    if len(refusals) == len(book.sheet_names):
        raise max(refusals, key=lambda each: len(str(each)), default=InputError("it is empty"))


def _measure_workbook(data: bytes, allowance: Allowance) -> None:
    """The library unpacks it whole, so its size is counted first."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.namelist():
            width, height = 0, 0
            with archive.open(member) as file:
                while chunk := file.read(2**20):
                    allowance.spend("bytes", len(chunk))
                    if cells := _CELL.findall(chunk):
                        widest = max((len(letters), letters) for letters, _ in cells)[1]
                        places = (26**i * (c - 64) for i, c in enumerate(reversed(widest)))
                        width, height = max(width, sum(places)), max(height, int(cells[-1][1]))
            allowance.spend("bytes", _CELL_BYTES * width * height)
