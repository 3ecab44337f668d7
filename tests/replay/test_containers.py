"""One table gives the same quotes and the same fit, whatever holds it."""

import csv
import json
import random
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ngarch.replay import fit
from ngarch.surrogate import InputError
from tests.support import COLUMNS, NOW, market, ns, read

MARKET = market(days=(11, 18, 46), strikes=9)
DAYS = [str(day) for day in MARKET["expiry_ns"].astype("M8[ns]").astype("M8[D]")]
MORNING = "2025-06-13"  # Only the table says that this weekly settles at the open.
NIGHT_NS = ns("2025-06-13T16:00Z") - ns("2025-06-13T09:30Z")
NEEDED = "expiry", "strike", "right", "captured_at"


def made_up(seed):
    """Gives shuffled rows with empty and padded cells, and the quotes that they stand for."""
    draw = random.Random(seed)
    rows, quotes = [], []
    for day, *quote in zip(DAYS, *(MARKET[name].tolist() for name in COLUMNS), strict=True):
        expiry_ns, strike, is_call, bid, ask = quote
        row = {
            "symbol": draw.choice(["SPX", "SPX", None]),
            "root": draw.choice(["SPXW", None]) if day == MORNING else "SPXW",
            "captured_at": "2025-06-02T20:00:00Z",
            "expiry": day,
            "strike": round(strike, 2),
            "right": "C" if is_call else "P",
            "bid": round(bid, 3) if draw.random() < 0.9 else None,
            "ask": round(ask, 3) if draw.random() < 0.9 else None,
            "spot": draw.choice([100.0, None]),
            "settle": "am" if day == MORNING else None,
            "non_standard": 1 if draw.random() < 0.05 else None,
            "remark": None,
        }
        if draw.random() < 0.1:
            row[draw.choice(NEEDED)] = None
        if all(row[name] for name in NEEDED) and not row["non_standard"]:
            expiry_ns -= NIGHT_NS if day == MORNING else 0
            quotes.append((expiry_ns, row["strike"], is_call, row["bid"] or 0, row["ask"] or 0))
        for name, cell in row.items():
            if isinstance(cell, str):
                row[name] = draw.choice(["{}", "{}", " {} ", "{}\xa0"]).format(cell)
        rows.append(row)
    draw.shuffle(rows)
    return rows, sorted(quotes)


def columns(rows):
    return {name: [row[name] for row in rows] for name in rows[0]}


def as_csv(rows, path):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([list(rows[0]), *(row.values() for row in rows)])


def as_workbook(rows, path):
    book = openpyxl.Workbook()
    for cells in (list(rows[0]), *(list(row.values()) for row in rows)):
        book.active.append(cells)
    book.save(path)


def with_texts(rows, convert):
    table = pa.Table.from_pylist(rows)
    return pa.table(
        {
            name: convert(column) if column.type == pa.string() else column
            for name, column in zip(table.column_names, table.columns, strict=True)
        }
    )


