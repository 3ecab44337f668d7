"""Earnings, the choice of surrogate, and settings for one symbol."""

from functools import cache

import numpy as np
import pytest

from ngarch.daemon._engine.tick.engine import Engine
from ngarch.daemon._options import Limits
from ngarch.daemon._service.settings import read_settings
from ngarch.daemon._startup import load_setups
from ngarch.daemon._vocabulary import RefusedError
from ngarch.surrogate import InputError, Params, load, reference_price
from tests.support import (
    DAY,
    NOW,
    PARAMS,
    blank,
    implied_vol,
    make_engine,
    market,
    ns,
    pack_arrays,
    tick,
)

STOCK = Params(h0=2.7e-3, beta0=1.2e-4, beta1=0.5, beta2=0.4, leverage=0.24)
COIN = Params(h0=0.015, beta0=2e-4, beta1=0.85, beta2=0.1, leverage=-0.4)
EVENTS, MOVE = (20, 111), 0.06


@cache
def simulated(params, steps):
    """Log returns to each of these steps, with an independent normal jump at each event."""
    rng, paths, found = np.random.default_rng(0), 400_000, {}
    x, h = np.zeros(paths), np.full(paths, params.h0)
    for step in range(1, max(steps) + 1):
        z = np.concatenate([half := rng.standard_normal(paths // 2), -half])
        x += np.sqrt(h) * z - h / 2
        h = params.beta0 + h * (params.beta1 + params.beta2 * (z - params.leverage) ** 2)
        if step in EVENTS:
            x += MOVE * rng.standard_normal(paths) - MOVE**2 / 2
        if step in steps:
            found[step] = np.exp(x) / np.exp(x).mean()
    return found


def monte_carlo(params, *, steps, strike, forward, is_call):
    growth = simulated(params, tuple(np.unique(steps).astype(int).tolist()))
    contracts = zip(steps.astype(int), strike, forward, np.where(is_call, 1, -1), strict=True)
    return np.array([np.maximum(w * (f * growth[n] - k), 0).mean() for n, k, f, w in contracts])


@pytest.fixture(scope="module")
def earnings():
    message = market(days=(7, 14, 19, 21, 30, 60, 100, 120), strikes=11, pricer=monte_carlo)
    return message | {"events": [NOW + day * DAY - 1 for day in EVENTS]}


def test_the_jump_is_fitted_and_priced_as_monte_carlo_has_it(earnings):
    fit, prices = tick(make_engine(calendar="24/7"), earnings)
    assert fit["event_move"] == pytest.approx(MOVE, rel=0.02)
    assert fit["params"]["h0"] == pytest.approx(PARAMS.h0, rel=0.03)
    steps, strike = (prices["expiry_ns"] - NOW) / DAY, prices["strike"]
    forward = 100 * np.exp(0.03 * steps / 365)
    outside = prices["is_call"] == (strike > forward)
    true = implied_vol((earnings["bid"] + earnings["ask"]) / 200 * forward, steps, strike, forward)
    assert np.abs(prices["implied_vol"] - true * np.sqrt(365 / 252))[outside].max() < 0.003
    plain, _ = tick(make_engine(calendar="24/7"), earnings | {"events": []})
    assert (plain["event_move"], plain["rmse_vol"] > 10 * fit["rmse_vol"]) == (None, True)
    implied, _ = tick(make_engine(calendar="24/7"), earnings | {"events": None})
    assert implied["event_move"] == pytest.approx(MOVE, rel=0.03)


@pytest.mark.parametrize("day", [19, 21])
def test_fair_steps_across_an_event(earnings, day):
    hidden = earnings["expiry_ns"] == NOW + day * DAY
    _, prices = tick(make_engine(calendar="24/7"), blank(earnings, hidden))
    true = (earnings["bid"] + earnings["ask"]) / 2
    np.testing.assert_allclose(prices["fair"][hidden], true[hidden], atol=0.015)


def scaled(params, seq=1):
    """A market on strikes that suit its volatility."""
    width = np.sqrt(params.h0 / PARAMS.h0)
    message = market(days=(7, 30, 90), strikes=9, seq=seq, ts_ns=NOW + seq, rate=0)
    strike, steps = 100 * (message["strike"] / 100) ** width, (message["expiry_ns"] - NOW) // DAY
    price = exact(params, tuple(steps), tuple(strike))
    return message | {"strike": strike, "bid": price - 0.002, "ask": price + 0.002}


@cache
def exact(params, steps, strike):
    is_call = np.arange(len(steps)) % 2
    return reference_price(params, steps=steps, strike=strike, forward=100, is_call=is_call)


@pytest.mark.parametrize(("params", "name"), [(PARAMS, "market"), (STOCK, "wide"), (COIN, "wide")])
def test_each_symbol_gets_the_surrogate_that_fits_it(params, name):
    fit, _ = tick(make_engine(calendar="24/7"), scaled(params))
    assert (fit["surrogate"], fit["status"], fit["rmse_vol"] < 5e-4) == (load(name).id, "ok", True)


@pytest.mark.parametrize(
    ("params", "name"),
    [
        (STOCK, "market"),
        (COIN._replace(h0=1e-3, beta0=1e-5), "market"),
        (PARAMS._replace(beta0=3e-7, h0=6e-5), "wide"),
    ],
)
def test_a_fit_that_its_box_holds_back_says_so(params, name):
    fit, _ = tick(make_engine(calendar="24/7", surrogate=name), scaled(params))
    assert ("outside_domain" in fit["reasons"], "h0" in fit["at_bound"]) == (True, False)


def test_the_surrogate_changes_with_the_market_and_does_not_flap():
    engine, rng, chosen = make_engine(calendar="24/7"), np.random.default_rng(0), []
    border = Params(4e-4, 2e-5, 0.8, 0.1, 0.7)
    for seq, params in enumerate([PARAMS] * 5 + [STOCK] * 5 + [border] * 100 + [PARAMS] * 5, 1):
        message = scaled(params, seq)
        noise = np.repeat(rng.normal(0, 0.003, len(message["bid"]) // 2), 2)
        fit, _ = tick(engine, message | {side: message[side] + noise for side in ("bid", "ask")})
        chosen.append(fit["surrogate"] == load("wide").id)
    assert (chosen[4], chosen[9], chosen[-1], fit["status"]) == (False, True, False, "ok")
    assert np.abs(np.diff(chosen)).sum() == 2


def configured(tmp_path, text):
    (path := tmp_path / "ngarch.toml").write_text(text)
    settings = read_settings(path, {})
    return Engine(load_setups(settings, settings.symbol), Limits())


def test_each_symbol_has_its_own_calendar_and_settings(tmp_path):
    engine = configured(
        tmp_path,
        """
        min_steps = 8
        [symbol."BRK.B"]
        exercise = "american"
        dividends = ["2025-06-20=0.5", [2025-09-19, 0.6]]
        events = [2025-07-23, "2025-10-22 07:00"]
        min_steps = 30
        [symbol.GOLD]
        calendar = "24/5"
        """,
    )
    fits = {name: tick(engine, market(), name)[0] for name in ("SPX", "BTC", "BRK.B", "GOLD")}
    assert [round(fit["expiries"]["steps"][0]) for fit in fits.values()] == [8, 10, 8, 8]
    assert [fit["exercise"] for fit in fits.values()] == [
        "european",
        "european",
        "american",
        "european",
    ]
    assert fits["BRK.B"]["dividends"] == [
        [ns("2025-06-20T00:00-04:00"), 0.5],
        [ns("2025-09-19T00:00-04:00"), 0.6],
    ]
    assert engine.book("BRK.B").chain.expiries["terms"]["events"].tolist() == [0, 0, 1, 2]
    assert fits["BRK.B"]["left_out"]["too_short"] == 30


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("[symbol.A]\nexercize = 'american'", r"'exercize' in \[symbol.A\]; did you mean exercise"),
        ("[symbol.A]\nstale_seconds = 1", "set for all symbols"),
        ("[symbol.A]\nexercise = 'bermudan'", "symbol.A.exercise"),
        ("[symbol.A]\ndividends = ['2025-06-20']", "DATE=CASH"),
        ("[symbol.A]\ndividends = ['2025-06-20=-1']", "greater than or equal to 0"),
        ("[symbol.A]\nevents = ['next week']", "not a date"),
        ("[symbol.A]\ncalendar = 'XNYZ'", "unknown calendar"),
        ("[symbol.'A/B']", "a symbol is"),
        ("symbol = 'SPX'", "set symbols"),
    ],
)
def test_a_bad_table_is_named(tmp_path, text, named):
    with pytest.raises(InputError, match=named):
        configured(tmp_path, text)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"exercise": "asian"}, "european or american"),
        ({"exercise": ["american"]}, "european or american"),
        ({"dividends": [NOW, 1.0]}, r"\[ex_ns, cash\]"),
        ({"dividends": [[NOW // 10**9, 1.0]]}, "looks like seconds"),
        ({"dividends": [[NOW, float("nan")]]}, "cash"),
        ({"events": NOW}, "must be an array"),
        ({"events": ["soon"]}, "not an integer"),
    ],
)
def test_a_bad_provision_is_refused(change, named):
    with pytest.raises(RefusedError, match=named):
        make_engine().accept("SPX", pack_arrays(market() | change))
