"""The real chains and streams that are scored, read from the folder that SHARED_DATA names.

A third of the data is held out of tuning: every third file of chains, every third stock by the
checksum of its name, and the last third of each stream. docs/accuracy.md lists the exceptions.
"""

from functools import partial
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd

from tests.score.ticks import KEY, Tick, live_contracts
from tests.support import COLUMNS, shared, snapshots

LIQUID = {
    "SPX 2008-11": "spx_2008-11_daily.csv",
    "SPX 2011-01-24": "spx_2011-01-24_cboe.csv",
    "SPX 2019": "spx_2019_daily",
    "SPX 2020-03-20": "spx_2020-03-20_cboe.dat",
    "SPX 2023-06-09": "spx_2023-06-09_cboe.csv",
    "SPX 2023-09-14": "american/spx_2023-09-14.csv.gz",
    "SPX 2026-08-19": "spx_2026-08-19_cboe.csv.gz",
    "SPX 2026-08-20": "spx_2026-08-20_cboe.csv.gz",
    "RUT 2023-09-20": "rut_2023-09-20_cboe.json",
    "SPY 2022-07-12": "american/spy_2022-07-12.json.gz",
    "SPY 2023-09-14": "american/spy_2023-09-14.csv.gz",
    "XSP 2023-09-14": "american/xsp_2023-09-14.csv.gz",
    "SPY 2025-06-06": "american/spy_2025-06-06.json.gz",
    "SPY 2026-08-19": "american/spy_2026-08-19.csv.gz",
    "SPY 2026-08-20": "american/spy_2026-08-20.csv.gz",
    "AAPL 2025-06-06": "american/aapl_2025-06-06.json.gz",
    "NVDA 2025-06-06": "american/nvda_2025-06-06.json.gz",
    "TSLA 2025-06-06": "american/tsla_2025-06-06.json.gz",
}
OTHER = {
    "SPX 2004-01-02": "spx_2004-01-02_datashop_eod.csv",
    "SPX 2011-01": "spx_2011-01_ivolatility.csv",
    "SPX 2020-12-01": "spx_2020-12-01_optionmetrics.csv",
    "SPX 2022-12-12, mostly zeros": "spx_2022-12-12_cboe_mostly_zeros.csv",
    "SPX 2026-03-13, calls only": "spx_2026-03-13_yfinance.csv",
    "KO 2026-07-16": "american/ko_2026-07-16.json.gz",
    "GME 2026-07-10": "american/gme_2026-07-10.json.gz",
    "AMC 2026-07-10": "american/amc_2026-07-10.json.gz",
    "BTC 2021-06": "btc_2021-06_optionsdx.txt",
}
READ_AS = {
    "SPX 2026-03-13, calls only": {
        "time": "2026-03-13 16:00",
        "rate": 0.037,
        "dividend_yield": 0.012,
    },
    "BTC 2021-06": {"premium": "coin", "calendar": "24/7"},
}
STOCKS = {
    "52 stocks, Cboe": "stocks/us_stocks_2026-07_cboe.csv.gz",
    "335 stocks, Yahoo": "stocks/us_stocks_2026-08-21_yahoo.csv.gz",
}
STREAMS = {
    "GOOG by the minute": "streams/goog_2015-12-24_1min_changes.csv.gz",
    "FOXA by the minute": "streams/foxa_2013-07-02_1min_changes.csv.gz",
    "ES by the minute": "streams/es_2020-01-06_1min_changes.csv.gz",
    "AAPL by the hour": "streams/aapl_2014-06-06_hourly_changes.csv.gz",
    "Deribit every 6 hours": "streams/deribit_2026-02_6hourly.csv.gz",
    "SPX by the minute": "spx_2018-01-05_datashop_1min.csv.gz",
}
_NIGHT_NS = 8 * 3600 * 10**9


class Book(NamedTuple):
    """All of a symbol's quotes at one tick of a stream."""

    snapshot: dict
    is_new: np.ndarray
    """Whether each row was quoted at this tick, and does not merely stand from an earlier one."""


def _plain(name):
    """Reads a file in the plain layout. Unmarked times are New York's, and a date is its close."""

    def instants(texts, hour):
        codes, distinct = pd.factorize(texts)
        times = (pd.Timestamp(f"{t} {hour}:00" if len(t) == 10 else t) for t in distinct)
        aware = (t if t.tz else t.tz_localize("America/New_York") for t in times)
        return np.array([t.value for t in aware])[codes]

    frame = pd.read_csv(shared(f"chains/{name}")).fillna({"bid": 0, "ask": 0})
    return frame.assign(
        ts_ns=instants(frame["time"], 0),
        expiry_ns=instants(frame["expiry"], 16),
        is_call=frame["right"] == "call",
    )


def _snapshot(frame, newest):
    """Returns the quotes of `frame` as a message, with the time and spot of `newest`."""
    spot = float(newest["spot"].iloc[0])
    header = {
        "seq": 1,
        "ts_ns": int(newest["ts_ns"].iloc[0]),
        "spot": spot if spot > 0 else None,
        "snapshot": True,
    }
    return header | {name: frame[name].to_numpy() for name in COLUMNS}


def stock_chains(name):
    """Returns the last snapshot of each symbol in a file of stocks."""
    chains = {}
    for symbol, frame in _plain(name).groupby("symbol"):
        last = frame[frame["ts_ns"] == frame["ts_ns"].max()]
        chains[symbol] = _snapshot(last, last)
    return chains


def books(name):
    """Returns, for each symbol of a stream, its `Book` at every tick.

    In a file of changes, a quote stands until it is replaced or the day ends.
    """
    if not name.startswith("streams/"):
        return {"SPX": [Book(each, np.ones(len(each["bid"]), bool)) for each in snapshots(name)]}
    found = {}
    for symbol, frame in _plain(name).groupby("symbol"):
        found[symbol] = []
        book = frame[:0]
        before_ns = 0
        for ts_ns, new in frame.groupby("ts_ns"):
            stands = "changes" in name and ts_ns - before_ns <= _NIGHT_NS
            book = pd.concat([book, new]) if stands else new
            book = book[book["expiry_ns"] > ts_ns].drop_duplicates(KEY, keep="last")
            found[symbol].append(Book(_snapshot(book, new), book["ts_ns"].to_numpy() == ts_ns))
            before_ns = ts_ns
    return found


def is_opening(before, snapshot):
    """Returns whether a night has passed between two snapshots."""
    return snapshot["ts_ns"] - before["ts_ns"] > _NIGHT_NS


def is_held_out(symbol):
    """Returns whether a stock is held out of tuning."""
    return crc32(symbol.encode()) % 3 == 0


def in_last_third(number, day):
    """Returns whether the tick with that number is in the part of a stream that is held out."""
    return 3 * number >= 2 * len(day)


def stream(path):
    """Yields each tick of a stream as a snapshot."""
    for symbol, day in books(path).items():
        for number, book in enumerate(day):
            message = book.snapshot | {"seq": number + 1}
            yield Tick(symbol, message, book.snapshot, in_last_third(number, day))


def stocks(path):
    """Yields one snapshot for each symbol in a file of stocks."""
    for symbol, message in stock_chains(path).items():
        yield Tick(symbol, message, live_contracts(message), is_held_out(symbol))


def chains(paths):
    """Returns, for each named file of chains, a function that yields its snapshots."""
    return {
        name: partial(_chain, name, path, number % 3 == 2)
        for number, (name, path) in enumerate(paths.items())
    }


def _chain(name, path, held_out):
    for message in snapshots(path, **READ_AS.get(name, {})):
        yield Tick(name.split()[0], message, live_contracts(message), held_out)
