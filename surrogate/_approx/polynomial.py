"""The interface that the interpolant and both of its reductions share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ngarch.surrogate._approx.chebyshev import along_axes, basis, nodes, values_to_coefficients
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.work import Work
from ngarch.surrogate._models.ngarch.params import require

_POINTS_AT_ONCE = 256

WORK_PER_BYTE = 8e-5
"""Of a product that reads a polynomial's arrays."""


class Polynomial(ABC):
    """A polynomial on the cube [-1, 1]^n, in whatever form it is stored."""

    def __init__(self, arrays: Sequence[NDArray[Any]], shape: Sequence[int]) -> None:
        self._arrays = list(arrays)
        self._shape = tuple(shape)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes, one more than the degree, in each variable."""
        return self._shape

    @property
    def ranks(self) -> tuple[int, ...]:
        """The number of terms kept after each variable but the last; none for an interpolant."""
        return ()

    @property
    def nbytes(self) -> int:
        """What it takes to store."""
        return sum(array.nbytes for array in self._arrays)

    def grid(self, *axes: ArrayLike, derivative: Sequence[int] | None = None) -> Floats:
        """Values at every combination of the `axes`: the tensorial evaluation.

        The result has a dimension for each axis, those of length one included. `derivative`
        gives the order of differentiation in each variable.
        """
        return self._contract(self._bases(axes, derivative))

    def at(self, points: ArrayLike, derivative: Sequence[int] | None = None) -> Floats:
        """Values at scattered points, shaped (..., variables)."""
        array = np.atleast_1d(np.asarray(points, float))
        flat = array.reshape(-1, array.shape[-1])
        values = np.empty(len(flat))
        for start in range(0, len(flat), _POINTS_AT_ONCE):
            rows = slice(start, start + _POINTS_AT_ONCE)
            values[rows] = self._restrict(self._bases(list(flat[rows].T), derivative))
        return values.reshape(array.shape[:-1])

    def _bases(self, axes: Sequence[ArrayLike], derivative: Sequence[int] | None) -> list[Floats]:
        orders = [0] * len(self.shape) if derivative is None else derivative
        for given in (axes, orders):
            if len(given) != len(self.shape):
                raise InputError(f"expected {len(self.shape)} variables, not {len(given)}")
        for index, axis in enumerate(axes):
            x = np.asarray(axis, float)
            require(np.abs(x) <= 1 + 1e-12, f"variable {index}", x, "within [-1, 1]")
        return list(map(basis, axes, self.shape, orders))

    @abstractmethod
    def _contract(self, bases: Sequence[Floats]) -> Floats:
        """Applies a matrix (points, coefficients) to each axis of the coefficient tensor."""

    def _mix(self, bases: Floats, choices: Ints) -> Work[Floats]:
        """`_restrict`, for points that each choose one row of every basis. The rows are padded."""
        yield self.nbytes * WORK_PER_BYTE
        chosen = zip(bases, choices.T, self._shape, strict=False)
        return self._restrict([matrix[rows, :count] for matrix, rows, count in chosen])

    def _sketch(self) -> "Polynomial":
        """A far smaller one that is nearly the same, if its form has one."""
        return self

    def _in_double_precision(self) -> "Polynomial":
        """Returns the same polynomial, in a form whose `_restrict` is smooth to 16 digits."""
        return self

    @abstractmethod
    def _restrict(self, bases: Sequence[Floats]) -> Floats:
        """Fixes the leading variables at each of some points, given as rows of `bases`.

        What remains is returned as Chebyshev coefficients, shaped (points, *remaining shape).
        """


class Interpolant(Polynomial):
    """The polynomial that takes these `values` on the tensor grid of Chebyshev nodes."""

    def __init__(self, values: ArrayLike) -> None:
        self.values = np.ascontiguousarray(values, float)
        if not self.values.size or not np.isfinite(self.values.sum()):
            raise InputError("the values at the nodes must be finite, and at least one")
        super().__init__([self.values], self.values.shape)

    def coefficients(self) -> Floats:
        """c[i, j, ...] of T_i(x) T_j(y) ..., by a discrete cosine transform along each axis."""
        return along_axes(self.values, [values_to_coefficients(n) for n in self.shape])

    def _on_values(self, bases: Sequence[Floats]) -> list[Floats]:
        return [matrix @ values_to_coefficients(matrix.shape[1]) for matrix in bases]

    def _contract(self, bases: Sequence[Floats]) -> Floats:
        return along_axes(self.values, self._on_values(bases))

    def _restrict(self, bases: Sequence[Floats]) -> Floats:
        rest = [values_to_coefficients(n) for n in self.shape[len(bases) :]]
        results = []
        for point in zip(*self._on_values(bases), strict=True):
            tensor = self.values
            for weights in point:
                tensor = np.tensordot(weights, tensor, 1)
            results.append(along_axes(tensor, rest))
        return np.array(results)


def interpolate(function: Callable[..., ArrayLike], shape: Sequence[int]) -> Interpolant:
    """Interpolates `function(x, y, ...)`, which must broadcast, on `shape` nodes of [-1, 1]^n."""
    if not shape or min(shape) < 1:
        raise InputError(f"every variable needs at least one node, not {tuple(shape)}")
    return Interpolant(np.broadcast_to(function(*np.ix_(*map(nodes, shape))), tuple(shape)))


def check_epsilon(epsilon: float) -> None:
    if not 0 <= epsilon < np.inf:
        raise InputError(f"epsilon must be finite and zero or more, not {epsilon}")
