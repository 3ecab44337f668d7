"""What follows from a surface, against finite differences, QuantLib and closed forms."""

from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm

from ngarch.daemon import Engine, Surface
from ngarch.daemon._wire import decode_output, encoder
from ngarch.replay import fit
from ngarch.surrogate import InputError
from tests.daemon.test_exercise import PAYER, chain
from tests.quantlib import Stock
from tests.support import DAY, NOW, blank, fit_of, ns, rows, snapshots
from tests.truth import EXPIRIES, START, YEAR, Truth

KINDS = "european", "american", "payer", "futures"
GREEKS = "delta", "gamma", "vega", "rho", "theta"


@cache
def fitted(kind):
    if kind == "futures":
        return fit("heston", scenario="futures", ticks=1)[0]
    if kind == "european":
        return fit_of(START.snapshot(), calendar="24/7")
    paid = {"dividends": [(NOW + 28 * DAY, 1.0)]} if kind == "payer" else {}
    message = chain(PAYER if paid else Stock()) | paid
    return fit_of(message, calendar="24/7", exercise="american")


def portfolio(surface):
    expiry_ns = NOW + DAY * np.array([20, 50, 130, 300])[:, None, None]
    strike = surface.forward(expiry_ns) * np.array([0.95, 1.0, 1.04])[:, None]
    return expiry_ns, strike, ["put", "call"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_greeks_of_a_listed_contract_are_those_of_its_row(kind):
    prices = fitted(kind).prices
    found = fitted(kind).surface.greeks(prices["expiry_ns"], prices["strike"], prices["right"])
    for name in ("fair", "fair_vol", *(f"fair_{each}" for each in GREEKS)):
        misses = np.abs(found[name] - prices[name]) / np.abs(prices[name]).max()
        assert np.quantile(misses, 0.95) < (1e-4 if kind == "european" else 0.02), name


@pytest.mark.parametrize("kind", KINDS)
def test_the_greeks_are_what_shifts_make_of_the_price(kind):
    surface = fitted(kind).surface
    contracts = portfolio(surface)
    h, v = 0.004, 0.01
    found = surface.greeks(*contracts)
    spot = surface.forward(contracts[0]) if kind == "futures" else surface.message["spot"]

    def price(up=0, higher=0, days=0):
        """Theta holds the volatility, which days alone would change on a clock of sessions."""
        later = surface.shifted(days=days)
        back = found["fair_vol"] - later.vol(*contracts[:2])
        return later.shifted(spot=up * h, vol=higher * v + back).price(*contracts)

    expected = {
        "delta": (price(1) - price(-1)) / (2 * h * spot),
        "gamma": (price(1) + price(-1) - 2 * price()) / (h * spot) ** 2,
        "vega": (price(0, 1) - price(0, -1)) / (2 * v),
        "theta": (price(days=0.5) - price()) * 730,
        "vanna": (price(1, 1) - price(1, -1) - price(-1, 1) + price(-1, -1)) / (4 * h * spot * v),
        "volga": (price(0, 1) + price(0, -1) - 2 * price()) / v**2,
    }
    for name, value in expected.items():
        share = 0.08 if (kind, name) == ("payer", "volga") else 0.03
        np.testing.assert_allclose(
            found[f"fair_{name}"], value, atol=share * np.abs(value).max(), err_msg=name
        )


@pytest.mark.parametrize("is_call", [False, True])
@pytest.mark.parametrize("kind", ["american", "payer"])
def test_a_shifted_american_price_is_quantlibs(kind, is_call):
    surface, expiry_ns = fitted(kind).surface, NOW + 91 * DAY
    rate = -np.log(surface.discount(expiry_ns)) * 365 / 91
    paid = ((23, 1.0),) if kind == "payer" else ()
    shifted = surface.shifted(spot=-0.05, vol=0.03, days=5)
    stock = Stock(spot=0.95 * surface.message["spot"], rate=rate, dividends=paid)
    theirs = stock.price(86, 100, surface.vol(expiry_ns, 100) + 0.03, is_call, grid=400)
    assert shifted.price(expiry_ns, 100, is_call) == pytest.approx(theirs, abs=0.015)


def test_scenarios_broadcast_and_add_up():
    surface, moves = fitted("payer").surface, np.array([-0.1, 0.0, 0.1])
    contracts = portfolio(surface)
    together = surface.shifted(spot=moves[:, None, None, None], days=2).price(*contracts)
    apart = [surface.shifted(spot=move).shifted(days=2).price(*contracts) for move in moves]
    np.testing.assert_allclose(together, apart, rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_the_strike_of_a_delta_has_that_delta(kind):
    surface, delta = fitted(kind).surface, np.array([-0.9, -0.5, -0.25, -0.01, 0.01, 0.25, 0.9])
    expiry_ns = NOW + DAY * np.array([3, 40, 400])[:, None]
    found = surface.greeks(expiry_ns, surface.strike(expiry_ns, delta), delta > 0)["fair_delta"]
    np.testing.assert_allclose(found, delta + 0 * found, atol=1e-4)


def test_a_delta_that_no_strike_has_gives_nan():
    assert np.isnan(fitted("european").surface.strike("2y", 0.999))


class Flat(Truth):
    def deviation(self, expiry_ns, strike):
        return self.vol * np.sqrt((expiry_ns - self.ts_ns) / YEAR) + 0 * strike


def test_a_flat_surface_has_blacks_density_local_volatility_and_swap():
    surface, expiry_ns = fit_of(Flat().snapshot(), calendar="24/7").surface, NOW + 60 * DAY
    strike, s = np.linspace(3600, 4400, 9), 0.17 * np.sqrt(60 / 365)
    expected = lognorm.pdf(strike, s, scale=Flat().forward(expiry_ns) * np.exp(-s * s / 2))
    np.testing.assert_allclose(surface.density(expiry_ns, strike), expected, rtol=0.01)
    np.testing.assert_allclose(surface.local_vol(expiry_ns, strike), 0.17, rtol=0.01)
    np.testing.assert_allclose(surface.swap_vol(["10d", "60d", "3y"]), 0.17, rtol=0.01)
    assert surface.shifted(vol=0.03, days=9).swap_vol("60d") == pytest.approx(0.2, rel=0.01)


def test_density_and_local_volatility_are_dupires_differences_of_prices():
    surface, expiry_ns = fitted("european").surface, NOW + 120 * DAY
    moneyness, h = np.linspace(0.8, 1.15, 8), 1e-3

    def call(days=0.0, step=0):
        at = expiry_ns + int(days * DAY)
        forward = surface.forward(at)
        return (
            surface.price(at, forward * (moneyness + step * h), True)
            / forward
            / surface.discount(at)
        )

    bend = (call(step=1) + call(step=-1) - 2 * call()) / h**2
    forward = surface.forward(expiry_ns)
    np.testing.assert_allclose(
        surface.density(expiry_ns, forward * moneyness), bend / forward, rtol=2e-3
    )
    dupire = np.sqrt(2 * (call(0.5) - call(-0.5)) * 365 / (moneyness**2 * bend))
    np.testing.assert_allclose(surface.local_vol(expiry_ns, forward * moneyness), dupire, rtol=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_the_swap_at_30_days_is_vol_30d(kind):
    found = fitted(kind)
    assert found.surface.swap_vol("30d") == pytest.approx(found.message["vol_30d"], rel=1e-4)


@pytest.mark.parametrize("name", ["spx_2026-08-19_cboe.csv.gz", "american/tsla_2025-06-06.json.gz"])
def test_total_variance_never_falls_far_into_the_wings(name):
    surface = fit_of(snapshots(name)[0], name.split("/")[-1][:4].strip("_").upper()).surface
    days = np.geomspace(0.3, 3000, 300)[:, None]
    expiry_ns = surface.message["ts_ns"] + (days * DAY).astype(np.int64)
    strike = surface.forward(expiry_ns) * np.geomspace(0.25, 2.5, 200)
    variance = surface.vol(expiry_ns, strike) ** 2 * days
    assert (variance[1:] / variance[:-1]).min() > 1 - 1e-9
    assert np.isfinite(surface.local_vol(expiry_ns, strike)).mean() > 0.98


@pytest.mark.parametrize("withheld", [slice(0, 2), slice(3, 4), slice(4, None)], ids=str)
def test_a_contract_has_one_value_listed_or_not(withheld):
    message = START.snapshot()
    out = np.isin(message["expiry_ns"], EXPIRIES[withheld])
    listed = fit_of(blank(message, out), calendar="24/7").prices
    surface = fit_of(rows(message, ~out), calendar="24/7").surface
    asked = surface.vol(message["expiry_ns"][out], message["strike"][out])
    assert np.median(np.abs(asked - listed["fair_vol"][out])) < 0.0015


def test_a_message_survives_the_wire_and_one_without_the_newer_keys_is_read():
    surface, contracts = fitted("payer").surface, portfolio(fitted("payer").surface)
    older = {k: v for k, v in surface.message.items() if not k.startswith(("gap_", "calendar"))}
    for message, error in ((decode_output(encoder("array")(surface.message)), 0), (older, 0.01)):
        found = Surface(message).price(*contracts)
        np.testing.assert_allclose(found, surface.price(*contracts), atol=error, rtol=error + 1e-9)


JULY = "2025-07-18"


@pytest.mark.parametrize(
    ("symbol", "written", "meant"),
    [
        *(
            ("XYZ", each, "2025-07-18T20:00Z")
            for each in (
                JULY,
                date(2025, 7, 18),
                datetime.fromisoformat(JULY),
                pd.Timestamp(JULY),
                np.datetime64(JULY),
                pd.Series(pd.to_datetime([JULY])),
                "2025-07-19",
                "2025-07-18 16:00-04:00",
                "2025-07-18 20:00",
                "46d",
                timedelta(46),
                pd.to_timedelta([46], "D"),
            )
        ),
        ("XYZ", pd.Timestamp(JULY, tz="UTC"), "2025-07-18T00:00Z"),
        ("SPX", JULY, "2025-07-18T13:30Z"),
        ("BTC", JULY, "2025-07-18T08:00Z"),
    ],
    ids=str,
)
def test_an_expiry_may_be_written_in_many_ways(symbol, written, meant):
    quote = {"strike": 100, "is_call": True, "bid": 1, "ask": 2}
    listed = Engine().update(symbol, ts_ns=NOW, expiry_ns=written, **quote)
    assert listed.prices["expiry_ns"].tolist() == [ns(meant)]
    surface = fit_of(START.snapshot(), symbol).surface
    assert surface.vol(written, 4000) == pytest.approx(surface.vol(ns(meant), 4000), rel=1e-9)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda s: s.vol("soon", 4000), "cannot read the time"),
        (lambda s: s.vol(pd.NaT, 4000), "a time is"),
        (lambda s: s.vol("2020-01-03", 4000), "after the surface's time"),
        (lambda s: s.shifted(days=31).vol(NOW + 30 * DAY, 4000), "after the surface's time"),
        (lambda s: s.price("30d", 4000, "strike"), "call or put"),
        (lambda s: s.strike("30d", 25), "delta must be"),
        (lambda s: s.strike("30d", 0), "delta must be"),
        (lambda s: s.shifted(spot=-5), "spot must be"),
        (lambda s: s.shifted(days=-1), "days must be"),
        (lambda s: s.shifted(days=[]), "at least one scenario"),
        (lambda s: s.shifted(days=[0, 7]).vol("30d", 4000), "need dates"),
        (lambda s: s.vol("30d", [[1], [2, 3]]), "strike has rows of different lengths"),
        (lambda s: s.vol([["30d"], []], 1), "expiry_ns has rows of different lengths"),
        (lambda s: s.shifted(vol=[0, 0.1]).density("30d", [1, 2, 3]), "do not broadcast"),
    ],
)
def test_a_bad_argument_is_named(call, named):
    with pytest.raises(InputError, match=named):
        call(fitted("european").surface)


def test_months_and_strikes_that_are_objects_are_taken():
    surface = fitted("european").surface
    found = surface.vol(np.timedelta64(12, "M"), pd.Series([4000, Decimal("4100.5")], dtype=object))
    np.testing.assert_allclose(found, surface.vol("365.2425d", [4000, 4100.5]))
