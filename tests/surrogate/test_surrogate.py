import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from ngarch.daemon._engine.solver.search import PATCH_TOLERANCE
from ngarch.surrogate import InputError, reference_price
from ngarch.surrogate._base.jit import kernel
from ngarch.surrogate._pricing import file, smile
from ngarch.surrogate._pricing.domain import STEPS, to_unit
from ngarch.surrogate._pricing.recipe import read_recipe
from ngarch.surrogate._pricing.surrogate import SHIPPED
from tests.support import PARAMS, implied_vol, reference_table, shipped

models = st.lists(st.floats(-1, 1), min_size=5, max_size=5).map(
    lambda x: shipped()._domain.params_from_unit(np.array(x))
)


@kernel
def on_patch(patch, x, steps, k):
    """Returns s at each contract, by the kernels that a tick uses."""
    surface = smile.surface_at(patch, x, 0)
    s = np.empty(len(k))
    for i in range(len(k)):
        smile.tabulate(patch, surface, steps[i])
        s[i] = smile.read_off(surface.table, smile.find_cell(surface.table, 0, k[i]), k[i])[0]
    return s


def assert_within_target(errors):
    assert np.sqrt(np.mean(errors**2)) < 0.5e-4
    assert np.quantile(np.abs(errors), 0.99) < 2e-4


def test_accuracy_against_an_independent_implementation():
    table, params, contracts = reference_table()
    vol = implied_vol(shipped().price(params, **contracts), table["steps"], table["strike"])
    assert_within_target(vol - table["implied_vol"])


def test_accuracy_against_the_reference_pricer():
    rng, errors = np.random.default_rng(2026), []
    for _ in range(20):
        params = shipped()._domain.params_from_unit(rng.uniform(-1, 1, 5))
        steps = np.rint(np.exp(rng.uniform(0, np.log(504), 40)))
        strike = np.exp(rng.uniform(-4, 3, 40) * np.sqrt(params.h0 * steps))
        grid = {"steps": steps, "strike": strike, "forward": 1}
        inside = ~shipped().extrapolated(params, **grid)
        ours, exact = (
            implied_vol(price(params, **grid, is_call=strike > 1), steps, strike)
            for price in (shipped().price, reference_price)
        )
        errors += list((ours - exact)[inside])
    assert len(errors) > 500
    assert_within_target(np.array(errors))


def test_the_shipped_file_is_from_the_shipped_recipe():
    for name, path in SHIPPED.items():
        assert file.read(path).recipe == read_recipe(name)
    assert SHIPPED["market"].stat().st_size <= 8e6
    assert sum(path.stat().st_size for path in SHIPPED.values()) <= 12e6


@given(models, st.floats(0, 5000))
def test_prices_are_within_bounds_everywhere(params, steps):
    strike = np.geomspace(1e-6, 1e6, 301)
    call, put = shipped().price(params, steps=steps, strike=strike, forward=1, is_call=[[1], [0]])
    assert ((np.maximum(1 - strike, 0) <= call) & (call <= 1)).all()
    assert ((np.maximum(strike - 1, 0) <= put) & (put <= strike)).all()
    assert (np.diff(call) <= 1e-9).all()
    np.testing.assert_allclose(call - put, 1 - strike, atol=1e-9)


@given(models)
def test_prices_are_continuous_across_every_edge(params):
    for edge in (1, 504):
        near = shipped().price(
            params, steps=edge + np.array([-1e-7, 1e-7]), strike=1, forward=1, is_call=1
        )
        assert near[0] == pytest.approx(near[1], rel=1e-5)
    k = np.linspace(-1, 1, 20_001) * 40 * np.sqrt(params.h0 * 20)
    s, d = shipped()._deviations(params, np.full(len(k), 20.0), k)
    assert d[0] > 3.2
    assert d[-1] < -3.2
    assert np.abs(np.diff(s)).max() < np.diff(k)[0]


