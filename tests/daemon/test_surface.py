"""The fair surface, its Greeks and its errors, through the public engine."""

import numpy as np
import pytest
from scipy import interpolate
from scipy.stats import norm

from ngarch.daemon import Engine, Flag, Surface
from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.daemon._wire import decode_output, encoder
from ngarch.replay._heston.day import Day
from ngarch.replay._options import HestonOptions
from ngarch.surrogate import InputError
from tests.quantlib import Stock
from tests.support import DAY, NOW, blank, fit_of, held_out, market, ns, rows, surface_arbitrage

STOCKS = {
    "european": Stock(dividend_yield=0.02),
    "american": Stock(),
    "american, paying": Stock(dividends=((40, 1.5), (130, 1.5))),
}


def heston(**options):
    return Day(HestonOptions(**options), load_exchange("XNYS"))


def quoted_by(stock, american):
    listed = [
        (days, strike, is_call)
        for days in (30, 91, 182)
        for strike in np.arange(80.0, 121, 4)
        for is_call in (False, True)
    ]
    mid = np.array(
        [stock.price(d, k, 0.3 - 0.001 * (k - 100), c, american, grid=150) for d, k, c in listed]
    )
    days, strike, is_call = map(np.array, zip(*listed, strict=True))
    return {
        "ts_ns": NOW,
        "spot": 100.0,
        "rate": stock.rate,
        "expiry_ns": NOW + days * DAY,
        "strike": strike,
        "is_call": is_call,
        "bid": mid - 0.004,
        "ask": mid + 0.004,
        "exercise": "american" if american else "european",
        "dividends": [(NOW + ex * DAY, cash) for ex, cash in stock.dividends],
    }


@pytest.mark.parametrize("name", STOCKS)
def test_greeks_are_quantlibs_differences_at_the_fair_volatility(name):
    stock, american = STOCKS[name], name != "european"
    fit = fit_of(quoted_by(stock, american), calendar="24/7")
    prices = fit.prices
    for row in np.flatnonzero(np.isin(prices["strike"], (92, 100, 108))):
        ours = {column: values[row] for column, values in prices.items()}
        days = (ours["expiry_ns"] - NOW) // DAY

        def price(sooner=0, vol=0.0, ours=ours, days=days, **changes):
            paid = tuple((ex - sooner, cash) for ex, cash in stock.dividends)
            contract = days - sooner, ours["strike"], ours["fair_vol"] + vol, ours["is_call"]
            return stock._replace(dividends=paid, **changes).price(*contract, american, grid=150)

        here, up, down = price(), price(spot=100.5), price(spot=99.5)
        assert ours["fair"] == pytest.approx(here, abs=0.012)
        assert ours["fair_delta"] == pytest.approx(up - down, abs=0.004)
        assert ours["fair_gamma"] == pytest.approx(4 * (up - 2 * here + down), rel=0.05)
        assert ours["fair_vega"] == pytest.approx(
            100 * (price(vol=0.005) - price(vol=-0.005)), rel=0.05 if american else 0.002
        )
        assert ours["fair_rho"] == pytest.approx(
            100 * (price(rate=0.055) - price(rate=0.045)), rel=0.06 if american else 0.002
        )
        assert ours["fair_theta"] == pytest.approx(182.5 * (price(1) - price(-1)), rel=0.04)
    again = fit.surface.price(prices["expiry_ns"], prices["strike"], prices["is_call"])
    # Each strike has a lattice of its own here, so the two differ by up to half a basis point.
    np.testing.assert_allclose(again, prices["fair"], atol=0.005 if american else 1e-5)


@pytest.mark.parametrize("scenario", ["calm", "crash", "stock"])
def test_the_surface_agrees_with_fair_and_has_no_arbitrage_anywhere(scenario):
    *_, message = heston(scenario=scenario, ticks=3, interval=3000, seed=7).snapshots()
    fit = fit_of(message)
    prices, sent = fit.prices, encoder()(fit.surface.message)
    surface = Surface(decode_output(sent))
    again = surface.price(prices["expiry_ns"], prices["strike"], prices["is_call"])
    assert (np.abs(again - prices["fair"]) < 0.1 * (prices["ask"] - prices["bid"]))[
        prices["bid"] > 0
    ].all()
    assert len(sent) < 5000
    assert surface_arbitrage(surface) < 1e-6


def test_a_program_can_evaluate_the_message_as_the_manual_says():
    fit = fit_of(market())
    sent, prices = fit.surface.message, fit.prices
    knots = -4.2 + 0.3 * np.arange(-3, 30)
    for e, expiry_ns in enumerate(sent["expiry_ns"]):
        here = prices["expiry_ns"] == expiry_ns
        y = np.arcsinh(np.log(prices["strike"][here] / sent["forward"][e]) / sent["scale"][e])
        s = np.exp(interpolate.BSpline(knots, sent["coefficients"].reshape(-1, 29)[e], 3)(y))
        vol = s / np.sqrt((expiry_ns - sent["ts_ns"]) / (365 * DAY))
        np.testing.assert_allclose(vol, prices["fair_vol"][here], rtol=1e-5)


