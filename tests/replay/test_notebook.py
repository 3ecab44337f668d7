"""A result on its way out, and back in; and files that need a word of help."""

import copy
import inspect
import json
import logging
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from ngarch.daemon import Flag
from ngarch.replay import fit
from ngarch.surrogate import InputError
from tests.support import DAY, NOW, market

MESSAGE = market(days=(11, 25, 88))
DAYS = (MESSAGE["expiry_ns"] - NOW) // DAY
PLAIN = pd.DataFrame(
    {
        "symbol": "XYZ",
        "time": "2025-06-02 16:00",
        "expiry": pd.to_datetime(MESSAGE["expiry_ns"]).strftime("%F"),
        "strike": MESSAGE["strike"],
        "right": np.where(MESSAGE["is_call"], "C", "P"),
        **{side: MESSAGE[side] for side in ("bid", "ask")},
    }
)
NAMES = "XYZ" + pd.to_datetime(PLAIN["expiry"]).dt.strftime("%y%m%d") + PLAIN["right"]
NAMES += (PLAIN["strike"] * 1000).round().astype(int).astype(str).str.zfill(8)


@pytest.fixture(scope="module")
def found():
    return fit(PLAIN)[0]


def assert_same(fits, found):
    (again,) = fits
    for name in ("expiry_ns", "strike", "is_call", "ts_ns", "fair"):
        np.testing.assert_allclose(again.prices[name], found.prices[name], rtol=1e-12)


def test_a_fit_pickles_and_copies(found):
    for twin in (pickle.loads(pickle.dumps(found)), copy.deepcopy(found), copy.copy(found)):
        pd.testing.assert_frame_equal(twin.to_pandas(), found.to_pandas())
        assert (str(twin), twin.simulate("9d", 3, 1).price.tolist()) == (
            str(found),
            found.simulate("9d", 3, 1).price.tolist(),
        )


def test_a_result_joins_its_shuffled_source():
    source = PLAIN.sample(frac=1, random_state=0).set_axis([f"r{i}" for i in range(len(PLAIN))])
    joined = source.join(fit(source)[0].to_pandas()[["fair", "strike"]].add_suffix("_ours"))
    assert (joined["strike"] == joined["strike_ours"]).all()
    assert joined["fair_ours"].between(joined["bid"], joined["ask"]).all()
    source = pl.from_pandas(source)
    joined = source.with_row_index("row").join(fit(source)[0].to_polars(), on="row")
    assert (len(joined), (joined["bid"] == joined["bid_right"]).all()) == (len(PLAIN), True)


@pytest.mark.parametrize(
    "form",
    [
        lambda found: found.prices,
        lambda found: pd.DataFrame(found.prices),
        lambda found: found.to_pandas(),
        lambda found: found.to_pandas()[list(PLAIN)],
        lambda found: found.to_polars(),
        lambda found: found.to_polars().to_arrow(),
        lambda _: pa.table(PLAIN),
        lambda _: PLAIN.to_dict("list") | {"symbol": "XYZ"},
    ],
)
def test_a_result_or_any_table_is_fitted_again(found, form):
    assert_same(fit(form(found)), found)


def test_the_frames_columns(found):
    frame = found.to_pandas()
    assert list(frame)[:8] == [*PLAIN, "fair"]
    assert frame["time"][0] == pd.Timestamp("2025-06-02 16:00-04:00")
    assert len(frame[frame["flags"] & Flag.USED > 0]) == found.message["n_used"]
    assert frame["fair_vol"].between(frame["bid_vol"], frame["ask_vol"]).all()
    assert sorted(set(frame["forward"])) == found.message["expiries"]["forward"]


def test_fit_shows_its_keywords():
    for name in ("time", "calendar", "scenario", "jobs"):
        assert name in inspect.signature(fit).parameters
        assert f"\n{name}: " in fit.__doc__


def test_smiles_can_be_chosen(found):
    titles = [panel.get_title("left") for panel in found.plot_smiles(["2025-06-13", "3m"]).axes]
    assert [title[:10] for title in titles] == ["2025-06-13", "2025-08-29"]


