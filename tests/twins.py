"""Made-up twins of real stocks, whose dividends, borrow and earnings are known.

A twin has the real stock's time, spot, contracts and widths of spread, and about its volatility.
Its prices and its terms are made up. Some twins pay no dividend, and some have no earnings.
"""

from zlib import crc32

import numpy as np
import pandas as pd

from tests.score.feeds import is_held_out, stock_chains
from tests.score.ticks import Tick, live_contracts, two_sided
from tests.stock import (
    SESSIONS_A_QUARTER,
    SESSIONS_A_YEAR,
    Stock,
    quotes_around,
    sessions,
    trading_years,
)
from tests.support import COLUMNS, DAY, blank

_PAYERS = 0.6
_YIELDS = 0.01, 0.05
_REPORTERS = 0.7
_MOVES = 2.5, 6.0  # The move on earnings, in standard deviations of an ordinary day.
_HARD_TO_BORROW = 0.2
_HARD_BORROWS = 0.01, 0.08
_EASY_BORROWS = 0.0, 0.005
_SHORT_VOLS = 0.8, 1.25  # Over the long volatility. A slope must not be taken for earnings.
_VOLS = 0.12, 1.2


def twins(path, seed=0):
    """Yields a snapshot for each stock of a shared file that has a spot and a quoted strike.

    The message states no terms. The tick's `stock` has the true ones, and its `truth` has the
    quotes with their `true` prices.
    """
    for symbol, snapshot in stock_chains(path).items():
        real = live_contracts(snapshot)
        vol = _strike_vol(real)
        if vol is None:
            continue
        rng = np.random.default_rng([seed, crc32(symbol.encode())])
        stock = _draw(real["ts_ns"], real["spot"], vol, rng)
        price = stock.prices(real)
        width = real["ask"] - real["bid"]
        no_market = (real["ask"] <= 0) | (width < 0)
        message = blank(real | quotes_around(price, np.maximum(width, 0.01), rng), no_market)
        truth = {name: message[name] for name in COLUMNS} | {"true": price}
        yield Tick(symbol, message, truth, is_held_out(symbol), stock)


def _strike_vol(real):
    """Returns a rough volatility from the cheapest strike at about two months, or None."""
    quotes = pd.DataFrame({name: real[name] for name in COLUMNS})[two_sided(real)]
    mids = (quotes["bid"] + quotes["ask"]) / 2
    strikes = mids.groupby([quotes["expiry_ns"], quotes["strike"]]).sum(min_count=2).dropna()
    if strikes.empty or not real["spot"]:
        return None
    cheapest = strikes.groupby("expiry_ns").min()
    expiry_ns = min(cheapest.index, key=lambda each: abs(each - real["ts_ns"] - 60 * DAY))
    deviation = np.sqrt(np.pi / 2) * cheapest[expiry_ns] / real["spot"]
    return float(np.clip(deviation / np.sqrt(trading_years(real["ts_ns"], expiry_ns)), *_VOLS))


def _draw(ts_ns, spot, vol, rng):
    """Returns a stock with terms drawn at random. Dividends and earnings come each quarter."""
    days = sessions()
    tomorrow = np.searchsorted(days.open_ns, ts_ns, side="right")
    ex_dates = days.ex_dates(tomorrow + rng.integers(SESSIONS_A_QUARTER))
    reports = days.reports(tomorrow + rng.integers(SESSIONS_A_QUARTER))
    cash = round(spot * rng.uniform(*_YIELDS) / 4, 2)
    pays = rng.random() < _PAYERS
    has_earnings = rng.random() < _REPORTERS
    borrows = _HARD_BORROWS if rng.random() < _HARD_TO_BORROW else _EASY_BORROWS
    return Stock(
        ts_ns=ts_ns,
        spot=spot,
        vol=vol,
        short_vol=vol * rng.uniform(*_SHORT_VOLS),
        borrow=rng.uniform(*borrows),
        dividends=tuple((ex_ns, cash) for ex_ns in ex_dates) if pays else (),
        events=tuple(reports) if has_earnings else (),
        event_move=rng.uniform(*_MOVES) * vol / np.sqrt(SESSIONS_A_YEAR),
    )