@pytest.mark.parametrize("hide", ["nothing", "strikes", "expiries"])
def test_about_95_in_100_errors_are_within_two_of_fair_error(hide):
    within = []
    for seed, scenario in ((11, "calm"), (12, "crash")):
        day = heston(seed=seed, scenario=scenario, ticks=4, interval=5000)
        for message in day.snapshots():
            thirds = np.isin(message["expiry_ns"], np.unique(message["expiry_ns"])[1::3])
            hidden = {"nothing": thirds & False, "strikes": held_out(message), "expiries": thirds}[
                hide
            ]
            prices = fit_of(blank(message, hidden)).prices
            z = np.abs(prices["fair"] - day.true_prices) / prices["fair_error"]
            within.append(z[hidden] if hidden.any() else z)
    z = np.concatenate(within)
    assert np.mean(z < 2) > 0.92
    assert np.mean(z < 0.5) < 0.8


def test_vol_30d_of_a_flat_smile_is_its_volatility():
    def flat(_, *, steps, strike, forward, is_call):
        s, sign = 0.2 * np.sqrt(steps / 365), np.where(is_call, 1, -1)
        d = np.log(forward / strike) / s + s / 2
        return sign * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - s)))

    message = market(days=(20, 45, 90), pricer=flat, spread=1e-3)
    wide = message | {"strike": 100 * (message["strike"] / 100) ** 3}
    steps = (wide["expiry_ns"] - NOW) / DAY
    mid = flat(None, steps=steps, strike=wide["strike"], forward=100, is_call=wide["is_call"])
    half = 1e-3 * np.repeat(mid.reshape(-1, 2).min(axis=1), 2)
    fit = fit_of(wide | {"bid": mid - half, "ask": mid + half, "rate": 0.0}, calendar="24/7")
    assert fit.message["vol_30d"] == pytest.approx(0.2, abs=1e-3)


def test_a_chain_that_expires_today_is_priced_alone_as_degraded():
    message = market(days=(1, 30), spread=0.02)
    today = rows(message, message["expiry_ns"] == NOW + DAY, ts_ns=NOW + DAY - 60 * 10**9)
    fit = fit_of(today, calendar="24/7")
    assert fit.message["status"] == "degraded"
    assert (
        np.mean((today["bid"] <= fit.prices["fair"]) & (fit.prices["fair"] <= today["ask"])) > 0.9
    )
    assert not (fit.prices["flags"] & Flag.NO_PRICE).any()


def test_the_night_has_its_share_and_close_to_close_is_one_step():
    friday = next(heston().snapshots())
    opens, closes = ns("2025-07-18T09:30-04:00"), ns("2025-06-13T16:00-04:00")
    for share in (0.0, 0.3):
        terms = fit_of(friday | {"ts_ns": ns("2025-06-02T16:00-04:00")}, night_share=share).message
        steps = dict(zip(terms["expiries"]["expiry_ns"], terms["expiries"]["steps"], strict=True))
        assert (steps[closes], steps[opens]) == pytest.approx((9, 31 + share))


def test_the_engine_streams_and_an_old_fit_stays_as_it_was():
    engine, message = Engine(calendar="24/7"), market()
    del message["seq"]
    first = engine.update("X", **message | {"ts_ns": np.datetime64(NOW, "ns")})
    with pytest.raises(InputError, match="differ in length"):
        engine.update("X", **message | {"bid": [1, 2]})
    later = rows(market(spot=101, ts_ns=NOW + 5 * 10**9), slice(4), snapshot=False)
    del later["seq"]
    second = engine.update("X", **later)
    assert second.prices["quote_age"].tolist() == [0] * 4 + [5] * (len(message["bid"]) - 4)
    assert second.surface.forward(NOW + DAY) == pytest.approx(101, abs=0.02)
    assert first.surface.forward(NOW + DAY) == pytest.approx(100, abs=0.02)
    np.testing.assert_array_equal(
        first.prices["fair_delta"], fit_of(message, calendar="24/7").prices["fair_delta"]
    )


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda s: s.vol(NOW, 100), "after the surface's time"),
        (lambda s: s.vol(NOW + DAY, -1), "strike"),
        (lambda s: s.vol([NOW + DAY] * 2, [1, 2, 3]), "broadcast"),
        (lambda s: s.price(NOW + DAY, 100, "both"), "is_call"),
        (lambda s: s.forward("soon"), "cannot read the time"),
        (lambda s: s.forward(np.datetime64("2600-01-01")), "a time is"),
        (lambda s: Surface({"symbol": "X"}), "kind 'surface'"),
        (lambda s: Engine(min_step=3), "min_step"),
    ],
)
def test_a_bad_argument_is_named(call, named):
    with pytest.raises(InputError, match=named):
        call(fit_of(market()).surface)
