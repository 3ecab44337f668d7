"""Layouts whose facts are scattered: over titles, names, sections and nested objects."""

import json
import re

import pytest

from ngarch.replay import fit
from ngarch.surrogate import InputError
from tests.support import COLUMNS, ns, read, shared

TIME = "2024-02-01 16:00"
# The expiry, the strike, and the call's and the put's bid and ask.
CHAIN = [
    (day, strike, 110.5 - strike + more, 111 - strike + more, strike - 89.5, strike - 89)
    for day, more in (("2024-03-15", 0), ("2024-04-19", 1))
    for strike in (95, 100, 105)
]
EXPECTED = [
    (ns(f"{day}T16:00-04:00"), strike, *side)
    for day, strike, cb, ca, pb, pa in CHAIN
    for side in ((False, pb, pa), (True, cb, ca))
]
DAYS = sorted({row[0] for row in CHAIN})


def lines(form, day=None):
    names = "day", "k", "cb", "ca", "pb", "pa"
    chosen = (dict(zip(names, row, strict=True)) for row in CHAIN if day in (None, row[0]))
    return "".join(form.format(**row) + "\n" for row in chosen)


def sections(title, header, form):
    return "".join(f"\n{title.format(day)}\n{header}{lines(form, day)}" for day in DAYS)


def by_day(make):
    return {day: [make(*row[1:]) for row in CHAIN if row[0] == day] for day in DAYS}


SIDES, TWICE = "{cb},{ca},{k},{pb},{pa}", "Bid,Ask,Strike,Bid,Ask\n"
HEAD = f"Symbol: XYZ\nAs of: {TIME}\n"
LAYOUTS = {
    "a table for each expiry": "Quotes for XYZ on 2/1/2024 16:00\n\nLAST,BID,ASK\n100,99,101\n"
    "Paid 1/15/2024\n" + sections("{} (43) 100,Weeklys", TWICE, SIDES),
    "titled sections under one header": HEAD + TWICE + sections("Expiration: {}", "", SIDES),
    "puts on the left": HEAD + "Expiry," + TWICE + lines("{day},{pb},{pa},{k},{cb},{ca}"),
    "a header of two rows": HEAD
    + ",Puts,,,Calls,\nExpiry,"
    + TWICE
    + lines("{day},{pb},{pa},{k},{cb},{ca}"),
    "names split over two rows": HEAD
    + "Expiry,Strike,Type,Bid,,Ask,\n,,,Size,Price,Price,Size\n"
    + lines("{day},{k},C,7,{cb},{ca},7\n{day},{k},P,7,{pb},{pa},7"),
    "calls above puts": HEAD
    + "Calls\nExpiry,Strike,Bid,Ask\n"
    + lines("{day},{k},{cb},{ca}")
    + "\nPuts\nStrike,Expiry,Bid,Ask\n"
    + lines("{k},{day},{pb},{pa}"),
    "rows moments apart": "ticker,updated,Expiry,"
    + TWICE
    + lines("XYZ,2024-02-01 15:59:{k},{day}," + SIDES)
    .replace("59:95", "59:58")
    .replace("59:100", "59:59")
    .replace("15:59:105", "16:00:00"),
    "an effective date": "Ticker,Effective Date,Expiry,"
    + TWICE
    + lines("XYZ,1 février 2024,{day}," + SIDES),
    "a title with a bare comma": "Symbol: XYZ\nDate: 2024-02-01\nTime: 21:00 UTC\n"
    + sections("Expiring {}", TWICE, SIDES).replace("2024-03-15", "March 15, 2024"),
    "a column of zones": "ticker,date,time,tz,Expiry,"
    + TWICE
    + lines("XYZ,20240201,210000,UTC,{day}," + SIDES),
    "the date of the bid, and of the last trade": "ticker,trade_date,bid_date,Expiry,"
    + TWICE
    + lines("XYZ,2024-01-05,1706821200000,{day}," + SIDES),
    "milliseconds of the day": "root,date,ms_of_day,expiration,"
    + TWICE
    + lines("XYZ,20240201,57600000,{day},{cb},{ca},{k}000,{pb},{pa}"),
    "JSON with a bar beside each quote": json.dumps(
        [
            {
                "day": {"last_updated": 1706700000 + k},
                "details": {"ticker": f"XYZ {day[5:7]}/{day[8:]}/2024 {k} {right}"},
                "last_quote": {"bid": bid, "ask": ask, "last_updated": 1706821200},
            }
            for day, k, cb, ca, pb, pa in CHAIN
            for right, bid, ask in (("C", cb, ca), ("P", pb, pa))
        ]
    ),
    "JSON keyed by right, expiry and strike": json.dumps(
        {"symbol": "XYZ", "updated": TIME}
        | {
            f"{side}ExpDateMap": {
                f"{day}:9": {
                    str(r[1]): [{"bid": r[at], "ask": r[at + 1]}] for r in CHAIN if r[0] == day
                }
                for day in DAYS
            }
            for side, at in (("call", 2), ("put", 4))
        }
    ),
    "JSON with an object for each side": json.dumps(
        {"ticker": "XYZ", "quote": {"bid": 99, "ask": 101, "regularMarketTime": 1706821200}}
        | {
            "chains": by_day(
                lambda k, cb, ca, pb, pa: {
                    "strikePrice": k,
                    "CE": {"market": {"bidprice": cb, "askPrice": ca}},
                    "PE": {"market": {"bidprice": pb, "askPrice": pa}},
                }
            )
        }
    ),
}


