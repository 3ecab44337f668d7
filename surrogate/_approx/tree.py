"""Hierarchical orthonormalisation: section 3 of de Frutos and Gatón.

    Q(x) = sum_i A_i(x_1) sum_j A_ij(x_2) ... sum_m A_ij...m(x_(n-1)) q_ij...m(x_n)

Level l holds the A of variable l, shaped (M_1, ..., M_l, coefficients); the last level holds the q.
While the tree is being built, polynomials are held by their values on the nodes.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ngarch.surrogate._approx.chebyshev import along_axes, row_coordinates, values_to_coefficients
from ngarch.surrogate._approx.polynomial import Interpolant, Polynomial, check_epsilon
from ngarch.surrogate._base.arrays import Floats

_ROUNDING = 1e-14  # Relative size of a remainder that is only rounding error.
_PIVOT = 1e-4  # A slice this much smaller than the largest would magnify rounding if chosen.
_BLOCK = 2**14


class Tree(Polynomial):
    def __init__(self, levels: Sequence[NDArray[Any]]) -> None:
        super().__init__(levels, [level.shape[-1] for level in levels])

    @property
    def ranks(self) -> tuple[int, ...]:
        return tuple(self._arrays[-1].shape[:-1])

    def _contract(self, bases: Sequence[Floats]) -> Floats:
        levels = [_apply(*pair) for pair in zip(bases, self._arrays, strict=True)]
        return _fold(levels[:-1], levels[-1]).reshape([len(matrix) for matrix in bases])

    def _restrict(self, bases: Sequence[Floats]) -> Floats:
        points = len(bases[0])
        weights = np.ones((1, points))
        for matrix, level in zip(bases, self._arrays, strict=False):
            values = _apply(matrix, level).reshape(len(weights), -1, points)
            weights = (weights[:, None] * values).reshape(-1, points)
        rest = self._arrays[len(bases) :]
        tails = _fold(rest[:-1], rest[-1]) if rest else np.ones(len(weights))
        result = weights.T @ tails.reshape(len(weights), -1)
        return result.reshape(points, *self.shape[len(bases) :])


def _apply(matrix: Floats, level: Floats) -> Floats:
    return (level.reshape(-1, level.shape[-1]) @ matrix.T).reshape(*level.shape[:-1], len(matrix))


def _fold(levels: Sequence[Floats], tails: Floats) -> Floats:
    """Sums the branches of `levels`, innermost first: the paper's special tensorial product."""
    for level in reversed(levels):
        factors = level.reshape(-1, *level.shape[-2:])
        tails = factors.swapaxes(1, 2) @ tails.reshape(*factors.shape[:2], -1)
    return tails


def _isometry(count: int) -> Floats:
    """From node values to coordinates whose dot product is the Chebyshev-weighted inner product."""
    norms = np.sqrt(np.where(np.arange(count) == 0, np.pi, np.pi / 2))
    return norms[:, None] * values_to_coefficients(count)


class Split(NamedTuple):
    """Each branch as sum_k A_k(x) q_k(the other variables), the q_k orthonormal and best first."""

    factors: Floats
    """A_k at the nodes of x, shaped (branches, k, nodes)."""
    mixtures: Floats
    """q_k as a combination of the branch's slices at those nodes; the same shape."""


