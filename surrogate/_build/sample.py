"""The function that a surrogate interpolates, log(s / sqrt(steps)), from the reference pricer."""

import math

import numpy as np
from scipy.interpolate import make_interp_spline

from ngarch.surrogate._approx.chebyshev import nodes
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.jit import kernel
from ngarch.surrogate._models.fourier import strike_ladder
from ngarch.surrogate._models.ngarch.params import Params
from ngarch.surrogate._models.ngarch.reference import solve
from ngarch.surrogate._options.black import implied_deviations
from ngarch.surrogate._pricing.domain import STEPS, Domain

_STENCIL = 6


def log_volatilities(params: Params, h0: Floats, steps: Ints, d: Floats) -> Floats:
    """Shaped (h0, steps, d), for ascending whole `steps`; NaN where no price resolves it."""
    solution, k = solve(params, h0, steps), strike_ladder(math.sqrt(h0.min()))
    values = solution.on_grid(k)
    resolved = values > 1e-10 * np.minimum(solution.deviation, 1.0)[:, None]
    s = np.full(values.shape, np.nan)
    s[resolved] = implied_deviations(np.broadcast_to(k, s.shape)[resolved], values[resolved])
    log_s = _resample(-k / s, np.log(s), np.ascontiguousarray(d))
    return log_s.reshape(len(h0), len(steps), len(d)) - np.log(steps)[:, None] / 2


@kernel
def _resample(d: Floats, values: Floats, wanted: Floats) -> Floats:
    """Each row at the `wanted` d, by Lagrange interpolation; d falls along a row, through 0.

    The search runs outward from the money, so it never meets the noise in the far wings.
    """
    out = np.full((len(d), len(wanted)), np.nan)
    for row in range(len(d)):
        for column, target in enumerate(wanted):
            at = d.shape[1] // 2
            while at > _STENCIL and d[row, at] < target:
                at -= 1
            while at < d.shape[1] - _STENCIL and d[row, at + 1] > target:
                at += 1
            if not d[row, at] >= target >= d[row, at + 1]:
                continue
            first, total = at + 1 - _STENCIL // 2, 0.0
            for a in range(first, first + _STENCIL):
                term = values[row, a]
                for b in range(first, first + _STENCIL):
                    if a != b:
                        term *= (target - d[row, b]) / (d[row, a] - d[row, b])
                total += term
            out[row, column] = total
    return out


def sample(domain: Domain, params: Params, h0: Floats, steps: Floats, d: Floats) -> Floats:
    """`log_volatilities` at any steps from 1 up.

    The model has prices at whole steps only. A quintic spline through a denser set of those
    carries them to the nodes, and so defines the price between two steps.
    """
    spread = domain.from_unit(STEPS, nodes(2 * len(steps)))
    whole = np.unique(np.append(np.rint(spread), range(1, 9))).astype(np.int64)
    carry = make_interp_spline(np.log1p(whole), np.eye(len(whole)), k=5)(np.log1p(steps))
    values: Floats = carry @ log_volatilities(params, h0, whole, d)
    return values