_TRADES = [f"0{1 + i % 5}/0{1 + i % 7}/2025 1{i % 6}:00" for i in range(len(PLAIN))]
_SPELLED = "XYZ US " + pd.to_datetime(PLAIN["expiry"]).dt.strftime("%m/%d/%y ") + PLAIN["right"]
_RESTED = np.where(np.arange(len(PLAIN)) % 9, NOW, NOW - 1500 * 10**9)
LAYOUTS = {
    "days": (PLAIN.drop(columns="expiry").assign(dte=DAYS), {}),
    "parts of days": (
        PLAIN.drop(columns="expiry").assign(dte=DAYS - 6.5 / 24),
        {},
    ),
    "parts of days, from no known time": (
        PLAIN.drop(columns="expiry").assign(dte=DAYS + 0.375, time="2025-06-02"),
        {},
    ),
    "ones and zeros": (PLAIN.assign(right=1.0 * MESSAGE["is_call"]), {"call_is": 1}),
    "signs": (PLAIN.assign(right=np.where(MESSAGE["is_call"], 1, -1)), {}),
    "strike and right": (
        PLAIN.assign(strike=PLAIN["strike"].map("{:.2f}".format) + PLAIN["right"]).drop(
            columns="right"
        ),
        {},
    ),
    "words": (PLAIN.assign(symbol=_SPELLED + PLAIN["strike"].map("{:g} Equity".format)), {}),
    "trade times": (PLAIN.assign(time=_TRADES), {"time": "2025-06-02 16:00"}),
    "trade times and a date": (PLAIN.assign(time=_TRADES), {"time": "2025-06-02"}),
    "resting quotes": (PLAIN.drop(columns="time").assign(bid_date=_RESTED), {}),
    "a wrong expiry": (
        PLAIN.assign(contract=NAMES, expiry="2025-12-19"),
        {"columns": "expiry=none"},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_other_ways_to_write_a_chain(found, name, tmp_path):
    frame, flags = LAYOUTS[name]
    frame.to_csv(path := tmp_path / "chain.csv", index=False)
    for source in (frame, path):
        assert_same(fit(source, **flags), found)


@pytest.mark.parametrize("name", ["expiry", "strike", "right"])
def test_a_column_that_the_options_symbol_contradicts_is_reported(name, caplog):
    wrong = {"expiry": "2025-06-12", "strike": 1.0, "right": "C"}[name]
    frame = PLAIN.assign(contract=NAMES)
    fit(frame)
    assert not caplog.records
    frame.loc[0, name] = wrong
    fit(frame)
    assert (
        f"the {name} is not that of the option's symbol in 1 rows, first on line 1" in caplog.text
    )


def test_an_assumed_calendar_is_stated_and_one_of_many_small_chains_can_be_picked(caplog):
    caplog.set_level(logging.INFO, "ngarch")
    frames = [PLAIN[:30].assign(symbol=f"S{number}X") for number in range(40)]
    assert len(fit(pd.concat(frames), symbol="S7X")) == 1
    assert "New York's calendar is assumed for S7X (--calendar" in caplog.text


def _keyed(frame):
    quotes = {}
    for row in frame.itertuples():
        side = quotes.setdefault(row.expiry, {}).setdefault(row.right, {})
        side[f"{row.strike:.2f}"] = {"b": row.bid, "a": row.ask}
    return json.dumps({"symbol": "XYZ", "time": frame["time"][0], "options": quotes})


@pytest.mark.parametrize(
    ("text", "named", "flags"),
    [
        (PLAIN.assign(rate=3).to_csv(index=False), "--rate 0.03", {"rate": 0.03}),
        (_keyed(PLAIN), "--column bid=", {"columns": ["bid=b", "ask=a"]}),
        (
            PLAIN.assign(right="?", x=PLAIN["right"]).to_csv(index=False),
            "--column right=",
            {"columns": "right=x"},
        ),
        (
            PLAIN.assign(expiry="M", x=PLAIN["expiry"]).to_csv(index=False),
            "--column expiry=",
            {"columns": "expiry=x"},
        ),
        *(
            (
                PLAIN.assign(right=np.where(MESSAGE["is_call"], *marks)).to_csv(index=False),
                "--call-is",
                {"call_is": marks[0]},
            )
            for marks in ((0, 1), ("Kauf", "Verkauf"))
        ),
        (
            PLAIN.assign(expiry=DAYS).to_csv(index=False),
            "--column days=",
            {"columns": "days=expiry"},
        ),
        (PLAIN.assign(time="noon").to_csv(index=False), "--time", {"time": "2025-06-02 16:00"}),
        (
            PLAIN.set_axis([*"abcdefg"], axis=1).to_csv(index=False),
            "--column strike=",
            {"columns": dict(zip(["underlying", *list(PLAIN)[1:]], "abcdefg", strict=True))},
        ),
    ],
    ids=["percent", "keys", "right", "expiry", "digits", "words", "days", "time", "headers"],
)
def test_a_refusal_names_a_flag_that_then_works(text, named, flags, tmp_path):
    (path := tmp_path / "chain.txt").write_text(text)
    with pytest.raises(InputError, match=named):
        fit(path)
    assert [each.message["status"] for each in fit(path, **flags)] == ["ok"]


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        ({"dte": DAYS * 5 // 7}, {"dte": DAYS + 30}, "dte is not the days"),
        (
            {"strike": PLAIN["strike"].astype(str) + PLAIN["right"]},
            {"strike": PLAIN["strike"].astype(str) + "C"},
            "not that written with the strike",
        ),
        ({"spot": 100}, {"spot": np.where(DAYS > 20, 120, 100)}, "spot differs within a snapshot"),
    ],
)
def test_other_facts_that_contradict_each_other_are_reported(right, wrong, said, caplog):
    caplog.set_level(logging.INFO, "ngarch")
    fit(PLAIN.assign(**right))
    assert said not in caplog.text
    fit(PLAIN.assign(**wrong))
    assert said in caplog.text


def test_symbols_that_were_quoted_on_different_days_keep_their_times():
    other = PLAIN.assign(symbol="ABC", time="2025-06-03 16:00")
    assert [each.message["ts_ns"] for each in fit(pd.concat([PLAIN, other]))] == [NOW, NOW + DAY]


def test_a_frame_of_changes_joins_the_rows_that_last_quoted_each_contract():
    changes = PLAIN.sample(4 * len(PLAIN), replace=True, random_state=1, ignore_index=True)
    changes["time"] = NOW - 10**12 + np.arange(len(changes)) * 10**8
    changes.index += 1000
    fits = fit(changes)
    assert len(fits) > 10
    for each in fits:
        result = each.to_pandas()
        source = changes.loc[result.index]
        assert (source["time"] <= each.message["ts_ns"]).all()
        assert source[["strike", "ask"]].equals(result[["strike", "ask"]])


@pytest.mark.parametrize(("sent", "whole"), [(0.5, True), (0.97, False)])
def test_contracts_that_keep_dropping_out_and_coming_back_have_not_changed(sent, whole):
    minutes = [PLAIN.sample(frac=sent if n else 1, random_state=n) for n in range(8)]
    times = NOW - 60 * 10**9 * np.arange(8, 0, -1)
    fits = fit(pd.concat(each.assign(time=at) for each, at in zip(minutes, times, strict=True)))
    assert [each.message["ts_ns"] for each in fits] == times.tolist()
    assert len(fits[-1].prices["fair"]) == len(minutes[0 if whole else -1])


def test_odd_arguments_are_named(found):
    with pytest.raises(InputError, match="symbol must be"):
        fit(PLAIN, symbol=3)
    with pytest.raises(InputError, match="not after the surface's time"):
        found.plot_smiles([5, 6, 7])
    columns = {name: PLAIN[name].tolist() for name in PLAIN}
    columns["bid"][0] = pd.NA
    assert fit(columns)[0].message["status"] == "ok"


def test_strikes_that_differ_by_a_rounding_keep_their_rows():
    source = PLAIN.assign(strike=PLAIN["strike"] + 0.001 * MESSAGE["is_call"])[::-1]
    result = fit(source)[0].to_pandas()
    assert result["ask"].equals(source["ask"][result.index])


def test_a_mistaken_mark_for_calls_is_named_and_a_stray_right_costs_only_its_row(caplog):
    frame = PLAIN.assign(right=np.where(MESSAGE["is_call"], "Kauf", "Verkauf"))
    with pytest.raises(InputError, match="'Kuaf' is none of"):
        fit(frame, call_is="Kuaf")
    fit(frame[MESSAGE["is_call"] > 0], call_is="Kuaf", spot=100)
    assert "so all are puts" in caplog.text
    frame.loc[0, "right"] = "?"
    assert len(fit(frame, call_is="kauf")[0].prices["fair"]) == len(frame) - 1
