"""One symbol's run of fits: warm when it can be, cold when it must, and audited now and then.

A warm fit starts from the last one and is pulled toward it. The pull is in proportion to the
recent cost, so it holds parameters still against noise, and it gives way once it costs accuracy.
A warm fit can settle in a worse valley, so cold starts challenge it: soon after any upset, and
ever more rarely while the market is quiet. A fit that leans on the edge of its surrogate's box is
also challenged on any other surrogate that goes on beyond that edge. A challenge takes one patch
a tick, on a copy of the quotes that it began with; only the first after an upset is done at once.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ngarch.daemon._market.chain import Sample
from ngarch.daemon._solver.descent import LOOSE, Problem
from ngarch.daemon._solver.objective import JUMP, Objective, jump_place, jump_variance
from ngarch.daemon._solver.search import Solution, Work, finish, search, searching
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._model.params import Params
from ngarch.surrogate._pricing.domain import H0, PARAMETER_AXES, to_unit
from ngarch.surrogate._pricing.surrogate import Surrogate

WARM_TOLERANCE, COLD_TOLERANCE = 3e-4, 5e-6

# In the cube, as (beta0, persistence, shock_share, leverage). Empirical, as are the figures below.
_STARTS = (
    (0.3, 0.0, 0.3, 0.0),
    (0.2, 0.7, 0.6, 0.6),
    (-0.3, 0.3, -0.5, -0.3),
    (0.5, 0.3, -0.9, 0.8),
)
_FIRST_MOVE = 0.04  # At an event.
_LONG_SILENCE_NS = 3600 * 10**9  # After this much market time the last fit is only one more start.
_LEAST_COST = 1e-4**2  # Under a basis point, a change in cost means nothing.
_SMOOTHING = 0.1
# The pull gives way when it costs this share, plus what noise could explain in so many quotes.
_STRAIN, _CHANCE = 0.1, 20.0
_UPSET = 4.0  # The factor by which the cost must change.
# The share of the cost that a challenger must come under, and another surrogate at first.
_BETTER, _FIRST_BETTER = 0.8, 0.95
_WORTH_A_LOOK = 0.9  # The same for one that is then tried on the present quotes.
_FIRST_AUDIT, _RAREST_AUDIT = 2, 8192  # In ticks; the wait grows fourfold.


class WarmStart(NamedTuple):
    """In a form that outlives the process and the surrogate."""

    params: Params
    cost: float
    ts_ns: int
    event_move: float = 0.0
    surrogate: str = ""


class Calibrator:
    def __init__(self, surrogates: Sequence[Surrogate], goal: Objective, pull: float) -> None:
        self._surrogates, self._goal, self._pull = surrogates, goal, pull
        self.surrogate = surrogates[0]
        self.x: Floats | None = None
        self._usual_cost, self._ts_ns = _LEAST_COST, 0
        self._audits, self._was_held, self._had_events = 0, False, False
        self._wait = self._due = _FIRST_AUDIT
        self._challenge: Work | None = None
        self._rival: Solution | None = None
        self._urgent = False

    def remember(self) -> WarmStart | None:
        if self.x is None:
            return None
        params, move = self.surrogate._domain.params_from_unit(self.x), event_move(self.x)
        return WarmStart(params, self._usual_cost, self._ts_ns, move, self.surrogate.id)

    def recall(self, start: WarmStart) -> bool:
        """Starts warm, unless that lies outside every surrogate."""
        for surrogate in sorted(self._surrogates, key=lambda each: each.id != start.surrogate):
            try:
                x = surrogate._domain.params_to_unit(start.params)
            except InputError:
                continue
            self.x, self._had_events = (
                np.append(x, jump_place(start.event_move)),
                start.event_move > 0,
            )
            self.surrogate, self.patch = surrogate, surrogate._expand(self.x)
            self._usual_cost, self._ts_ns = max(start.cost, _LEAST_COST), start.ts_ns
            return True
        return False

    def solve(self, sample: Sample, ts_ns: int) -> Solution:
        """The fit to `sample`. Nothing changes until it is passed to `accept`."""
        surrogate, new_events = self.surrogate, _has_events(sample) and not self._had_events
        if self.x is None or abs(ts_ns - self._ts_ns) > _LONG_SILENCE_NS or new_events:
            starts = [_start(surrogate, sample, index) for index in range(len(_STARTS))]
            self._challenge = self._rival = None
            if self.x is None:
                return finish(self._cold(surrogate, sample, starts, _FIRST_BETTER))
            return finish(self._cold(surrogate, sample, [self.x, *starts], _BETTER))
        problem = Problem(sample, self._goal, self.x, self._pull * self._usual_cost, WARM_TOLERANCE)
        warm = search(surrogate, self.patch, problem, self.x)
        bearable = (_STRAIN + _CHANCE / warm.descent.quotes) * warm.descent.cost + _LEAST_COST
        if warm.descent.strain > bearable:
            loose = problem._replace(pull=LOOSE**2 * problem.pull)
            released = search(surrogate, warm.patch, loose, warm.x)
            warm = released.after(warm.descent.iterations + released.descent.iterations)
        rival = self._rival
        if self._urgent and self._due <= 0:
            rival = finish(self._audit(warm, sample))
        elif rival:
            rival = search(rival.surrogate, rival.patch, problem._replace(pull=0.0), rival.x)
        return rival if rival and _beats(rival, warm, _BETTER) else warm

    def accept(self, solution: Solution, sample: Sample, ts_ns: int) -> None:
        cost, held = max(solution.descent.cost, _LEAST_COST), solution.is_held_back
        self._rival = None
        if self._challenge:
            self._advance(self._challenge, solution)
        elif self._due <= 0:
            if not self._urgent:
                self._challenge = self._audit(solution, Sample(*map(np.copy, sample)))
            self._audits, self._urgent = self._audits + 1, False
            self._wait = self._due = min(4 * self._wait, _RAREST_AUDIT)
        upset = self.x is None or not 1 / _UPSET < cost / self._usual_cost < _UPSET
        if upset or (held and not self._was_held and len(self._surrogates) > 1):
            self._usual_cost, self._wait = cost, _FIRST_AUDIT
            self._due = min(self._due, _FIRST_AUDIT)
            if upset and self.x is not None:
                self._urgent, self._challenge = True, None
        self._was_held = held or (self._was_held and self._due != self._wait)
        self._due -= 1
        self._usual_cost += _SMOOTHING * (cost - self._usual_cost)
        self.x, self.patch, self.surrogate = solution.x, solution.patch, solution.surrogate
        self._ts_ns, self._had_events = ts_ns, _has_events(sample)

    def _advance(self, challenge: Work, holder: Solution) -> None:
        try:
            next(challenge)
        except StopIteration as done:
            self._challenge = None
            self._rival = done.value if _beats(done.value, holder, _WORTH_A_LOOK) else None

    def _audit(self, holder: Solution, sample: Sample) -> Work:
        starts = [holder.x, _start(holder.surrogate, sample, self._audits)]
        return self._cold(holder.surrogate, sample, starts, _BETTER)

    def _cold(
        self, surrogate: Surrogate, sample: Sample, starts: list[Floats], share: float
    ) -> Work:
        """Another surrogate's fit wins if its cost is under this `share`."""
        solution = yield from self._best(surrogate, sample, starts)
        for other in self._surrogates:
            if _goes_further(other, solution):
                starts = [_start(other, sample, index) for index in range(len(_STARTS))]
                rival = yield from self._best(other, sample, starts)
                if _beats(rival, solution, share):
                    return rival.after(rival.descent.iterations + solution.descent.iterations)
        return solution

    def _best(self, surrogate: Surrogate, sample: Sample, starts: list[Floats]) -> Work:
        """The best of fully converged fits with no pull; its iterations count them all."""
        problem, found = Problem(sample, self._goal, starts[0], 0.0, COLD_TOLERANCE), []
        for x in starts:
            yield
            found.append((yield from searching(surrogate, surrogate._expand(x), problem, x)))
        best = min(found, key=lambda solution: solution.descent.cost)
        return best.after(sum(solution.descent.iterations for solution in found))


