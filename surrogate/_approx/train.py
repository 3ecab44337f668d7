"""The tensor train: the paper's reduction with each basis chosen by SVD and shared by all branches.

    P(x_1, ..., x_n) = G_1(x_1) G_2(x_2) ... G_n(x_n)

Each G_j is a matrix of polynomials, stored as a core of shape (rank, coefficients, next rank).
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ngarch.surrogate._approx.chebyshev import row_coordinates, values_to_coefficients
from ngarch.surrogate._approx.polynomial import (
    WORK_PER_BYTE,
    Interpolant,
    Polynomial,
    check_epsilon,
)
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.intrinsics import combiner
from ngarch.surrogate._base.jit import kernel
from ngarch.surrogate._base.work import Work

_STRIP = 64  # Sums that fit the processor's registers.
_combine = combiner(_STRIP)
_CORE_WORK = 3.0
_SKETCH_RANK = 64  # It leaves the shipped surrogates 0.7 MB, and an error of 0.1% of volatility.


class Train(Polynomial):
    def __init__(self, cores: Sequence[NDArray[Any]]) -> None:
        super().__init__(cores, [core.shape[1] for core in cores])

    @property
    def ranks(self) -> tuple[int, ...]:
        return tuple(len(core) for core in self._arrays[1:])

    def _contract(self, bases: Sequence[Floats]) -> Floats:
        # Multiplying from both ends leaves one product as large as the result, of low rank.
        shape = [len(matrix) for matrix in bases]
        factors = [matrix @ core for matrix, core in zip(bases, self._arrays, strict=True)]
        left, right = np.ones((1, 1)), np.ones((1, 1))
        while factors:
            if left.shape[0] <= right.shape[1]:
                factor = factors.pop(0)
                left = (left @ factor.reshape(len(factor), -1)).reshape(-1, factor.shape[2])
            else:
                factor = factors.pop()
                right = (factor.reshape(-1, factor.shape[2]) @ right).reshape(len(factor), -1)
        return (left @ right).reshape(shape)

    def _restrict(self, bases: Sequence[Floats]) -> Floats:
        points, dtype = len(bases[0]), self._arrays[0].dtype
        state = np.ones((points, 1), dtype)
        for matrix, core in zip(bases, self._arrays, strict=False):
            spread = (state @ core.reshape(len(core), -1)).reshape(points, *core.shape[1:])
            state = (matrix.astype(dtype)[:, None, :] @ spread)[:, 0]
        return self._finish(state, len(bases))

    def _mix(self, bases: Floats, choices: Ints) -> Work[Floats]:
        """Each core meets its few rows once, however many points choose them."""
        state = np.ones((len(choices), 1), self._arrays[0].dtype)
        for axis, (rows, strips) in enumerate(zip(bases, self._strips, strict=False)):
            state = _through(state, rows, choices, axis, strips)
            yield _CORE_WORK + strips.nbytes * WORK_PER_BYTE
        return self._finish(state[:, : len(self._arrays[len(bases)])], len(bases))

    @cached_property
    def _strips(self) -> list[NDArray[Any]]:
        """Each core, shaped (strips, rank, coefficients, so many of the next rank)."""
        wide = (
            np.pad(each, [(0, 0), (0, 0), (0, -each.shape[2] % _STRIP)]) for each in self._arrays
        )
        return [np.stack(np.split(each, each.shape[2] // _STRIP, axis=2)) for each in wide]

    def _sketch(self) -> Polynomial:
        """Each bond's terms are in order of size, so the first few serve."""
        return Train([core[:_SKETCH_RANK, :, :_SKETCH_RANK].copy() for core in self._arrays])

    def _in_double_precision(self) -> Polynomial:
        return Train([np.asarray(core, float) for core in self._arrays])

    def _finish(self, state: Floats, done: int) -> Floats:
        points = len(state)
        for core in self._arrays[done:]:
            state = state.reshape(-1, len(core)) @ core.reshape(len(core), -1)
        return state.reshape(points, *self.shape[done:])


@kernel
def _through(state: Floats, rows: Floats, choices: Ints, axis: int, strips: Floats) -> Floats:
    """Each point's state times the core at its chosen row."""
    _, rank, count, _ = strips.shape
    factors = np.empty((len(rows), rank, _STRIP), strips.dtype)
    weights = np.empty((len(rows), count), strips.dtype)
    out = np.empty((len(state), len(strips) * _STRIP), strips.dtype)
    for row in range(len(rows)):
        for degree in range(count):
            weights[row, degree] = rows[row, degree]
    for strip in range(len(strips)):
        for r in range(rank):
            for row in range(len(rows)):
                _combine(weights[row], strips[strip, r], _STRIP, factors[row, r])
        for p in range(len(state)):
            chosen = factors[choices[p, axis]]
            _combine(state[p][:rank], chosen, _STRIP, out[p][strip * _STRIP :])
    return out


def tensor_train(interpolant: Interpolant, epsilon: float) -> Polynomial:
    """A tensor train whose mean square error on the nodes is at most `epsilon`."""
    check_epsilon(epsilon)
    values = interpolant.values
    budget = epsilon * values.size
    shares = _error_shares(values.shape)
    cores, rest = [], values.reshape(1, -1)
    for bond, count in enumerate(values.shape[:-1]):
        unfolding = rest.reshape(len(rest) * count, -1)
        wide = unfolding.shape[0] < unfolding.shape[1]
        vectors, singular, _ = np.linalg.svd(
            row_coordinates(unfolding) if wide else unfolding, full_matrices=False
        )
        dropped = np.append(np.cumsum(singular[::-1] ** 2)[::-1], 0.0)
        rank = max(int(np.argmax(dropped <= budget * shares[bond] / shares[bond:].sum())), 1)
        budget = max(budget - dropped[rank], 0.0)
        cores.append(vectors[:, :rank].reshape(len(rest), count, rank))
        rest = vectors[:, :rank].T @ unfolding
    cores.append(rest[..., None])
    return Train([values_to_coefficients(core.shape[1]) @ core for core in cores])


def _error_shares(shape: Sequence[int]) -> Floats:
    """The middle bonds get most of the error, because a rank costs most there. Empirical."""
    bonds = range(1, len(shape))
    return np.sqrt([min(math.prod(shape[:bond]), math.prod(shape[bond:])) for bond in bonds])
