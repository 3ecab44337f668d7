"""Vendors' layouts that hold every fact in an unusual way. The quotes are made up."""

import json
import re
import shlex

import pandas as pd
import pytest

from ngarch.replay._notes import Caution
from ngarch.surrogate import InputError
from tests.support import ns, read

TIME = "2025-06-02 12:00"
DAYS = pd.to_datetime(["2025-07-18", "2026-07-17"])
EXPIRIES = [ns(f"{day:%F}T16:00-04:00") for day in DAYS]
PLAIN = pd.DataFrame(
    {"time": TIME, "expiry": day, "strike": strike, "type": right, "bid": 1, "ask": 2}
    for day in DAYS
    for strike in (95, 100)
    for right in "PC"
)


def nasdaq_rows(headings, links):
    rows = []
    for day in DAYS:
        if headings:
            rows.append({"expirygroup": f"{day:%B %d, %Y}", "c_Bid": None, "strike": None})
        for strike in (95, 100):
            link = f"/stocks/xyz/option-chain/xyz---{day:%y%m%d}c{strike * 1000:08d}"
            row = {"expirygroup": "", "expiryDate": f"{day:%b %d}", "strike": f"{strike}.00"}
            row |= {"c_Bid": "3.00", "c_Ask": "4.00", "p_Bid": "--", "p_Ask": "2.00"}
            rows.append(row | {"drillDownURL": link if links else None})
    return rows


def save_nasdaq(path, rows):
    if path.suffix == ".csv":
        pd.DataFrame(rows).to_csv(path, index=False)
    else:
        labels = {"expiryDate": "Exp. Date", "c_Bid": "Bid", "c_Ask": "Ask", "strike": "Strike"}
        labels |= {"c_Change": "1 day", "c_Volume": None}
        path.write_text(json.dumps({"data": {"table": {"headers": labels, "rows": rows}}}))
    return path


@pytest.mark.parametrize("name", ["xyz.json", "xyz.csv"])
@pytest.mark.parametrize(("headings", "links"), [(True, True), (True, False), (False, True)])
def test_an_expirys_year_is_in_a_heading_or_a_link(tmp_path, name, headings, links):
    ((symbol, message),) = read(
        save_nasdaq(tmp_path / name, nasdaq_rows(headings, links)), time=TIME
    )
    assert (symbol, message["ask"].tolist()) == ("XYZ", [2, 4] * 4)
    assert message["expiry_ns"].tolist() == sorted(EXPIRIES * 4)


def test_an_expiry_with_no_year_anywhere_needs_the_flag(tmp_path):
    path = save_nasdaq(tmp_path / "xyz.json", nasdaq_rows(False, False)[:2])
    with pytest.raises(InputError, match=r"'Jul 18', which has no year.*--expiry"):
        read(path, time=TIME)
    assert set(read(path, time=TIME, expiry="2025-07-18")[0][1]["expiry_ns"]) == {EXPIRIES[0]}


@pytest.mark.parametrize(
    ("contract", "symbol", "ask"),
    [
        ("SOL-250718-150-C", "SOL", 0.5),
        ("SOL-USD-250718-150-C", "SOL", 50),
        ("SOL-USD_UM-250718-150-C", "SOL_USD", 0.5),
        ("SOL-18JUL25-150-C-USDT", "SOL_USDT", 0.5),
    ],
)
def test_a_coins_symbol_tells_its_calendar_and_its_premium(contract, symbol, ask):
    row = {"symbol": [contract], "time": TIME, "bidPrice": 0.4, "askPrice": 0.5, "spot": 100}
    ((found, message),) = read(row)
    assert (found, message["ask"][0], message["strike"][0]) == (symbol, ask, 150)
    assert message["expiry_ns"][0] == ns("2025-07-18T08:00Z")


def test_a_p_before_bid_is_not_for_put_beside_a_column_of_rights():
    ((_, message),) = read(PLAIN.rename(columns={"bid": "PBid", "ask": "PAsk"}))
    assert message["is_call"].tolist() == [False, True] * 4


@pytest.mark.parametrize("side", ["Put", "Call"])
def test_the_advice_for_one_side_alone_can_be_pasted(side):
    one_side = PLAIN[PLAIN["type"] == side[0]].drop(columns="type")
    one_side = one_side.rename(columns={"bid": f"{side} Bid", "ask": f"{side} Ask"})
    with pytest.raises(InputError) as refusal:
        read(one_side)
    flags = shlex.split(str(refusal.value).partition("one option, ")[2])
    assert len(read(one_side, columns=flags[1::2], right=side.lower())[0][1]["bid"]) == 4


@pytest.mark.parametrize("role", ["rate", "dividend_yield"])
@pytest.mark.parametrize("wild", [90, -999])
def test_a_few_wild_rates_are_ignored(role, wild):
    notes = []
    ((_, message),) = read(PLAIN.assign(**{role: [wild] * 4 + [0.04] * 4}), notes=notes)
    assert message[role] == 0.04
    assert any(isinstance(note, Caution) and f"--column {role}=none" in note for note in notes)


@pytest.mark.parametrize("rates", [[4.5] * 7 + [9000], [4.5] + [None] * 7])
def test_the_rate_that_a_refusal_suggests_is_taken(rates):
    with pytest.raises(InputError, match="--column rate=none") as refusal:
        read(PLAIN.assign(rate=rates))
    suggested = re.search(r"--rate ([\d.]+)", str(refusal.value))[1]
    assert read(PLAIN.assign(rate=rates), rate=suggested)[0][1]["rate"] == 0.045