def contracts(path, **options):
    ((symbol, message),) = read(path, **options)
    return symbol, message["ts_ns"], list(zip(*(message[n].tolist() for n in COLUMNS), strict=True))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("padded", [False, True], ids=["as it is", "from a spreadsheet"])
def test_a_layout_reads_with_no_flags(tmp_path, layout, padded):
    text = LAYOUTS[layout]
    if padded and "JSON" not in layout:
        text = "".join(f"{line}{',' * (9 - line.count(','))}\r\n" for line in text.splitlines())
    (path := tmp_path / "download.txt").write_text(
        text.replace(",", ";") if padded and "JSON" not in layout else text
    )
    assert contracts(path) == ("XYZ", ns("2024-02-01T16:00-05:00"), EXPECTED)


def test_facts_in_the_name_and_last_trades_in_the_time_column(tmp_path):
    rows = lines("{k},{cb},{ca},Call,01/30/24\n{k},{pb},{pa},Put,01/29/24", DAYS[0])
    path = tmp_path / "xyz-options-exp-2024-03-15-stacked-02-01-2024.csv"
    path.write_text(f'Strike,Bid,Ask,Type,Time\n{rows}"Downloaded as of some time"\n')
    with pytest.raises(InputError, match="--dates"):
        read(path)
    assert contracts(path, dates="month-first") == ("XYZ", ns("2024-02-01T21:00Z"), EXPECTED[:6])


@pytest.mark.parametrize(
    "name", ["xyz_20240201T153000Z", "XYZ 2024-02-01_10-30-00", "xyz-1Feb2024-1030"]
)
def test_a_time_of_day_in_the_name(tmp_path, name):
    (path := tmp_path / f"{name}.csv").write_text("Expiry," + TWICE + lines("{day}," + SIDES))
    assert contracts(path) == ("XYZ", ns("2024-02-01T15:30Z"), EXPECTED)


def test_the_nses_download(tmp_path):
    path = tmp_path / "option-chain-ED-RELIANCE-28-Mar-2024.csv"
    header = ",OI,CHNG IN OI,LTP,BID QTY,BID,ASK,STRIKE,BID QTY,BID,ASK,LTP,CHNG IN OI,OI,"
    row = ',"2,54,729",-,1,75,"1,049.00","1,051.00","2,400.00",75,-,2.20,1,-,-,'
    path.write_text(f"CALLS,,PUTS\n{header}\n{row}\n")
    expiry = ns("2024-03-28T15:30+05:30")
    quotes = [(expiry, 2400, False, 0, 2.2), (expiry, 2400, True, 1049, 1051)]
    assert contracts(path, time="2024-03-01 10:00") == ("RELIANCE", ns("2024-03-01T04:30Z"), quotes)
    assert fit(path, time="2024-03-01")[0].message["expiries"]["steps"] == [17]


