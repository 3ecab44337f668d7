"""What one expiry's quotes say of its spline.

Each mid is a noisy reading of log s. A prior holds the smile to the model's shape, and keeps the
difference smooth. The mids count for little, so that their rounding does not show; where that would
leave a quote's spread, its edge pushes back.

Old quotes are off together: by some multiple of their `move` and of their `age`, each a straight
line in y. Those four multiples are fitted with the spline, so old quotes give a smile its shape
and new ones its height.
"""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._engine.records.chain import Record, Records, indexes
from ngarch.daemon._engine.records.sample import Market
from ngarch.daemon._engine.surface import bands
from ngarch.daemon._engine.surface.bands import ROWS, SIDE
from ngarch.daemon._engine.surface.spline import (
    COEFFICIENTS,
    LOWEST,
    SPACING,
    Four,
    cell_of,
    dot,
    place_of,
    values,
)
from ngarch.surrogate._base.arrays import Bytes, Floats
from ngarch.surrogate._base.jit import formula, kernel, routine
from ngarch.surrogate._options.special import exp, log

PLACE, TARGET, NOISE, LEEWAY, HEIGHT, BASIS = range(6)
"""The rows of the readings: where, log s, its variance, how far `fair` may be from it, the spline
there, and from BASIS on the four B-splines.
"""


class Readings(NamedTuple):
    """A column for each strike of one expiry."""

    rows: Floats
    cells: Bytes
    strikes: int
    quoted: int


# Empirical deviations of log s over the model's: of a coefficient, and of its first differences.
_PRIOR_DEVIATIONS = (1.5, 0.15, 0.06, 0.02)
_NOISE_IN_HALF_SPREADS = 0.7  # A little over that of a price that is anywhere in its spread.
_LEAST_NOISE = 2e-4  # In log s, so that a locked market is not followed exactly.
_EDGE = 0.65  # In half spreads: where the edge begins to push,
_EDGE_NOISE = 0.06  # how softly,
_HOPELESS = 0.35  # and how far on it pushes no harder, which is at the bid or ask itself.
_SHARED = (1.0, 0.5, 1.0, 0.5)  # The deviations of those four multiples,
_OWN = 0.4  # and of each old quote's own error, in the same units.


def prior_precision() -> Floats:
    differences = (np.diff(np.eye(COEFFICIENTS), order, axis=0) for order in range(4))
    pairs = zip(differences, _PRIOR_DEVIATIONS, strict=True)
    return np.asarray(sum(d.T @ d / sigma**2 for d, sigma in pairs))


_PRIOR = bands.banded(prior_precision())


@kernel
def empty_readings(expiries: Records) -> Readings:
    widest = 0
    for e in range(len(expiries)):
        widest = max(widest, expiries[e].end - expiries[e].first)
    return Readings(np.empty((BASIS + 4, widest)), np.empty(widest, np.uint8), 0, 0)


@formula
def take_readings(expiry: Record, market: Market, scale: float, scratch: Readings) -> Readings:
    here = slice(expiry.first, expiry.end)
    _place(market.k[here], 1.0 / scale, scratch.rows, scratch.cells)
    quoted = _read(
        market.s[here], market.half_spread[here], market.move[here], market.age[here], scratch.rows
    )
    return Readings(scratch.rows, scratch.cells, expiry.end - expiry.first, quoted)


@routine
def _place(k: Floats, per_scale: float, rows: Floats, cells: Bytes) -> None:
    for i in range(len(k)):
        place = rows[PLACE, i] = place_of(k[i] * per_scale)
        at = values(place, cell_of(place))
        rows[BASIS, i], rows[BASIS + 1, i], rows[BASIS + 2, i], rows[BASIS + 3, i] = at
    for i in range(len(k)):
        cells[i] = cell_of(rows[PLACE, i])


@routine
def _read(s: Floats, half_spread: Floats, move: Floats, age: Floats, rows: Floats) -> int:
    quoted = 0
    for i in range(len(s)):
        half, aged, known = half_spread[i] / s[i], move[i] ** 2 + age[i] ** 2, s[i] > 0.0
        rows[TARGET, i], quoted = log(s[i]) if known else np.nan, quoted + known
        rows[NOISE, i] = (_NOISE_IN_HALF_SPREADS * half) ** 2 + _OWN**2 * aged
        rows[LEEWAY, i] = half if aged < 0.1 * half * half else np.inf
    return quoted


@formula
def basis_at(readings: Readings, i: int) -> tuple[int, Four]:
    """A reading's cell, and the B-splines there."""
    rows = readings.rows
    at = rows[BASIS, i], rows[BASIS + 1, i], rows[BASIS + 2, i], rows[BASIS + 3, i]
    return int(np.int64(readings.cells[i])), at


