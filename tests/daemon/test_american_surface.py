"""`Surface` has one smooth American price, with a cash dividend in every quarter."""

from functools import cache

import numpy as np
import pytest

from ngarch.daemon import Flag
from tests.daemon.test_exercise import chain
from tests.quantlib import Stock
from tests.support import DAY, NOW, fit_of, snapshots

QUARTERLY = Stock(dividends=tuple((day, 0.8) for day in range(20, 365, 91)))
REAL = {"SPY": ("spy_2026-08-20.csv.gz", 28.4, 1.9), "KO": ("ko_2026-07-16.json.gz", 61, 0.53)}
"""Each has its file, the days until its next ex-date, and its dividend."""


@cache
def fitted(name):
    if name == "made up":
        paid = [(NOW + day * DAY, cash) for day, cash in QUARTERLY.dividends]
        return fit_of(chain(QUARTERLY) | {"dividends": paid}, calendar="24/7", exercise="american")
    path, days, cash = REAL[name]
    message = snapshots(f"american/{path}")[0]
    dates = range(message["ts_ns"] + int(days * DAY), message["expiry_ns"].max(), 91 * DAY)
    return fit_of(message | {"dividends": [(ex_ns, cash) for ex_ns in dates]}, name)


@pytest.mark.parametrize("right", ["put", "call"])
@pytest.mark.parametrize("name", ["made up", *REAL])
def test_prices_are_convex_in_strike_and_in_spot(name, right):
    surface = fitted(name).surface
    spot, expiry_ns = surface.message["spot"], surface.message["expiry_ns"][::2, None]
    by_strike = surface.price(expiry_ns, spot * np.linspace(0.7, 1.3, 601), right)
    by_spot = surface.shifted(spot=np.linspace(-0.2, 0.2, 401)).price(expiry_ns, spot, right)
    assert min(np.diff(by_strike, 2).min(), np.diff(by_spot, 2).min()) > -2e-7 * spot


@pytest.mark.parametrize("name", ["made up", *REAL])
def test_a_listed_contract_has_the_price_of_its_row(name):
    """Far in the money, `Surface` also heeds earlier expiries that do not list the strike."""
    surface, rows = fitted(name).surface, fitted(name).prices
    found = surface.price(rows["expiry_ns"], rows["strike"], rows["right"])
    gap = (found - rows["fair"]) / surface.message["spot"]
    is_sound = rows["flags"] & ~np.uint8(Flag.USED | Flag.EXTRAPOLATED) == 0
    assert gap[is_sound].min() > -0.5e-4
    assert gap[is_sound & (abs(rows["fair_delta"]) < 0.9)].max() < 0.5e-4


def test_a_price_does_not_depend_on_the_others_asked_with_it():
    rng = np.random.default_rng(0)
    asked = (
        NOW + DAY * rng.choice([25, 91, 300], 40),
        rng.uniform(70, 130, 40),
        rng.random(40) < 0.5,
    )
    moves, surface = rng.uniform(-0.1, 0.1, 40), fitted("made up").surface
    together = surface.shifted(spot=moves).greeks(*asked)
    for i, move in enumerate(moves):
        alone = surface.shifted(spot=move).greeks(*(each[i] for each in asked))
        for name, value in alone.items():
            assert together[name][i] == pytest.approx(value, rel=1e-6, abs=1e-7), name


@pytest.mark.parametrize("is_call", [False, True])
@pytest.mark.parametrize("days", [21, 182, 365])
def test_vanna_and_volga_are_differences_of_quantlibs_prices(days, is_call):
    surface, expiry_ns = fitted("made up").surface, NOW + days * DAY
    strikes = 100 * np.exp(0.3 * np.sqrt(days / 365) * np.array([-1.2, -0.6, 0.0, 0.5, 1.0]))
    found = surface.greeks(expiry_ns, strikes, is_call)
    h, v = np.sqrt(days / 365), 0.015

    def price(up, higher):
        stock = QUARTERLY._replace(spot=100 + up * h)
        vols = found["fair_vol"] + higher * v
        asked = zip(strikes, vols, strict=True)
        return np.array([stock.price(days, *each, is_call, grid=300) for each in asked])

    vanna = (price(1, 1) - price(1, -1) - price(-1, 1) + price(-1, -1)) / (4 * h * v)
    volga = (price(0, 1) + price(0, -1) - 2 * price(0, 0)) / v**2
    assert abs(found["fair_vanna"] - vanna).max() < 0.03 * abs(vanna).max()
    # Near exercise, a change of volatility moves the boundary across the lattice's nodes.
    share = np.where(abs(found["fair_delta"]) > 0.8, 0.2, 0.04)
    np.testing.assert_array_less(abs(found["fair_volga"] - volga), share * abs(volga).max())
