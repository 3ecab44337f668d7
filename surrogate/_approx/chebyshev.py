"""Chebyshev series on [-1, 1], and matrices applied along every axis of a tensor."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ngarch.surrogate._base.arrays import Floats

_SLAB = 2**22  # Larger tensors are worked a slab at a time, to keep temporaries small.


def nodes(count: int) -> Floats:
    """The Chebyshev-Lobatto nodes cos(pi j / (count - 1)), from 1 down to -1; just 0 for one."""
    return np.sin(np.pi * np.arange(count - 1, -count, -2) / max(2 * count - 2, 1))


@cache
def values_to_coefficients(count: int) -> Floats:
    """The DCT-I as a matrix: c_l = (2/N) sum''_j f_j cos(pi l j / N), halved at l = 0 and N."""
    if count == 1:
        return np.ones((1, 1))
    degree, index = count - 1, np.arange(count)
    ends = np.where(index % degree == 0, 0.5, 1.0)
    matrix: Floats = np.cos(np.pi * np.outer(index, index) / degree) * np.outer(ends, ends)
    return matrix * (2 / degree)


@cache
def differentiation(count: int, order: int) -> Floats:
    derivative = chebyshev.chebder(np.eye(count), order)
    return np.vstack([derivative, np.zeros((count - len(derivative), count))])


def basis(x: ArrayLike, count: int, derivative: int = 0) -> Floats:
    """T_0 to T_(count-1) at each x, or their derivatives of that order: shaped (x, count)."""
    angle = np.arccos(np.clip(np.ravel(x), -1.0, 1.0))
    values: Floats = np.cos(np.multiply.outer(angle, np.arange(count)))
    return values @ differentiation(count, derivative) if derivative else values


def along_axes(tensor: Floats, matrices: Sequence[Floats]) -> Floats:
    """Applies one matrix (new, old) to each of the last axes: the paper's tensorial product."""
    if not matrices:
        return tensor.copy()
    batch, old = tensor.shape[: -len(matrices)], tensor.shape[-len(matrices) :]
    new = tuple(len(matrix) for matrix in matrices)
    if tensor.size > _SLAB and batch:
        flat, step = tensor.reshape(-1, *old), _SLAB // math.prod(old)
        out = np.empty((len(flat), *new))
        for start in range(0, len(flat), step or 1):
            part = slice(start, start + step) if step else start
            out[part] = along_axes(flat[part], matrices)
        return out.reshape(*batch, *new)
    if tensor.size > _SLAB:
        return np.tensordot(matrices[0], along_axes(tensor, matrices[1:]), 1)
    for matrix in reversed(matrices):  # Each product also brings its axis to the front.
        tensor = matrix @ tensor.reshape(-1, matrix.shape[1]).T
    return tensor.reshape(math.prod(new), math.prod(batch)).T.reshape(*batch, *new)


def row_coordinates(rows: Floats) -> Floats:
    """Short rows with the same inner products as the long `rows` (..., count, length).

    This is the R of a QR factorisation, taken block by block. Unlike a Gram matrix it keeps
    the digits of rows that are nearly dependent.
    """
    count, length = rows.shape[-2:]
    block = max(2**17 // count, 8 * count)
    if length > block:
        parts = [row_coordinates(rows[..., at : at + block]) for at in range(0, length, block)]
        return row_coordinates(np.concatenate(parts, axis=-1))
    return np.asarray(np.linalg.qr(rows.swapaxes(-1, -2), mode="r"), float).swapaxes(-1, -2)
