"""Which product each row is, and when it settles."""

import pandas as pd
import pytest

from ngarch.replay._notes import Caution
from tests.support import ns, read

ROW = {"time": "2009-01-02", "strike": [100], "right": "C", "bid": 1, "ask": 2}


def warnings_of(*sources, **options):
    notes = []
    snapshots = read(*sources, notes=notes, **options)
    return snapshots, " ".join(note for note in notes if isinstance(note, Caution))


@pytest.mark.parametrize(
    ("underlying", "root", "expiry", "settles"),
    [
        ("ESTX50", "OEXP", "2026-12-02", "17:30+01:00"),
        ("ESTX50", "OEXP", "2026-07-31", "17:30+02:00"),  # A month's end on a Friday.
        ("ESTX50", "", "2026-12-02", "17:30+01:00"),
        ("ESTX50", "", "2026-12-11", "12:00+01:00"),
        ("SX5E", "OESX", "2025-04-17", "12:00+02:00"),  # The day before Good Friday.
        ("DAX", "ODAP", "2026-12-03", "17:30+01:00"),
        ("DAX", "", "2026-12-18", "13:00+01:00"),
        ("", "ODAP", "2026-07-31", "17:30+02:00"),
        ("", "CBTX", "2026-12-18", "09:30-05:00"),
        ("", "CBTXW", "2026-12-18", "16:00-05:00"),
        ("MBTX", "", "2026-12-18", "09:30-05:00"),
        ("SPX", "", "2027-06-17", "09:30-04:00"),  # The day before Juneteenth.
        ("RUT", "", "2025-04-17", "09:30-04:00"),
        ("SPX", "SPXW", "2027-06-17", "16:00-04:00"),
        ("SPX", "", "2027-07-15", "16:00-04:00"),  # An ordinary Thursday.
        ("SPX", "", "2026-04-02", "16:00-04:00"),  # A weekly before Good Friday.
    ],
)
def test_a_date_gets_the_exchanges_terms(underlying, root, expiry, settles):
    ((_, message),) = read(ROW | {"underlying": underlying, "root": root, "expiry": expiry})
    assert message["expiry_ns"].tolist() == [ns(f"{expiry}T{settles}")]


@pytest.mark.parametrize("roots", [["CBTX", "CBTXW"], ["OESX", "OEXP"], ["ODAX", "ODAP"]])
def test_an_indexs_roots_make_one_chain(roots):
    ((symbol, message),) = read(ROW | {"root": roots, "strike": 100, "expiry": "2026-12-18"})
    assert (symbol, len(set(message["expiry_ns"]))) == (roots[0], 2)


def test_eurexs_options_close_before_its_futures():
    day = ROW | {"underlying": "DAX", "time": "2026-12-01", "expiry": "2026-12-18"}
    ((_, message),) = read(day, settle="close")
    assert message["ts_ns"] == ns("2026-12-01T17:30+01:00")
    assert message["expiry_ns"][0] == ns("2026-12-18T17:30+01:00")


@pytest.mark.parametrize(
    ("expiry", "named", "contradicts"),
    [
        ("2014-03-22", "140321", False),
        ("2014-03-21", "140322", False),
        ("2014-04-19", "140417", False),
        ("2014-03-20", "140321", True),
        ("2014-03-24", "140322", True),
    ],
)
def test_a_saturday_is_the_session_before_it(expiry, named, contradicts):
    _, warnings = warnings_of(ROW | {"expiry": expiry, "contract": f"XYZ{named}C00100000"})
    assert ("the expiry is not that of the option's symbol" in warnings) == contradicts


def product(root, strikes, ask, time="2025-06-02 15:00"):
    columns = {"underlying": "XSP", "root": root, "time": time, "expiry": "2025-06-20"}
    return pd.DataFrame(columns | {"strike": strikes, "right": "C", "bid": 0, "ask": ask})


@pytest.mark.parametrize("own", ["XSP", None, "XSA"])
@pytest.mark.parametrize("ask", [0, 0.5])
@pytest.mark.parametrize("time", ["2025-06-02 15:00", "2025-06-02 15:01"])
def test_another_product_is_left_out_wherever_its_rows_are(own, ask, time):
    ordinary, other = product(own, [95, 100, 105], 3), product("QQX", [100, 101], ask, time)
    for sources in (
        [pd.concat([ordinary, other])],
        [pd.concat([other, ordinary])],
        [ordinary, other],
    ):
        ((_, message),), warnings = warnings_of(*sources)
        assert (message["strike"].tolist(), set(message["ask"])) == ([95, 100, 105], {3})
        assert "2 rows of root QQX are left out" in warnings


def test_the_underlyings_own_root_wins_over_a_larger_one():
    ((_, message),) = read(product("XSP", [100], 3), product("QQX", [99, 100, 101], 0.5))
    assert message["ask"].tolist() == [3]


def test_the_column_of_roots_can_be_the_underlyings():
    both = product("XSP", [100], 3), product("QQX", [100], 0.5)
    assert "--column underlying=" in warnings_of(*both)[1]
    assert [symbol for symbol, _ in read(*both, columns=["underlying=root"])] == ["QQX", "XSP"]


def test_roots_that_share_no_contract_are_one_chain():
    ((_, message),), warnings = warnings_of(product("XSP", [95], 3), product("XSA", [100], 2))
    assert (message["ask"].tolist(), warnings) == ([3, 2], "")


def test_an_empty_row_does_not_replace_a_quote():
    ((_, message),), warnings = warnings_of(product(None, [100, 100, 100], [2, 3, 0]))
    assert message["ask"][-1] == 3
    assert "repeat a contract" in warnings
