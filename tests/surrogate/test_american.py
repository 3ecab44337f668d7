"""The early-exercise premium, against QuantLib."""

import numpy as np
import pytest

from ngarch.surrogate._options.american import exercise_premia
from ngarch.surrogate._options.boundary import PREMIUM
from ngarch.surrogate._options.lattice import Carry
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
