"""The transform of the n-step log return X, by backward recursion on a grid of variances.

    psi_n(u, h) = E[exp((1/2 + iu) X) | h] = E[exp((1/2 + iu)(sqrt(h) z - h/2)) psi_(n-1)(u, h')]

On this contour |psi| <= 1, so explosive parameters are harmless. The expectation is the trapezoid
rule in z, and psi at the next variance h' is a Lagrange interpolant on a uniform grid in log h,
which makes a step one product with a banded matrix. All resolutions here are empirical.
"""

import math
from typing import NamedTuple

import numpy as np

from ngarch.surrogate._base.arrays import Complexes, Floats, Ints
from ngarch.surrogate._base.jit import kernel, summing_kernel
from ngarch.surrogate._models.ngarch.params import Params

_STENCIL = 10
_MARGIN_CELLS = 12  # Keeps the error of the grid's clamped lower edge away from real variances.
_TOP_VARIANCE = 120.0  # |psi| <= exp(-h/8) there, and few paths come near.
_Z_END = 7.5
_NEGLIGIBLE = 1e-13


class _Stencils(NamedTuple):
    """psi at a point is the dot product of `weights` with the grid values from `first` on."""

    first: Ints
    weights: Floats


class _Step(NamedTuple):
    """One step of the recursion: for grid row j and shock z, the way to psi at h'."""

    variance: Floats
    z: Floats
    stencils: _Stencils
    """Shaped (rows, z), the weights times the quadrature weight and exp(X/2)."""


def frequency_reach(params: Params) -> float:
    """The u sqrt(h) beyond which psi is negligible: it falls at least as exp(-beta1 u^2 h / 2)."""
    return min(6.5 / math.sqrt(min(params.beta1, 0.75) + 1e-9), 40.0)


def _cell(params: Params) -> float:
    """The grid's spacing in log h. Leverage winds psi's phase along h, and shocks smooth it."""
    return max(0.16 - 0.025 * abs(params.leverage), 0.08)


def transform(params: Params, h0: Floats, steps: Ints, u: Floats, cap: float) -> Complexes:
    """psi, shaped (h0, steps, u), for ascending `steps`. Variance is kept at or under `cap`.

    One sweep serves every starting variance, so `params.h0` is not used.
    """
    _, beta0, beta1, beta2, leverage = params
    resting = beta0 / (1 - beta1) if beta1 < 1 else math.inf  # The least h that paths tend to.
    lowest = min(h0.min(), max(resting, 1e-6 * h0.min()))
    top = min(cap, max(_TOP_VARIANCE, 10 * h0.max()))
    cell = _cell(params)
    rows = math.ceil(math.log(top / lowest) / cell) + _MARGIN_CELLS
    variance = top * np.exp(cell * np.arange(1 - rows, 1))

    reach = frequency_reach(params)
    dz = 1.8 / reach if cap == math.inf else 0.1  # A cap puts a kink in the integrand.
    z = dz * np.arange(-math.ceil(_Z_END / dz), math.ceil(_Z_END / dz) + 1, dtype=float)
    h = variance[:, None]
    following = np.minimum(beta0 + h * (beta1 + beta2 * (z - leverage) ** 2), cap)
    weight = np.exp((np.sqrt(h) * z - h / 2 - z**2) / 2) * dz / math.sqrt(2 * math.pi)

    def stencils(at: Floats) -> _Stencils:
        position = np.log(np.maximum(at, variance[0]) / variance[0]) / cell
        # Without a cap the grid goes on, with psi = 0, and has no last row.
        first, weights = _lagrange(position.ravel(), rows if cap < math.inf else 2**31)
        return _Stencils(first.reshape(at.shape), weights.reshape(*at.shape, _STENCIL))

    onward = stencils(following)
    onward.weights[:] *= weight[..., None]
    step, start = _Step(variance, z, onward), stencils(h0)
    offsets = onward.first - np.arange(rows)[:, None]
    below, width = -min(offsets.min(), 0), np.ptp(np.append(offsets, 0)) + _STENCIL

    psi = np.zeros((len(u), len(h0), len(steps)), complex)
    for frequency, out in zip(u, psi, strict=True):
        live = int(np.searchsorted(variance, (reach / frequency) ** 2))
        _sweep(_banded(step, frequency, live, below, width), below, rows, start, steps, out)
    return psi.transpose(1, 2, 0)


@kernel
def _lagrange(cell: Floats, rows: int) -> tuple[Ints, Floats]:
    """Centred stencils at fractional grid positions, held constant below the grid.

    They narrow toward the last row, because a wide one-sided stencil makes the recursion unstable.
    """
    first, weights = np.empty(len(cell), np.int64), np.zeros((len(cell), _STENCIL))
    for i in range(len(cell)):
        width = min(max(2 * (rows - 1 - int(cell[i])), 4), _STENCIL)
        start = min(int(cell[i]) - width // 2 + 1, rows - width)
        first[i] = max(start, 0)
        for a in range(width):
            above = below = 1.0
            for b in range(width):
                if a != b:
                    above, below = above * (cell[i] - start - b), below * (a - b)
            weights[i, max(start + a, 0) - first[i]] += above / below
    return first, weights


@kernel
def _banded(step: _Step, u: float, rows: int, below: int, width: int) -> Floats:
    """The step's matrix at frequency u: real and imaginary parts, shaped (2, rows, diagonals)."""
    matrix = np.zeros((2, rows, (width + 7) // 8 * 8))
    first, weights = step.stencils
    for j in range(rows):
        h = step.variance[j]
        phase = np.exp(1j * u * (math.sqrt(h) * step.z[0] - h / 2))
        turn = np.exp(1j * u * math.sqrt(h) * (step.z[1] - step.z[0]))
        for i in range(len(step.z)):
            diagonal = np.uint64(first[j, i] - j + below)
            for a in range(np.uint64(_STENCIL)):
                matrix[0, j, diagonal + a] += weights[j, i, a] * phase.real
                matrix[1, j, diagonal + a] += weights[j, i, a] * phase.imag
            phase *= turn
    return matrix


@summing_kernel
def _sweep(
    matrix: Floats, below: int, grid: int, start: _Stencils, steps: Ints, out: Complexes
) -> None:
    """Applies the matrix to psi_0 = 1 again and again, reading off `out[h0, steps]`."""
    _, rows, width = matrix.shape
    psi, new = np.zeros((2, below + grid + width)), np.empty((2, rows))
    psi[0, :] = 1.0
    wanted = 0
    for n in range(1, steps[-1] + 1):
        largest = 0.0
        for j in range(rows):
            real = imaginary = 0.0
            for b in range(width):
                at = np.uint64(j + b)
                real += matrix[0, j, b] * psi[0, at] - matrix[1, j, b] * psi[1, at]
                imaginary += matrix[0, j, b] * psi[1, at] + matrix[1, j, b] * psi[0, at]
            new[0, j], new[1, j] = real, imaginary
            largest = max(largest, abs(real) + abs(imaginary))
        if largest < _NEGLIGIBLE:
            return
        if n == 1:
            psi[0, :] = 0.0
        for j in range(rows):
            psi[0, below + j], psi[1, below + j] = new[0, j], new[1, j]
        if n == steps[wanted]:
            for i in range(len(out)):
                for a in range(_STENCIL):
                    at = below + start.first[i] + a
                    out[i, wanted] += start.weights[i, a] * complex(psi[0, at], psi[1, at])
            wanted += 1
