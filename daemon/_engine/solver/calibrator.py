"""One symbol's run of fits: warm when it can be, cold when it must, and restarted now and then.

A warm fit starts from the last one and is pulled toward it. The pull is in proportion to the
recent cost, so it holds parameters still against noise, and it gives way once it costs accuracy.
A warm fit can settle in a worse valley, so a cold one competes with it. After a break in the cost
that is done at once. After each review it is done on a copy of the quotes, one small piece a tick.
The next patch is made in that way too, before the present one runs out.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ngarch.daemon._engine.records.sample import Sample
from ngarch.daemon._engine.solver.cold import LEAST_COST, ColdFit, beats, standard_starts
from ngarch.daemon._engine.solver.descent import LOOSE, Problem
from ngarch.daemon._engine.solver.objective import JUMP, Objective, jump_place, jump_variance
from ngarch.daemon._engine.solver.search import PATCH_TOLERANCE, Solution, search
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.work import Budget, Pool, Work, one_piece
from ngarch.surrogate._models.ngarch.params import Params
from ngarch.surrogate._pricing.smile import Patch, patch_error
from ngarch.surrogate._pricing.surrogate import Surrogate

WARM_TOLERANCE = 3e-4

_WORN = 0.2 * PATCH_TOLERANCE  # The error at which a patch's successor is begun.
_LONG_SILENCE_NS = 3600 * 10**9  # After this much market time the last fit is only one more start.
_SMOOTHING = 0.1  # The latest tick's weight in the usual cost.
_STRAIN = 0.1  # The pull gives way when it costs this share,
_CHANCE = 20.0  # plus what noise could explain in so many quotes.
_BREAK = 4.0  # The factor by which the cost must change; more, if the quotes are few.
_BETTER = 0.8  # The share of the cost that a restart must come under,
_FIRST_BETTER = 0.95  # and another surrogate at first.
_WORTH_A_LOOK = 0.9  # The same for one that is then tried on the present quotes.


class WarmStart(NamedTuple):
    """In a form that outlives the process and the surrogate."""

    params: Params
    cost: float
    ts_ns: int
    event_move: float = 0.0
    surrogate: str = ""


class Calibrator:
    def __init__(
        self,
        surrogates: Sequence[Surrogate],
        goal: Objective,
        pull: float,
        pool: Pool,
        budget: Budget,
    ) -> None:
        """Work that is spread over ticks waits for room in `pool`."""
        self._surrogates, self._goal, self._pull, self._pool = surrogates, goal, pull, pool
        self.surrogate, self._budget = surrogates[0], budget
        self.x: Floats | None = None
        self._usual_cost, self._ts_ns = LEAST_COST, 0
        self._restarts = 0
        self._had_events = self._is_restart_due = False
        self._restart: Work[Solution] | None = None
        self._next_patch: Work[Patch] | None = None
        self._rival: Solution | None = None
        self._urgent = False
        self._latest: tuple[Surrogate, Floats, float, int] | None = None  # Replaced as one.

    def remember(self) -> WarmStart | None:
        """Any thread may call it."""
        if self._latest is None:
            return None
        surrogate, x, cost, ts_ns = self._latest
        return WarmStart(
            surrogate._domain.params_from_unit(x), cost, ts_ns, event_move(x), surrogate.id
        )

    def recall(self, start: WarmStart) -> bool:
        """Starts warm, unless that lies outside every surrogate."""
        for surrogate in sorted(self._surrogates, key=lambda each: each.id != start.surrogate):
            try:
                x = surrogate._domain.params_to_unit(start.params)
            except InputError:
                continue
            self.x = np.append(x, jump_place(start.event_move))
            self._had_events = start.event_move > 0
            self.surrogate, self.patch = surrogate, surrogate._expand(self.x)
            self._usual_cost, self._ts_ns = max(start.cost, LEAST_COST), start.ts_ns
            self._latest = surrogate, self.x, self._usual_cost, start.ts_ns
            return True
        return False

    def solve(self, sample: Sample, ts_ns: int, has_events: bool) -> Work[Solution]:
        """The fit to `sample`. Nothing changes until it is passed to `accept`."""
        surrogate, budget = self.surrogate, self._budget
        outdated = abs(ts_ns - self._ts_ns) > _LONG_SILENCE_NS or has_events > self._had_events
        if self.x is None or (outdated and not budget.is_spent):
            cold, starts = self._cold(sample, budget), standard_starts(surrogate, sample)
            self._restart = self._rival = None
            if self.x is None:
                return (yield from cold.best(surrogate, starts, _FIRST_BETTER))
            return (yield from cold.best(surrogate, [self.x, *starts], _BETTER))
        problem = Problem(sample, self._goal, self.x, self._pull * self._usual_cost, WARM_TOLERANCE)
        warm = yield from search(surrogate, self.patch, problem, self.x, budget)
        if budget.is_spent:
            return warm
        bearable = (_STRAIN + _CHANCE / warm.descent.quotes) * warm.descent.cost + LEAST_COST
        if warm.descent.strain > bearable:
            loose = problem._replace(pull=LOOSE**2 * problem.pull)
            released = yield from search(surrogate, warm.patch, loose, warm.x, budget)
            warm = released.after(warm.descent.iterations + released.descent.iterations)
        rival = self._rival
        if self._urgent:
            rival = yield from self._restarted(warm, sample, budget)
        elif rival:
            free = problem._replace(pull=0.0)
            rival = yield from search(rival.surrogate, rival.patch, free, rival.x, budget)
        return rival if rival and beats(rival, warm, _BETTER) else warm

    def accept(
        self, solution: Solution, sample: Sample, ts_ns: int, has_events: bool
    ) -> Work[None]:
        cost = max(solution.descent.cost, LEAST_COST)
        if self.x is None or solution.patch is not self.patch:
            self.patch, self.surrogate, self._next_patch = solution.patch, solution.surrogate, None
        if self.x is None:
            self._usual_cost = cost
        self._rival = None
        if not self._budget.is_spent:
            yield from self._work_ahead(solution, sample)
        change = abs(math.log(cost / self._usual_cost, _BREAK))
        if change > 1 + _CHANCE / solution.descent.quotes:
            self._usual_cost, self._urgent, self._restart = cost, True, None
        self._usual_cost += _SMOOTHING * (cost - self._usual_cost)
        self.x, self._ts_ns, self._had_events = solution.x, ts_ns, has_events
        self._latest = self.surrogate, self.x, self._usual_cost, ts_ns

    def restart_soon(self) -> None:
        self._is_restart_due = True

    def distrust(self) -> None:
        """The last fit was to a misreading, so the next takes it as only one more start."""
        self._ts_ns = 0

    def pause(self) -> None:
        """Gives up its places in the pool, since no tick is coming."""
        self._restart = self._next_patch = None

    def _work_ahead(self, holder: Solution, sample: Sample) -> Work[None]:
        """One piece of the next patch, or else of a restart."""
        pool = self._pool
        if self._urgent or (self._is_restart_due and not self._restart and pool.has_room):
            if not self._urgent:
                self._restart = pool.admit(self._restarted(holder, sample.copy(), Budget()))
            self._restarts += 1
            self._urgent = self._is_restart_due = False
        elif self._next_patch:
            if patch := (yield from one_piece(self._next_patch)):
                self._next_patch = None
                if patch_error(patch, holder.x) < holder.descent.patch_error:
                    self.patch = patch
        elif holder.descent.patch_error > _WORN and pool.has_room:
            self._next_patch = pool.admit(self.surrogate._expand.in_pieces(holder.x))
        elif self._restart and (rival := (yield from one_piece(self._restart))):
            self._restart = None
            self._rival = rival if beats(rival, holder, _WORTH_A_LOOK) else None

    def _restarted(self, holder: Solution, sample: Sample, budget: Budget) -> Work[Solution]:
        standard = standard_starts(holder.surrogate, sample)
        starts = [holder.x, standard[self._restarts % len(standard)]]
        return self._cold(sample, budget).best(holder.surrogate, starts, _BETTER, holder)

    def _cold(self, sample: Sample, budget: Budget) -> ColdFit:
        return ColdFit(self._surrogates, sample, self._goal, budget)


def event_move(x: Floats) -> float:
    return math.sqrt(jump_variance(x[JUMP])[0])