def test_a_file_of_ticks_is_read_as_updates(tmp_path):
    strikes = [90 + (7 * i * i) % 23 for i in range(200)]
    rows = (
        f"{1706800000 + i},2024-03-15,{k},C,1,2\n"
        for i, k in enumerate(sorted(strikes[:40]) + strikes)
    )
    (path := tmp_path / "xyz.csv").write_text("time,expiry,strike,right,bid,ask\n" + "".join(rows))
    assert [message["snapshot"] for _, message in read(path)] == [True] + [False] * 239


ANSWERS = {"time": TIME, "expiry": "2024-03-15", "right": "call"}
HEADERS = {"bid": "Geld", "ask": "Brief", "strike": "Basis", "put_bid": "PG", "put_ask": "PB"}


@pytest.mark.parametrize(
    "text",
    [
        "Strike,Bid,Ask\n" + lines("{k},{cb},{ca}", DAYS[0]),
        "LAST,BID,ASK\n100,99,101\n\n" + TWICE + lines(SIDES, DAYS[0]),
        "Geld,Brief,Strike,Geld,Brief\n" + lines(SIDES, DAYS[0]),
        "Call Bid,Call Ask,Basis,PG,PB\n" + lines(SIDES, DAYS[0]),
        json.dumps(by_day(lambda k, cb, ca, *_: {"strike": k, "Geld": cb, "Brief": ca})[DAYS[0]]),
    ],
)
def test_advice_works_when_it_is_followed(tmp_path, text):
    (path := tmp_path / "chain.txt").write_text(text)
    options = {"columns": []}
    for _ in range(5):
        try:
            found = contracts(path, **options)[2]
        except InputError as error:
            advice = str(error)
            options |= {name: answer for name, answer in ANSWERS.items() if f"--{name}" in advice}
            roles = re.findall(r"--column (\w+)=HEADER", advice)
            options["columns"] += [f"{role}={HEADERS[role]}" for role in roles if role in HEADERS]
    assert [row for row in found if row[2]] == EXPECTED[1:6:2]


