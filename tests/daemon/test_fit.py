"""What the engine makes of exact, noisy and awful quotes."""

import numpy as np
import pytest

from ngarch.daemon import Flag
from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.daemon._engine.solver.calibrator import WarmStart
from ngarch.daemon._engine.tick.memory import Memory
from ngarch.replay._heston.day import Day
from ngarch.replay._options import HestonOptions
from ngarch.surrogate import Params, reference_price
from tests.support import (
    COLUMNS,
    DAY,
    NOW,
    PARAMS,
    blank,
    held_out,
    implied_vol,
    jitter,
    make_engine,
    market,
    plus,
    row_of,
    rows,
    shipped,
    tick,
)

BASE = market()


@pytest.fixture
def engine():
    return make_engine(calendar="24/7")


def heston(**options):
    return list(Day(HestonOptions(interval=1, **options), load_exchange("XNYS")))


@pytest.mark.parametrize("objective", ["vol", "price"])
@pytest.mark.parametrize(
    "params",
    [PARAMS, Params(1.15e-3, 1e-5, 0.47, 0.03, 3.9), Params(5e-5, 2.8e-6, 0.413, 0.3358, 0.87)],
)
def test_reference_quotes_are_recovered_where_they_are_left_out(params, objective):
    message = market(params, days=(7, 20, 45, 100, 200, 400), pricer=reference_price)
    hidden = held_out(message) | (message["expiry_ns"] == NOW + 100 * DAY)
    fit, prices = tick(make_engine(calendar="24/7", objective=objective), blank(message, hidden))
    steps = (message["expiry_ns"] - NOW) / DAY
    forward, price = 100 * np.exp(0.03 * steps / 365), (message["bid"] + message["ask"]) / 2
    scored = hidden & (message["is_call"] == (message["strike"] > forward))
    truth = implied_vol(price * forward / 100, steps, message["strike"], forward) * np.sqrt(
        365 / 252
    )
    assert fit["status"] == "ok"
    assert np.abs(prices["implied_vol"] - truth)[scored].max() < 3e-4
    assert not (prices["flags"][hidden] & Flag.USED).any()


def test_a_cold_start_recovers_any_model_from_a_sparse_chain_and_rejects_none_of_it():
    rng, steps = np.random.default_rng(0), np.repeat([7.0, 21, 63, 126, 252, 400], 7)
    for _ in range(100):
        params = shipped()._domain.params_from_unit(rng.uniform(-1, 1, 5))
        k = (
            np.tile(np.linspace(-2.2, 2.2, 7), 6)
            * shipped()._deviations(params, steps, 0 * steps)[0]
        )
        contracts = {"strike": np.exp(k), "is_call": k >= 0}
        price = shipped().price(params, steps=steps, forward=1, **contracts)
        quotes = {"expiry_ns": NOW + steps.astype(int) * DAY, "bid": price, "ask": price}
        fit, _ = tick(
            make_engine(calendar="24/7"), contracts | quotes | {"seq": 1, "ts_ns": NOW, "spot": 1}
        )
        assert (fit["rmse_vol"] < 1e-4, fit["n_rejected"]) == (True, 0), params


def test_the_fit_message_describes_the_model(engine):
    fit, prices = tick(engine, BASE)
    assert fit["params"] == pytest.approx(PARAMS._asdict(), rel=0.02)
    assert fit["persistence"] == pytest.approx(PARAMS.persistence, abs=2e-4)
    assert fit["long_run_vol"] == pytest.approx(
        np.sqrt(365 * 2.5e-6 / (1 - PARAMS.persistence)), rel=0.01
    )
    assert fit["n_used"] == np.count_nonzero(prices["flags"] & Flag.USED)
    assert fit["n_used"] + sum(fit["left_out"].values()) == 120
    assert (fit["inside_spread"], fit["n_rejected"], fit["at_bound"]) == (1, 0, [])


