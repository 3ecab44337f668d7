"""Which of a file's columns, titles and name gives the time of its quotes."""

import pandas as pd
import pytest

from ngarch.replay._notes import Caution
from ngarch.surrogate import InputError
from tests.support import ns, read

CHAIN = pd.DataFrame(
    {"symbol": "XYZ", "expiry": day, "strike": strike, "right": right, "bid": 1, "ask": 2}
    for day in ("2025-06-20", "2025-07-18")
    for strike in range(95, 105)
    for right in "CP"
)
NOON, CLOSE = ns("2025-06-02T16:00Z"), ns("2025-06-02T20:00Z")
ZONED = "2025-06-02 16:00:00+00:00"
SCATTERED = pd.date_range("2025-06-02 09:30", periods=len(CHAIN), freq="9min")
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "json": lambda frame, path: frame.to_json(path, orient="records", date_format="iso"),
}


@pytest.fixture(params=WRITERS)
def timed(request, tmp_path):
    """Gives a function that saves the chain with more columns, and reads its times and warnings."""

    def times(columns, name="2025-06-02", chain=CHAIN, options=None):
        path, notes = tmp_path / f"{name}.{request.param}", []
        WRITERS[request.param](chain.assign(**columns), path)
        snapshots = read(path, notes=notes, **options or {})
        warnings = " ".join(note for note in notes if isinstance(note, Caution))
        return [message["ts_ns"] for _, message in snapshots], warnings

    return times


@pytest.mark.parametrize(
    "columns",
    [
        {"snapshot_utc": "2025-06-02 16:00"},
        {"utcTime": "2025-06-02 16:00"},
        {"timestampUTC": "2025-06-02 16:00"},
        {"Time (EST)": "2025-06-02 12:00"},
        {"Zeitpunkt": "2 Juni 2025 12:00"},
        {"Uhrzeit": "12:00:00"},
        {"captured": pd.Timestamp(ZONED)},
        {"taken": "20250602T160000Z"},
        {"exchange_ts": NOON // 10**6},
        {"E": NOON // 10**6},
        {"snap_time": 45810.5},
        {"date": "2025-06-02", "captured_at": ZONED},
        {"date": "2025-06-02", "updated": ZONED},
        {"time": None, "captured_at": ZONED},
        {"time": "2025-06-02 12:00", "ts_utc": ZONED},
        {"time": "2025-06-02 12:00", "ingested_at": "2025-06-02 23:00Z"},
        {"exchange_time": ZONED, "loaded_at": "2025-06-02 17:00Z"},
        {"exchange_time": ZONED, "local_time": "2025-06-02 16:00:01Z"},
        {"captured_at": ZONED, "Verfall": CHAIN["expiry"] + " 16:00", "id": 1_300_000_000},
    ],
    ids=str,
)
def test_a_time_is_known_by_its_values(timed, columns):
    assert timed(columns) == ([NOON], "")


def test_a_time_needs_no_date_in_the_name_and_tells_snapshots_apart(timed):
    twice = pd.concat([CHAIN.assign(seen=ZONED), CHAIN.assign(seen="2025-06-03 16:00Z")])
    assert timed({}, "chain", twice) == ([NOON, ns("2025-06-03T16:00Z")], "")


@pytest.mark.parametrize(
    ("columns", "name", "expected", "passed_over"),
    [
        ({"captured_at": ZONED}, "2025-06-05", NOON, "the file's name says 2025-06-05"),
        ({"time": ZONED}, "2025-05-30", NOON, "the file's name says 2025-05-30"),
        ({"time": "2025-06-02 18:00", "quote_ts": ZONED}, "a", NOON, "time says 2025-06-02 18:00"),
        ({"timestamp": "2025-06-02 16:00", "time": ZONED}, "a", NOON, "timestamp says"),
        ({"time": "18:00", "date": ZONED}, "a", NOON, "time says"),
        ({"time": ZONED, "seen": "2025-06-02 19:00Z"}, "a", NOON, "seen says"),
        ({"date": "2025-06-02", "seen": "2025-06-04 12:00"}, "a", CLOSE, "seen says"),
        ({"date": "2025-06-02", "loaded_at": "2025-06-02 23:00"}, "a", CLOSE, "loaded_at says"),
        ({"Zeit": SCATTERED}, "2025-06-02", CLOSE, "Zeit says"),
        ({"trade_time": ZONED}, "2025-06-02", CLOSE, "trade_time says"),
    ],
)
def test_a_source_that_disagrees_is_reported(timed, columns, name, expected, passed_over):
    times, warnings = timed(columns, name)
    assert times == [expected]
    assert passed_over in warnings
    assert "--time" in warnings


@pytest.mark.parametrize(
    "columns",
    [
        {"lastTradeDate": SCATTERED},
        {"ex_date": "2025-06-10 09:30", "listed_at": "2025-01-02 09:30"},
        {"instrument_id": 1_300_000_000, "volume": 45_810, "market_cap": 1_700_000_000_000},
        {"Datum": "2025-06-02"},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_other_times_and_numbers_are_not_the_quotes(timed, columns):
    assert timed(columns) == ([CLOSE], "")


@pytest.mark.parametrize(
    ("columns", "name", "expected"),
    [
        ({"seen": ZONED, "heard": "2025-06-02 19:00Z"}, "2025-06-02", NOON),
        ({"seen": "2025-06-02"}, "2025-06-05", CLOSE),
        ({"seen": "2025-06-02"}, "chain", CLOSE),
    ],
)
def test_a_doubt_is_refused_until_the_column_is_named(timed, columns, name, expected):
    with pytest.raises(InputError, match=r"seen says.*--column '?time="):
        timed(columns, name)
    assert timed(columns, name, options={"columns": ["time=seen"]})[0] == [expected]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"columns": ["time=none"]}, CLOSE),
        ({"time": "2025-06-02 16:00"}, CLOSE),
        ({"time": "16:00"}, CLOSE),
        ({"time": "2025-06-02"}, NOON),
    ],
)
def test_a_flag_comes_first(timed, options, expected):
    assert timed({"captured_at": ZONED}, options=options) == ([expected], "")


def test_a_time_in_the_name_completes_a_column_of_dates(timed):
    assert timed({"date": "2025-06-02"}, "xyz_2025-06-02_1200") == ([NOON], "")
    assert timed({"date": "2025-06-02"}, "xyz_2025-06-02_2300") == ([CLOSE], "")


def test_an_unused_column_may_leave_the_order_of_its_dates_in_doubt(timed):
    assert timed({"date": "2025-06-02", "Stichtag": "03/04/2025"}) == ([CLOSE], "")
    assert timed({"time": ZONED, "seen": "03/04/2025 10:00"}) == ([NOON], "")


@pytest.mark.parametrize("header", ["time", "seen"])
def test_a_column_comes_before_a_title(tmp_path, header):
    path, notes = tmp_path / "chain.csv", []
    path.write_text("As of: 2025-06-02 15:00\n" + CHAIN.assign(**{header: ZONED}).to_csv())
    assert read(path, notes=notes)[0][1]["ts_ns"] == NOON
    assert any(note.startswith("the title says 2025-06-02 15:00") for note in notes)
