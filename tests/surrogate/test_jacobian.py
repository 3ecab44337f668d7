"""`Surrogate.price` in a user's own optimiser, and `Surrogate.jacobian`."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from ngarch.surrogate import InputError, Params, load, reference_price
from ngarch.surrogate._approx.polynomial import interpolate
from ngarch.surrogate._pricing.domain import PARAMETER_AXES
from ngarch.surrogate._pricing.smooth import Smiles
from tests.support import PARAMS, ROOT, shipped

FILES = ["market", "wide", ROOT / "tests/data/v1/hierarchical.ngs"]
GRID = {
    "steps": [[10], [21], [63], [126], [252]],
    "strike": np.linspace(90, 108, 10),
    "forward": 100.0,
    "is_call": True,
}


def random_models(surrogate, count):
    points = np.random.default_rng(7).uniform(-0.95, 0.95, (count, len(PARAMETER_AXES)))
    return map(surrogate._domain.params_from_unit, points)


def difference(price, params, name, share, contracts):
    """Returns the central difference in one parameter, which moves by this share of itself."""
    value = getattr(params, name)
    up = price(params._replace(**{name: value * (1 + share)}), **contracts)
    down = price(params._replace(**{name: value * (1 - share)}), **contracts)
    return (up - down) / (2 * share * value)


@pytest.mark.parametrize("path", FILES)
def test_prices_are_smooth_to_rounding(path):
    """Over so short a line, a price is straight but for its noise."""
    surrogate = load(path)
    for params in random_models(surrogate, 3):
        line = [Params(*np.multiply(params, 1 + 1e-9 * step)) for step in range(8)]
        prices = np.array([surrogate.price(each, **GRID) for each in line])
        assert np.abs(np.diff(prices, axis=0)).max() > 1e-9
        assert np.abs(np.diff(prices, 2, axis=0)).max() < 1e-11


@pytest.mark.parametrize("path", FILES)
def test_the_jacobian_matches_differences_inside_the_domain_and_beyond(path):
    surrogate = load(path)
    steps = np.array([[0.3], [1], [7.5], [60], [400], [900]])
    for params in random_models(surrogate, 8):
        strike = np.exp(np.linspace(-12, 6, 37) * np.sqrt(params.h0 * steps))
        contracts = {"steps": steps, "strike": strike, "forward": 1.0, "is_call": strike > 1}
        jacobian = surrogate.jacobian(params, **contracts)
        assert tuple(jacobian) == Params._fields
        for name, ours in jacobian.items():
            expected = difference(surrogate.price, params, name, 1e-6, contracts)
            noise = 1e-9 / abs(getattr(params, name))
            np.testing.assert_allclose(ours, expected, rtol=1e-5, atol=noise)


@pytest.mark.parametrize("skew", [-2.5, -0.6, 0.6, 2.5])
def test_gradients_hold_where_a_smile_meets_its_limits(skew):
    """These smiles are steep enough for the bounds on the wings and the floor on 1 + d f'."""

    def log_volatility(*axes):
        *x, _, d = axes
        return -2 + 0.1 * sum(x) + skew * d * (1 + 0.1 * x[0])

    count = len(PARAMETER_AXES)
    smiles = Smiles(interpolate(log_volatility, (2,) * (count + 2)), shipped()._domain)
    k = np.linspace(-40, 40, 400)
    steps = np.full(len(k), 20.0)
    x = np.full(count, 0.2)
    _, gradients = smiles.with_gradients(x, steps, k)
    for ours, step in zip(gradients.T, 1e-6 * np.eye(count), strict=True):
        rise = smiles.deviations(x + step, steps, k) - smiles.deviations(x - step, steps, k)
        np.testing.assert_allclose(ours, rise / 2e-6, rtol=1e-6, atol=1e-7)


def test_the_jacobian_matches_the_reference_pricer():
    for name, ours in shipped().jacobian(PARAMS, **GRID).items():
        exact = difference(reference_price, PARAMS, name, 1e-4, GRID)
        assert np.abs(ours - exact).max() < 2e-3 * np.abs(exact).max()


@pytest.mark.parametrize("analytic", [False, True])
def test_scipy_recovers_the_parameters(analytic):
    """Its first trial is far outside the domain, on the reference pricer too, and is refused."""
    unit = np.array([1e-4, 1e-6, 1, 1, 1])
    target = shipped().price(PARAMS, **GRID).ravel()

    def errors(x):
        try:
            return shipped().price(Params(*x * unit), **GRID).ravel() - target
        except InputError:
            return np.full(len(target), np.inf)

    def jacobian(x):
        columns = shipped().jacobian(Params(*x * unit), **GRID).values()
        return np.column_stack([each.ravel() for each in columns]) * unit

    found = least_squares(errors, [1, 2, 0.8, 0.07, 1.1], jacobian if analytic else "2-point")
    np.testing.assert_allclose(found.x * unit, PARAMS, rtol=1e-5)


def test_the_jacobian_broadcasts_as_the_price_does():
    many = PARAMS._replace(h0=np.array([1e-4, 2e-4])[:, None, None])
    contracts = {"steps": [[0], [9], [7]], "strike": [1, 1.1], "forward": 1, "is_call": True}
    one = {"steps": 9, "strike": 1.1, "forward": 1, "is_call": False}
    grid = shipped().jacobian(many, **contracts)
    for name, value in shipped().jacobian(PARAMS._replace(h0=2e-4), **one).items():
        assert np.shape(value) == ()
        assert grid[name].shape == (2, 3, 2)
        assert value != 0
        assert grid[name][1, 1, 1] == pytest.approx(value, rel=1e-12)
        assert not grid[name][:, 0].any()
    assert shipped().jacobian(PARAMS, **one | {"steps": []})["h0"].shape == (0,)


def test_the_jacobian_refuses_what_the_price_refuses():
    with pytest.raises(InputError, match=r"leverage is -0\.5"):
        shipped().jacobian(PARAMS._replace(leverage=-0.5), **GRID)