@formula
def keep_heights(expiry: Record, readings: Readings, s: Floats) -> None:
    own, heights = s[expiry.first : expiry.first + readings.strikes], readings.rows[HEIGHT]
    for i in range(len(own)):
        own[i] = exp(heights[i])


@formula
def is_missed(readings: Readings) -> bool:
    """Whether the spline is well outside any quote's spread."""
    misses, rows = 0, readings.rows
    for i in indexes(0, readings.strikes):
        misses += (rows[HEIGHT, i] - rows[TARGET, i]) ** 2 > 4.0 * (
            rows[NOISE, i] + _LEAST_NOISE**2
        )
    return misses > 0


@formula
def start_from(mean: Floats, system: Floats) -> None:
    """The prior alone."""
    bands.copy(_PRIOR, system)
    bands.centre(system, mean)


@formula
def weigh(expiry: Record, market: Market, readings: Readings, smile: Record, work: Record) -> None:
    """Makes the smile's system: the prior, and the mids less the errors that the old ones share."""
    here = slice(expiry.first, expiry.end)
    _weigh(market.move[here], market.age[here], readings, smile, work)


@routine
def _weigh(move: Floats, age: Floats, readings: Readings, smile: Record, work: Record) -> None:
    rows, system, border, corner = readings.rows, smile.system, work.border, work.corner
    shared, trust, any_aged = len(_SHARED), smile.trust, False
    start_from(smile.model, system)
    for i in indexes(0, readings.strikes):
        target, weight = rows[TARGET, i], trust / (rows[NOISE, i] + _LEAST_NOISE**2)
        if math.isnan(target):
            continue
        cell, at = basis_at(readings, i)
        bands.observe(system, cell, at, target, weight)
        if age[i]:
            if not any_aged:
                any_aged = True
                _clear(border, corner)
            y = LOWEST + SPACING * rows[PLACE, i]
            loads = move[i], y * move[i], age[i], y * age[i]
            for a in range(shared):
                corner[a, shared] += weight * loads[a] * target
                for b in range(4):
                    border[a, cell + b] += weight * loads[a] * at[b]
                    corner[a, b] += weight * loads[a] * loads[b]
    if any_aged:
        _remove_shared(system, border, corner, work.factors, work.step)


@formula
def _clear(border: Floats, corner: Floats) -> None:
    for a in range(len(_SHARED)):
        for i in range(ROWS):
            border[a, i] = 0.0
        for b in range(len(_SHARED) + 1):
            corner[a, b] = 0.0


@formula
def _remove_shared(
    system: Floats, border: Floats, corner: Floats, factors: Floats, c: Floats
) -> None:
    """Finds the shared errors by Schur's rule, and takes them off the right-hand side."""
    count = len(_SHARED)
    bands.solve(system, factors, c)
    for a in range(count):
        corner[a, a] += 1.0 / _SHARED[a] ** 2
        for i in range(ROWS):
            border[count + a, i] = border[a, i]
        bands.substitute(factors, border[count + a])
    for a in range(count):
        for i in range(COEFFICIENTS):
            corner[a, count] -= border[a, i] * c[i]
            for b in range(count):
                corner[a, b] -= border[a, i] * border[count + b, i]
    for pivot in range(count):
        for a in range(count):
            share = 0.0 if a == pivot else corner[a, pivot] / corner[pivot, pivot]
            for b in range(count + 1):
                corner[a, b] -= share * corner[pivot, b]
    for a in range(count):
        for i in range(COEFFICIENTS):
            system[i, SIDE] -= border[a, i] * corner[a, count] / corner[a, a]


@formula
def keep_inside(readings: Readings, c: Floats, trust: float, system: Floats) -> float:
    """Adds the edge of each spread that the smile has neared. Returns their Huber loss."""
    loss, rows = 0.0, readings.rows
    for i in indexes(0, readings.strikes):
        cell, at = basis_at(readings, i)
        rows[HEIGHT, i], half = dot(at, c, cell), rows[LEEWAY, i]
        miss = rows[HEIGHT, i] - rows[TARGET, i]
        beyond = abs(miss) - _EDGE * half
        if beyond > 0.0:
            edge = rows[TARGET, i] + (_EDGE if miss > 0.0 else -_EDGE) * half
            weight = trust / (_EDGE_NOISE * half + _LEAST_NOISE) ** 2
            inner = min(beyond, _HOPELESS * half + _LEAST_NOISE)
            bands.observe(system, cell, at, edge, weight * inner / beyond)
            loss += weight * inner * (2.0 * beyond - inner)
    return loss
