"""The early-exercise premium, against QuantLib."""

import numpy as np
import pytest
from scipy.special import ndtr

from ngarch.surrogate._options.american import Options, exercise_premia, mixed_premia
from ngarch.surrogate._options.boundary import BEND, PER_DEVIATION, PER_RATE, PREMIUM, SLOPE
from ngarch.surrogate._options.lattice import Carry
from ngarch.surrogate._options.schedule import Expiry, schedule
from tests.quantlib import Stock

QUARTERLY = tuple((day, 0.8) for day in range(40, 730, 91))
STOCKS = {
    "plain": Stock(),
    "high rate": Stock(rate=0.12, dividend_yield=0.02),
    "yield": Stock(rate=0.04, dividend_yield=0.03),
    "hard to borrow": Stock(dividend_yield=0.4),
    "negative rate": Stock(rate=-0.01),
    "two boundaries": Stock(rate=-0.01, dividend_yield=-0.04),
    "quarterly": Stock(dividends=QUARTERLY),
    "tomorrow": Stock(dividends=((1, 0.5), (92, 0.5))),
    "special": Stock(rate=0.03, dividend_yield=0.01, dividends=((20, 5.0),)),
    "on the eve of expiry": Stock(dividends=((6, 1.0), (59, 1.0), (199, 1.0), (699, 1.0))),
    "a day apart": Stock(dividends=((4, 3.0), (5, 0.5), (6, 0.5))),
    "hard to borrow, and quarterly": Stock(dividend_yield=0.15, dividends=QUARTERLY),
}


def carry_of(stock, days):
    paid = [(ex / 365, ex / 365, cash) for ex, cash in stock.dividends if ex <= days]
    table = np.array(paid, float).reshape(-1, 3)
    return Carry(stock.spot, stock.forward(days), days / 365, stock.rate, table)


def errors(stock, days, level):
    """Over the spot, at every fifth strike of a skewed ladder."""
    d = np.linspace(-2.5, 2.5, 31)
    strike = 100 * np.exp(np.clip(level * np.sqrt(days / 365), 0, 0.3) * d)
    vol = level * (1 - 0.1 * d + 0.02 * d * d)
    for is_call in (False, True):
        ours, _ = exercise_premia(
            carry_of(stock, days), strike, vol * np.sqrt(days / 365), is_call, np.inf
        )
        for i in range(2, len(d), 5):
            contract = days, strike[i], vol[i], is_call
            theirs = stock.price(*contract, grid=400) - stock.price(*contract, american=False)
            yield (ours[PREMIUM, i] - theirs) / stock.spot


@pytest.mark.parametrize(("days", "level"), [(7, 0.3), (60, 0.8), (200, 0.15), (700, 0.35)])
@pytest.mark.parametrize("name", STOCKS)
def test_the_premium_is_within_a_basis_point_of_the_spot(name, days, level):
    assert np.abs(list(errors(STOCKS[name], days, level))).max() < 1e-4


@pytest.mark.parametrize("is_future", [False, True])
@pytest.mark.parametrize("is_call", [False, True])
@pytest.mark.parametrize("paid", [0.02, 0.3])
def test_the_derivatives_agree_with_finite_differences(paid, is_call, is_future):
    strike, years, h = np.linspace(85, 125, 9), 0.8, 1e-4

    def premia(move=0.0, s=0.3, extra=0.0):
        spot, growth = 100 * np.exp(move), 0.0 if is_future else 0.05 + extra - paid
        terms = spot, spot * np.exp(growth * years), years, 0.05 + extra, np.empty((0, 3))
        return exercise_premia(Carry(*terms, is_future), strike, np.full(9, s), is_call, np.inf)[0]

    def change(name, centre=0.0):
        return premia(**{name: centre + h})[PREMIUM] - premia(**{name: centre - h})[PREMIUM]

    value, *found = premia()
    bend = (premia(h)[PREMIUM] + premia(-h)[PREMIUM] - 2 * value) / h**2
    slopes = (each / (2 * h) for each in (change("move"), change("s", 0.3), change("extra")))
    for ours, expected in zip(found, (next(slopes), bend, *slopes), strict=True):
        np.testing.assert_allclose(ours, expected, atol=0.01 * abs(expected).max() + 1e-4)


def prices(stock, days, spot, strike, vol, is_call):
    spot, strike, s = map(np.array, np.broadcast_arrays(spot, strike, vol * np.sqrt(days / 365)))
    forward, sign = stock._replace(spot=spot).forward(days), 1 if is_call else -1
    d = np.log(forward / strike) / s + s / 2
    black = sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - s)))
    years, growth = days / 365, stock.rate - stock.dividend_yield
    rates = np.outer([years, stock.rate, growth], np.ones(len(s)))
    options = Options(spot, forward * np.exp(-growth * years), strike, s)
    dividends, rights = carry_of(stock, days).dividends, np.full(len(s), is_call)
    premia = mixed_premia(rates, dividends, False, options, rights, bumped=False)
    return black * np.exp(-stock.rate * years) + premia[PREMIUM]


