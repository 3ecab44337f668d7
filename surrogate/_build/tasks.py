"""A build's independent solves, and the folder that keeps the finished ones across a kill."""

import hashlib
import itertools
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ngarch.surrogate._approx.chebyshev import nodes
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.files import replacing
from ngarch.surrogate._build.sample import log_volatilities, sample
from ngarch.surrogate._models.ngarch.params import Params
from ngarch.surrogate._pricing.domain import H0, LEVERAGE, STEPS, D, Domain
from ngarch.surrogate._pricing.recipe import Recipe

_SAMPLER = 1  # Raise it when the samples change, so that no build resumes from older ones.


class Line(NamedTuple):
    """The nodes at one (beta0, persistence, shock_share): a solve for each leverage."""

    domain: Domain
    shape: tuple[int, ...]
    place: tuple[int, ...]

    def __call__(self) -> Floats:
        grids = [nodes(count) for count in self.shape]
        h0, steps, d = (self.domain.from_unit(axis, grids[axis]) for axis in (H0, STEPS, D))
        fixed = [grid[at] for grid, at in zip(grids, self.place, strict=False)]
        models = [self.domain.params_from_unit(np.array([*fixed, x, 0])) for x in grids[LEVERAGE]]
        return np.array([_resolved(sample(self.domain, m, h0, steps, d), m) for m in models])


class Probe(NamedTuple):
    """One random model off the grid, at random variances, whole steps and d."""

    domain: Domain
    seed: tuple[int, int]

    def points(self) -> tuple[Params, Floats, Floats, Floats]:
        rng = np.random.default_rng(self.seed)
        params = self.domain.params_from_unit(rng.uniform(-1, 1, STEPS))
        h0, steps, d = (
            self.domain.from_unit(axis, rng.uniform(-1, 1, count))
            for axis, count in ((H0, 3), (STEPS, 6), (D, 6))
        )
        return params, h0, np.unique(np.rint(steps)), d

    def __call__(self) -> Floats:
        params, h0, steps, d = self.points()
        return _resolved(log_volatilities(params, h0, steps.astype(np.int64), d), params)


Task = Line | Probe


def perform(task: Task) -> Floats:
    return task()


def _resolved(values: Floats, params: Params) -> Floats:
    if not np.isfinite(values).all():
        raise InputError(
            f"the domain reaches prices too extreme to imply a volatility, at beta0 "
            f"{params.beta0:.3g}, persistence {params.persistence:.4f}, shock_share "
            f"{params.shock_share:.3g}, leverage {params.leverage:.3g}: "
            "lower the top of persistence, steps, h0 or d"
        )
    return values


def lines(recipe: Recipe) -> list[Line]:
    places = itertools.product(*map(range, recipe.shape[:LEVERAGE]))
    return [Line(recipe.domain, recipe.shape, place) for place in places]


def probes(recipe: Recipe) -> list[Probe]:
    return [Probe(recipe.domain, (recipe.target.seed, i)) for i in range(recipe.target.models)]


class Shelf:
    """Finished results, each in a file named for all that determines it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _path(self, task: Task) -> Path:
        return (
            self.folder / f"{hashlib.sha256(repr((_SAMPLER, task)).encode()).hexdigest()[:24]}.npz"
        )

    def get(self, task: Task) -> Floats | None:
        try:
            with self._path(task).open("rb") as file:
                return np.asarray(np.load(file)["values"])
        except Exception:  # Missing, or damaged in any way that zip's checksum shows: redo it.
            return None

    def put(self, task: Task, values: Floats) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        with replacing(self._path(task)) as file:
            np.savez(file, values=values)

    def clear(self) -> None:
        for pattern in ("?" * 24 + ".npz", ".*.partial"):
            for path in self.folder.glob(pattern):
                path.unlink()
        with suppress(OSError):  # It holds something that is not ours.
            self.folder.rmdir()