# A file, the flags for what it lacks, a symbol, an expiry, and plain parity's forward or the spot.
SHARED = [
    ("faults/files/adjusted.csv", {}, "AMD", "2021-06-18T20:00Z", 100),
    ("faults/files/optionmetrics_adjusted.csv", {}, "XYZ", "2025-06-20T20:00Z", 100),
    ("faults/files/optionmetrics_no_settlement.csv", {}, "SPX", "2025-06-20T13:30Z", 6000),
    ("faults/files/optionmetrics_native.csv", {}, "SPX", "2025-06-20T20:00Z", 6000),
    ("faults/files/vix.csv", {}, "VIX", "2021-05-19T13:30Z", 20),
    (
        "faults/files/deribit_names_only.csv",
        {"time": "2026-08-01 18:00Z"},
        "BTC",
        "2026-08-02T08:00Z",
        62_000,
    ),
    ("faults/files/deribit_linear.csv", {"premium": "coin"}, "BTC_USDC", "2025-06-06T08:00Z", 1e5),
    ("faults/files/deribit_linear_and_inverse.csv", {}, "BTC", "2025-06-06T08:00Z", 1e5),
    ("faults/files/deribit_decimal_strikes.csv", {}, "XRP_USDC", "2025-06-06T08:00Z", 2.2),
    ("faults/files/two_tables.csv", {"time": "2023-11-01"}, "TWO", "2023-11-17T21:00Z", 100),
    ("chains/american/aapl_2025-06-06.json.gz", {}, "AAPL", "2025-06-13T20:00Z", 204.1),
    ("chains/american/amc_2026-07-10.json.gz", {}, "AMC", "2026-07-17T20:00Z", 1.89),
    ("chains/american/gme_2026-07-10.json.gz", {}, "GME", "2026-07-17T20:00Z", 21.695),
    ("chains/american/ko_2026-07-16.json.gz", {}, "KO", "2026-07-24T20:00Z", 84.335),
    ("chains/american/nvda_2025-06-06.json.gz", {}, "NVDA", "2025-06-13T20:00Z", 141.78),
    ("chains/american/spx_2023-09-14.csv.gz", {}, "SPX", "2023-09-20T20:00Z", 4511.9),
    ("chains/american/spy_2022-07-12.json.gz", {}, "SPY", "2022-07-18T20:00Z", 380.75),
    ("chains/american/spy_2023-09-14.csv.gz", {}, "SPY", "2023-09-20T20:00Z", 449.5),
    ("chains/american/spy_2025-06-06.json.gz", {}, "SPY", "2025-06-12T20:00Z", 599.46),
    ("chains/american/tsla_2025-06-06.json.gz", {}, "TSLA", "2025-06-13T20:00Z", 295.4),
    ("chains/american/xsp_2023-09-14.csv.gz", {}, "XSP", "2023-09-20T20:00Z", 451.2),
    ("chains/btc_2021-06_optionsdx.txt", {}, "BTC", "2021-06-11T08:00Z", 36690.0),
    (
        "chains/layouts/2023-11-08-StockAndOptionQuoteForSPY.csv",
        {},
        "SPY",
        "2023-11-13T21:00Z",
        437.2,
    ),
    (
        "chains/layouts/DAX-30-jan-2025-21637.0.json",
        {"time": "2025-01-30 12:00"},
        "DE30",
        "2025-01-30T16:30Z",
        21679.0,
    ),
    (
        "chains/layouts/alpaca_spy.csv",
        {"time": "2025-02-14 16:00"},
        "SPY",
        "2025-02-21T21:00Z",
        610.23,
    ),
    (
        "chains/layouts/cboe_spy_2017.csv",
        {"time": "2017-12-13 16:00"},
        "SPY",
        "2018-01-05T21:00Z",
        263.58,
    ),
    ("chains/layouts/cboe_tsla_french.csv", {}, "TSLA", "2023-11-17T21:00Z", 214.9),
    ("chains/layouts/deribit_btc.json.gz", {}, "BTC", "2026-08-07T08:00Z", 62718.0),
    ("chains/layouts/deribit_summary.csv", {}, "BTC", "2024-03-22T08:00Z", 72664.0),
    (
        "chains/layouts/nvda-options-exp-2026-01-16-monthly-show-all-stacked-10-29-2025.csv",
        {},
        "NVDA",
        "2026-01-16T21:00Z",
        209.55,
    ),
    (
        "chains/layouts/options_data.xlsx",
        {"time": "2021-03-19 16:00"},
        "BB",
        "2021-03-26T20:00Z",
        11.85,
    ),
    ("chains/layouts/orats_ibm.json", {}, "IBM", "2022-08-12T20:00Z", 139.9),
    ("chains/layouts/spy_options_snapshot.parquet", {}, "SPY", "2026-01-08T21:00Z", 683.17),
    ("chains/layouts/td_ameritrade_msft.json", {}, "MSFT", "2021-05-28T20:00Z", 245.38),
    ("chains/layouts/yahoo_spx.json.gz", {}, "SPX", "2026-08-06T20:00Z", 7477.8),
    ("chains/rut_2023-09-20_cboe.json", {}, "RUT", "2023-09-27T20:00Z", 1809.5),
    ("chains/spx_2004-01-02_datashop_eod.csv", {}, "SPX", "2004-01-16T14:30Z", 1109.8),
    ("chains/spx_2008-11_daily.csv", {}, "SPX", "2008-11-21T14:30Z", 968.1),
    ("chains/spx_2011-01-24_cboe.csv", {}, "SPX", "2011-02-18T14:30Z", 1288.6),
    ("chains/spx_2011-01_ivolatility.csv", {}, "SPX", "2011-01-21T14:30Z", 1268.5),
    ("chains/spx_2019_daily/SPX_20190506.csv.gz", {}, "SPX", "2019-05-13T20:00Z", 2919.7),
    ("chains/spx_2018-01-05_datashop_1min.csv.gz", {}, "SPX", "2018-02-02T21:00Z", 2734.2),
    ("chains/spx_2019_daily/SPX_20190425.csv.gz", {}, "SPX", "2019-05-01T20:00Z", 2918.9),
    ("chains/spx_2019_daily/SPX_20190426.csv.gz", {}, "SPX", "2019-05-03T20:00Z", 2940.8),
    ("chains/spx_2019_daily/SPX_20190429.csv.gz", {}, "SPX", "2019-05-06T20:00Z", 2941.6),
    ("chains/spx_2019_daily/SPX_20190430.csv.gz", {}, "SPX", "2019-05-06T20:00Z", 2943.9),
    ("chains/spx_2019_daily/SPX_20190501.csv.gz", {}, "SPX", "2019-05-08T20:00Z", 2947.7),
    ("chains/spx_2019_daily/SPX_20190502.csv.gz", {}, "SPX", "2019-05-08T20:00Z", 2915.8),
    ("chains/spx_2019_daily/SPX_20190503.csv.gz", {}, "SPX", "2019-05-10T20:00Z", 2945.6),
    ("chains/spx_2019_daily/SPX_20190507.csv.gz", {}, "SPX", "2019-05-13T20:00Z", 2870.8),
    ("chains/spx_2019_daily/SPX_20190508.csv.gz", {}, "SPX", "2019-05-15T20:00Z", 2888.1),
    ("chains/spx_2020-03-20_cboe.dat", {}, "SPX", "2020-03-30T20:00Z", 2299.7),
    ("chains/spx_2020-12-01_optionmetrics.csv", {}, "SPX", "2020-12-18T14:30Z", 3660.7),
    ("chains/spx_2022-12-12_cboe_mostly_zeros.csv", {}, "SPX", "2024-06-21T13:30Z", 4199.4),
    ("chains/spx_2023-06-09_cboe.csv", {}, "SPX", "2023-06-14T20:00Z", 4300.4),
    ("chains/spx_2026-03-13_yfinance.csv", {}, "SPX", "2026-03-20T13:30Z", 6632.2),
    ("chains/spx_2026-08-19_cboe.csv.gz", {}, "SPX", "2026-08-25T20:00Z", 7712.2),
    ("chains/spx_2026-08-20_cboe.csv.gz", {}, "SPX", "2026-08-26T20:00Z", 7646.9),
]


@pytest.mark.parametrize(
    ("name", "flags", "symbol", "expiry", "forward"), SHARED, ids=[row[0] for row in SHARED]
)
def test_a_real_file_has_its_expiry_and_forward(name, flags, symbol, expiry, forward):
    first = next(each for each in fit(shared(name), **flags) if each.message["symbol"] == symbol)
    terms = first.message["expiries"]
    assert terms["forward"][terms["expiry_ns"].index(ns(expiry))] == pytest.approx(
        forward, rel=0.003
    )


def test_an_american_put_is_worth_its_exercise_value():
    prices = fit(shared("faults/files/american.csv"))[0].prices
    assert 59.95 <= prices["fair"][(prices["strike"] == 160) & ~prices["is_call"]].item() <= 60.05


@pytest.mark.parametrize("schema", ["cbbo-1s", "cbbo-1m", "mbp-1"])
def test_databentos_files(schema):
    names = (f"chains/feeds/test_data.{each}.dbn.zst" for each in ("definition", schema))
    symbol, message = read(*map(shared, names))[0]
    assert (symbol, message["strike"][0], message["expiry_ns"][0]) == (
        "AAPL",
        250,
        ns("2025-02-21T21:00Z"),
    )
