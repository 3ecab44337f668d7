"""A fit across patches: a trust-region method whose model is the patch itself."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ngarch.daemon._engine.solver.descent import Descent, Problem, descend
from ngarch.daemon._engine.solver.objective import PARAMETERS
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.work import Budget, Work
from ngarch.surrogate._pricing.smile import Patch
from ngarch.surrogate._pricing.surrogate import Surrogate

PATCH_TOLERANCE = 2e-4
"""The error in log volatility, at the worst point of the surface, that a patch may add."""

_ROUGH_PATCH_TOLERANCE = 3e-3  # The same in a rough search, which only has to find the valley.
_RADIUS = 0.3  # Of the trust region in the cube, at first. It may double.
_ROUGH_RADIUS = 0.7  # The same in a rough search.
_HELD_SHARE = 0.25  # Of the cost: what a bound must add to it to matter,
_HELD_COST = 2e-3**2  # beyond a fifth of a point of volatility. Both are empirical.
_STEPS_AT_ONCE = 30  # Of one descent, between two chances to pause;
_FEW_STEPS = 8  # and of one that is rough, on a new patch, or over budget.
_DESCENTS = 40  # Of a search.
_STEP_WORK = 8.0  # As `Work` counts it: of a step,
_QUOTE_WORK = 0.02  # of each quote in it,
_EXPIRY_WORK = 1.0  # and of each expiry.


class Solution(Struct, frozen=True):
    surrogate: Surrogate
    x: Floats
    patch: Patch
    """Accurate at `x`, unless the search was a rough one."""
    normal: Floats
    descent: Descent

    @property
    def is_held_back(self) -> bool:
        """Whether the surrogate's box costs much. Many good fits rest on a cheap bound."""
        return self.descent.beyond > _HELD_SHARE * self.descent.cost + _HELD_COST

    def after(self, iterations: int) -> "Solution":
        """The same, as the end of this many steps in all."""
        if iterations == self.descent.iterations:
            return self
        return replace(self, descent=replace(self.descent, iterations=iterations))


def search(
    surrogate: Surrogate, patch: Patch, problem: Problem, start: Floats, budget: Budget
) -> Work[Solution]:
    """The local minimum below `start`, where `patch` must be accurate."""
    limit = _FEW_STEPS if budget.is_spent else _STEPS_AT_ONCE
    found = yield from _descend(surrogate, patch, problem, start, _RADIUS, limit)
    if found.descent.converged and found.descent.patch_error <= PATCH_TOLERANCE:
        return found  # As on nearly every warm tick.
    return (yield from _go_on(found, problem, start, budget, rough=False))


def search_afresh(
    surrogate: Surrogate, problem: Problem, start: Floats, budget: Budget, *, rough: bool
) -> Work[Solution]:
    """The same with no patch to begin on. A `rough` search is on the surrogate's sketch."""
    patch = yield from (surrogate._expand.rough if rough else surrogate._expand).in_pieces(start)
    radius = _ROUGH_RADIUS if rough else _RADIUS
    found = yield from _descend(surrogate, patch, problem, start, radius, _FEW_STEPS)
    return (yield from _go_on(found, problem, start, budget, rough))


def _go_on(
    found: Solution, problem: Problem, start: Floats, budget: Budget, rough: bool
) -> Work[Solution]:
    """From a first descent. One that goes beyond its patch's accuracy is checked on a new patch,
    and goes on from there if the cost really fell.
    """
    surrogate, patch, iterations = found.surrogate, found.patch, 0
    radius = first_radius = _ROUGH_RADIUS if rough else _RADIUS
    expand = surrogate._expand.rough if rough else surrogate._expand
    tolerance = _ROUGH_PATCH_TOLERANCE if rough else PATCH_TOLERANCE
    for _ in range(_DESCENTS):
        descent = found.descent
        iterations += descent.iterations
        if descent.patch_error <= tolerance and (descent.converged or budget.is_spent):
            return found.after(iterations)
        if budget.is_spent:
            break
        limit = _FEW_STEPS if rough else _STEPS_AT_ONCE
        moved = (
            patch if descent.patch_error <= tolerance else (yield from expand.in_pieces(found.x))
        )
        onward = yield from _descend(surrogate, moved, problem, found.x, radius, limit)
        achieved = descent.start_cost - onward.descent.start_cost
        if moved is patch or achieved > 0 or descent.patch_error <= 8 * PATCH_TOLERANCE:
            patch, start, found = moved, found.x, onward
            if achieved > 0.7 * (descent.start_cost - descent.cost):
                radius = 2 * min(radius, first_radius)
        else:
            radius = float(np.abs(found.x - start).max()) / 3
            found = yield from _descend(surrogate, patch, problem, start, radius, limit)
    return (yield from _descend(surrogate, patch, problem, start, radius, 0)).after(iterations)


def _descend(
    surrogate: Surrogate, patch: Patch, problem: Problem, start: Floats, radius: float, limit: int
) -> Work[Solution]:
    x, normal = np.empty(PARAMETERS), np.empty((PARAMETERS + 1, PARAMETERS + 1))
    descent = Descent(*descend(patch, problem, start, radius, limit, x, normal))
    step = _STEP_WORK + _QUOTE_WORK * descent.quotes + _EXPIRY_WORK * len(problem.sample.expiries)
    yield (descent.iterations + 1) * step
    return Solution(surrogate, x, patch, normal, descent)
