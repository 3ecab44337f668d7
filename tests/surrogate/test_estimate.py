"""`estimate`, against the `arch` package and against simulated returns whose truth is known."""

import subprocess
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
from arch.data import sp500
from arch.univariate import NGARCH, ARCHInMean, ConstantMean
from scipy import stats
from scipy.optimize import minimize

from ngarch.surrogate import InputError, Params, estimate
from ngarch.surrogate._models.ngarch.likelihood import Likelihood

TRUTH = {"beta0": 2.5e-6, "beta1": 0.8, "beta2": 0.08, "theta": 1.1, "lambda": 0.05}
PERCENT = 100  # `arch` works best on returns in percent.


@cache
def index_closes():
    return sp500.load()["Adj Close"]


def simulate(shocks, truth=TRUTH, rate=0.0):
    """Returns the closes that these shocks make, and each day's variance and then the next's."""
    persistence = truth["beta1"] + truth["beta2"] * (1 + truth["theta"] ** 2)
    h = np.full((len(shocks) + 1, *shocks.shape[1:]), truth["beta0"] / (1 - persistence))
    growth = truth["beta1"] + truth["beta2"] * (shocks - truth["theta"]) ** 2
    for day in range(len(shocks)):
        h[day + 1] = truth["beta0"] + h[day] * growth[day]
    returns = rate / 252 - h[:-1] / 2 + np.sqrt(h[:-1]) * (truth["lambda"] + shocks)
    return 100 * np.exp(np.insert(returns.cumsum(axis=0), 0, 0.0, axis=0)), h


def plain_log_likelihood(physical, returns):
    """States the model a second time, with SciPy's density and none of the product's code."""
    beta0, beta1, beta2, theta, premium = physical
    h = returns.var()
    means = []
    deviations = []
    for each in returns.tolist():
        means.append(premium * h**0.5 - h / 2)
        deviations.append(h**0.5)
        h = beta0 + beta1 * h + beta2 * (each - means[-1] - theta * h**0.5) ** 2
    return stats.norm.logpdf(returns, means, deviations).sum()


@pytest.mark.parametrize(
    ("mean", "options"), [(ConstantMean, {}), (ARCHInMean, {"form": "vol", "constant": False})]
)
def test_the_sp500_is_fitted_as_arch_fits_it(mean, options):
    """`arch` has no mean quite like Duan's, and starts its variance in another way."""
    returns = np.diff(np.log(index_closes().to_numpy()))
    theirs = mean(PERCENT * returns, volatility=NGARCH(), **options).fit(disp="off")
    ours = estimate(index_closes())
    names = {"beta0": "omega", "beta1": "beta[1]", "beta2": "alpha[1]", "theta": "theta[1]"}
    for name, their_name in names.items():
        unit = PERCENT**-2 if name == "beta0" else 1
        error = unit * theirs.std_err[their_name]
        assert ours.physical[name] == pytest.approx(unit * theirs.params[their_name], abs=error / 5)
        assert 1 / 1.5 < ours.std_errors[name] / error < 1.5
    assert ours.log_likelihood == pytest.approx(
        theirs.loglikelihood + len(returns) * np.log(PERCENT), abs=1
    )
    volatility = theirs.conditional_volatility / PERCENT
    assert np.sqrt(np.mean((np.sqrt(ours.variance) / volatility - 1) ** 2)) < 0.01


def test_arch_filters_the_same_variances_from_our_residuals():
    found = estimate(index_closes(), rate=0.03)
    h = found.variance
    mean = 0.03 / 252 + found.physical["lambda"] * np.sqrt(h) - h / 2
    residuals = np.diff(np.log(index_closes().to_numpy())) - mean
    assert found.log_likelihood == pytest.approx(stats.norm.logpdf(residuals, 0, h**0.5).sum())

    residuals = np.append(residuals, 0.0)  # This makes `arch` go on to the next day's variance.
    parameters = np.array([found.physical[name] for name in ("beta0", "beta2", "theta", "beta1")])
    theirs = np.empty(len(residuals))
    no_bounds = np.tile([0.0, 1.0], (len(residuals), 1))
    NGARCH().compute_variance(parameters, residuals, theirs, h[0], no_bounds)
    np.testing.assert_allclose(np.append(h, found.params.h0)[500:], theirs[500:], rtol=1e-10)


def test_the_gradient_is_that_of_an_independent_likelihood():
    returns = np.diff(np.log(index_closes().to_numpy()[:500]))
    point = np.array(list(TRUTH.values()))
    expected = [
        (plain_log_likelihood(point + step, returns) - plain_log_likelihood(point - step, returns))
        / (2 * step.sum())
        for step in np.diag(1e-5 * point)
    ]
    likelihood = Likelihood(point, returns)
    np.testing.assert_allclose(likelihood.gradient(), expected, rtol=1e-5)
    np.testing.assert_allclose(likelihood.scores().sum(axis=1), expected, rtol=1e-5)


@pytest.mark.parametrize("year", ["2008", "2017"])
def test_another_optimiser_finds_nothing_higher(year):
    closes = index_closes().loc[year].to_numpy()
    returns = np.diff(np.log(closes))
    scale = np.array(list(TRUTH.values()))
    other = minimize(
        lambda x: -plain_log_likelihood(x * scale, returns),
        np.ones(len(scale)),
        method="Nelder-Mead",
        bounds=[(0, None)] * 3 + [(None, None)] * 2,
    )
    assert estimate(closes).log_likelihood > -other.fun - 1e-6


