"""Messages into the book: what is taken, what is refused, and what a refusal leaves."""

import msgpack
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ngarch.daemon._options import Limits
from ngarch.daemon._vocabulary import RefusedError
from ngarch.daemon._wire import symbol_of
from tests.support import COLUMNS, DAY, NOW, make_engine, market, pack, pack_arrays, rows, tick

BASE = market()


@pytest.fixture
def engine():
    engine = make_engine(
        Limits(max_contracts=200, max_total_contracts=300, max_symbols=3), calendar="24/7"
    )
    tick(engine, BASE)
    return engine


def contents(engine):
    book = engine.book("SPX")
    keys = zip(book.expiry_ns.tolist(), book.strike.tolist(), book.is_call.tolist(), strict=True)
    return dict(zip(keys, map(tuple, book.quotes().tolist()), strict=True))


quote_rows = st.tuples(
    st.sampled_from([NOW + days * DAY for days in (1, 3, 9)]),
    st.sampled_from([90.0, 100.0, 110.0]),
    st.sampled_from([0, 1]),
    st.sampled_from([0.0, 1.0, 2.0]),
    st.sampled_from([3.0, 4.0]),
)


@given(
    st.lists(st.tuples(st.booleans(), st.lists(quote_rows, max_size=12)), min_size=1, max_size=8)
)
def test_the_book_is_a_dictionary(messages):
    engine, expected = make_engine(), {}
    for seq, (snapshot, quotes) in enumerate(messages, 1):
        now = NOW + seq * DAY // 2
        columns = {name: [row[i] for row in quotes] for i, name in enumerate(COLUMNS)}
        engine.accept(
            "SPX", pack_arrays(columns | {"seq": seq, "ts_ns": now, "snapshot": snapshot})
        )
        expected = ({} if snapshot else expected) | {row[:3]: row[3:] for row in quotes}
        expected = {key: quote for key, quote in expected.items() if key[0] > now}
        assert list(contents(engine).items()) == sorted(expected.items())


def test_arrays_and_bins_mix(engine):
    before = contents(engine)
    engine.accept(
        "SPX", pack_arrays(BASE | {"seq": 2, "bid": BASE["bid"].tobytes(), "unknown": [{}]})
    )
    assert contents(engine) == before


@pytest.mark.parametrize(
    ("change", "cause", "named"),
    [
        ({"v": 2}, "version", "v must be 1, not 2"),
        ({"seq": "7"}, "header", "seq"),
        ({"snapshot": "no"}, "header", "snapshot"),
        *(
            ({"spot": bad}, "header", "spot must be a positive")
            for bad in (0, -999, np.nan, np.inf, "1")
        ),
        ({"rate": 4.5}, "header", "percentage"),
        ({"rate": -0.62}, "header", "percentage"),
        ({"dividend_yield": 1.8}, "header", "percentage"),
        ({"ts_ns": NOW // 10**9}, "time", "looks like seconds"),
        ({"ts_ns": NOW / 1e6}, "time", "looks like milliseconds"),
        ({"ts_ns": None}, "time", "not an integer"),
        ({"ts_ns": 2**63}, "time", "far in the future"),
        ({"ts_ns": NOW + 3650 * DAY}, "time", "far in the future"),
        ({"ts_ns": NOW + 100 * DAY}, "time", "far in the future"),
        ({"ts_ns": NOW + 20 * DAY, "snapshot": False}, "time", "20 days ahead"),
        ({"ts_ns": NOW + 9999 * DAY, **dict.fromkeys(COLUMNS, b"")}, "time", "far in the future"),
        ({"ts_ns": NOW - DAY, "snapshot": False}, "time", "behind the book"),
        ({"expiry_ns": BASE["expiry_ns"] // 10**9}, "columns", "not nanoseconds"),
        ({"bid": None}, "columns", "bid is missing"),
        ({"bid": [1.0]}, "columns", "differ in length"),
        ({"bid": b"123"}, "columns", "bin of float64"),
        ({"is_call": ["C"] * 120}, "columns", "holds 'C'"),
        ({"bid": [1.0] * 201}, "limit", "max_contracts"),
        ({"bid": [[[]] * 200] * 200}, "limit", "nested"),
        ({"junk": bytes(9 * 2**20)}, "limit", "max_frame_bytes"),
        ({"strike": BASE["strike"] + 0.1, "snapshot": False}, "limit", "240 contracts"),
    ],
)
def test_a_bad_message_is_refused_and_leaves_the_book(engine, change, cause, named):
    before = contents(engine)
    with pytest.raises(RefusedError, match=named) as refusal:
        engine.accept("SPX", pack_arrays(market(spot=101, seq=2) | change))
    assert refusal.value.cause == cause
    assert contents(engine) == before
    assert engine.answer("SPX").fit_message()["ts_ns"] == NOW


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"\xc1",
        pack(BASE)[:-3],
        pack(BASE) + b"x",
        b"\x81\xa3bid" + b"\xdd\0\1\0\0" * 1000,
        b"\x91" * 5000,
        msgpack.packb([1]),
    ],
)
def test_broken_msgpack_is_refused(engine, payload):
    with pytest.raises(RefusedError) as refusal:
        engine.accept("SPX", payload)
    assert refusal.value.cause == "encoding"


@pytest.mark.parametrize(
    "name",
    [
        b"quotes/SPX",
        b"quotes/",
        b"quotes//",
        b"quotes/A/B/",
        b"quotes/\xff/",
        b"quotes/\x1b[2J/",
        b"quotes/" + b"A" * 65 + b"/",
    ],
)
def test_a_bad_topic_is_refused(name):
    with pytest.raises(RefusedError):
        symbol_of([name, b""])


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("strike", 0),
        ("is_call", 7),
        ("expiry_ns", np.nan),
    ],
)
def test_a_bad_row_is_refused_and_the_rest_taken(engine, column, value):
    before, update = contents(engine), rows(market(spot=101), [0, 1], seq=2, snapshot=False)
    receipt = engine.accept(
        "SPX", pack_arrays(update | {column: [value, update[column][1].item()]})
    )
    assert receipt.bad_rows == 1
    assert receipt.first_bad_row.startswith(f"row 0 has {column}")
    assert [a != b for a, b in zip(before.values(), contents(engine).values(), strict=True)][
        :3
    ] == [False, True, False]


