"""One symbol's run of fits: warm when it can be, cold when it must, and audited now and then.

A warm fit starts from the last one and is pulled toward it. The pull is in proportion to the
recent cost, so it holds parameters still against noise, and it gives way once it costs accuracy.
A warm fit can settle in a worse valley, so cold starts challenge it: soon after any upset, and
ever more rarely while the market is quiet.
"""

from typing import NamedTuple

import numpy as np

from ngarch.daemon._market.chain import Sample
from ngarch.daemon._solver.descent import LOOSE, Problem
from ngarch.daemon._solver.objective import Objective
from ngarch.daemon._solver.search import Solution, search
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._model.params import Params
from ngarch.surrogate._pricing.domain import H0, to_unit
from ngarch.surrogate._pricing.surrogate import Surrogate

WARM_TOLERANCE, COLD_TOLERANCE = 3e-4, 5e-6

# In the cube, as (beta0, persistence, shock_share, leverage). Empirical, as are the figures below.
_STARTS = (
    (0.3, 0.0, 0.3, 0.0),
    (0.2, 0.7, 0.6, 0.6),
    (-0.3, 0.3, -0.5, -0.3),
    (0.5, 0.3, -0.9, 0.8),
)
_LONG_SILENCE_NS = 3600 * 10**9  # After this much market time the last fit is only one more start.
_LEAST_COST = 1e-4**2  # Under a basis point, a change in cost means nothing.
_SMOOTHING = 0.1
# The pull gives way when it costs this share, plus what noise could explain in so many quotes.
_STRAIN, _CHANCE = 0.1, 20.0
_UPSET = 4.0  # The factor by which the cost must change.
_BETTER = 0.8  # The share of the cost that a challenger must come under.
_FIRST_AUDIT, _RAREST_AUDIT = 2, 8192  # In ticks; the wait grows fourfold.


class Memory(NamedTuple):
    """All that a warm start needs, in a form that outlives the process and the surrogate."""

    params: Params
    cost: float
    ts_ns: int


class Calibrator:
    def __init__(self, surrogate: Surrogate, goal: Objective, pull: float) -> None:
        self._domain, self._expand = surrogate._domain, surrogate._expand
        self._goal, self._pull = goal, pull
        self.x: Floats | None = None
        self._usual_cost, self._ts_ns = _LEAST_COST, 0
        self._audits = 0
        self._wait = self._due = _FIRST_AUDIT

    def remember(self) -> Memory | None:
        if self.x is None:
            return None
        return Memory(self._domain.params_from_unit(self.x), self._usual_cost, self._ts_ns)

    def recall(self, memory: Memory) -> bool:
        """Starts warm from a memory, unless it lies outside this surrogate."""
        try:
            self.x = self._domain.params_to_unit(memory.params)
        except InputError:
            return False
        self.patch = self._expand(self.x)
        self._usual_cost, self._ts_ns = max(memory.cost, _LEAST_COST), memory.ts_ns
        return True

    def solve(self, sample: Sample, ts_ns: int) -> Solution:
        """The fit to `sample`. Nothing changes until it is passed to `accept`."""
        if self.x is None or abs(ts_ns - self._ts_ns) > _LONG_SILENCE_NS:
            starts = [self._start(sample, index) for index in range(len(_STARTS))]
            return self._best(sample, starts if self.x is None else [self.x, *starts])
        problem = Problem(sample, self._goal, self.x, self._pull * self._usual_cost, WARM_TOLERANCE)
        warm = search(self._expand, self.patch, problem, self.x)
        bearable = (_STRAIN + _CHANCE / warm.descent.quotes) * warm.descent.cost + _LEAST_COST
        if warm.descent.strain > bearable:
            loose = problem._replace(pull=LOOSE**2 * problem.pull)
            released = search(self._expand, warm.patch, loose, warm.x)
            warm = released.after(warm.descent.iterations + released.descent.iterations)
        if self._due > 0:
            return warm
        challenger = self._best(sample, [warm.x, self._start(sample, self._audits)])
        wins = challenger.descent.cost + _LEAST_COST < _BETTER * warm.descent.cost
        return challenger if wins else warm

    def accept(self, solution: Solution, ts_ns: int) -> None:
        cost = max(solution.descent.cost, _LEAST_COST)
        if self._due <= 0:
            self._audits += 1
            self._wait = self._due = min(4 * self._wait, _RAREST_AUDIT)
        if self.x is None or not 1 / _UPSET < cost / self._usual_cost < _UPSET:
            self._usual_cost, self._wait = cost, _FIRST_AUDIT
            self._due = min(self._due, _FIRST_AUDIT)
        self._due -= 1
        self._usual_cost += _SMOOTHING * (cost - self._usual_cost)
        self.x, self.patch, self._ts_ns = solution.x, solution.patch, ts_ns

    def _start(self, sample: Sample, index: int) -> Floats:
        """One of the standard starts, with h0 from the nearest expiry's quote nearest the money."""
        expiry = next(each for each in sample.expiries if each["end_used"])
        s = sample.s[np.argmin(np.abs(sample.k[: expiry["end_used"]]))]
        h0 = to_unit(self._domain.maps, H0, float(s * s / expiry["steps"]))
        return np.clip([*_STARTS[index % len(_STARTS)], h0], -1.0, 1.0)

    def _best(self, sample: Sample, starts: list[Floats]) -> Solution:
        """The best of fully converged fits with no pull; its iterations count them all."""
        problem = Problem(sample, self._goal, starts[0], 0.0, COLD_TOLERANCE)
        found = [search(self._expand, self._expand(x), problem, x) for x in starts]
        best = min(found, key=lambda solution: solution.descent.cost)
        return best.after(sum(solution.descent.iterations for solution in found))
