"""The reader, on made-up quotes in the vendors' layouts and as people save them again."""

import bz2
import gzip
import json
import lzma
import zipfile
from datetime import date, time

import pytest

from ngarch.replay._chains.numbers import parse_number
from ngarch.replay._chains.stamps import parse_stamp
from ngarch.surrogate import InputError
from tests.support import COLUMNS, ns, read

CLOSE, MONTHLY = ns("2024-02-01T16:00-05:00"), ns("2024-03-15T09:30-04:00")
QUOTES = [
    (MONTHLY, 3800.0, False, 1.25, 1.5),
    (MONTHLY, 3800.0, True, 1101.5, 1103.25),
    (MONTHLY, 4900.0, False, 0.0, 71.5),
    (MONTHLY, 4900.0, True, 88.5, 89.5),
]


def long(header, row):
    lines = [
        row.format(
            k=k,
            r="PC"[call],
            w=("put", "call")[call],
            b=b,
            a=a,
            occ=f"240315{'PC'[call]}{k * 1000:08.0f}",
            kk=k * 1000,
        )
        for _, k, call, b, a in QUOTES
    ]
    return "\n".join([header, *lines, ""])


def wide(header, row):
    pairs = zip(QUOTES[::2], QUOTES[1::2], strict=True)
    lines = [
        row.format(k=p[1], kk=p[1] * 1000, pb=p[3], pa=p[4], cb=c[3], ca=c[4]) for p, c in pairs
    ]
    return "\n".join([header, *lines, ""])


PLAIN = long(
    "symbol,time,expiry,strike,right,bid,ask,spot",
    "SPX,2024-02-01 16:00,2024-03-15,{k},{w},{b},{a},4890.5",
)
CBOE_ROWS = wide(
    "Expiration Date,Calls,Last Sale,Bid,Ask,Strike,Puts,Last Sale,Bid,Ask",
    "Fri Mar 15 2024,SPX240315C{kk:08.0f},9,{cb},{ca},{k},SPX240315P{kk:08.0f},9,{pb},{pa}",
)
LAYOUTS = {
    "plain": PLAIN,
    "datashop": long(
        "underlying_symbol,quote_datetime,root,expiration,strike,option_type,bid_size,bid,ask,underlying_bid,underlying_ask,active_underlying_price",
        "^SPX,2024-02-01 16:00:00,SPX,2024-03-15,{k},{r},5,{b},{a},1,2,4890.5",
    ),
    "datashop end of day": long(
        "underlying_symbol,quote_date,root,expiration,strike,option_type,bid_1545,ask_1545,bid_eod,ask_eod,underlying_bid_eod,underlying_ask_eod",
        "^SPX,2024-02-01,SPZ,2024-03-16,{k},{r},7,8,{b},{a},4890,4891",
    ),
    "historicaloptiondata": long(
        "underlying,underlying_last, exchange,optionroot,type,expiration,quotedate,strike,bid,ask",
        "SPX,4890.5,W,SPX{occ},{w},03/15/2024,02/01/2024,{k},{b},{a}",
    ),
    "ivolatility": long(
        "symbol,date,stock_price_close,option_symbol,option_expiration,strike,call/put,ask,bid,settlement",
        "SPX,02/01/2024,4890.5,SPX   {occ},03/15/2024,{k},{r},{a},{b},0.0",
    ),
    "only symbols": long("Symbol,Date,Bid,Offer,Spot", "SPX{occ},1 Feb 2024,{b},{a},4890.5"),
    "a broker's symbols": long(
        "Symbol,Date,Bid,Ask,Spot", ".SPX240315{r}{k:g},2024-02-01,{b},{a},4890.5"
    ),
    "oldest cboe": "SPX (S&P 500 INDEX),4890.5,+7.24,\nFeb 01 2024 @ 16:00 ET,\n"
    + wide(
        "Calls,Bid,Ask,Puts,Bid,Ask,",
        "24 Mar {k} (SPX2416C{k:.0f}-E),{cb},{ca},24 Mar {k} (SPX2416O{k:.0f}-E),{pb},{pa},",
    ),
    "prefixed sides": wide(
        "Ticker,Date,Expiry,Put Bid,Put Ask,Strike,C_BID,C_ASK,Spot",
        "SPX,20240201,20240315,{pb},{pa},{k},{cb},{ca},4890.5",
    ),
    "cboe json": json.dumps(
        {
            "timestamp": "2024-02-02 03:00:00",
            "data": {
                "options": [
                    {"option": f"SPX240315{'PC'[c]}{k * 1000:08.0f}", "bid": b, "ask": a}
                    for _, k, c, b, a in QUOTES
                ],
                "symbol": "^SPX",
                "current_price": 4890.5,
                "last_trade_time": "2024-02-01T16:00:00",
            },
        }
    ),
    **{
        line: f"\nS&P 500 Index,Last: 4890.5,Change: 6\n{line},Bid: 4890,Ask: 4891\n{CBOE_ROWS}"
        for line in (
            "Date: 1 February 2024, 4:00 PM EST",
            '"Date: February 1, 2024 at 4:00\u202fPM EST"',
            "Date: February 1, 2024, 1:00 p.m. PST",
            "Date: 1 February 2024 at 22:00 GMT+1",
            "Date: 1 February 2024 at 16:00 GMT\u22125",
            "Date: 2 February 2024 at 2:30 am GMT+5:30",
        )
    },
}