def test_a_fit_on_a_bound_says_so_and_converges_as_fast(engine):
    params = Params(
        5e-5, 2.8e-6, 0.44, 0.34, 0.87
    )  # Beyond the box in both shock share and persistence.
    fits = [
        tick(
            engine, market(params, days=(20, 25), spot=100 + i / 50, seq=i, pricer=reference_price)
        )[0]
        for i in range(1, 6)
    ]
    assert fits[-1]["at_bound"]
    assert max(fit["iterations"] for fit in fits[3:]) <= 2


def test_volatility_beyond_the_box_is_degraded(engine):
    fit, _ = tick(engine, market(PARAMS._replace(h0=0.06), pricer=reference_price, spread=1e-3))
    assert "outside_domain" in fit["reasons"]


@pytest.mark.parametrize("rate", [0.05, -0.006])
def test_forwards_come_from_parity_or_else_from_the_rates(engine, rate):
    message, years = market(rate=rate, spread=1e-4), np.array([10, 30, 90, 250]) / 365
    from_parity = tick(engine, message | {"spot": None, "rate": None})[0]["expiries"]
    from_rates = tick(
        engine, rows(message, message["is_call"], rate=rate + 0.01, dividend_yield=0.01)
    )[0]["expiries"]
    for terms, shift, pairs in ((from_parity, 0, 15), (from_rates, 0.01, 0)):
        np.testing.assert_allclose(terms["forward"], 100 * np.exp(rate * years), rtol=1e-6)
        np.testing.assert_allclose(terms["discount"], np.exp(-(rate + shift) * years), rtol=1e-5)
        assert terms["pairs"] == [pairs] * 4


def test_with_no_spot_an_unquoted_expiry_borrows_its_forward(engine):
    fit, _ = tick(engine, blank(BASE, BASE["expiry_ns"] == NOW + 30 * DAY) | {"spot": None})
    assert fit["expiries"]["forward"][1] == pytest.approx(100 * np.exp(0.03 * 30 / 365), rel=1e-6)


def test_with_no_forward_at_all_nothing_is_invented(engine):
    fit, prices = tick(engine, rows(BASE, BASE["is_call"], spot=None))
    assert (fit["status"], fit["params"]) == ("no_fit", None)
    assert "no_forward" in fit["reasons"]
    assert np.isnan(prices["price"]).all()
    assert (prices["flags"] & Flag.NO_PRICE).all()


def test_an_old_forward_is_flagged_and_never_fitted_on(engine):
    tick(engine, BASE)
    moved = market(spot=102, seq=2)
    fit, prices = tick(engine, rows(moved, moved["is_call"], spot=None))
    assert (fit["status"], fit["left_out"]) == ("stale", {"no_forward": 60})
    assert (prices["flags"] & Flag.DOUBTFUL_FORWARD).all()


@pytest.mark.parametrize("rate", [None, 0.03])
def test_expiries_far_beyond_the_only_quotes_have_a_forward_and_are_flagged(engine, rate):
    far = BASE["expiry_ns"] > NOW + 10 * DAY
    fit, prices = tick(engine, blank(BASE, far) | {"rate": rate})
    forward = 100 * np.exp(0.03 * 90 / 365)
    assert fit["expiries"]["forward"][2] == pytest.approx(forward, rel=1e-5 if rate else 2e-3)
    doubtful = prices["flags"] & Flag.DOUBTFUL_FORWARD > 0
    assert not doubtful[~far].any()
    assert doubtful[far].mean() > 0.9


def test_a_spot_far_from_the_forwards_degrades(engine):
    assert tick(engine, BASE | {"spot": 90})[0]["reasons"] == ["spot_mismatch"]


def test_a_wild_quote_in_a_thin_expiry_outside_the_fit_bends_no_fair_price(engine):
    thin = market(days=(3,), strikes=4)
    message = plus(BASE, *zip(*(thin[name] for name in COLUMNS), strict=True))
    _, clean = tick(engine, message)
    message["bid"][122] *= 25
    message["ask"][122] *= 25
    fit, prices = tick(engine, message)
    assert (fit["n_rejected"], prices["flags"][2]) == (1, Flag.OUTLIER)
    np.testing.assert_allclose(prices["fair"], clean["fair"], atol=1e-3)


