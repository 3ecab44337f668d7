"""The published columns: `price`, `fair` and the Greeks."""

import numpy as np
import pytest
from scipy.stats import norm

from ngarch.daemon import Flag
from ngarch.surrogate import Params, reference_price
from ngarch.surrogate._options.black import option_price, time_values
from tests.support import (
    DAY,
    NOW,
    PARAMS,
    blank,
    fit_of,
    held_out,
    make_engine,
    market,
    plus,
    row_of,
    shipped,
    strike_arbitrage,
    surface_arbitrage,
    tick,
)


def bent(params, *, steps, strike, forward, is_call, level=1.0):
    """A market that NGARCH cannot fit: its smile, with a wave in it."""
    k = np.log(strike / forward)
    s, d = shipped()._deviations(params, steps, k)
    return option_price(
        time_values(k, level * s * (1 + 0.02 * np.sin(2 * d))), strike, forward, is_call
    )


def answer(message):
    return tick(make_engine(calendar="24/7"), message)


def inside(message, prices, column):
    return (message["bid"] <= prices[column]) & (prices[column] <= message["ask"])


def test_price_is_the_pure_model_at_the_published_terms():
    fit, prices = answer(market(pricer=bent))
    expiry = np.searchsorted(fit["expiries"]["expiry_ns"], prices["expiry_ns"])
    steps, forward, discount = (
        np.array(fit["expiries"][n])[expiry] for n in ("steps", "forward", "discount")
    )
    contracts = {
        "steps": steps,
        "strike": prices["strike"],
        "forward": forward,
        "is_call": prices["is_call"],
    }
    np.testing.assert_allclose(
        prices["price"], discount * shipped().price(Params(**fit["params"]), **contracts), rtol=2e-4
    )


def test_fair_is_inside_spreads_that_it_has_not_seen_even_on_the_last_day():
    message = market(days=(1, 3, 30, 90, 250), strikes=41, pricer=bent)
    hidden = held_out(message)
    fit, prices = answer(blank(message, hidden))
    assert inside(message, prices, "price")[hidden].mean() < 0.6
    assert inside(message, prices, "fair")[hidden].mean() > 0.95
    assert strike_arbitrage(fit, prices) < 1e-10


def test_fair_covers_a_same_day_expiry():
    strike, expiry = np.linspace(99, 101, 21), NOW + DAY // 10
    k = np.log(strike / 100)
    price = option_price(time_values(k, 0.006 + 12 * k**2 - 0.1 * k), strike, 100, strike > 100)
    extra = zip([expiry] * 21, strike, strike > 100, 0.98 * price, 1.02 * price, strict=True)
    _, prices = answer(plus(market(), *extra))
    np.testing.assert_allclose(prices["fair"][:21], price, rtol=0.02)


def test_the_correction_is_carried_to_an_unquoted_expiry():
    message = market(days=(30, 60, 90, 250), strikes=25, pricer=bent)
    hidden = message["expiry_ns"] == NOW + 60 * DAY
    _, prices = answer(blank(message, hidden))
    miss = {
        name: np.abs(prices[name] - (message["bid"] + message["ask"]) / 2)[hidden].mean()
        for name in ("fair", "price")
    }
    assert miss["fair"] < miss["price"] / 4


def test_one_quote_moves_its_expiry_and_leaves_the_far_wing_worthless():
    expiry = NOW + 2 * DAY
    model = row_of(answer(plus(market(), (expiry, 100.0, False, 0, 0)))[1], expiry, 100, False)[
        "price"
    ]
    _, prices = answer(
        plus(market(), (expiry, 100.0, False, 1.2 * model, 1.2 * model), (expiry, 5.0, False, 0, 0))
    )
    assert 1.02 * model < row_of(prices, expiry, 100, False)["fair"] < 1.201 * model
    assert row_of(prices, expiry, 5, False)["fair"] < 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_fair_is_free_of_strike_arbitrage_whatever_the_quotes(seed):
    message = market(strikes=40, spread=1e-4)
    scale = np.repeat(np.exp(0.1 * np.random.default_rng(seed).normal(size=160)), 2)
    wings = [
        (NOW + 30 * DAY, strike, right, 0, 0)
        for strike in np.arange(5.5, 400, 7)
        for right in (0, 1)
    ]
    fit, prices = answer(
        plus(message | {side: message[side] * scale for side in ("bid", "ask")}, *wings)
    )
    assert strike_arbitrage(fit, prices) < 1e-10


def test_calendar_arbitrage_in_the_quotes_is_not_in_fair():
    def inverted(params, **contracts):
        return bent(params, **contracts, level=np.where(contracts["steps"] == 31, 0.9, 1.0))

    fit = fit_of(market(days=(10, 30, 31, 90), pricer=inverted), calendar="24/7")
    assert not (fit.prices["flags"] & Flag.CALENDAR_ARBITRAGE).any()
    assert surface_arbitrage(fit.surface) < 1e-6


@pytest.mark.parametrize("has_spot", [True, False])
def test_greeks_match_differences(has_spot):
    message = market(spread=1e-4)
    _, prices = answer(message if has_spot else message | {"spot": None})
    steps, strike = (prices["expiry_ns"] - NOW) / DAY, prices["strike"]
    growth, bump = np.exp(0.03 * steps / 365), 0.05
    down, mid, up = (
        reference_price(
            PARAMS, steps=steps, strike=strike, forward=spot * growth, is_call=prices["is_call"]
        )
        / growth
        for spot in (100 - bump, 100, 100 + bump)
    )
    np.testing.assert_allclose(prices["delta"], (up - down) / (2 * bump), atol=3e-4)
    np.testing.assert_allclose(prices["gamma"], (up - 2 * mid + down) / bump**2, rtol=0.01)

    def black_call(vol):
        s = vol * np.sqrt(steps / 365)
        d1 = np.log(100 * growth / strike) / s + s / 2
        return 100 * norm.cdf(d1) - strike / growth * norm.cdf(d1 - s)

    vega = (
        black_call(prices["implied_vol"] + 1e-5) - black_call(prices["implied_vol"] - 1e-5)
    ) / 2e-5
    np.testing.assert_allclose(prices["vega"], vega, rtol=1e-4)