def event_move(x: Floats) -> float:
    return math.sqrt(jump_variance(x[JUMP])[0])


def _has_events(sample: Sample) -> bool:
    return bool(sample.expiries[-1]["events"])


def _beats(rival: Solution, holder: Solution, share: float) -> bool:
    return rival.descent.cost + _LEAST_COST < share * holder.descent.cost


def _goes_further(other: Surrogate, solution: Solution) -> bool:
    ours, theirs = solution.surrogate.domain, other.domain
    return any(
        abs(x) == 1 and x * (theirs[name][x > 0] - ours[name][x > 0]) > 0
        for name, x in zip(PARAMETER_AXES, solution.x.tolist(), strict=False)
    )


def _start(surrogate: Surrogate, sample: Sample, index: int) -> Floats:
    """One of the standard starts, with h0 from the nearest expiry's quote nearest the money."""
    used = sample.expiries[sample.expiries["end_used"] > sample.expiries["first_used"]]
    s = sample.s[np.argmin(np.abs(sample.k[: used[0]["end_used"]]))]
    h0 = to_unit(surrogate._domain.maps, H0, float(s * s / used[0]["steps"]))
    jump = jump_place(_FIRST_MOVE if used[-1]["events"] else 0.0)
    return np.clip([*_STARTS[index % len(_STARTS)], h0, jump], -1.0, 1.0)
