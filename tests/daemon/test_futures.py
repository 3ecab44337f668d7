"""Options whose expiries each have a future of their own, against QuantLib."""

from functools import cache

import numpy as np
import pytest

from ngarch.daemon import Flag
from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.replay._heston.day import Day
from ngarch.replay._options import HestonOptions
from tests.quantlib import Stock
from tests.support import DAY, NOW, fit_of, inside_spread, make_engine, tick

RATE = 0.045
# By days to expiry, the future and its volatility: a winter peak, after which total variance falls.
CURVE = {30: (80.0, 0.4), 60: (95.0, 0.5), 120: (130.0, 0.7), 180: (100.0, 0.4), 300: (85.0, 0.3)}


def value(days, strike, is_call, american, bump=0.0):
    future, vol = CURVE[days]
    return Stock(future + bump, RATE, RATE).price(days, strike, vol, is_call, american)


@cache
def chain(american):
    listed = [
        (days, round(future * np.exp(vol * (days / 365) ** 0.5 * d)), is_call)
        for days, (future, vol) in CURVE.items()
        for d in np.linspace(-1.8, 1.8, 15)
        for is_call in (False, True)
    ]
    true = np.array([value(*contract, american) for contract in listed])
    days, strike, is_call = map(np.array, zip(*listed, strict=True))
    contracts = {"expiry_ns": NOW + days * DAY, "strike": 1.0 * strike, "is_call": is_call}
    return contracts | {"ts_ns": NOW, "spot": 79.0, "bid": true - 0.02, "ask": true + 0.02}


@pytest.mark.parametrize("american", [True, False])
def test_each_expiry_is_priced_and_hedged_in_its_own_future(american):
    found = fit_of(chain(american) | {"on_futures": True})
    fit, prices = found.message, found.prices
    assert (fit["on_futures"], fit["exercise"]) == (True, "american" if american else "european")
    assert (fit["inside_all"], fit["dividends"], fit["events"]) == (1, [], [])
    assert not (prices["flags"] & (Flag.DOUBTFUL | Flag.CALENDAR_ARBITRAGE)).any()
    np.testing.assert_allclose(
        fit["expiries"]["forward"], [f for f, _ in CURVE.values()], atol=0.03
    )
    for row in range(0, len(prices["fair"]), 7):
        days = (prices["expiry_ns"][row] - NOW) // DAY
        contract = days, prices["strike"][row], prices["is_call"][row], american
        delta = value(*contract, 0.5) - value(*contract, -0.5)
        assert prices["fair_delta"][row] == pytest.approx(delta, abs=0.005)
    again = found.surface.price(prices["expiry_ns"], prices["strike"], prices["is_call"])
    np.testing.assert_allclose(again, prices["fair"], atol=0.01)


@pytest.mark.parametrize(("symbol", "on_futures"), [("VIX", True), ("CL", False), ("GOLD", False)])
def test_only_the_table_knows_a_future_by_its_name(symbol, on_futures):
    assert fit_of(chain(False), symbol).message["on_futures"] is on_futures


def test_a_heston_day_of_futures_is_followed():
    day = Day(HestonOptions(scenario="futures", interval=600, ticks=10), load_exchange("XNYS"))
    engine = make_engine()
    for message in day:
        fit, prices = tick(engine, message, "NG")
        assert (fit["on_futures"], fit["exercise"]) == (True, "american")
        assert inside_spread(prices, message).mean() > 0.98
        assert fit["status"] == "ok"
