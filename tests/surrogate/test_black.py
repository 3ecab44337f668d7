import numba
import numpy as np
import pytest
from scipy import special, stats

from ngarch.surrogate._options import special as ours
from ngarch.surrogate._options.black import implied_deviations, option_price, time_values


@pytest.mark.parametrize(
    ("function", "twin", "x"),
    [
        (ours.exp, np.exp, np.linspace(-690, 690, 701)),
        (ours.log, np.log, np.geomspace(1e-300, 1e300, 700)),
        (
            ours.mills,
            lambda x: special.erfcx(x / 2**0.5) * (np.pi / 2) ** 0.5,
            np.linspace(0, 37, 700),
        ),
    ],
)
def test_special_functions_match_the_libraries(function, twin, x):
    compiled = numba.njit(lambda value: function(value))  # A formula cannot be called from Python.
    np.testing.assert_allclose(list(map(compiled, x)), twin(x), rtol=1e-12)


def contracts():
    rng = np.random.default_rng(1)
    s = np.exp(rng.uniform(-7, 1.5, 5000))
    return s * rng.uniform(-7, 7, len(s)), s


@pytest.mark.parametrize("is_call", [True, False])
def test_prices_match_the_textbook_formula(is_call):
    (k, s), sign = contracts(), 1 if is_call else -1
    d1 = -k / s + s / 2
    textbook = sign * (stats.norm.cdf(sign * d1) - np.exp(k) * stats.norm.cdf(sign * (d1 - s)))
    price = option_price(time_values(k, s), np.exp(k), 1.0, is_call)
    np.testing.assert_allclose(price, textbook, rtol=1e-7)


def test_inversion_recovers_the_deviation():
    k, s = contracts()
    np.testing.assert_allclose(implied_deviations(k, time_values(k, s)), s, rtol=1e-9)


def test_no_volatility_is_invented():
    values = np.array([0.0, -0.1, 1.0, 2.0, np.nan])
    assert np.isnan(implied_deviations(np.full(5, 0.1), values)).all()
