"""Prices from a transform psi(u) = E[exp((1/2 + iu) X)], X the log return, by Lewis's integral.

    price / sqrt(F K) = Black's + (1/pi) int_0^inf Re[e^(-iuk) (psi_Black - psi)] / (u^2 + 1/4) du

The integrand's smooth part is a Legendre series on each of a geometric ladder of panels, and each
term is integrated against e^(-iuk) exactly, so far strikes need no more frequencies than near ones.
"""

import math
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from ngarch.surrogate._base.arrays import Complexes, Floats, Ints
from ngarch.surrogate._options.black import time_values

_NODES, _WEIGHTS = legendre.leggauss(16)
_FIRST_EDGE, _RATIO = 0.7, 2.5
_LADDER_SPACING, _WIDEST_K = 0.035, 45.0
_CHUNK = 4096  # Contracts inverted at once; bounds the memory of the weights.


def _panels(count: int) -> tuple[Floats, Floats]:
    """The centre and half-width of each panel."""
    edges = np.append(0.0, _FIRST_EDGE * _RATIO ** np.arange(count))
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2


def frequencies(end: float) -> Floats:
    """The u at which a transform is needed, if it is negligible beyond `end`."""
    centre, half = _panels(max(math.ceil(math.log(end / _FIRST_EDGE, _RATIO)), 0) + 1)
    return (centre[:, None] + half[:, None] * _NODES).ravel()


def _weights(k: Floats, panels: int) -> Complexes:
    """w[k, u] with sum_u w f(u) = (1/pi) int e^(-iuk) f(u) du.

    From int_-1^1 P_l(x) e^(-iwx) dx = 2 (-i)^l j_l(w), with j_l the spherical Bessel function.
    """
    centre, half = _panels(panels)
    order = np.arange(len(_NODES))
    to_series = (order[:, None] + 0.5) * legendre.legvander(_NODES, order[-1]).T * _WEIGHTS
    angle = np.multiply.outer(k, half)[..., None]
    moments = 2 * (-1j * np.sign(angle)) ** order * spherical_jn(order, np.abs(angle))
    shift = half * np.exp(-1j * np.multiply.outer(k, centre)) / np.pi
    weights: Complexes = (shift[..., None] * (moments @ to_series)).reshape(len(k), -1)
    return weights


@lru_cache(maxsize=64)
def _kept_weights(k: bytes, panels: int) -> Complexes:
    return _weights(np.frombuffer(k), panels)


def strike_ladder(scale: float) -> Floats:
    """k, evenly spaced in asinh(k / scale): enough for any smile whose s is at least `scale`."""
    half = math.ceil(math.asinh(_WIDEST_K / scale) / _LADDER_SPACING)
    ladder: Floats = scale * np.sinh(_LADDER_SPACING * np.arange(-half, half + 1))
    return ladder


class Inversion(NamedTuple):
    """All that prices some distributions, one to a row, at any strike."""

    deviation: Floats
    """Of the Black model whose transform agrees at u = 0."""
    integrand: Complexes

    @classmethod
    def of(cls, psi: Complexes, u: Floats) -> Self:
        """From psi, shaped (rows, u), at `frequencies`."""
        damping = u**2 + 0.25
        variance = -2 * np.log(np.clip(np.abs(psi[:, 0]), 1e-30, 1.0)) / damping[0]
        variance = np.maximum(variance, 40 / u[-1] ** 2)  # Black's too must die out in time.
        integrand = (np.exp(-variance[:, None] * damping / 2) - psi) / damping
        return cls(np.sqrt(variance), np.ascontiguousarray(integrand))

    def at(self, row: Ints, k: Floats) -> Floats:
        """The time value of each contract."""
        values = np.empty(len(k))
        for start in range(0, len(k), _CHUNK):
            part = slice(start, start + _CHUNK)
            strikes, column = np.unique(k[part], return_inverse=True)
            grid = self._grid(strikes, _weights(strikes, self._panels()))
            values[part] = grid[row[part], column]
        return values

    def on_grid(self, k: Floats) -> Floats:
        """Every row's time value at every k. For a k that was asked before, one matrix product."""
        return self._grid(k, _kept_weights(k.tobytes(), self._panels()))

    def _panels(self) -> int:
        return len(self.integrand.T) // len(_NODES)

    def _grid(self, k: Floats, weights: Complexes) -> Floats:
        # Viewed as pairs of reals, Re(a w) is the dot product of conj(a) and w.
        excess = self.integrand.conj().view(float) @ weights.view(float).T
        black = time_values(np.tile(k, len(excess)), np.repeat(self.deviation, len(k)))
        values = black.reshape(excess.shape) + excess * np.exp(np.minimum(np.abs(k) / 2, 300))
        return np.asarray(np.clip(values, 0.0, 1.0))
