"""Measures a new surrogate off its grid, and says what to change if it misses its target."""

from collections.abc import Mapping

import numpy as np

from ngarch.surrogate._approx.chebyshev import values_to_coefficients
from ngarch.surrogate._approx.polynomial import Interpolant, Polynomial
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._build.tasks import Probe
from ngarch.surrogate._pricing.domain import AXES
from ngarch.surrogate._pricing.file import Accuracy
from ngarch.surrogate._pricing.recipe import Recipe
from ngarch.surrogate._pricing.surrogate import Surrogate


def measure(polynomial: Polynomial, recipe: Recipe, truth: Mapping[Probe, Floats]) -> Accuracy:
    """The error at fixed strikes, through the same path that prices them."""
    surrogate, errors = Surrogate(polynomial, recipe.domain, ""), []
    for probe, log_volatility in truth.items():
        params, variances, maturities, d = probe.points()
        steps = np.repeat(maturities, len(d))
        for h0, exact in zip(variances, log_volatility, strict=True):
            s = np.exp(exact.ravel()) * np.sqrt(steps)
            k = -np.tile(d, len(maturities)) * s
            error = surrogate._deviations(params._replace(h0=h0), steps, k)[0] - s
            errors.append(np.abs(error) * np.sqrt(recipe.target.steps_per_year / steps) * 1e4)
    bp = np.concatenate(errors)
    return Accuracy(
        rms_bp=round(float(np.sqrt(np.mean(bp**2))), 3),
        p99_bp=round(float(np.quantile(bp, 0.99)), 3),
        max_bp=round(float(bp.max()), 3),
        points=len(bp),
    )


def require_target(accuracy: Accuracy, recipe: Recipe, interpolant: Interpolant) -> None:
    target = recipe.target
    if accuracy.rms_bp <= target.rms_bp and accuracy.p99_bp <= target.p99_bp:
        return
    tails = {name: _tail(interpolant.values, axis) for axis, name in enumerate(AXES)}
    worst, *others = sorted(tails, key=tails.__getitem__, reverse=True)
    if recipe.tolerance > tails[worst]:
        advice = f"lower the tolerance from {recipe.tolerance:g}"
    else:
        advice = f"{worst} needs more nodes than {getattr(recipe.nodes, worst)}"
        if close := [name for name in others if tails[name] > tails[worst] / 2]:
            advice += f", and next {', '.join(close)}"
    raise InputError(
        f"the error off the grid is {accuracy.rms_bp:g} bp RMS and {accuracy.p99_bp:g} bp at the "
        f"99th percentile, against a target of {target.rms_bp:g} and {target.p99_bp:g}: {advice}"
    )


def _tail(values: Floats, axis: int) -> float:
    """Estimates the first Chebyshev coefficient left out along an axis, from the last ones kept."""
    count = values.shape[axis]
    last = np.tensordot(values_to_coefficients(count)[-3:], values, (1, axis))
    sizes = np.sqrt(np.mean(last.reshape(len(last), -1) ** 2, axis=1))
    decay = np.sqrt(sizes[-1] / sizes[0]) if count > 3 else 0.5
    return float(sizes[-1] * np.clip(decay, 0.2, 1.0))
