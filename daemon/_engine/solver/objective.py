"""What a fit minimises: residuals, their Jacobian, and the loss on them."""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._engine.records.chain import indexes
from ngarch.daemon._engine.records.sample import Sample
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel, routine, summing_kernel
from ngarch.surrogate._options.black import black
from ngarch.surrogate._pricing.domain import STEPS
from ngarch.surrogate._pricing.jumps import PER_VARIANCE, add_jumps
from ngarch.surrogate._pricing.smile import (
    GRADIENT,
    KNOTS,
    Patch,
    S,
    Surface,
    find_cell,
    read_off,
    surface_at,
    tabulate,
)

JUMP, PARAMETERS = STEPS, STEPS + 1
"""After NGARCH's five comes the size of the jump at an event."""
RESIDUAL = PARAMETERS
"""The row of a linearisation that holds the residuals; those before it hold the Jacobian."""

_TYPICAL_VEGA = 0.2  # Puts price errors, as shares of the forward, on the scale of volatility's.
_HUBER = 2.5  # Where the loss turns linear, in mean absolute residuals: two deviations of a normal.
_BLOCK = 384  # Quotes whose rows fit the processor's first cache together.
_SMALL_JUMP = 0.01**2  # The variance that x is scaled by,
_JUMP_RANGE = 4.26  # so that from -1 to 1 it gives moves of 0 to 70%.


@routine
def jump_variance(x: float) -> tuple[float, float]:
    """At a place in the cube, and its derivative there."""
    grown = _SMALL_JUMP * math.exp(_JUMP_RANGE * (x + 1.0))
    return grown - _SMALL_JUMP, _JUMP_RANGE * grown


def jump_place(move: float) -> float:
    return min(math.log1p(move**2 / _SMALL_JUMP) / _JUMP_RANGE - 1.0, 1.0)


class Objective(NamedTuple):
    steps_per_year: float
    by_price: bool
    robust: bool


@kernel
def linearise(patch: Patch, sample: Sample, x: Floats, goal: Objective, out: Floats) -> None:
    """Fills `out`, shaped (7, quotes)."""
    _linearise(patch, surface_at(patch, x, STEPS), sample, x, goal, out)


@formula
def _linearise(
    patch: Patch, surface: Surface, sample: Sample, x: Floats, goal: Objective, out: Floats
) -> None:
    table = surface.table
    jump, per_place = jump_variance(x[JUMP])
    for expiry in sample.expiries:
        if expiry.sample.first == expiry.sample.end:
            continue
        tabulate(patch, surface, expiry.terms.steps)
        if expiry.terms.events:
            add_jumps(table, expiry.terms.events * jump)
        for knot in range(KNOTS):
            table[PER_VARIANCE, knot] *= expiry.terms.events * per_place
        annualise, cell = math.sqrt(goal.steps_per_year / expiry.terms.steps), 0
        for i in indexes(expiry.sample.first, expiry.sample.end):
            k, market = sample.k[i], sample.s[i]
            cell = find_cell(table, cell, k)
            s, _, _, t = read_off(table, cell, k)
            residual, slope = (s - market) * annualise, annualise
            if goal.by_price:
                value, _, vega = black(k, s)
                scale = expiry.terms.discount * math.exp(min(k, 0.0)) / _TYPICAL_VEGA
                residual, slope = (value - black(k, market)[0]) * scale, vega * scale
            if not 0.0 <= t <= 1.0:  # A wing moves in proportion to its edge.
                t = 0.0 if t < 0.0 else 1.0
                slope *= s / table[S, cell + int(t)]
            out[RESIDUAL, i], slope = residual * sample.trust[i], slope * sample.trust[i]
            for p in range(PARAMETERS):
                left, right = table[GRADIENT + p, cell], table[GRADIENT + p, cell + 1]
                out[p, i] = slope * (left + t * (right - left))


@summing_kernel
def mean_loss(residuals: Floats, knee: float) -> float:
    """Huber's: r^2 up to `knee`, and a straight line beyond."""
    total = 0.0
    for i in range(len(residuals)):
        size = abs(residuals[i])
        inner = size if size < knee else knee
        total += inner * (2.0 * size - inner)
    return total / len(residuals)


@summing_kernel
def normal_equations(linear: Floats, robust: bool, out: Floats) -> float:
    """Fills `out` (7, 7) with mean weighted products of the rows of `linear`; returns the knee."""
    count, knee = linear.shape[1], 0.0
    for i in range(count):
        knee += abs(linear[RESIDUAL, i])
    knee = _HUBER * knee / count + 1e-6 if robust else 1e30
    weight = np.empty(_BLOCK)
    for start in range(0, count, _BLOCK):
        block = slice(start, start + _BLOCK)
        residuals = linear[RESIDUAL][block]
        for i in range(len(residuals)):
            weight[i] = knee / max(abs(residuals[i]), knee)
        for a in range(len(linear)):
            for b in range(a + 1):
                one, other, total = linear[a][block], linear[b][block], 0.0
                for i in range(len(one)):
                    total += weight[i] * one[i] * other[i]
                out[a, b] = out[b, a] = (out[a, b] if start else 0.0) + total / count
    return knee
