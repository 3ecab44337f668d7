"""Days pass on a surface as they do in a market whose true prices are Black's."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import norm

from ngarch.daemon import Surface
from ngarch.daemon._engine.records.chain import blank_expiries
from ngarch.daemon._engine.surface.state import SMILE
from ngarch.daemon._engine.surface.variance import vol_30d
from ngarch.surrogate import InputError
from tests.quantlib import Stock
from tests.support import DAY, NOW, fit_of

RATE, VOL, MOVE = 0.04, 0.3, 0.08
DAYS = 4, 11, 18, 46, 74, 109
"""These are Fridays, since `NOW` is a Monday's close."""
HOLIDAYS = "2025-06-19", "2025-07-04", "2025-09-01"


def black(forward, strike, variance, is_call, days):
    s, sign = np.sqrt(variance), np.where(is_call, 1, -1)
    d = np.log(forward / strike) / s + s / 2
    value = sign * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - s)))
    return value * np.exp(-RATE * days / 365)


def variance(start, end, event=None, calendar="24/7"):
    """Returns the true total variance between the closes of two days."""
    years = (end - start) / 365
    if calendar == "XNYS":
        first = np.datetime64("2025-06-03")
        years = np.busday_count(first + start, first + end, holidays=HOLIDAYS) / 252
    return VOL**2 * years + (MOVE**2 * ((start < event) & (event < end)) if event else 0)


@cache
def fitted(event=None, calendar="24/7", dividend=None, exercise="european"):
    """An event or an ex-date is given in days from now."""
    grid = np.meshgrid(DAYS, np.linspace(-3, 3, 31), [False, True], indexing="ij")
    days, d, is_call = map(np.ravel, grid)
    total = variance(0, days, event, calendar)
    strike = np.round(100 * np.exp(d * np.sqrt(total)), 2)
    stock = Stock(rate=RATE, dividends=((dividend, 2.0),) if dividend else ())
    true = black(np.array([stock.forward(each) for each in days]), strike, total, is_call, days)
    if exercise == "american":
        vols = np.sqrt(total * 365 / days)
        true = np.array(list(map(stock.price, days, strike, vols, is_call)))
    message = {
        "ts_ns": NOW,
        "spot": 100.0,
        "expiry_ns": NOW + days * DAY,
        "strike": strike,
        "is_call": is_call,
        "bid": np.maximum(true - 0.005, 0),
        "ask": true + 0.005,
        "events": [NOW + int(event * DAY)] if event else [],
        "dividends": [(NOW + dividend * DAY, 2.0)] if dividend else [],
    }
    return fit_of(message, calendar=calendar, exercise=exercise)


@pytest.mark.parametrize("calendar", ["24/7", "XNYS"])
@pytest.mark.parametrize("event", [None, 8.01])
def test_variance_runs_down_by_sessions_and_an_event_stays_whole_until_it_passes(calendar, event):
    passed = np.array([0, 4, 7, 8, 9, 10])[:, None, None]
    expiry = np.array([11, 18, 46])[:, None]
    strike = np.array([98.0, 100.0, 103.0])
    forward = 100 * np.exp(RATE * (expiry - passed) / 365)
    true = black(forward, strike, variance(passed, expiry, event, calendar), True, expiry - passed)
    found = fitted(event, calendar).surface.shifted(days=passed)
    np.testing.assert_allclose(found.price(NOW + expiry * DAY, strike, True), true, atol=0.04)


@pytest.mark.parametrize("event", [1.5, 8.01])
def test_an_event_takes_the_step_that_the_smiles_show_though_the_model_misjudged_it(event):
    surface = Surface({**fitted(event).surface.message, "event_move": 0.7 * MOVE})
    assert surface.shifted(days=9).vol(NOW + 11 * DAY, 100) == pytest.approx(VOL, abs=0.01)


def test_with_an_event_before_every_expiry_each_takes_the_models_move():
    events = NOW + DAY * (np.array(DAYS) - 1)
    surface = Surface({**fitted().surface.message, "event_ns": events, "event_move": 0.02})
    left = (variance(0, 11) - 2 * 0.02**2) / 11
    found = surface.shifted(days=10).vol(NOW + 11 * DAY, 100)
    assert found == pytest.approx(np.sqrt(365 * left), abs=0.003)


def test_an_american_price_after_an_event_is_not_held_up_by_what_was_before_it():
    after = fitted(8.01, exercise="american").surface.shifted(days=9)
    true = Stock(rate=RATE).price(9, 100, VOL, False)
    assert after.price(NOW + 18 * DAY, 100, False) == pytest.approx(true, abs=0.04)