def test_in_the_money_quotes_serve_an_expiry_that_has_no_others(engine):
    fit, _ = tick(engine, rows(BASE, BASE["is_call"] & (BASE["strike"] < 100)))
    assert fit["n_used"] > 30
    assert fit["rmse_vol"] < 1e-4


@pytest.mark.parametrize("row", [0, 14, 18, 44, 59, 89, 119])
@pytest.mark.parametrize(("bid", "ask"), [(25, 25), (1.5, 0.5)])
def test_one_wild_or_crossed_quote_moves_no_price(engine, row, bid, ask):
    _, clean = tick(engine, BASE)
    spoiled = BASE | {"seq": 2, "bid": BASE["bid"].copy(), "ask": BASE["ask"].copy()}
    spoiled["bid"][row] *= bid
    spoiled["ask"][row] *= ask
    for fit, prices in (tick(engine, spoiled), tick(engine, spoiled, "COLD")):
        assert (fit["status"], fit["n_rejected"]) == ("ok", 1)
        assert prices["flags"][row] & (Flag.OUTLIER | Flag.BAD_QUOTE | Flag.NO_IMPLIED_VOL)
        for column in ("price", "fair"):
            np.testing.assert_allclose(prices[column], clean[column], atol=1e-3)


@pytest.mark.parametrize("wild", [0, 1, 2, 18, 19])
def test_a_wild_quote_far_in_a_wing_is_caught(engine, wild):
    strike, expiry = np.append(np.arange(60.0, 70), np.arange(115, 120, 0.5)), NOW + 20 * DAY
    price = shipped().price(PARAMS, steps=20, strike=strike, forward=100, is_call=strike > 100)
    price[wild] *= 25
    extra = zip([expiry] * 20, strike, strike > 100, 0.7 * price, 1.3 * price, strict=True)
    fit, prices = tick(engine, plus(BASE, *extra))
    assert fit["n_rejected"] == 1
    assert row_of(prices, expiry, strike[wild], wild > 9)["flags"] & Flag.OUTLIER


def test_a_wild_quote_alone_in_its_expiry_is_caught_too(engine):
    fit, prices = tick(engine, plus(BASE, (NOW + 50 * DAY, 95.0, False, 20.0, 21.0)))
    assert row_of(prices, NOW + 50 * DAY, 95, False)["flags"] == Flag.OUTLIER | Flag.DOUBTFUL
    assert fit["rmse_vol"] < 1e-4


@pytest.mark.parametrize(("price", "rate"), [(1529.75, 0.01), (4127.83 - 2600, 0.0)])
def test_a_quote_at_or_under_intrinsic_is_priced_and_not_fitted(engine, price, rate):
    scale, base = 41.2783, market(rate=rate)
    message = base | {name: base[name] * scale for name in ("spot", "strike", "bid", "ask")}
    fit, prices = tick(engine, plus(message, (NOW + 133 * DAY, 2600.0, True, price, price)))
    row = row_of(prices, NOW + 133 * DAY, 2600, True)
    assert fit["left_out"]["below_intrinsic"] == 1
    assert row["flags"] & (Flag.NO_IMPLIED_VOL | Flag.USED) == Flag.NO_IMPLIED_VOL
    assert row["price"] > price


