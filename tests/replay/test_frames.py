"""`ngarch.replay.fit`: frames, typed files, and what a `Fit` shows."""

import sys
from datetime import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
import zstandard

from ngarch.replay import fit
from ngarch.surrogate import InputError
from tests import gateways
from tests.processes import ngarch
from tests.support import COLUMNS, DAY, NOW, fit_of, market, read, rows

MARKET = market(days=(11, 25, 88)) | {"rate": None}
FRAME = pd.DataFrame({name: MARKET[name] for name in COLUMNS}).assign(spot=100.0, symbol="XYZ")
FRAME["time"] = pd.Timestamp(NOW, tz="America/New_York")
DATED = FRAME.drop(columns=["expiry_ns", "is_call"]).assign(
    expiry=pd.to_datetime(MARKET["expiry_ns"]).normalize(),
    right=pd.Categorical(np.where(MARKET["is_call"], "C", "P")),
)


def saved(path, write):
    write(path)
    return path


def workbook(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"about": ["nothing"]}).to_excel(book, sheet_name="Notes")
        naive = DATED.assign(time=DATED["time"].dt.tz_localize(None))
        for name, side in (("Calls", "C"), ("Puts", "P")):
            naive[naive["right"] == side].drop(columns="right").to_excel(
                book, sheet_name=name, startrow=2
            )


SOURCES = {
    "pandas, in nanoseconds": lambda _: FRAME,
    "pandas, dated": lambda _: DATED,
    "pandas, indexed": lambda _: DATED.set_index(["expiry", "strike", "right"]),
    "pandas, nullable": lambda _: DATED.convert_dtypes(),
    "pandas, Arrow": lambda _: DATED.astype({"right": str}).convert_dtypes(dtype_backend="pyarrow"),
    "pandas, two rows of names": lambda _: DATED.pivot(
        index=["symbol", "time", "spot", "expiry", "strike"], columns="right"
    ),
    "two frames": lambda _: [DATED[:30], DATED[30:]],
    "Polars": lambda _: pl.from_pandas(DATED).with_columns(pl.col("expiry").cast(pl.Date)),
    "Polars, lazy": lambda _: pl.from_pandas(FRAME).lazy(),
    "Parquet": lambda folder: saved(folder / "a.parquet", DATED.to_parquet),
    "a spreadsheet": lambda folder: saved(folder / "a.xlsx", workbook),
    "JSON by column": lambda folder: saved(
        folder / "a.json", lambda path: DATED.to_json(path, date_format="iso", double_precision=15)
    ),
    "JSON lines": lambda folder: saved(
        folder / "a.jsonl",
        lambda path: DATED.to_json(path, orient="records", lines=True, date_format="iso"),
    ),
}


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_gives_the_engines_fit(source, tmp_path):
    (found,), expected = fit(SOURCES[source](tmp_path)), fit_of(MARKET, "XYZ")
    assert (found.message["symbol"], found.message["ts_ns"]) == ("XYZ", NOW)
    for name in (*COLUMNS, "fair"):
        np.testing.assert_allclose(found.prices[name], expected.prices[name], rtol=1e-6)


def test_flags_are_keywords():
    bare = FRAME.drop(columns=["time", "spot", "symbol"]).rename(columns={"bid": "Geld"})
    flags = {"time": datetime.fromisoformat("2025-06-02T20:00Z"), "column": {"bid": "Geld"}}
    (found,) = fit(bare, symbol="ABC", spot=100, min_steps=20, **flags)
    assert (found.message["symbol"], found.message["ts_ns"]) == ("ABC", NOW)
    assert found.message["left_out"]["too_short"] == 30


@pytest.mark.parametrize(
    ("source", "flags", "named"),
    [
        (FRAME.drop(columns="time"), {}, "no quote time"),
        (FRAME.drop(columns="ask"), {}, "column for ask"),
        (FRAME[:0], {}, "no rows"),
        (FRAME, {"tiem": 1}, "tiem"),
        (FRAME, {"max_rows": 5}, "max-rows"),
        (FRAME.assign(bid="soon"), {}, "bid is 'soon'"),
        (3.5, {}, "not a float"),
        ("no/such.csv", {}, "no/such.csv"),
    ],
)
def test_errors_name_the_cause(source, flags, named):
    with pytest.raises(InputError, match=named):
        fit(source, **flags)


def test_a_fit_prints_and_draws():
    (found,) = fit(FRAME)
    assert repr(found).startswith("XYZ\nsnapshot at 2025-06-02 20:00:00 UTC: ok")
    assert all(text in str(found) for text in ("leverage", "2025-06-27 20:00"))
    assert (len(found.plot_smiles().axes), len(found.plot_term_structure().axes)) == (3, 2)
    x, y = found.plot_density().axes[0].collections[0].get_paths()[0].vertices.T
    assert abs(np.trapezoid(y, x)) == pytest.approx(1, abs=0.01)


def test_prices_and_history_are_written_as_parquet(tmp_path):
    paths = {name: tmp_path / f"{name}.parquet" for name in ("prices", "history")}
    ngarch(
        "fit", "heston", "--ticks", 3, "--prices", paths["prices"], "--history", paths["history"]
    )
    expected = pd.concat(pd.DataFrame(each.prices) for each in fit("heston", ticks=3))
    prices, history = map(pd.read_parquet, paths.values())
    assert list(prices.columns) == list(expected.drop(columns=["expiry_ns", "is_call"]).columns)
    np.testing.assert_array_equal(prices["fair_delta"], expected["fair_delta"])
    assert history["time"].tolist() == prices["time"].unique().tolist()


def test_dbn_is_a_snapshot_and_then_changes(tmp_path):
    first, numbers = market(days=(11, 32), strikes=4), {}
    later = rows(first, slice(2), ts_ns=NOW + 10**9, bid=np.zeros(2))
    data = gateways.dbn_header() + b"".join(
        gateways.dbn_records(m, numbers) for m in (first, later)
    )
    (path := tmp_path / "day.dbn.zst").write_bytes(packed := zstandard.compress(data))
    (symbol, snapshot), (_, update) = read(path)
    assert (symbol, snapshot["snapshot"], update["snapshot"]) == ("SPX", True, False)
    assert (snapshot["expiry_ns"][0], update["bid"].tolist()) == (NOW + 11 * DAY, [0, 0])
    np.testing.assert_allclose(snapshot["ask"], first["ask"], atol=1e-9)
    for damaged in (packed[:-9], data[:-9]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="cut short"):
            read(path)


@pytest.mark.parametrize(
    ("source", "module"), [("Parquet", "pyarrow"), ("a spreadsheet", "python_calamine")]
)
def test_a_typed_file_has_the_same_limits_and_names_its_extra(
    source, module, tmp_path, monkeypatch
):
    path = SOURCES[source](tmp_path)
    for limit in ({"max_rows": 20}, {"max_bytes": 2000}):
        with pytest.raises(InputError, match="raises the limit"):
            read(path, **limit)
    (cut := tmp_path / "cut").write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="cut: "):
        read(cut)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"(?i)" + source + r".*pip install 'ngarch\[formats\]'"):
        read(path)
