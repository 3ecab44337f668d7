"""All that is scored: real chains and streams, and made-up faults.

A third of the real data is held out of tuning: every third file of chains, every third stock by the
checksum of its name, and the last third of each stream. docs/accuracy.md lists the exceptions.
"""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd

from tests import faults
from tests.support import COLUMNS, rows, shared, snapshots
from tests.truth import EXPIRIES, LISTED, START, Truth


class Tick(NamedTuple):
    symbol: str
    message: dict
    truth: dict | Truth
    """The quotes that `fair` is held against, or the market that makes them."""
    held_out: bool = False


class Feed(NamedTuple):
    group: str
    name: str
    ticks: Callable[[], Iterable[Tick]]
    settings: tuple = ()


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
KEY = list(COLUMNS[:3])
_NIGHT_NS = 8 * 3600 * 10**9


def plain(name):
    """A file in the plain layout. Its times are New York's unless marked; a date is its close."""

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


def snapshot_of(frame, newest=None):
    ts_ns, spot = (
        (frame if newest is None else newest)[["ts_ns", "spot"]].iloc[:1].to_numpy(object)[0]
    )
    header = {"seq": 1, "ts_ns": int(ts_ns), "spot": spot if spot > 0 else None, "snapshot": True}
    return header | {name: frame[name].to_numpy() for name in COLUMNS}


def stock_chains(name):
    """Each symbol's last snapshot."""
    return {
        symbol: snapshot_of(frame[frame["ts_ns"] == frame["ts_ns"].max()])
        for symbol, frame in plain(name).groupby("symbol")
    }


def books(name):
    """For each symbol of a stream, its whole book at every tick."""
    if not name.startswith("streams/"):
        return {"SPX": snapshots(name)}
    found = {}
    for symbol, frame in plain(name).groupby("symbol"):
        book, before_ns, found[symbol] = frame[:0], 0, []
        for ts_ns, new in frame.groupby("ts_ns"):
            stands = "changes" in name and ts_ns - before_ns <= _NIGHT_NS
            book = pd.concat([book, new]) if stands else new
            book, before_ns = (
                book[book["expiry_ns"] > ts_ns].drop_duplicates(KEY, keep="last"),
                ts_ns,
            )
            found[symbol].append(snapshot_of(book, new))
    return found


def _chain(name, path, held_out):
    for seq, message in enumerate(snapshots(path, **READ_AS.get(name, {})), 1):
        yield Tick(name.split()[0], message | {"seq": seq}, message, held_out)


def _stocks(path):
    for symbol, message in stock_chains(path).items():
        yield Tick(symbol, message, message, crc32(symbol.encode()) % 3 == 0)


def stream(path, parts=1):
    """Each contract is sent on one tick in so many, and all of them after a night."""
    for symbol, day in books(path).items():
        before_ns = 0
        for number, book in enumerate(day):
            message, opening = book | {"seq": number + 1}, book["ts_ns"] - before_ns > _NIGHT_NS
            if parts > 1 and not opening:
                keys = pd.DataFrame({name: book[name] for name in KEY})
                turn = pd.util.hash_pandas_object(keys, index=False).to_numpy() % parts
                message = rows(message, turn == number % parts, snapshot=False)
            before_ns = book["ts_ns"]
            yield Tick(symbol, message, book, 3 * number >= 2 * len(day))


def _made_up(make, *choices):
    """A feed for each way to choose the arguments."""
    for number, arguments in enumerate(product(*choices)):
        for truth, message in make(*arguments):
            yield Tick(f"X{number}", message, truth)


_PLACES, _SPOTS = (0, 2, -1), (START.spot, None)
_LATE = 3 * ["still"], 3 * [None], ["still", "live", "live"]
_FROZEN = faults.expiry(2), LISTED["expiry_ns"] > EXPIRIES[0], LISTED["strike"] < 3900
_FAULTS = {
    "Earnings; a takeover": (faults.unusual_market, (faults.Earnings, faults.Takeover)),
    "An expiry of stubs": (faults.stubs, _PLACES, (3, 5, 50)),
    "An expiry at a wild volatility": (
        lambda e, vol: faults.wild_expiry(e, vol=vol),
        (1, 2, 4),
        (0.07, 0.4),
    ),
    "An expiry at a wild forward": (
        lambda e, spot: faults.wild_expiry(e, spot=spot),
        _PLACES,
        (2000, 6000),
    ),
    "Contracts from before a split": (faults.before_a_split, _PLACES, (2, 10)),
    "One wild quote": (faults.one_wild_quote, (3, 4, 31), _PLACES, (0.1, 3, 25)),
    "A lopsided far expiry": (faults.lopsided_far_expiry,),
    "A part frozen as the spot moves": (faults.frozen_part, _FROZEN, (False, True), [-0.001]),
    "A part frozen as volatility moves": (faults.frozen_part, _FROZEN, (False, True), [0], [0.002]),
    "Wild quotes, then corrected": (faults.corrected, faults.WILD.values(), _PLACES, _SPOTS),
    "A jump, an expiry at a time": (faults.jump_in_turn, ((1, 2, 4), (4, 2, 0)), [-0.01], _LATE),
    "A false jump": (faults.jump_in_turn, [(None, 2, 1)], [0], _LATE),
    "A late message": (faults.late_message, _SPOTS),
    "An unquoted expiry beside a frozen one": (faults.unquoted_beside_frozen,),
    "A jump that few quotes show": (faults.move_seen_by_few, _SPOTS, (False, True), (-0.02, 0.01)),
    "A rise in volatility that few show": (
        faults.move_seen_by_few,
        _SPOTS,
        (False, True),
        [0],
        [0.22],
    ),
    "A new dividend, an expiry at a time": (faults.an_expiry_at_a_time, [faults.NewDividend]),
    "A lagging spot, an expiry at a time": (
        faults.an_expiry_at_a_time,
        [Truth],
        (1e-4, -2e-4),
        [30],
    ),
    "Steady updates, hours apart": (faults.steady_updates, (3600, 6 * 3600)),
    "Mixed faults": (faults.mixed_faults, range(12)),
}


def _chains(group, paths):
    for number, (name, path) in enumerate(paths.items()):
        yield Feed(group, name, partial(_chain, name, path, number % 3 == 2))


FEEDS = [
    *_chains("liquid", LIQUID),
    *_chains("other", OTHER),
    *(Feed("stocks", name, partial(_stocks, path)) for name, path in STOCKS.items()),
    *(Feed("whole", name, partial(stream, path)) for name, path in STREAMS.items()),
    *(Feed("fifths", name, partial(stream, path, 5)) for name, path in STREAMS.items()),
    *(
        Feed("faults", name, partial(_made_up, *recipe), (("calendar", "24/7"),))
        for name, recipe in _FAULTS.items()
    ),
]
