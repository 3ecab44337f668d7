"""Each kernel of the fit against a plain NumPy or SciPy statement of the same thing."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, linalg, optimize, special, stats

from ngarch.daemon._engine.carry import smoother
from ngarch.daemon._engine.solver import descent, objective
from ngarch.daemon._engine.solver.estimates import estimates
from ngarch.daemon._engine.solver.objective import Objective
from ngarch.daemon._engine.solver.search import search
from ngarch.daemon._engine.solver.step import bounded_step
from ngarch.daemon._engine.surface import bands, evidence, spline, state
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.work import Budget, finish
from tests.support import PARAMS, make_engine, market, shipped, tick

GOAL = Objective(365.0, by_price=False, robust=False)
X = np.append(shipped()._domain.params_to_unit(PARAMS), -0.3)
seeds = st.integers(0, 10_000)


def book_of(message):
    engine = make_engine(calendar="24/7")
    tick(engine, message)
    return engine.book("SPX")


def noisy_book(noise=2e-3):
    message = market()
    scale = 1 + noise * np.random.default_rng(0).normal(size=len(message["bid"]))
    return book_of(message | {side: message[side] * scale for side in ("bid", "ask")})


def linearised(sample, x, goal=GOAL):
    out = np.empty((7, sample.expiries[-1]["sample"]["end"]))
    objective.linearise(shipped()._expand(x), sample, x, goal, out)
    return out


def test_selection_inverts_and_picks_as_the_rules_say():
    message = market(days=(3, 30), strikes=25, rate=0.0)
    book = book_of(message)
    steps, k = np.repeat([3.0, 30.0], 25), np.log(book.chain.strike / 100)
    s = shipped()._deviations(PARAMS, steps, k)[0]
    np.testing.assert_allclose(book.market.s, s, rtol=1e-6)
    delta = stats.norm.cdf(np.sign(k) * (s / 2 - k / s))
    assert (
        (book.market.verdicts == Verdict.USED).any(axis=1) == (steps >= 5) & (delta >= 0.02)
    ).all()


def test_each_line_of_parity_is_one_weighted_regression():
    book = noisy_book(noise=2e-4)
    expiries, terms, lines = book.chain.expiries, book.chain.expiries["terms"], []
    for expiry in expiries:
        here = slice(expiry["first"], expiry["end"])
        bid, ask = (book.chain.quotes[side][here] for side in ("bid", "ask"))
        strike, gap = book.chain.strike[here], np.diff(bid + ask)[:, 0] / 2
        weight = 3 / ((ask - bid).sum(axis=1) / 2 + 1e-7 * strike)
        (slope, _), covariance = np.polyfit(strike, gap, 1, w=weight, cov="unscaled")
        means = np.average([strike, gap], axis=1, weights=weight**2)
        lines.append((-slope, covariance[0, 0], *means))
    (discount, variance, strike, gap), years = np.transpose(lines), terms["years"]
    line = expiries["parity"]
    assert (terms["pairs"] == 15).all()
    found = [line[name] for name in ("discount", "discount_variance", "strike", "gap")]
    np.testing.assert_allclose(found, [discount, variance, strike, gap], rtol=1e-6)
    np.testing.assert_allclose(terms["rate"], 0.03, atol=0.002)
    own = strike + gap / np.exp(-terms["rate"] * years)
    assert (np.abs(terms["forward"] - own) < np.sqrt(line["gap_variance"])).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_smoother_is_gaussian_conditioning(seed):
    rng, count, states = np.random.default_rng(seed), 12, smoother.STATES
    nodes = smoother.blank_nodes(count)
    for name in ("apart", "walk", "noise"):
        nodes[name] = rng.uniform(0.1, 1, nodes[name].shape)
    nodes["loads"], nodes["value"] = rng.normal(size=(count, states)), rng.normal(size=count)
    nodes["noise"][::5] = np.inf
    # Each node's state is a linear map of all the independent steps of the walks.
    maps, present = [], np.zeros((states, count * states))
    for at, node in enumerate(nodes):
        present[:, at * states : (at + 1) * states] = np.diag(np.sqrt(node["walk"]))
        present[smoother.HEIGHT] += node["apart"] * present[smoother.SLOPE]
        maps.append(present.copy())
    seen = np.isfinite(nodes["noise"])
    loads = np.einsum("ns,nsk->nk", nodes["loads"], maps)
    covariance = loads[seen] @ loads[seen].T + np.diag(nodes["noise"][seen])
    gain = loads[seen].T @ np.linalg.inv(covariance)
    values = nodes["value"][seen]
    deviance = values @ np.linalg.solve(covariance, values) + np.linalg.slogdet(covariance)[1]
    left = np.eye(count * states) - gain @ loads[seen]

    assert smoother.smooth(nodes) == pytest.approx(deviance)
    smoother.find_variances(nodes)
    np.testing.assert_allclose(nodes["state"], np.array(maps) @ gain @ values, atol=1e-10)
    np.testing.assert_allclose(nodes["variance"], np.diag(loads @ left @ loads.T), atol=1e-10)


@pytest.mark.parametrize(("by_price", "events"), [(False, 0), (True, 0), (False, 1)])
def test_the_jacobian_matches_differences(by_price, events):
    sample, goal = noisy_book().sample, GOAL._replace(by_price=by_price)
    sample.expiries["terms"]["events"] = events
    tolerance = 0.1 if events else 5e-3  # The blur's own skew is left out.
    for p, step in enumerate(2e-2 * np.eye(6)):
        ahead, behind = (linearised(sample, X + sign * step, goal)[6] for sign in (1, -1))
        difference = (ahead - behind) / 4e-2
        np.testing.assert_allclose(
            linearised(sample, X, goal)[p], difference, atol=tolerance * np.abs(difference).max()
        )


def test_normal_equations_and_loss():
    linear, out = np.random.default_rng(0).standard_t(3, (7, 101)), np.empty((7, 7))
    knee = objective.normal_equations(linear, True, out)
    weights = np.minimum(knee / np.abs(linear[6]), 1)
    assert weights.min() < 1
    np.testing.assert_allclose(out, (linear * weights) @ linear.T / 101)
    assert objective.mean_loss(linear[6], knee) == pytest.approx(
        2 * special.huber(knee, linear[6]).mean()
    )


@given(seeds)
def test_a_step_is_feasible_gains_what_it_promises_and_is_exact_inside(seed):
    rng = np.random.default_rng(seed)
    linear, x, to = rng.normal(size=(7, 20)), rng.uniform(-1, 1, 6), np.empty(6)
    bounds = x + rng.choice([0, 0.05, 9, 9, 9, 9], (2, 6)) * [[-1], [1]]
    gain = bounded_step(x, 0.0, linear @ linear.T, 1e-12, x, bounds, to)
    after = linear[6] + (to - x) @ linear[:6]
    assert ((bounds[0] <= to) & (to <= bounds[1])).all()
    assert gain == pytest.approx(linear[6] @ linear[6] - after @ after, abs=1e-9)
    assert gain >= 0
    free = (bounds[0] < to) & (to < bounds[1])
    np.testing.assert_allclose((linear[:6] @ after)[free], 0, atol=1e-8)


def test_search_and_errors_agree_with_scipy():
    sample, start = noisy_book().sample, np.zeros(6)
    problem = descent.Problem(sample, GOAL, start, 0.0, 5e-6)
    found = finish(search(shipped(), shipped()._expand(start), problem, start, Budget()))
    theirs = optimize.least_squares(
        lambda x: linearised(sample, np.append(x, 0))[6], X[:5], diff_step=1e-2, bounds=(-1, 1)
    )
    count = len(theirs.fun)
    assert np.mean(linearised(sample, found.x)[6] ** 2) == pytest.approx(
        2 * theirs.cost / count, rel=1e-2
    )

    values, errors = estimates(found.patch.maps, found.x, found.normal, count)
    to_params = shipped()._domain.params_from_unit
    carry = optimize.approx_fprime(found.x[:5], lambda x: np.array(to_params(x)), 1e-7)
    jacobian, variance = linearised(sample, found.x)[:5], 2 * theirs.cost / (count - 5)
    covariance = carry @ np.linalg.inv(jacobian @ jacobian.T / variance + 3 * np.eye(5)) @ carry.T
    np.testing.assert_allclose(values, to_params(found.x))
    np.testing.assert_allclose(errors, np.sqrt(np.diag(covariance)), rtol=0.05)


@pytest.mark.parametrize("aged", [0.0, 0.03])
def test_the_smile_is_a_penalised_spline_beside_the_shared_errors_of_age(aged):
    rng = np.random.default_rng(1)
    y = np.sort(rng.uniform(-3, 2.3, 40))
    s = 0.1 * np.exp(0.2 * np.sin(y))
    s[::4] = np.nan
    half, (move, age) = rng.uniform(1e-4, 3e-3, 40), aged * rng.integers(1, 3, (2, 40))
    knots = spline.LOWEST + spline.SPACING * np.arange(-3, spline.CELLS + 4)
    basis = interpolate.BSpline.design_matrix(y, knots, 3).toarray()
    design, seen = np.c_[basis, move, move * y, age, age * y], np.isfinite(s)
    variance = (0.7 * half / s) ** 2 + 2e-4**2 + 0.4**2 * (move**2 + age**2)
    weighted = design[seen].T / variance[seen]
    prior = linalg.block_diag(evidence.prior_precision(), np.diag([1, 4, 1, 4]))
    solved = np.linalg.solve(weighted @ design[seen] + prior, weighted @ np.log(s)[seen])

    rows, ours = np.empty((evidence.BASIS + 4, 40)), np.zeros(bands.ROWS)
    evidence._place(np.sinh(y), 1.0, rows, cells := np.empty(40, np.uint8))
    readings = evidence.Readings(rows, cells, 40, evidence._read(s, half, move, age, rows))
    smile, work = np.zeros(1, state.SMILE)[0], np.zeros(1, state.WORKSPACE)[0]
    smile["trust"] = 1.0
    evidence._weigh(move, age, readings, smile, work)
    bands.solve(smile["system"], work["factors"], ours)
    np.testing.assert_allclose(ours[: spline.COEFFICIENTS], solved[:-4], rtol=1e-6)