def test_volatility_between_whole_steps_does_not_wiggle():
    steps = np.linspace(1, 6, 51)
    price = shipped().price(PARAMS, steps=steps, strike=0.985, forward=1, is_call=False)
    vol = implied_vol(price, steps, np.full(51, 0.985))
    assert np.abs(vol - np.interp(steps, steps[::10], vol[::10])).max() < 20e-4
    assert (np.diff(price) > 0).all()


def test_what_lies_beyond_the_domain_is_flagged():
    flags = shipped().extrapolated(
        PARAMS, steps=[30, 1, 0.5, 600], strike=[100, 200, 100, 100], forward=100
    )
    assert flags.tolist() == [False, True, True, True]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"h0": 0.04}, "h0 is 0.04, outside"),
        ({"beta0": 1e-9}, "beta0 is"),
        ({"beta1": 0.9}, "persistence = beta1"),
        ({"beta2": 0.001}, "shock_share = beta2"),
        ({"leverage": -0.5}, "leverage is -0.5"),
        ({"h0": np.nan}, "h0 must be finite"),
    ],
)
@pytest.mark.parametrize("steps", [0, 10])
def test_parameters_beyond_the_domain_are_refused_by_name(change, named, steps):
    with pytest.raises(InputError, match=named):
        shipped().price(PARAMS._replace(**change), steps=steps, strike=1, forward=1, is_call=True)


def test_every_argument_broadcasts():
    h0 = np.array([1e-4, 2e-4])[:, None, None]
    grid = shipped().price(
        PARAMS._replace(h0=h0), steps=[[5], [9], [7]], strike=[1, 1.1], forward=1, is_call=True
    )
    one = shipped().price(PARAMS._replace(h0=2e-4), steps=9, strike=1.1, forward=1, is_call=True)
    assert grid.shape == (2, 3, 2)
    assert grid[1, 1, 1] == one
    assert shipped().price(PARAMS, steps=[], strike=1, forward=1, is_call=True).shape == (0,)


def test_the_smile_kernels_match_the_polynomial_solved_directly():
    polynomial, domain = file.read(SHIPPED["market"]).polynomial, shipped()._domain
    x, steps, k = domain.params_to_unit(PARAMS), 37.5, np.array([-0.25, -0.05, 0.0, 0.08])

    def mismatch(s, k):
        point = [*x, to_unit(domain.maps, STEPS, steps), np.clip(-k / s / 3.2, -1, 1)]
        return np.log(s / np.sqrt(steps)) - polynomial.at(point)

    expected = [brentq(mismatch, 0.01, 1, args=(each,)) for each in k]
    s = on_patch(shipped()._expand(x), x, np.full(4, steps), k)
    np.testing.assert_allclose(s, expected, rtol=1e-5)
    s, _ = shipped()._deviations(PARAMS, np.full(4, steps), k)
    np.testing.assert_allclose(s, expected, rtol=1e-5)


@given(models, st.floats(0.1, 1000))
def test_a_tick_and_the_price_read_the_same_smile(params, steps):
    x = shipped()._domain.params_to_unit(params)
    k = np.linspace(-12, 12, 49) * np.sqrt(params.h0 * steps)
    steps = np.full(len(k), steps)
    s, _ = shipped()._deviations(params, steps, k)
    np.testing.assert_allclose(on_patch(shipped()._expand(x), x, steps, k), s, rtol=1e-4)


def test_a_patch_is_accurate_wherever_it_says_so():
    rng, errors = np.random.default_rng(5), []
    for _ in range(60):
        centre, direction = rng.uniform(-0.9, 0.9, 5), rng.normal(size=5)
        patch = shipped()._expand(centre)
        x = centre + direction * np.cbrt(
            PATCH_TOLERANCE / smile.patch_error(patch, centre + direction)
        )
        steps = np.repeat([2.0, 20, 120, 500], 3)
        exact = shipped()._expand(x := x.clip(-1, 1))
        k = np.tile([-2, 0, 1.5], 4) * on_patch(exact, x, steps, 0 * steps)
        ours, truth = (on_patch(each, x, steps, k) for each in (patch, exact))
        errors.append(np.abs(np.log(ours / truth)).max())
    assert 1e-6 < max(errors) < PATCH_TOLERANCE