def save(tmp_path, text, name="spx.csv"):
    (path := tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def rows_of(message):
    return list(zip(*(message[name].tolist() for name in COLUMNS), strict=True))


def assert_is_the_chain(snapshots, spot=4890.5):
    ((symbol, message),) = snapshots
    assert (symbol, message["ts_ns"], message["spot"], rows_of(message)) == (
        "SPX",
        CLOSE,
        spot,
        QUOTES,
    )


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_every_layout_reads_with_no_flags(tmp_path, layout, encoding):
    assert_is_the_chain(
        read(save(tmp_path, LAYOUTS[layout].replace("\n", "\r\n").encode(encoding)))
    )


def test_optionmetrics_and_the_defaults_it_needs_are_stated(tmp_path):
    text, notes = (
        long(
            "date,exdate,cp_flag,strike_price,best_bid,best_offer",
            "20240201,20240315,{r},{kk:.0f},{b},{a}",
        ),
        [],
    )
    assert_is_the_chain(read(save(tmp_path, text), notes=notes), spot=None)
    assert all(
        any(flag in note for note in notes)
        for flag in ("--time", "--symbol", "--settle", "--strike-scale")
    )


RESAVED = {
    "semicolons and decimal commas": PLAIN.replace(",", ";")
    .replace(".", ",")
    .replace("1101,5", "1.101,5"),
    "tabs": PLAIN.replace(",", "\t"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "grouping and currency": PLAIN.replace("1101.5", '"$1,101.50"').replace("3800.0", '"3,800"'),
    "a dash for no bid": PLAIN.replace(",0.0,", ",-,"),
    "titles, gaps and a footer": "sep=,\nMy export,,\n\n"
    + PLAIN.replace("\nSPX", "\n,,,,,,,\nSPX", 2)
    + "End of report\n",
    "a repeated header": PLAIN + PLAIN.partition("\n")[0],
    "upper case and spaces": PLAIN.upper().replace("SYMBOL", " Symbol ").replace(",", " , "),
    "day first": PLAIN.replace("2024-03-15", "15.03.2024").replace("2024-02-01", "01.02.2024"),
    "short years": PLAIN.replace("2024-03-15", "15-Mar-24")
    .replace("2024-02-01 16:00", "2/1/24 4:00 PM")
    .replace("2/1/24", "Feb 1 24"),
    "serial dates": PLAIN.replace("2024-03-15", "45366").replace(
        "2024-02-01 16:00", "45323.6666667"
    ),
    "midnight for a date": PLAIN.replace("2024-03-15", "2024-03-15 00:00:00").replace(
        "16:00", "00:00:00"
    ),
    "a code page": ("Cotações\n" + PLAIN.replace("1101.5", "1\xa0101.5")).encode("cp1252"),
    "a stray spelling of the symbol": PLAIN.replace("SPX", "Spx.", 1),
    "full-width digits": PLAIN.replace("3800", "\uff13800"),
    "a grouped date": PLAIN.replace("2024-03-15", '"20,240,315"'),
    "midnight UTC for a date": PLAIN.replace("2024-02-01 16:00", "1706745600000").replace(
        "2024-03-15", "2024-03-15T04:00Z"
    ),
    "a zone in the header": PLAIN.replace("time", "Time (UTC)").replace("16:00", "21:00"),
    "the price under underlying": PLAIN.replace("spot", "underlying").replace("symbol", "root"),
    "JSON with a list for each right": json.dumps(
        {"symbol": "SPX", "spot": 4890.5, "date": "2024-02-01"}
        | {
            name: [
                {"expiry": "2024-03-15", "strike": k, "bid": b, "ask": a}
                for _, k, _, b, a in QUOTES[call::2]
            ]
            for call, name in enumerate(("puts", "calls"))
        }
    ),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "gzip": gzip.compress(PLAIN.encode()),
}


@pytest.mark.parametrize("change", RESAVED)
def test_a_resaved_file_reads_the_same(tmp_path, change):
    assert_is_the_chain(read(save(tmp_path, RESAVED[change])))


def test_files_folders_and_zips_merge_into_snapshots(tmp_path):
    header, *lines = PLAIN.splitlines(True)
    save(tmp_path, header + "".join(lines[::2]), "puts.csv")
    save(tmp_path, "not data", "README.md")
    with zipfile.ZipFile(tmp_path / "more.zip", "w") as archive:
        archive.writestr("calls.csv.gz", gzip.compress((header + "".join(lines[1::2])).encode()))
        archive.writestr("__MACOSX/._calls.csv", b"\0\5")
        archive.writestr("other.csv", PLAIN.replace("SPX", "XYZ").replace("16:00", "15:00"))
    assert [symbol for symbol, _ in read(tmp_path)] == ["XYZ", "SPX"]
    assert_is_the_chain(read(tmp_path, symbols=["SPX"]))


@pytest.mark.parametrize(
    ("root", "expiry", "instant"),
    [
        ("SPX", "2024-03-15", "2024-03-15T09:30-04:00"),
        ("SPXW", "2024-03-15", "2024-03-15T16:00-04:00"),
        ("SPXW", "2024-11-29", "2024-11-29T13:00-05:00"),
        ("SPX", "2025-04-17", "2025-04-17T09:30-04:00"),
        ("SPX", "2014-04-19", "2014-04-17T09:30-04:00"),
        ("JXA", "2008-11-07", "2008-11-07T09:30-05:00"),
        ("QSZ", "2008-12-31", "2008-12-31T16:00-05:00"),
        ("SPX", "2024-03-15T11:00Z", "2024-03-15T11:00Z"),
    ],
)
def test_expiries_settle_at_the_right_instant(tmp_path, root, expiry, instant):
    text = (
        f"underlying,root,date,expiry,strike,right,bid,ask\nSPX,{root},2008-01-02,{expiry},1,C,1,2"
    )
    assert read(save(tmp_path, text))[0][1]["expiry_ns"].tolist() == [ns(instant)]


@pytest.mark.parametrize(
    ("text", "named", "options"),
    [
        (PLAIN.replace("time", "lastTradeDate"), "--time", {"time": "2024-02-01 21:00 UTC"}),
        (PLAIN.replace("2024-02-01", "01/02/2024"), "--dates day-first", {"dates": "day-first"}),
        (PLAIN.replace("16:00", "22:00 IST"), "--timezone", {"timezone": "Europe/Paris"}),
        (PLAIN.replace("bid", "geld"), "--column bid=HEADER", {"columns": ["bid=Geld"]}),
        (PLAIN.replace("spot", "bid"), "--column bid=HEADER", {"columns": ["bid=6", "spot=8"]}),
    ],
)
def test_what_a_file_does_not_say_names_its_flag(tmp_path, text, named, options):
    with pytest.raises(InputError, match=named):
        read(save(tmp_path, text))
    assert_is_the_chain(read(save(tmp_path, text), **options))


@pytest.mark.parametrize("dates", ["1/5/2018,2/2/2018", "5/1/2018,2/2/2018"])
def test_an_order_that_puts_expiry_before_the_quote_is_ruled_out(tmp_path, dates):
    ((_, message),) = read(save(tmp_path, f"date,expiry,strike,right,bid,ask\n{dates},1,C,1,2"))
    assert message["ts_ns"] == ns("2018-01-05T16:00-05:00")


def test_a_date_from_the_flag_keeps_the_files_clock(tmp_path):
    path = save(tmp_path, PLAIN.replace("2024-02-01 16:00", "15:45"))
    assert read(path, time="2024-02-01")[0][1]["ts_ns"] == ns("2024-02-01T15:45-05:00")


def test_a_rate_in_percent_and_one_that_varies(tmp_path):
    text, notes = (
        PLAIN.replace("spot", "Rate (%)").replace("4890.5", "0.4", 1).replace("4890.5", "0.5"),
        [],
    )
    assert read(save(tmp_path, text), notes=notes)[0][1]["rate"] == 0.004
    assert any("rate differs" in note for note in notes)


def test_parts_of_a_chain_with_their_own_times_are_one_snapshot(tmp_path):
    later = PLAIN.partition("\n")[2].replace("16:00", "16:00:01").replace("03-15", "04-19")
    ((_, message),) = read(save(tmp_path, PLAIN + later))
    assert (message["ts_ns"], len(message["bid"])) == (CLOSE + 10**9, 8)


def test_a_premium_in_coin_is_known_by_its_names_or_needs_its_flag(tmp_path):
    lines = [
        f"1622520046,BTC-25JUN21-{k}-C,BTC,40000,{1 - k / 40000},{1.01 - k / 40000}"
        for k in (10_000, 20_000, 30_000)
    ]
    path = save(
        tmp_path,
        "\n".join(
            [
                "[QUOTE_UNIXTIME], [INSTRUMENT_NAME], [BASE_CURRENCY], "
                "[UNDERLYING_PRICE], [BID_PRICE], [ASK_PRICE]",
                *lines,
            ]
        ),
    )
    plain = PLAIN.replace("1101.5,1103.25", "0.2,0.3").replace("16:00", "1{}:00")
    with pytest.raises(InputError, match="--premium coin"):
        read(save(tmp_path, "".join(plain.replace("{}", h) for h in "123"), "plain.csv"))
    ((symbol, message),) = read(path)
    assert (symbol, rows_of(message)[0][:4]) == (
        "BTC",
        (ns("2021-06-25T08:00Z"), 10_000, True, 30_000),
    )


def test_a_bad_row_is_left_out_and_named(tmp_path):
    notes = []
    text = (
        PLAIN
        + "SPX,2024-02-01 16:00,2024-03-15,5000,call,abc,2,1\n"
        + "SPX,2024-02-01 16:00,2024-03-15,5,100,call,1,2,3\n"
    )
    assert_is_the_chain(read(save(tmp_path, text), notes=notes))
    assert (
        "unreadable rows are left out: 2; the first is line 6: bid is 'abc', not a number" in notes
    )


@pytest.mark.parametrize(
    ("text", "options", "named"),
    [
        ("", {}, "empty"),
        (PLAIN.partition("\n")[0], {}, "no rows"),
        (bytes(range(256)) * 9, {}, "no header row"),
        (PLAIN.replace("2024-03-15", "soon"), {}, "line 2: expiry is 'soon'"),
        ("date;expiry;strike;right;bid;ask\n2024-02-01;2024-03-15;4.900;C;1;2", {}, "--decimal"),
        (gzip.compress(PLAIN.encode())[:-30], {}, "damaged"),
        (gzip.compress(PLAIN.encode() + b"\n" * 10**7), {"max_bytes": 10**5}, "--max-bytes"),
        (gzip.compress(b"x" * 10**7), {}, "a line is over"),
        (PLAIN, {"max_rows": 3}, "--max-rows"),
        (PLAIN.replace("spot", "spot,note").replace("4890.5", '4890.5,"', 1), {}, "quote mark"),
        (
            "date,time,expiry,strike,right,bid,ask\n2024-02-01,36000,2024-03-15,1,C,1,2",
            {},
            "disagree",
        ),
        ('{"data": [', {}, "not valid JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_an_unreadable_file_is_named(tmp_path, text, options, named):
    with pytest.raises(InputError, match=rf"spx\.csv: .*{named}"):
        read(save(tmp_path, text), **options)


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-15",
        "2024/3/15",
        "20240315",
        "3/15/2024",
        "15MAR2024",
        "Friday, March 15th, 2024",
        "15 Mar 24",
        "2024-03-15T00:00:00.000",
    ],
)
def test_date_spellings(text):
    assert parse_stamp(text, day_first=False).day == date(2024, 3, 15)


@pytest.mark.parametrize("scale", [1, 10**3, 10**6, 10**9])
def test_unix_time_in_any_unit(scale):
    assert parse_stamp(str(CLOSE // 10**9 * scale), False) == (date(2024, 2, 1), time(21), "UTC")


@pytest.mark.parametrize("text", ["1,2", "1.2.3", "12abc", "1_000", "inf"])
def test_what_is_not_a_number_is_not_read_as_one(text):
    with pytest.raises(ValueError, match="not a number"):
        parse_number(text, ".")
