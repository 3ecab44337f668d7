"""American chains, priced by QuantLib, through the engine."""

from functools import cache

import numpy as np
import pytest

from ngarch.daemon import Flag
from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.replay._heston.day import Day
from ngarch.replay._options import HestonOptions
from tests.quantlib import Stock
from tests.support import DAY, NOW, blank, inside_spread, make_engine, rows, tick
from tests.truth import Truth

DAYS = (7, 21, 35, 63, 91, 182, 365)
PAYER = Stock(dividends=((28, 1.0),))
STOCKS = {"plain": Stock(), "payer": PAYER, "hard to borrow": Stock(dividend_yield=0.25)}


def vol_at(days, strike):
    d = np.log(strike / 100) / (0.3 * np.sqrt(days / 365))
    return 0.3 * (1 - 0.05 * d + 0.012 * d * d)


@cache
def chain(stock, american=True):
    listed = [
        (days, strike, is_call)
        for days in DAYS
        for strike in np.unique(
            np.round(100 * np.exp(0.3 * np.sqrt(days / 365) * np.linspace(-2, 2, 17)))
        )
        for is_call in (False, True)
    ]
    true = np.array([stock.price(d, k, vol_at(d, k), c, american, grid=100) for d, k, c in listed])
    (days, strike, is_call), half = map(np.array, zip(*listed, strict=True)), 0.015 + 0.001 * true
    quotes = {"bid": np.maximum(true - half, 0), "ask": true + half}
    header = {"seq": 1, "ts_ns": NOW, "snapshot": True, "spot": stock.spot}
    return header | {"expiry_ns": NOW + days * DAY, "strike": strike, "is_call": is_call} | quotes


def answer(message, symbol="XYZ", **options):
    return tick(make_engine(calendar="24/7", **options), message, symbol)


def rates(fit):
    return -np.log(fit["expiries"]["discount"]) * 365 / np.array(DAYS)


@pytest.mark.parametrize("name", STOCKS)
@pytest.mark.parametrize("spot", [100.0, 100.5, None], ids=["spot", "after hours", "no spot"])
def test_style_spot_rate_and_forwards_are_implied(name, spot):
    stock = STOCKS[name]
    fit, prices = answer(chain(stock) | {"spot": spot})
    assert (fit["exercise"], fit["status"]) == ("american", "ok")
    assert inside_spread(prices, chain(stock)).mean() > (0.9 if stock.dividends else 0.98)
    assert fit["spot"] == pytest.approx(100, abs=0.04)
    np.testing.assert_allclose(rates(fit)[-3:], stock.rate, atol=0.01 if stock.dividends else 0.003)
    np.testing.assert_allclose(
        fit["expiries"]["forward"], list(map(stock.forward, DAYS)), rtol=2e-3
    )
    exercise = np.where(prices["is_call"], 1, -1) * (fit["spot"] - prices["strike"])
    assert (np.minimum(prices["price"], prices["fair"]) >= exercise).all()


def test_a_near_dividend_is_implied_from_the_step_in_the_forwards():
    ((ex_ns, cash),) = answer(chain(PAYER))[0]["dividends"]
    assert (21 * DAY < ex_ns - NOW <= 35 * DAY, cash) == (True, pytest.approx(1.0, abs=0.1))
    assert (
        answer(chain(Stock()))[0]["dividends"]
        == answer(chain(STOCKS["hard to borrow"]))[0]["dividends"]
        == []
    )