def test_symbols_and_their_total_are_limited(engine):
    engine.accept("B", pack(BASE))
    with pytest.raises(RefusedError, match="over the 60"):
        engine.accept("C", pack(BASE))
    engine.accept("C", pack(rows(BASE, [0])))
    with pytest.raises(RefusedError, match="max_symbols"):
        engine.accept("D", pack(rows(BASE, [0])))


def test_a_gap_degrades_until_the_next_snapshot(engine):
    update = rows(BASE, [0], snapshot=False)
    assert engine.accept("SPX", pack(update | {"seq": 5})).lost == 3
    assert tick(engine, update | {"seq": 6})[0]["reasons"] == ["sequence_gap"]
    assert tick(engine, BASE | {"seq": 7})[0]["status"] == "ok"


def test_a_refused_update_is_a_gap_but_not_also_lost(engine):
    update = rows(BASE, [0], snapshot=False)
    with pytest.raises(RefusedError):
        engine.accept("SPX", pack(update | {"seq": 2, "spot": 0}))
    assert engine.accept("SPX", pack(update | {"seq": 3})).lost == 0
    assert engine.answer("SPX").fit_message()["status"] == "degraded"


def test_a_feed_that_insists_on_an_earlier_time_is_believed(engine):
    update = rows(BASE, [0], snapshot=False, ts_ns=NOW - DAY)
    for seq in (2, 3, 4):
        with pytest.raises(RefusedError, match="behind"):
            engine.accept("SPX", pack(update | {"seq": seq}))
    fit, _ = tick(engine, update | {"seq": 5})
    assert (fit["ts_ns"], "sequence_gap" in fit["reasons"]) == (NOW - DAY, True)


def test_a_repeated_number_is_not_a_loss_and_at_a_later_time_is_a_restart(engine):
    engine.accept("SPX", pack(BASE | {"seq": 5000}))
    for ts_ns, restarted in ((NOW, False), (NOW + 1, True)):
        receipt = engine.accept("SPX", pack(BASE | {"seq": 5000, "ts_ns": ts_ns}))
        assert (receipt.lost, receipt.restarted) == (0, restarted)


@pytest.mark.parametrize(("side", "value"), [("bid", -999), ("ask", None), ("bid", np.inf)])
def test_a_bad_price_takes_its_contracts_market_away(engine, side, value):
    update = rows(BASE, [0], seq=2, snapshot=False) | {side: [value]}
    assert engine.accept("SPX", pack_arrays(update)).first_bad_row.startswith(f"row 0 has {side}")
    assert engine.answer("SPX").counts.left_out["invalid"] == 1


@pytest.mark.parametrize(
    "extra",
    [
        {"interest": {5000: 12}},
        {"wide": dict.fromkeys(map(str, range(5000)))},
        {"deep": [[[]] * 300] * 300},
        {"long": list(range(1000))},
        {(1, 2): 3, 7: None, b"bid": "text"},
        {"extension": msgpack.ExtType(3, b"x")},
        dict.fromkeys(range(2000)),
    ],
)
@pytest.mark.parametrize("bins", [True, False])
def test_unknown_keys_of_any_shape_are_ignored(engine, extra, bins):
    message = market(spot=101, seq=2)
    payload = msgpack.packb(msgpack.unpackb((pack if bins else pack_arrays)(message)) | extra)
    engine.accept("SPX", payload.replace(b"text", b"\xff\xfe\xfd\xfc"))
    np.testing.assert_array_equal(engine.book("SPX").quotes()[:, 0], message["bid"])


def test_times_may_be_a_pandas_column():
    instants = pd.Series(pd.to_datetime(BASE["expiry_ns"], utc=True))
    for column in (
        instants.dt.tz_convert("America/New_York"),
        instants.dt.tz_localize(None).astype("M8[s]"),
        list(instants),
    ):
        assert pack(BASE | {"expiry_ns": column}) == pack(BASE)


def test_an_update_of_one_bad_row_is_only_a_bad_row(engine):
    assert engine.accept("SPX", pack(rows(BASE, [0], seq=2, snapshot=False, bid=-1))).bad_rows == 1
    assert engine.answer("SPX").fit_message()["status"] == "ok"


def test_joining_a_feed_of_updates_midway_is_a_gap(engine):
    assert tick(engine, BASE | {"seq": 50, "snapshot": False}, "LATE")[0]["reasons"] == [
        "sequence_gap"
    ]


def test_a_restart_an_older_day_and_a_small_step_back_are_taken(engine):
    assert (
        tick(engine, rows(BASE, [0], seq=2, snapshot=False, ts_ns=NOW - 10**8))[0]["status"] == "ok"
    )
    older = BASE | {"ts_ns": NOW - 900 * DAY, "expiry_ns": BASE["expiry_ns"] - 900 * DAY}
    assert engine.accept("SPX", pack(older)).restarted
    assert engine.answer("SPX").fit_message()["rmse_vol"] < 1e-4