@pytest.mark.parametrize("is_call", [False, True])
@pytest.mark.parametrize(("days", "vol"), [(7, 0.2), (14, 1.2), (200, 0.15), (700, 0.6)])
@pytest.mark.parametrize("name", STOCKS)
def test_prices_are_convex_in_strike_and_in_spot(name, days, vol, is_call):
    """No butterfly is under -0.005 bp of the spot, though its wings are too near to hide a jump."""
    stock, s = STOCKS[name], vol * np.sqrt(days / 365)
    ladder = 100 * np.linspace(np.exp(-3 * min(s, 0.25)), np.exp(3 * min(s, 0.5)), 1001)
    for spot, strike in ((100.0, ladder), (ladder, 100.0)):
        assert np.diff(prices(stock, days, spot, strike, vol, is_call), 2).min() > -5e-5


@pytest.mark.parametrize("is_call", [False, True])
@pytest.mark.parametrize("name", ["yield", "quarterly", "tomorrow", "two boundaries"])
def test_a_premium_does_not_depend_on_the_other_strikes(name, is_call):
    strike = np.linspace(60, 150, 37)
    carry, s = carry_of(STOCKS[name], 200), 0.2 - 0.001 * (strike - 100)
    together = exercise_premia(carry, strike, s, is_call, np.inf)[0][PREMIUM]
    asked = zip(strike[:, None], s[:, None], strict=True)
    alone = [exercise_premia(carry, *each, is_call, np.inf)[0][PREMIUM, 0] for each in asked]
    np.testing.assert_allclose(alone, together, rtol=0, atol=1e-11)


@pytest.mark.parametrize("is_call", [False, True])
@pytest.mark.parametrize("name", ["special", "hard to borrow, and quarterly"])
def test_a_dense_ladders_derivatives_agree_with_finite_differences(name, is_call):
    carry, strike = carry_of(STOCKS[name], 200), np.linspace(75, 115, 81)

    def premia(move=0.0, s=0.2, extra=0.0):
        """The escrowed spot moves, and is held as the rate does."""
        growth = STOCKS[name].rate - STOCKS[name].dividend_yield + extra
        forward = carry.forward * np.exp(move + extra * carry.years)
        owed = carry.dividends[:, 2] @ np.exp(-growth * carry.dividends[:, 0])
        spot = forward * np.exp(-growth * carry.years) + owed
        moved = carry._replace(spot=spot, forward=forward, rate=carry.rate + extra)
        return exercise_premia(moved, strike, s + 0 * strike, is_call, np.inf)[0]

    found, h = premia(), 1e-3
    up, down = premia(move=h)[PREMIUM], premia(move=-h)[PREMIUM]
    expected = {
        SLOPE: (up - down) / (2 * h),
        BEND: (up + down - 2 * found[PREMIUM]) / h**2,
        PER_DEVIATION: (premia(s=0.2 + h) - premia(s=0.2 - h))[PREMIUM] / (2 * h),
        PER_RATE: (premia(extra=h) - premia(extra=-h))[PREMIUM] / (2 * h),
    }
    for term, values in expected.items():
        assert np.quantile(abs(found[term] - values), 0.95) < 0.05 * abs(values).max() + 0.01, term


@pytest.mark.parametrize("is_call", [False, True])
def test_any_dates_give_a_schedule_that_spends_all_the_variance(is_call):
    rng = np.random.default_rng(0)
    for _ in range(2000):
        near = 10 ** rng.uniform(-7, 0, rng.integers(0, 12))
        years = np.sort(np.where(rng.random(len(near)) < 0.5, near, 1 - near))
        dividends = np.column_stack([years, years * rng.choice([0, 0.5, 1, 1]), np.ones(len(near))])
        steps = schedule(
            Expiry(1.0, 0.05, 0.05, dividends, False), 10 ** rng.uniform(-5, 1), is_call
        )
        is_finer = np.diff(steps["spacing"], prepend=0) < 0
        spent = (2 * steps["spill"] + 0.5 * is_finer) @ steps["spacing"] ** 2
        assert spent + steps["spacing"][-1] ** 2 / 3 == pytest.approx(1, abs=1e-6)


def test_work_over_the_limit_is_given_up():
    asked = carry_of(STOCKS["quarterly"], 700), np.linspace(60, 150, 91), np.full(91, 0.4), False
    whole = exercise_premia(*asked, np.inf)[1]
    assert 10 < exercise_premia(*asked, 10.0)[1] < whole / 10