def encoded(rows):
    """Gives a table of two chunks, whose dictionaries differ."""
    halves = rows[: len(rows) // 2], rows[len(rows) // 2 :]
    tables = [with_texts(half, lambda column: column.dictionary_encode()) for half in halves]
    return pa.concat_tables(tables, promote_options="default")


def binary(rows):
    return with_texts(rows, lambda column: column.cast(pa.binary()))


def without_nulls(rows):
    return [{name: cell for name, cell in row.items() if cell is not None} for row in rows]


FILES = {
    "CSV": as_csv,
    "CSV from pandas": lambda rows, path: pd.DataFrame(rows).to_csv(path),
    "CSV with NULL": lambda rows, path: pd.DataFrame(rows).to_csv(path, na_rep="NULL"),
    "Parquet": lambda rows, path: pq.write_table(pa.Table.from_pylist(rows), path, 20),
    "Parquet from pandas": lambda rows, path: pd.DataFrame(rows).to_parquet(path),
    "Parquet of bytes": lambda rows, path: pq.write_table(binary(rows), path),
    "Parquet in partitions": lambda rows, path: pq.write_to_dataset(
        pa.Table.from_pylist(rows), path, ["non_standard"]
    ),
    "JSON": lambda rows, path: path.write_text(json.dumps(rows)),
    "JSON with no nulls": lambda rows, path: path.write_text(
        json.dumps([{"bid": 0} | row for row in without_nulls(rows)])
    ),
    "JSON by column": lambda rows, path: path.write_text(json.dumps(columns(rows))),
    "JSON lines": lambda rows, path: pd.DataFrame(rows).to_json(path, orient="records", lines=True),
    "a spreadsheet": as_workbook,
}
FRAMES = {
    "a dict": columns,
    "pandas": pd.DataFrame,
    "pandas, nullable": lambda rows: pd.DataFrame(rows).convert_dtypes(),
    "pandas, Arrow": lambda rows: pd.DataFrame(rows).convert_dtypes(dtype_backend="pyarrow"),
    "pandas, categories": lambda rows: pd.DataFrame(rows).astype("category"),
    "Polars": lambda rows: pl.DataFrame(columns(rows)),
    "Polars, categories": lambda rows: pl.DataFrame(columns(rows)).cast(
        {pl.String: pl.Categorical}
    ),
    "Arrow": pa.Table.from_pylist,
    "Arrow, dictionaries": encoded,
    "Arrow, a batch": lambda rows: encoded(rows).combine_chunks().to_batches()[0],
}


def held(container, rows, folder):
    if container in FRAMES:
        return FRAMES[container](rows)
    FILES[container](rows, folder / "table")
    return folder / "table"


def quotes_of(message):
    return list(zip(*(message[name].tolist() for name in COLUMNS), strict=True))


@pytest.mark.parametrize("container", [*FILES, *FRAMES])
def test_a_table_gives_its_quotes(container, tmp_path):
    for seed in range(8):
        rows, quotes = made_up(seed)
        (folder := tmp_path / str(seed)).mkdir()
        ((symbol, message),) = read(held(container, rows, folder))
        assert (symbol, message["ts_ns"], message["spot"]) == ("SPX", NOW, 100), seed
        assert quotes_of(message) == quotes, seed


@pytest.mark.parametrize("container", [*FILES, *FRAMES])
def test_a_table_gives_one_fit_in_any_order(container, tmp_path):
    rows, _ = made_up(99)
    (expected,) = fit(columns(rows))
    random.Random(container).shuffle(rows)
    (found,) = fit(held(container, rows, tmp_path))
    assert found.message["params"]
    assert found.message["params"] == expected.message["params"]
    np.testing.assert_array_equal(found.prices["fair"], expected.prices["fair"])


PLAIN = pd.DataFrame(
    {
        "symbol": "BRK/B",
        "time": "2025-06-02 16:00",
        "expiry": DAYS,
        "strike": MARKET["strike"].round(2),
        "right": np.where(MARKET["is_call"], "C", "P"),
        "bid": MARKET["bid"].round(3),
        "ask": MARKET["ask"].round(3),
    }
)


@pytest.mark.parametrize("keys", [["symbol"], ["time", "expiry"], ["right"], ["strike"]])
def test_partitions_are_columns(keys, tmp_path):
    PLAIN.to_parquet(tmp_path / "chains.parquet", partition_cols=keys)
    ((_, expected),) = read(PLAIN)
    for source in (tmp_path / "chains.parquet", tmp_path):
        ((symbol, message),) = read(source)
        assert (symbol, message["ts_ns"], quotes_of(message)) == ("BRK-B", NOW, quotes_of(expected))


def test_one_partition_keeps_its_symbol_and_a_data_set_gives_its_name(tmp_path):
    PLAIN.to_parquet(tmp_path / "all", partition_cols=["symbol"])
    PLAIN.drop(columns="symbol").to_parquet(tmp_path / "xyz", partition_cols=["expiry"])
    assert [symbol for symbol, _ in read(next((tmp_path / "all").iterdir()))] == ["BRK-B"]
    assert [symbol for symbol, _ in read(tmp_path / "xyz")] == ["XYZ"]
    with pytest.raises(InputError, match="only partitions"):
        read(tmp_path)


def test_partitions_of_text_files_are_columns_that_can_be_named(tmp_path):
    for day, rows in PLAIN.groupby("expiry"):
        (folder := tmp_path / "ticker=XYZ" / f"Verfall={day}").mkdir(parents=True)
        rows.drop(columns=["expiry", "symbol"]).to_csv(folder / "part-0.csv")
    ((symbol, message),) = read(tmp_path, columns=["expiry=Verfall"])
    assert (symbol, quotes_of(message)) == ("XYZ", quotes_of(read(PLAIN)[0][1]))


@pytest.mark.parametrize("frame", [pa.Table.from_pandas, pl.from_pandas])
def test_a_typed_date_is_not_a_midnight_on_a_market_that_never_closes(frame):
    typed = frame(PLAIN.assign(symbol="BTC", time=date(2025, 6, 2)))
    assert read(typed)[0][1]["ts_ns"] == ns("2025-06-03T00:00Z")


def test_a_masked_cell_is_empty():
    bids = np.ma.masked_array(PLAIN["bid"], np.ones(len(PLAIN)))
    assert not read(PLAIN.to_dict("list") | {"bid": bids})[0][1]["bid"].any()


def test_columns_of_other_types_are_passed_over(tmp_path):
    frame = pl.from_pandas(PLAIN).with_columns(
        greeks=pl.struct("bid", "ask"),
        sizes=pl.concat_list("bid", "ask"),
        pair=pl.concat_list("bid", "ask").list.to_array(2),
        age=pl.duration(seconds=1),
        exact=pl.col("bid").cast(pl.Decimal(20, 3)),
        wide=pl.lit(1, pl.Int128),
        blob=pl.lit(b"\xff\x00"),
    )
    frame.drop("wide").write_parquet(tmp_path / "a.parquet")
    for source in (frame, frame.drop("wide").to_pandas(), tmp_path / "a.parquet"):
        assert quotes_of(read(source)[0][1]) == quotes_of(read(PLAIN)[0][1])
