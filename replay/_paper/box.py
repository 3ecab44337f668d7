"""The paper's function: the price of a call struck at 1, on a box of eight variables."""

import itertools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ngarch.surrogate._base import workers
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.terminal import progress
from ngarch.surrogate._models.fourier import Inversion
from ngarch.surrogate._models.ngarch.params import Params
from ngarch.surrogate._models.ngarch.reference import solve
from ngarch.surrogate._options.black import option_price

BOX = {
    "days": (0.0, 365.0),
    "h0": (0.25e-4, 2.25e-4),
    "spot": (0.75, 1.20),
    "rate": (0.02, 0.085),
    "beta0": (0.0, 2e-6),
    "beta1": (0.60, 0.95),
    "beta2": (0.02, 0.25),
    "leverage": (0.20, 2.0),
}
CAP = BOX["h0"][1]
"""The paper does not say how it bounds the variance. This bound gives errors like its own."""

CONTROL = np.linspace(-1, 1, 8)[1:-1]
"""The control sample's points along every axis of the cube."""

_LOW, _HIGH = np.array(list(BOX.values())).T


def from_unit(axes: Sequence[Floats]) -> list[Floats]:
    return [
        low + (high - low) * (x + 1) / 2 for x, low, high in zip(axes, _LOW, _HIGH, strict=True)
    ]


def to_unit(axes: Sequence[Floats]) -> list[Floats]:
    return [
        2 * (x - low) / (high - low) - 1 for x, low, high in zip(axes, _LOW, _HIGH, strict=True)
    ]


def calls(contracts: Sequence[Floats], dynamics: Sequence[float], cap: float = CAP) -> Floats:
    """Prices on a grid of (days, h0, spot, rate), for one (beta0, beta1, beta2, leverage).

    One solve serves them all: the rate only moves the forward. A step is a calendar day, and
    between two whole days the time value is linear.
    """
    days, h0, spot, rate = contracts
    whole = np.unique(np.maximum([np.floor(days), np.ceil(days)], 1)).astype(np.int64)
    solution = solve(Params(math.nan, *dynamics), h0, whole, cap)
    deviation = solution.deviation.reshape(len(h0), len(whole))
    integrand = solution.integrand.reshape(len(h0), len(whole), -1)
    prices = np.empty((len(days), len(h0), len(spot) * len(rate)))
    for day, out in zip(days, prices, strict=True):
        growth = np.tile(np.exp(rate * day / 365), len(spot))
        forward, value = np.repeat(spot, len(rate)) * growth, np.zeros(out.shape)
        for at in np.flatnonzero(np.abs(whole - day) < 1):
            inversion = Inversion(deviation[:, at], integrand[:, at])
            value += (1 - abs(whole[at] - day)) * inversion.on_grid(-np.log(forward))
        out[:] = option_price(value, np.ones(1), forward, np.array(True)) / growth
    return prices.reshape([len(axis) for axis in contracts])


def _line(axes: Sequence[Floats], place: tuple[int, ...]) -> Floats:
    fixed = [axis[at] for axis, at in zip(axes[4:], place, strict=False)]
    return np.stack([calls(axes[:4], [*fixed, leverage]) for leverage in axes[7]], axis=-1)


def sample(grids: Sequence[Floats], label: str) -> Floats:
    """Prices on a tensor grid of the cube, on all cores."""
    axes = from_unit(grids)
    values = np.empty([len(axis) for axis in axes])
    places = list(itertools.product(*map(range, values.shape[4:7])))
    lines = workers.run(partial(_line, axes), places)
    for (beta0, beta1, beta2), line in progress(lines, label, len(places)):
        values[..., beta0, beta1, beta2, :] = line
    return values