def test_contracts_beyond_the_surrogate_are_priced_and_flagged(engine):
    far = [(NOW + DAY, 200.0, True), (NOW + 1826 * DAY, 100.0, True), (NOW + DAY // 2, 99.8, True)]
    _, prices = tick(engine, plus(BASE, *((*each, 0, 0) for each in far)))
    for contract in far:
        row = row_of(prices, *contract)
        assert row["flags"] & Flag.EXTRAPOLATED
        assert max(100 - contract[1], 0) <= row["price"] < 100


def test_a_contract_runs_down_to_intrinsic_and_is_gone(engine):
    expiry, values = NOW + DAY // 2, []
    for left in (DAY // 2, DAY // 100, 10**9, 1):
        message = plus(market(rate=0), (expiry, 99.8, True, 0, 0))
        _, prices = tick(engine, message | {"ts_ns": expiry - left})
        values.append(row_of(prices, expiry, 99.8, True)["price"])
    assert (np.diff(values) < 1e-12).all()
    assert values[-1] == pytest.approx(0.2)
    assert expiry not in tick(engine, rows(BASE, [], snapshot=False, ts_ns=expiry))[1]["expiry_ns"]


def test_a_vanishing_market_degrades_and_then_goes_stale(engine):
    tick(engine, BASE)
    thin, _ = tick(engine, blank(BASE, np.arange(120) % 14 != 0) | {"seq": 2})
    assert (thin["status"], thin["reasons"][0]) == ("degraded", "thin_market")
    stale, prices = tick(engine, blank(BASE, True) | {"seq": 3, "spot": None})
    assert (stale["status"], prices["status"], stale["params"]) == (
        "stale",
        "stale",
        thin["params"],
    )
    np.testing.assert_allclose(prices["price"], (BASE["bid"] + BASE["ask"]) / 2, atol=0.01)


def test_one_expiry_over_twelve_orders_of_magnitude_is_degraded(engine):
    strike = np.array([500, 2000, 3500, 3800, 3900, 4000, 4100, 4200, 4300, 4600, 5500, 9000.0])
    price = shipped().price(PARAMS, steps=30, strike=strike, forward=4000, is_call=True)
    message = {
        "expiry_ns": NOW + 30 * DAY,
        "strike": strike,
        "is_call": True,
        "bid": price,
        "ask": price,
    }
    fit, _ = tick(engine, message | {"seq": 1, "ts_ns": NOW, "spot": 4000})
    assert (fit["status"], fit["reasons"]) == ("degraded", ["unidentified"])
    assert shipped().price(
        Params(**fit["params"]), steps=30, strike=4000, forward=4000, is_call=True
    ) == pytest.approx(price[5], rel=1e-3)


def test_the_pull_steadies_the_parameters_at_little_cost():
    steadier, extra_error = jitter(heston(ticks=200))
    assert steadier > 5
    assert extra_error < 0.05


def test_a_crash_is_followed_within_three_ticks():
    engine = make_engine()
    for message in heston(ticks=60, scenario="crash")[:33]:
        warm, _ = tick(engine, message)
    cold, _ = tick(engine, message, "COLD")
    assert warm["params"]["h0"] == pytest.approx(0.2 / 252, rel=0.05)
    assert warm["rmse_vol"] < 1.05 * cold["rmse_vol"]


@pytest.mark.parametrize("corner", [(1, -1, -1, -1, 1), (-1, -1, 1, 1, -1), (-1, 1, -1, 1, 1)])
def test_a_warm_start_in_the_wrong_place_finds_its_way_out(engine, corner):
    wrong = shipped()._domain.params_from_unit(np.array(corner))
    engine.recall({"SPX": Memory(WarmStart(wrong, 1.0, NOW))})  # So large a cost pins it there.
    errors = [tick(engine, BASE | {"seq": seq})[0]["rmse_vol"] for seq in range(1, 9)]
    assert errors[-1] < 1e-4


def test_a_failure_starts_the_symbol_afresh(engine):
    good, _ = tick(engine, BASE)
    carried = engine.recover("SPX").fit_message()
    assert (carried["status"], carried["reasons"], carried["params"]) == (
        "stale",
        ["fit_failed"],
        good["params"],
    )
    assert tick(engine, BASE | {"seq": 2})[0]["status"] == "ok"


def test_work_that_is_spread_over_ticks_is_bounded_and_comes_round_to_every_symbol(monkeypatch):
    monkeypatch.setattr("ngarch.daemon._engine.tick.engine._WORK_IN_HAND", 2)
    engine, restarted = make_engine(calendar="24/7"), set()
    for seq in range(1, 400):
        for symbol in "ABC":
            tick(engine, BASE | {"seq": seq}, symbol)
        busy = {name for name, each in engine._underlyings.items() if each.calibrator._restart}
        assert len(busy) <= 2
        restarted |= busy
    assert restarted == set("ABC")
