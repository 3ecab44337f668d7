"""A fit across patches: a trust-region method whose model is the patch itself."""

from collections.abc import Generator
from typing import NamedTuple, cast

import numpy as np

from ngarch.daemon._solver.descent import Descent, Problem, descend
from ngarch.daemon._solver.objective import PARAMETERS
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._pricing.domain import H0
from ngarch.surrogate._pricing.smile import Patch
from ngarch.surrogate._pricing.surrogate import Surrogate

PATCH_TOLERANCE = 2e-4
"""The error in log volatility, at the worst point of the surface, that a patch may add."""

_FIRST_RADIUS, _LARGEST_RADIUS = 0.3, 0.6
_HELD_SHARE, _HELD_COST = 0.25, 2e-3**2  # Empirical.
_STEPS_A_PATCH, _PATCHES = 30, 40


class Solution(NamedTuple):
    surrogate: Surrogate
    x: Floats
    patch: Patch
    """Accurate at `x`."""
    normal: Floats
    descent: Descent

    @property
    def is_held_back(self) -> bool:
        """Whether the surrogate's box costs much. Many good fits rest on a cheap bound."""
        beyond = self.descent.beyond
        return abs(self.x[H0]) == 1 or beyond > _HELD_SHARE * self.descent.cost + _HELD_COST

    def after(self, iterations: int) -> "Solution":
        """The same, as the end of this many steps in all."""
        if iterations == self.descent.iterations:
            return self
        return self._replace(descent=self.descent._replace(iterations=iterations))


Work = Generator[None, None, Solution]
"""A search that pauses before each new patch, so that it can be spread over ticks."""


def finish(work: Work) -> Solution:
    while True:
        try:
            next(work)
        except StopIteration as done:
            return cast(Solution, done.value)


def search(surrogate: Surrogate, patch: Patch, problem: Problem, start: Floats) -> Solution:
    return finish(searching(surrogate, patch, problem, start))


def searching(surrogate: Surrogate, patch: Patch, problem: Problem, start: Floats) -> Work:
    """The local minimum below `start`, where `patch` must be accurate.

    A warm tick ends after one descent. One that goes beyond the patch's accuracy is checked on
    a new patch, and goes on from there if the cost really fell.
    """
    radius, iterations = _FIRST_RADIUS, 0
    for _ in range(_PATCHES):
        found = _descend(surrogate, patch, problem, start, radius, _STEPS_A_PATCH)
        descent = found.descent
        iterations += descent.iterations
        if descent.patch_error <= PATCH_TOLERANCE:
            if descent.converged:
                return found.after(iterations)
            start = found.x
            continue
        yield
        moved = surrogate._expand(found.x)
        cost = _descend(surrogate, moved, problem, found.x, radius, 0).descent.cost
        achieved, promised = descent.start_cost - cost, descent.start_cost - descent.cost
        if achieved > 0 or descent.patch_error <= 8 * PATCH_TOLERANCE:
            patch, start = moved, found.x
            radius = min(2 * radius, _LARGEST_RADIUS) if achieved > 0.7 * promised else radius
        else:
            radius = float(np.abs(found.x - start).max()) / 3
    return _descend(surrogate, patch, problem, start, radius, 0).after(iterations)


def _descend(
    surrogate: Surrogate, patch: Patch, problem: Problem, start: Floats, radius: float, limit: int
) -> Solution:
    x, normal = np.empty(PARAMETERS), np.empty((PARAMETERS + 1, PARAMETERS + 1))
    return Solution(
        surrogate, x, patch, normal, descend(patch, problem, start, radius, limit, x, normal)
    )