def test_an_implied_dividend_is_dropped_on_the_first_tick_after_it_goes_ex():
    engine = make_engine(calendar="24/7")
    assert tick(engine, chain(PAYER), "XYZ")[0]["dividends"]
    later = chain(Stock(spot=99.0)) | {"seq": 2, "ts_ns": NOW + DAY // 12}
    assert tick(engine, later, "XYZ")[0]["dividends"] == []


def test_given_dividends_are_used_last_as_the_rate_does_and_price_an_unquoted_expiry():
    engine, given = make_engine(calendar="24/7"), [[NOW + 28 * DAY, 1.0]]
    hidden = chain(PAYER)["expiry_ns"] == NOW + 35 * DAY
    fit, _ = tick(engine, blank(chain(PAYER), hidden) | {"dividends": given}, "XYZ")
    assert (fit["dividends"], fit["inside_all"] > 0.99) == (given, True)
    assert fit["expiries"]["forward"][2] == pytest.approx(PAYER.forward(35), abs=0.02)
    assert (
        tick(engine, rows(chain(PAYER), [], seq=2, snapshot=False), "XYZ")[0]["dividends"] == given
    )
    assert tick(engine, chain(PAYER) | {"seq": 3, "dividends": []}, "XYZ")[0]["dividends"] == []


def test_price_and_its_greeks_are_the_american_ones():
    stock, prices = Stock(), answer(chain(Stock()))[1]
    for row in np.flatnonzero(~prices["is_call"] & (prices["expiry_ns"] > NOW + 60 * DAY))[::5]:
        days, vol = (prices["expiry_ns"][row] - NOW) // DAY, prices["implied_vol"][row]
        down, mid, up = (
            stock.price(days, prices["strike"][row], vol + bump, False) for bump in (-1e-3, 0, 1e-3)
        )
        assert prices["price"][row] == pytest.approx(mid, abs=0.03)
        assert prices["vega"][row] == pytest.approx((up - down) / 2e-3, abs=2.0)
    deep = (prices["strike"] > 165) & (prices["is_call"] == 0)
    np.testing.assert_allclose(prices["delta"][deep], -1, atol=0.003)


@pytest.mark.parametrize("stock", STOCKS.values())
def test_european_chains_are_found_to_be(stock):
    fit, prices = answer(chain(stock, american=False))
    assert (fit["exercise"], fit["status"]) == ("european", "ok")
    np.testing.assert_array_equal(
        prices["fair"], answer(chain(stock, american=False), "SPX")[1]["fair"]
    )


@pytest.mark.parametrize("american", [True, False])
@pytest.mark.parametrize("source", ["message", "setting", "root"])
def test_a_style_that_the_quotes_contradict_is_degraded(american, source):
    wrong, message = "european" if american else "american", chain(Stock(), american)
    if source == "message":
        fit, _ = answer(message | {"exercise": wrong})
    else:
        fit, _ = (
            answer(message, exercise=wrong)
            if source == "setting"
            else answer(message, "SPX" if american else "SPY")
        )
    assert (fit["exercise"], fit["status"]) == (wrong, "degraded")
    assert "exercise_mismatch" in fit["reasons"]
    assert fit["inside_all"] < 0.9


def test_a_feed_that_starts_with_a_few_quotes_finds_the_style_as_the_rest_come():
    engine, message = make_engine(calendar="24/7"), chain(Stock())
    order = np.random.default_rng(0).permutation(len(message["bid"]))
    for seq, part in enumerate([*np.array_split(order, 30), *[[]] * 3], 1):
        fit, prices = tick(
            engine, rows(message, np.array(part, int), seq=seq, snapshot=False), "XYZ"
        )
    assert (fit["exercise"], fit["status"]) == ("american", "ok")
    assert inside_spread(prices, message).mean() > 0.95


@pytest.mark.parametrize("feed", ["snapshots", "rotating"])
def test_a_stock_with_dividends_and_earnings_is_followed_through_a_day(feed):
    options, exchange = (
        HestonOptions(scenario="stock", interval=300, ticks=25),
        load_exchange("XNYS"),
    )
    engine, sent = (
        make_engine(),
        Day(options.model_copy(update={"feed": feed, "period": 2}), exchange),
    )
    for message, truth in zip(sent, Day(options, exchange).snapshots(), strict=True):
        fit, prices = tick(engine, message, "XYZ")
        vouched = rows(truth, prices["flags"] & Flag.DOUBTFUL == 0)
        assert inside_spread(prices, vouched).mean() > (0.98 if feed == "snapshots" else 0.85)
    assert (fit["exercise"], fit["status"]) == ("american", "ok")
    assert fit["event_move"] == pytest.approx(0.05, rel=0.1)


def test_inside_all_counts_the_quotes_in_the_money_too():
    message = Truth().snapshot()
    inside = (
        (message["strike"] < 3900) & message["is_call"] & (np.arange(len(message["bid"])) % 10 == 1)
    )
    fit, _ = answer(message | {side: message[side] + 9 * inside for side in ("bid", "ask")}, "SPX")
    assert fit["inside_spread"] == 1
    assert fit["inside_all"] == pytest.approx(1 - inside.mean(), abs=0.005)
