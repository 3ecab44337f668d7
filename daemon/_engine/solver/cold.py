"""A fit from nothing: several starts on the surrogate's sketch, and the best of them finished."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from ngarch.daemon._engine.records.sample import Sample
from ngarch.daemon._engine.solver.descent import Problem
from ngarch.daemon._engine.solver.objective import PARAMETERS, Objective, jump_place
from ngarch.daemon._engine.solver.search import PATCH_TOLERANCE, Solution, search_afresh
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.work import Budget, Work
from ngarch.surrogate._pricing.domain import H0, PARAMETER_AXES, to_unit
from ngarch.surrogate._pricing.surrogate import Surrogate

COLD_TOLERANCE = 5e-6
LEAST_COST = 1e-4**2
"""Under a basis point, a change in cost means nothing."""

# In the cube, as (beta0, persistence, shock_share, leverage). Empirical, as are the figures below.
# The first two are the most apt to end in different valleys.
_STARTS = (
    (0.3, 0.0, 0.3, 0.0),
    (0.5, 0.3, -0.9, 0.8),
    (0.2, 0.7, 0.6, 0.6),
    (-0.3, 0.3, -0.5, -0.3),
)
_FIRST_MOVE = 0.04  # At an event.
_ROUGH_TOLERANCE = 1e-4  # In volatility: of a rough search,
_ROUGH_ERROR = 3e-4  # and of a sketch.
_SAME_VALLEY = 0.25  # In the cube.
_SAME_COST = 1.02  # As a ratio.


def standard_starts(surrogate: Surrogate, sample: Sample) -> list[Floats]:
    """With h0 from the nearest expiry's quote nearest the money."""
    first_used, end_used = sample.expiries["sample"]["first"], sample.expiries["sample"]["end"]
    used = np.flatnonzero(end_used > first_used)
    s = sample.s[np.argmin(np.abs(sample.k[: end_used[used[0]]]))]
    h0 = to_unit(
        surrogate._domain.maps, H0, float(s * s / sample.expiries["terms"]["steps"][used[0]])
    )
    jump = jump_place(_FIRST_MOVE if sample.expiries["terms"]["events"][used[-1]] else 0.0)
    return list(np.clip([[*start, h0, jump] for start in _STARTS], -1.0, 1.0))


def beats(rival: Solution, holder: Solution, share: float) -> bool:
    return rival.descent.cost + LEAST_COST < share * holder.descent.cost


class ColdFit:
    """Fully converged fits to one sample, with no pull. Their iterations count every search."""

    def __init__(
        self, surrogates: Sequence[Surrogate], sample: Sample, goal: Objective, budget: Budget
    ) -> None:
        self._surrogates, self._sample, self._budget = surrogates, sample, budget
        self._problem = Problem(sample, goal, np.zeros(PARAMETERS), 0.0, COLD_TOLERANCE)
        self._iterations = 0

    def best(
        self,
        surrogate: Surrogate,
        starts: list[Floats],
        share: float,
        holder: Solution | None = None,
    ) -> Work[Solution]:
        """A fit on the edge of the box is also tried on any surrogate that goes beyond that edge.

        To win, that one must bring the cost under this `share`. So must any that is to displace a
        `holder`; otherwise the holder is returned.
        """
        solution = yield from self._on(surrogate, starts, share, holder)
        for other in self._surrogates:
            if _goes_further(other, solution):
                starts = standard_starts(other, self._sample)
                rival = yield from self._on(other, starts, share, solution)
                if beats(rival, solution, share):
                    solution = rival
                    break
        if solution is not holder and solution.descent.patch_error > PATCH_TOLERANCE / 2:
            patch = yield from solution.surrogate._expand.in_pieces(solution.x)
            solution = replace(
                solution, patch=patch, descent=replace(solution.descent, patch_error=0.0)
            )
        return solution.after(self._iterations)

    def _on(
        self, surrogate: Surrogate, starts: list[Floats], share: float, holder: Solution | None
    ) -> Work[Solution]:
        """Finishes each rough fit that could be the best, but only one in each valley."""
        loose, sketches = self._problem._replace(tolerance=_ROUGH_TOLERANCE), []
        for x in starts:
            sketches.append(
                (yield from search_afresh(surrogate, loose, x, self._budget, rough=True))
            )
            self._iterations += sketches[-1].descent.iterations
            if _agree(sketches):
                break
        found: list[Solution] = []
        visited: list[Floats] = []
        bar = share * holder.descent.cost if holder else math.inf
        for sketch in sorted(sketches, key=_cost):
            is_new = all(np.abs(sketch.x - x).max() > _SAME_VALLEY for x in visited)
            if is_new and not _cost(sketch) > bar + _ROUGH_ERROR**2:
                solution = yield from search_afresh(
                    surrogate, self._problem, sketch.x, self._budget, rough=False
                )
                self._iterations += solution.descent.iterations
                found.append(solution)
                visited += [sketch.x, solution.x]
                bar = min(bar, _cost(solution))
        return holder if holder and not found else min(found, key=_cost)


def _agree(fits: list[Solution]) -> bool:
    """Whether two starts have led to the best. Restarts will try the others in time."""
    costs = sorted(map(_cost, fits))
    return len(costs) > 1 and costs[1] < _SAME_COST * costs[0]


def _cost(solution: Solution) -> float:
    return solution.descent.cost


def _goes_further(other: Surrogate, solution: Solution) -> bool:
    ours, theirs = solution.surrogate._domain, other._domain
    return any(
        abs(x) == 1 and x * (getattr(theirs, name)[x > 0] - getattr(ours, name)[x > 0]) > 0
        for name, x in zip(PARAMETER_AXES, solution.x.tolist(), strict=False)
    )