def orthonormalise(branches: Floats) -> Split:
    """One step of the paper's procedure, on node values shaped (branches, nodes of x, ...).

    This is Gram-Schmidt on the slices, taking next the one that leaves the least of the branch
    unexplained. Where a branch runs out of independent slices, its further terms are zero.
    """
    size, count, *rest = branches.shape
    slices = along_axes(branches, [_isometry(n) for n in rest]).reshape(size, count, -1)
    remainder = row_coordinates(slices).copy()
    del slices
    noise = _ROUNDING * np.linalg.norm(remainder, axis=2).max(axis=1, keepdims=True)
    origin = np.tile(np.eye(count), (size, 1, 1))
    each, factors, mixtures = np.arange(size), [], []
    for _ in range(remainder.shape[2]):
        norms = np.linalg.norm(remainder, axis=2)
        usable = norms > np.maximum(noise, _PIVOT * norms.max(axis=1, keepdims=True))
        scale = np.divide(1.0, norms, out=np.zeros_like(norms), where=usable)[..., None]
        candidates = remainder * scale
        projections = candidates @ remainder.swapaxes(1, 2)
        best = np.argmax(np.sum((projections @ _isometry(count).T) ** 2, axis=2), axis=1)
        factor, mixture = projections[each, best], (origin * scale)[each, best]
        remainder -= factor[:, :, None] * candidates[each, best][:, None]
        origin -= factor[:, :, None] * mixture[:, None]
        remainder[each, best] = 0.0
        factors.append(factor)
        mixtures.append(mixture)
    return Split(np.stack(factors, axis=1), np.stack(mixtures, axis=1))


def hierarchical(interpolant: Interpolant, epsilon: float) -> Polynomial:
    """The paper's reduced polynomial, whose mean square error on the nodes is under `epsilon`.

    Each level keeps, in all its branches, the fewest terms that hold the whole to that bound.
    """
    check_epsilon(epsilon)
    values = interpolant.values
    levels: list[Floats] = []
    branches, ranks, error = values[None], [], 0.0
    for count in values.shape[:-1]:
        split = orthonormalise(branches)
        slices = branches.reshape(len(branches), count, -1)
        kept, error = _truncate(values, levels, split, slices, epsilon, error)
        ranks.append(kept)
        levels.append(split.factors[:, :kept].reshape(*ranks, count))
        branches = (split.mixtures[:, :kept] @ slices).reshape(-1, *branches.shape[2:])
    levels.append(branches.reshape(*ranks, -1))
    return Tree([_apply(values_to_coefficients(level.shape[-1]), level) for level in levels])


def _truncate(
    values: Floats, levels: list[Floats], split: Split, slices: Floats, epsilon: float, spent: float
) -> tuple[int, float]:
    """The fewest terms of `split` that keep the error under `epsilon`, and that error.

    Measuring takes a pass over all the values, so the search starts from the count that the
    weighted norm suggests, which orthonormality gives for free.
    """

    def measure(kept: int) -> float:
        projection = split.factors[:, :kept].swapaxes(1, 2) @ split.mixtures[:, :kept]
        return _node_error(values, levels, projection, slices)

    energy = np.ones(1)
    for level in (*levels, split.factors):
        squares = np.sum(_apply(_isometry(level.shape[-1]), level) ** 2, axis=-1)
        energy = energy.reshape(-1, 1) * squares.reshape(energy.size, -1)
    dropped = np.cumsum(energy.sum(axis=0)[::-1])[::-1] / math.pi**values.ndim
    most = len(dropped)
    kept = max(int(np.sum(spent + dropped >= epsilon)), 1)
    error = measure(kept)
    if error < epsilon:
        while kept > 1 and (fewer := measure(kept - 1)) < epsilon:
            kept, error = kept - 1, fewer
    while error >= epsilon and kept < most:
        kept += 1
        error = measure(kept)
    return kept, error


def _node_error(values: Floats, levels: list[Floats], projection: Floats, slices: Floats) -> float:
    """The mean square error on the nodes, were each branch's slices projected like this."""
    tails = _fold(levels[1:], projection @ slices) if levels else slices
    first = levels[0].T if levels else projection[0]
    exact, tails = values.reshape(len(first), -1), tails.reshape(first.shape[1], -1)
    total = 0.0
    for start in range(0, exact.shape[1], _BLOCK):  # The outermost sum is too large to hold.
        error = first @ tails[:, start : start + _BLOCK] - exact[:, start : start + _BLOCK]
        total += float(np.vdot(error, error))
    return total / values.size
