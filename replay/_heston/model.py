"""Heston's model: dF = sqrt(v) F dW, dv = kappa (theta - v) dt + sigma sqrt(v) dZ, corr = rho."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._models.fourier import Inversion, frequencies, strike_ladder
from ngarch.surrogate._options.black import option_price

_LADDER = strike_ladder(1e-3)


class Heston(NamedTuple):
    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    def price(
        self, *, years: ArrayLike, strike: ArrayLike, forward: ArrayLike, is_call: ArrayLike
    ) -> Floats:
        """Undiscounted European prices, to about 1e-10 of the forward. Arguments broadcast."""
        time, strikes, forwards, rights = np.broadcast_arrays(years, strike, forward, is_call)
        maturities, row = np.unique(time.ravel(), return_inverse=True)
        values = self._invert(maturities).at(row, np.log(strikes / forwards).ravel())
        return option_price(values.reshape(time.shape), strikes, forwards, rights)

    def time_values(self, years: Floats, row: Ints, k: Floats, jumps: ArrayLike = 0.0) -> Floats:
        """The quick way for a market day, to about 1e-6: cubics through a ladder of strikes.

        `jumps` is the variance of independent normal jumps until each maturity.
        """
        ladder, values = _LADDER, self._invert(years, jumps).on_grid(_LADDER)
        # Time value has a kink at the money, so each cubic keeps to its own side.
        money = len(ladder) // 2
        low, high = np.where(k < 0, 0, money), np.where(k < 0, money, len(ladder) - 1) - 3
        points = np.clip(np.searchsorted(ladder, k) - 2, low, high) + np.arange(4)[:, None]
        x, y = ladder[points] - k, values[row, points]
        for order in range(1, 4):  # Neville's scheme.
            y = (x[order:] * y[:-1] - x[:-order] * y[1:]) / (x[order:] - x[:-order])
        return np.asarray(np.clip(y[0], 0.0, 1.0))

    def _invert(self, years: Floats, jumps: ArrayLike = 0.0) -> Inversion:
        """The transform in the form that keeps its logarithm on one branch."""
        v0, kappa, theta, sigma, rho = self
        # psi falls like a Gaussian at first, and in the end like exp(-u x variance / sigma).
        variance = (v0 + min(kappa * years.min(), 1.0) * theta / 2) * years.min()
        tail = (v0 + kappa * theta * years.min()) * math.sqrt(1 - rho**2) / sigma
        u = frequencies(max(12 / math.sqrt(variance), 25 / tail))
        drift = kappa - rho * sigma * (0.5 + 1j * u)
        root = np.sqrt(drift**2 + sigma**2 * (u**2 + 0.25))
        ratio, decay = (drift - root) / (drift + root), np.exp(-np.outer(years, root))
        rest = 1 - ratio * decay
        level = np.outer(years, drift - root) - 2 * np.log(rest / (1 - ratio))
        exponent = kappa * theta * level + v0 * (drift - root) * (1 - decay) / rest
        blur = np.multiply.outer(jumps, (u**2 + 0.25) / 2)
        return Inversion.of(np.exp(exponent / sigma**2 - blur), u)
