"""A build: sample the reference pricer on the nodes, reduce, check off the grid, write."""

import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ngarch.surrogate._approx.polynomial import Interpolant
from ngarch.surrogate._approx.train import Train, tensor_train
from ngarch.surrogate._approx.tree import Tree, hierarchical
from ngarch.surrogate._base import workers
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._build.check import measure, require_target
from ngarch.surrogate._build.tasks import Line, Shelf, Task, lines, perform, probes
from ngarch.surrogate._pricing import file
from ngarch.surrogate._pricing.domain import H0, LEVERAGE
from ngarch.surrogate._pricing.recipe import Recipe

_COPIES = 4  # Of the node values, at the reduction's peak. Empirical.


class Estimate(NamedTuple):
    solves: int
    core_seconds: float
    memory_bytes: int


def estimate(recipe: Recipe) -> Estimate:
    """Times a few solves, at the corner most likely to be too extreme to price."""
    memory = _COPIES * 8 * math.prod(recipe.shape) + 300 * 2**20
    workers.require_memory(memory, "a recipe with this many nodes")
    shape = (3, 3, 3, 2, *recipe.shape[H0:])
    with threadpool_limits(1):
        Line(recipe.domain, shape, (0, 0, 2))()  # Also compiles the kernels, before the clock runs.
        started = time.process_time()
        Line(recipe.domain, shape, (1, 1, 1))()
    solves = math.prod(recipe.shape[:H0]) + recipe.target.models
    return Estimate(solves, solves * (time.process_time() - started) / shape[LEVERAGE], memory)


class Build:
    def __init__(self, recipe: Recipe, shelf: Shelf) -> None:
        self._recipe, self._shelf = recipe, shelf
        self._values = np.empty(recipe.shape)
        self._truth = dict.fromkeys(probes(recipe), np.empty(0))
        self.tasks: list[Task] = [*lines(recipe), *self._truth]
        self.pending: list[Task] = []
        for task in self.tasks:
            if (values := shelf.get(task)) is None:
                self.pending.append(task)
            else:
                self._keep(task, values)

    def _keep(self, task: Task, values: Floats) -> None:
        if isinstance(task, Line):
            self._values[task.place] = values
        else:
            self._truth[task] = values

    def solve(self, jobs: int | None, scheduler: str | None) -> Iterator[Task]:
        """Runs the pending tasks, yielding each once it is safe on disk."""
        for task, values in workers.run(perform, self.pending, jobs=jobs, scheduler=scheduler):
            self._shelf.put(task, values)
            self._keep(task, values)
            yield task

    def finish(self, output: Path) -> None:
        """Writes the surrogate, unless it misses the recipe's target."""
        recipe, interpolant = self._recipe, Interpolant(self._values)
        reduce, form = (
            (tensor_train, Train) if recipe.reduction == "train" else (hierarchical, Tree)
        )
        with threadpool_limits(1):  # The same bytes, whatever the core count.
            reduced = reduce(interpolant, recipe.tolerance**2)
            stored = form([array.astype(np.float32) for array in reduced._arrays])
            accuracy = measure(stored, recipe, self._truth)
        require_target(accuracy, recipe, interpolant)
        file.write(output, stored, recipe, accuracy)
