"""Hundreds of real stocks, and SPY's dividends, with nothing given."""

import numpy as np
import pandas as pd
import pytest

from ngarch.daemon import Flag
from tests.score.feeds import STOCKS, stock_chains
from tests.support import DAY, fit_of, inside_spread, ns, rows, snapshots

_BENIGN = int(Flag.USED | Flag.EXTRAPOLATED)


@pytest.mark.parametrize("name", STOCKS)
def test_stocks_are_american_at_a_money_market_rate_and_free_of_early_exercise_arbitrage(name):
    fits = [fit_of(message, symbol) for symbol, message in stock_chains(STOCKS[name]).items()]
    fits, rates = [found for found in fits if found.message["status"] != "no_fit"], []
    for found in fits:
        fit, frame = found.message, pd.DataFrame(found.prices)
        sound = frame[frame["flags"] <= _BENIGN]
        exercise = np.where(sound["is_call"], 1, -1) * (fit["spot"] - sound["strike"])
        earlier = sound.groupby(["strike", "is_call"])["fair"].cummax()
        assert (sound["fair"] >= np.maximum(exercise, earlier) - 1e-9).all(), fit["symbol"]
        if fit["status"] == "ok":
            rates.append(-2 * np.log(found.surface.discount(fit["ts_ns"] + 365 * DAY // 2)))
    assert np.mean([found.message["exercise"] == "american" for found in fits]) >= 0.98
    assert np.mean(np.abs(np.array(rates) - 0.04) <= 0.01) >= 0.9


@pytest.mark.parametrize(
    ("name", "ex_date", "paid"),
    [
        ("2022-07-12.json", "2022-09-16", 1.60),
        ("2023-09-14.csv", "2023-09-15", 1.58),
        ("2025-06-06.json", "2025-06-20", 1.76),
        ("2026-08-19.csv", "2026-09-18", 1.80),
        ("2026-08-20.csv", "2026-09-18", 1.80),
    ],
)
def test_spy_has_its_next_dividend_and_no_earnings(name, ex_date, paid):
    fit = fit_of(snapshots(f"american/spy_{name}.gz")[0], "SPY").message
    (ex_ns, cash), *later = fit["dividends"]
    assert later[:2] == [[ex_ns + 91 * DAY, cash], [ex_ns + 182 * DAY, cash]]
    assert (cash, fit["events"]) == (pytest.approx(paid, rel=0.15), [])
    assert abs(ex_ns - ns(f"{ex_date}T12:00Z")) < DAY


def test_growth_stocks_have_earnings_and_no_dividend():
    amazon = fit_of(stock_chains(STOCKS["52 stocks, Cboe"])["AMZN"], "AMZN").message
    tesla = fit_of(snapshots("american/tsla_2025-06-06.json.gz")[0], "TSLA").message
    assert amazon["dividends"] == tesla["dividends"] == []
    assert ns("2026-07-24T20:00Z") < amazon["events"][0] < ns("2026-07-31T20:00Z")
    assert amazon["rmse_vol"] <= 0.013


def test_wide_lopsided_pairs_do_not_outweigh_the_tight_ones_within_them():
    """Most pairs of two of its expiries are 40 wide."""
    (message,) = snapshots("american/xsp_2023-09-14.csv.gz")
    found = fit_of(message, "XSP")
    assert found.message["inside_all"] > 0.999
    assert inside_spread(found.prices, rows(message, message["bid"] > 0)).mean() > 0.999
