"""Levenberg-Marquardt with bounds, on one patch of the surrogate."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ngarch.daemon._engine.records.sample import Sample
from ngarch.daemon._engine.solver.objective import (
    JUMP,
    PARAMETERS,
    RESIDUAL,
    Objective,
    linearise,
    mean_loss,
    normal_equations,
)
from ngarch.daemon._engine.solver.step import bounded_step, pull_on
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import entry, formula
from ngarch.surrogate._pricing.smile import Patch, patch_error

LOOSE = 0.01
"""The share of the pull under which its strain is measured."""

_LINEAR_STEP = 0.01  # Over a step this short the model is linear to about 0.1 bp.
_FIRST_DAMPING = 1e-9
_BEYOND = 0.5  # How far past a bound the linear model is asked what it would gain.


class Problem(NamedTuple):
    """Minimise the mean loss plus `pull` times the squared distance from `previous`."""

    sample: Sample
    goal: Objective
    previous: Floats
    pull: float
    tolerance: float
    """Stop once a step moves the fitted volatilities by less than this, RMS."""


class Descent(Struct, frozen=True):
    quotes: int
    start_cost: float
    cost: float
    iterations: int
    converged: bool
    patch_error: float
    strain: float
    """How much further the cost would fall under a loose pull, to first order."""
    beyond: float
    """And how much further still if the cube were larger."""


@entry
def descend(
    patch: Patch,
    problem: Problem,
    start: Floats,
    radius: float,
    limit: int,
    x: Floats,
    normal: Floats,
) -> tuple[int, float, float, int, bool, float, float, float]:
    """Finds the best `x` within `radius` of `start` and inside the cube, in at most `limit` steps.

    Leaves the last normal equations, without the pull, in `normal`. Returns a `Descent`'s fields,
    because numba is slow to make a named tuple for Python.
    """
    count = problem.sample.expiries[-1].sample.end
    linear, trial_linear = np.empty((RESIDUAL + 1, count)), np.empty((RESIDUAL + 1, count))
    trial, bounds = np.empty(PARAMETERS), np.empty((2, PARAMETERS))
    for p in range(PARAMETERS):
        x[p] = start[p]
        bounds[0, p] = max(start[p] - radius, -1.0)
        bounds[1, p] = min(start[p] + radius, 1.0)

    linearise(patch, problem.sample, x, problem.goal, linear)
    knee = normal_equations(linear, problem.goal.robust, normal)
    start_cost = cost = mean_loss(linear[RESIDUAL], knee) + _penalty(problem, x)
    damping, iterations, converged, strain = _FIRST_DAMPING, 0, False, 0.0
    while iterations < limit and not converged:
        iterations += 1
        if problem.pull:
            strain = bounded_step(
                problem.previous, LOOSE * problem.pull, normal, damping, x, bounds, trial
            )
        gain = bounded_step(problem.previous, problem.pull, normal, damping, x, bounds, trial)
        strain -= gain
        length = 0.0
        for p in range(PARAMETERS):
            length = max(length, abs(trial[p] - x[p]))
        if gain < problem.tolerance**2 and length < _LINEAR_STEP:
            converged, cost = True, max(cost - gain, 0.0)  # Too short a step to need checking.
        elif gain < (0.02 * problem.tolerance) ** 2:
            converged = True  # A long way along a valley, for nothing.
            continue
        else:
            linearise(patch, problem.sample, trial, problem.goal, trial_linear)
            achieved = cost - mean_loss(trial_linear[RESIDUAL], knee) - _penalty(problem, trial)
            if not achieved > 0.0:
                damping = max(8.0 * damping, gain / length**2)
                continue
            damping = max(damping * (0.2 if achieved > 0.5 * gain else 1.5), 1e-12)
            linear, trial_linear = trial_linear, linear
            knee = normal_equations(linear, problem.goal.robust, normal)
            cost = mean_loss(linear[RESIDUAL], knee) + _penalty(problem, trial)
        for p in range(PARAMETERS):
            x[p] = trial[p]
    beyond = 0.0
    for p in range(PARAMETERS):
        bounds[0, p], bounds[1, p] = max(x[p] - _BEYOND, -1.0), min(x[p] + _BEYOND, 1.0)
        beyond += p != JUMP and abs(x[p]) == 1.0
    if beyond:
        beyond = -bounded_step(x, 0.0, normal, _FIRST_DAMPING, x, bounds, trial)
        for p in range(JUMP):
            bounds[0, p], bounds[1, p] = x[p] - _BEYOND, x[p] + _BEYOND
        beyond += bounded_step(x, 0.0, normal, _FIRST_DAMPING, x, bounds, trial)
    return count, start_cost, cost, iterations, converged, patch_error(patch, x), strain, beyond


@formula
def _penalty(problem: Problem, x: Floats) -> float:
    total = 0.0
    for p in range(PARAMETERS):
        total += pull_on(p, problem.pull) * (x[p] - problem.previous[p]) ** 2
    return total
