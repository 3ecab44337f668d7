import numpy as np
import pytest

from ngarch.surrogate import InputError, Params, reference_price
from ngarch.surrogate._models.ngarch.reference import solve
from ngarch.surrogate._options.black import option_price, time_values
from tests.support import PARAMS, reference_table


def test_matches_an_independent_implementation():
    table, params, contracts = reference_table()
    assert np.abs(reference_price(params, **contracts) - table["price"]).max() < 1e-7


# Stentoft (2005), Journal of Empirical Finance 12, Table 4: Monte Carlo, good to about 0.005.
@pytest.mark.parametrize(
    ("params", "spot", "rate", "days", "strikes", "puts"),
    [
        (
            Params(1.098901e-4, 1e-5, 0.8, 0.1, 0.5),
            50,
            0.05,
            [30, 90, 270],
            [55, 50, 45],
            [[4.8387, 1.0870, 0.0774], [4.9520, 1.8191, 0.4143], [5.4744, 2.8400, 1.1928]],
        ),
        (
            Params(1.096e-4, 6.575e-6, 0.9, 0.04, 0.0),
            100,
            0.10,
            [2, 10, 50, 100],
            [100],
            [[0.5589], [1.1760], [2.2842], [2.8906]],
        ),
    ],
)
def test_matches_the_published_puts(params, spot, rate, days, strikes, puts):
    steps = np.array(days)[:, None]
    growth = np.exp(rate * steps / 365)
    price = reference_price(
        params, steps=steps, strike=strikes, forward=spot * growth, is_call=False
    )
    np.testing.assert_allclose(price / growth, puts, atol=0.005)


@pytest.mark.parametrize(
    ("params", "cap", "steps"),
    [
        (PARAMS, np.inf, 25),
        (Params(4e-4, 1e-6, 0.6, 0.2, -1.1), np.inf, 25),
        (Params(1e-4, 0.0, 0.9, 0.2, 1.5), 2.25e-4, 25),
        (Params(2.25e-4, 2e-6, 0.95, 0.02, 2.0), 2.25e-4, 365),
    ],
)
def test_matches_monte_carlo(params, cap, steps):
    rng, paths = np.random.default_rng(7), 10_000_000 // steps
    h, x = np.full(paths, params.h0), np.zeros(paths)
    for _ in range(steps):
        z = rng.standard_normal(paths)
        x += np.sqrt(h) * z - h / 2
        h = np.minimum(
            params.beta0 + h * (params.beta1 + params.beta2 * (z - params.leverage) ** 2), cap
        )
    strikes = np.array([0.9, 0.97, 1.0, 1.05])
    payoffs = np.maximum(strikes[:, None] - np.exp(x), 0)
    value = solve(params, np.array([params.h0]), np.array([steps]), cap).on_grid(np.log(strikes))
    error = option_price(value[0], strikes, 1.0, False) - payoffs.mean(axis=1)
    assert (np.abs(error) < 4 * payoffs.std(axis=1) / np.sqrt(paths)).all()


@pytest.mark.parametrize(
    ("params", "steps", "variance"),
    [(PARAMS, 1, PARAMS.h0), (Params(1e-4, 1e-5, 0.9, 0.0, 0.0), 40, 40e-4)],
)
def test_is_black_when_variance_is_certain(params, steps, variance):
    k = np.linspace(-3, 3, 13) * np.sqrt(variance)
    black = option_price(time_values(k, np.full(13, np.sqrt(variance))), np.exp(k), 1.0, True)
    price = reference_price(params, steps=steps, strike=np.exp(k), forward=1, is_call=True)
    np.testing.assert_allclose(price, black, atol=1e-9)


def test_no_steps_is_intrinsic():
    assert reference_price(PARAMS, steps=0, strike=90, forward=100, is_call=[1, 0]).tolist() == [
        10,
        0,
    ]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"steps": 2.5}, "steps must be whole"),
        ({"steps": -1}, "steps must be finite and zero or more, not -1"),
        ({"strike": [1, np.nan]}, "strike must be finite and positive, not nan"),
        ({"steps": [1, 2], "strike": [1, 2, 3]}, "do not broadcast"),
        ({"forward": 0}, "forward must be"),
        ({"is_call": "P"}, "is_call must be true or false"),
        ({"params": PARAMS._replace(beta2=-0.1)}, "beta2 must be zero or more"),
        ({"params": PARAMS._replace(h0=0)}, "h0 must be positive"),
    ],
)
def test_bad_arguments_are_named(change, named):
    request = {"params": PARAMS, "steps": 5, "strike": 1, "forward": 1, "is_call": True}
    with pytest.raises(InputError, match=named):
        reference_price(**request | change)