def test_a_change_of_volatility_is_added_to_what_the_days_have_left():
    surface, expiry_ns = fitted(8.01).surface, NOW + 18 * DAY
    found = surface.shifted(vol=0.05).shifted(days=4).shifted(days=5).vol(expiry_ns, 100)
    assert found == pytest.approx(VOL + 0.05, abs=0.005)


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_what_expires_in_a_shift_has_its_payoff_and_the_delta_of_that(exercise):
    surface = fitted(exercise=exercise).surface
    contracts = NOW + DAY * np.array([4, 4, 4, 4, 46]), [100, 100, 110, 110, 100], [1, 0, 1, 0, 1]
    found = surface.shifted(spot=0.05, vol=0.1, days=[[2], [4], [30]]).greeks(*contracts)
    spot = 1.05 * surface.message["spot"]
    expected = {"fair": [spot - 100, 0, 0, 110 - spot], "fair_delta": [1, 0, 0, -1]}
    for name, values in found.items():
        np.testing.assert_allclose(values[1:, :4], [expected.get(name, [0] * 4)] * 2, err_msg=name)
    assert (found["fair_gamma"][0] > 0).all()
    alone = surface.shifted(spot=0.05, vol=0.1, days=30).price(NOW + 46 * DAY, 100, True)
    assert found["fair"][2, 4] == alone > spot - 100
    assert surface.shifted(days=200).price(NOW + 46 * DAY, 90, True) == pytest.approx(10, abs=0.01)


def test_what_had_expired_before_the_message_is_refused():
    with pytest.raises(InputError, match="after the surface's time"):
        fitted().surface.shifted(days=3).price(NOW - DAY, 100, True)


def test_the_spot_is_held_over_an_ex_date():
    passed = np.array([0, 13, 14, 20])
    found = fitted(dividend=14).surface.shifted(days=passed).forward(NOW + 46 * DAY)
    owed = 2.0 * (passed < 14) * np.exp(-RATE * (14 - passed) / 365)
    np.testing.assert_allclose(found, (100 - owed) * np.exp(RATE * (46 - passed) / 365), atol=0.01)


@pytest.mark.parametrize("event", [1.5, 29.5, 30.5])
@pytest.mark.parametrize("passed", [0, 20])
def test_a_variance_swap_steps_at_an_event(event, passed):
    days = np.array([1, 2, 29, 30, 31, 60, 200])
    days = days[days > passed]
    found = fitted(event).surface.shifted(days=passed).swap_vol(NOW + days * DAY)
    true = np.sqrt(variance(passed, days, event) * 365 / (days - passed))
    np.testing.assert_allclose(found, true, rtol=0.03)


@pytest.mark.parametrize("listed", [(18, 46), (46, 74), (4, 28)], ids=str)
@pytest.mark.parametrize("event", [None, 1.5, 29.5, 30.5])
def test_vol_30d_steps_at_an_event(listed, event):
    days = np.array(listed)
    expiries, smiles = blank_expiries(2), np.zeros(2, SMILE)
    expiries["terms"]["forward"] = 100.0
    expiries["terms"]["years"] = days / 365
    expiries["terms"]["events"] = days > (event or np.inf)
    smiles["scale"] = np.sqrt(variance(0, days, event))
    smiles["coefficients"] = np.log(smiles["scale"])[:, None]
    found = vol_30d(expiries, smiles, int((event or np.inf) < 30), MOVE**2)
    assert found == pytest.approx(np.sqrt(variance(0, 30, event) * 365 / 30), rel=0.003)


def test_the_published_vol_30d_is_the_swap_over_an_event():
    found = fitted(29.5)
    assert found.message["vol_30d"] == pytest.approx(found.surface.swap_vol("30d"), rel=1e-4)


@pytest.mark.parametrize("shift", [{"spot": 0.01}, {"vol": 0.01}, {"days": [0, 1]}], ids=str)
def test_a_shifted_surface_does_not_pass_off_the_message_as_its_own(shift):
    surface = fitted().surface
    assert surface.shifted().message is surface.message
    assert "shifted" in repr(surface.shifted(**shift))
    with pytest.raises(InputError, match="shifted surface has no message"):
        _ = surface.shifted(**shift).message


@pytest.mark.parametrize("calendar", ["24/7", "XNYS"])
def test_paths_take_an_event_on_its_own_day(calendar):
    paths = fitted(8.01, calendar).simulate(NOW + 11 * DAY, paths=20_000, seed=1)
    spread = np.diff(np.log(paths.price)).std(axis=0)
    has_event = np.diff(paths.time_ns > NOW + 8.01 * DAY)
    assert spread[has_event] == pytest.approx(np.hypot(MOVE, VOL / np.sqrt(300)), rel=0.05)
    assert spread[~has_event].max() < 0.025
