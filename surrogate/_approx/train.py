"""The tensor train: the paper's reduction with each basis chosen by SVD and shared by all branches.

    P(x_1, ..., x_n) = G_1(x_1) G_2(x_2) ... G_n(x_n)

Each G_j is a matrix of polynomials, stored as a core of shape (rank, coefficients, next rank).
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ngarch.surrogate._approx.chebyshev import row_coordinates, values_to_coefficients
from ngarch.surrogate._approx.polynomial import Interpolant, Polynomial, check_epsilon
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.work import Work

_PIECE_BYTES = 160_000  # Of a core, which comes from main memory.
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

    def _mix(self, bases: Sequence[Floats], choices: Ints) -> Work[Floats]:
        """Each core meets its few rows once, however many points choose them."""
        points, dtype = np.arange(len(choices)), self._arrays[0].dtype
        state = np.ones((len(points), 1), dtype)
        for matrix, core, chosen in zip(bases, self._arrays, choices.T, strict=False):
            rows, total = matrix.astype(dtype), np.zeros(1, dtype)
            step = max(_PIECE_BYTES // core[0].nbytes, 1)
            for start in range(0, len(core), step):
                yield
                factors = rows @ core[start : start + step]
                total = total + state[:, start : start + step] @ factors.reshape(len(factors), -1)
            state = total.reshape(len(points), len(rows), -1)[points, chosen]
        yield
        return self._finish(state, len(bases))

    def _sketch(self) -> Polynomial:
        """Each bond's terms are in order of size, so the first few serve."""
        return Train([core[:_SKETCH_RANK, :, :_SKETCH_RANK].copy() for core in self._arrays])

    def _finish(self, state: Floats, done: int) -> Floats:
        points = len(state)
        for core in self._arrays[done:]:
            state = state.reshape(-1, len(core)) @ core.reshape(len(core), -1)
        return state.reshape(points, *self.shape[done:])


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