def test_a_long_series_gives_back_the_risk_neutral_model_and_its_variance():
    truth = TRUTH | {"lambda": 0.15}
    closes, h = simulate(np.random.default_rng(1).normal(size=40_000), truth, rate=0.25)
    found = estimate(closes, rate=0.25)
    for name, value in truth.items():
        assert found.physical[name] == pytest.approx(value, abs=3 * found.std_errors[name])
    assert isinstance(found.params, Params)
    assert found.params == pytest.approx(Params(h[-1], 2.5e-6, 0.8, 0.08, 1.25), rel=0.06)
    assert found.params.leverage == found.physical["theta"] + found.physical["lambda"]
    assert np.std(np.log(found.variance / h[:-1])[100:]) < 0.02


def coverage(shocks):
    """Returns the share of series whose truth is within 1 standard error, and within 1.96."""
    fits = [estimate(closes) for closes in simulate(shocks)[0].T]
    misses = np.abs(
        [[(f.physical[name] - TRUTH[name]) / f.std_errors[name] for name in TRUTH] for f in fits]
    )
    return np.mean(misses < 1, axis=0), np.mean(misses < 1.96, axis=0)


@pytest.mark.parametrize("freedom", [1000, 6], ids=["normal", "fat tails"])
def test_the_standard_errors_cover_the_truth(freedom):
    """The limits are three deviations of a share of 150, about 68% and 95%."""
    draws = np.random.default_rng(2).standard_t(freedom, (2500, 150))
    within_one, within_two = coverage(draws * np.sqrt(1 - 2 / freedom))
    assert ((within_one > 0.57) & (within_one < 0.8)).all()
    assert (within_two > 0.89).all()


def test_returns_with_constant_variance_leave_theta_unknown():
    for shocks in np.random.default_rng(3).normal(size=(20, 300)):
        found = estimate(np.exp(0.01 * shocks.cumsum()))
        assert np.median(found.variance) == pytest.approx(1e-4, rel=0.3)
        assert not np.isnan(list(found.std_errors.values())).any()
        assert (found.physical["beta2"] > 0) or (found.std_errors["theta"] == np.inf)


@pytest.mark.parametrize(
    "form",
    [
        list,
        pd.Series.to_frame,
        lambda closes: closes.reset_index(drop=True),
        lambda closes: closes.tz_localize("America/New_York"),
        lambda closes: closes.to_period("D"),
        lambda closes: closes.set_axis(closes.index.date),
        lambda closes: closes.set_axis([str(row) for row in range(len(closes))]),
    ],
)
def test_closes_come_in_any_form(form):
    closes = index_closes().loc["2001"]  # The market was shut for a week in September.
    assert estimate(form(closes)).physical == estimate(closes.to_numpy()).physical


def with_close(value):
    return lambda closes: closes.mask(closes.index == "2010-03-01", value)


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (with_close(np.nan), "a gap: .*1 of 5031, the first on 2010-03-01"),
        (lambda c: with_close(np.nan)(c).astype("Float64"), "a gap: .*2010-03-01"),
        (lambda c: np.ma.masked_greater(c.to_numpy(), 2900), "a gap: .*at position 49"),
        (lambda c: c.drop(c.loc["2010-03"].index), "gap of 34 days, from 2010-02-26 to 2010-04-01"),
        (
            lambda c: c.drop(c.loc["2010-03"].index).reindex(c.index).ffill(),
            "gap that was filled: the close on 2010-02-26 is repeated 23 times",
        ),
        (with_close(0.0), "zero .*2010-03-01"),
        (with_close(np.inf), "infinite"),
        (lambda c: c.pct_change(), "give prices, and not returns"),
        (lambda c: np.diff(np.log(c)), "give prices, and not returns"),
        (lambda c: 1 + c.pct_change().dropna(), "look like returns"),
        (lambda c: c.iloc[:99], "too few closes: 99"),
        (lambda c: [], "too few closes: 0"),
        (lambda c: c.iloc[::-1], "oldest first"),
        (lambda c: c.set_axis(c.index.strftime("%Y-%m-%d")).iloc[::-1], "oldest first"),
        (lambda c: pd.concat([c, c.iloc[-1:]]), "2018-12-31 comes after 2018-12-31"),
        (lambda c: c.set_axis(c.index.where(c.index.year > 1999)), "position 0 has no date"),
        (lambda c: c.resample("W").last(), "must be daily, not 7 days apart"),
        (lambda c: np.full(500, 7.0), "constant"),
        (lambda c: sp500.load(), "one column"),
        (lambda c: 100.0, "one column"),
        (lambda c: ["n/a"] * 500, "must be numbers"),
    ],
)
def test_bad_closes_are_refused_by_their_cause(spoil, named):
    with pytest.raises(InputError, match=named):
        estimate(spoil(index_closes()))


@pytest.mark.parametrize("rate", [5, np.nan, None, [0.01, 0.02]])
def test_a_bad_rate_is_refused(rate):
    with pytest.raises(InputError, match="rate must be one annual rate"):
        estimate(index_closes(), rate=rate)


@pytest.mark.process
def test_the_daemon_does_not_load_the_likelihood_kernel():
    code = "import sys, ngarch.daemon._startup; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "ngarch.surrogate._models.ngarch.params" in modules
    assert Likelihood.__module__ not in modules
