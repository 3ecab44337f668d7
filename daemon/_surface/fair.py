"""The smooth correction from the model to the market: fair s = model s x exp(spline(y)).

y = asinh(k / s at the money) is about -d near the money and reaches far strikes with few knots.
Every expiry has a cubic B-spline on the same knots, fitted to log(market s / model s) with weights
from the spreads. A prior keeps it smooth and pulls it to zero, so it fades where quotes end.

Old quotes are off together: by some multiple of their `move` and of their `age`, each a straight
line in y. Those four multiples are fitted with the spline, so old quotes give a smile its shape
and new ones its height.
"""

import math

import numpy as np

from ngarch.daemon._market.chain import Market, Records
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._model.special import exp, log

SPACING, COEFFICIENTS = 0.3, 33
_PAD = 4  # Zero coefficients at each end, which bring the spline smoothly to nothing.
_WIDTH = COEFFICIENTS + 2 * _PAD

# Empirical, as standard deviations of log s: of a coefficient, and of its first two differences.
_PRIOR_DEVIATIONS = (1.0, 0.1, 0.05)
_NOISE_IN_HALF_SPREADS, _LEAST_NOISE = 0.5, 3e-4
_THIN_NOISE = 0.2  # Added to each quote's noise, over the square of its expiry's quote count.
_LARGEST = 3.0
# Of old quotes' errors, in units of their move and age: the shared ones, and each quote's own.
_SHARED, _OWN = (1.0, 0.5, 1.0, 0.5), 0.4


def prior_precision() -> Floats:
    differences = (np.diff(np.eye(_WIDTH), order, axis=0) for order in range(3))
    full = sum(d.T @ d / sigma**2 for d, sigma in zip(differences, _PRIOR_DEVIATIONS, strict=True))
    return np.asarray(full)[_PAD:-_PAD, _PAD:-_PAD]


# Row i holds the matrix's entries (i, i) to (i, i + 3).
_PRIOR = np.array(
    [np.pad(np.diagonal(prior_precision(), offset), (_PAD, _PAD + offset)) for offset in range(4)]
).T.copy()


@formula
def _basis(position: float) -> tuple[int, tuple[float, float, float, float]]:
    """The first of the four B-splines that are not zero at `position`, and their values."""
    first = int(position)
    t = position - first
    u = 1.0 - t
    second, third = 4.0 + t * t * (3.0 * t - 6.0), 4.0 + u * u * (3.0 * u - 6.0)
    return first, (u * u * u * (1 / 6), second * (1 / 6), third * (1 / 6), t * t * t * (1 / 6))


@kernel
def fair_deviations(expiries: Records, market: Market, model: Floats, moneyness: Floats) -> Floats:
    """Fair s at each rung, from the model's s and from k over the model's s at the money."""
    rungs = len(model)
    position, target, noise = np.empty(rungs), np.empty(rungs), np.empty(rungs)
    for i in range(rungs):
        size = abs(moneyness[i])
        y = math.copysign(log(size + math.sqrt(size * size + 1.0)), moneyness[i])
        place = y * (1 / SPACING) + (_WIDTH - 3) / 2
        position[i] = _WIDTH - 4.0 if place > _WIDTH - 4.0 else place if place > 0.0 else 0.0
    for i in range(rungs):
        target[i] = log(market.s[i] / model[i])
        noise[i] = (_NOISE_IN_HALF_SPREADS * market.half_spread[i] / market.s[i]) ** 2
        noise[i] += _OWN**2 * (market.move[i] ** 2 + market.age[i] ** 2)

    splines, quoted = np.zeros((len(expiries), _WIDTH)), np.zeros(len(expiries), np.int64)
    bands, border = np.empty((_WIDTH, 4)), np.empty((2, len(_SHARED), _WIDTH))
    corner, loads = np.empty((len(_SHARED), len(_SHARED) + 1)), np.empty(len(_SHARED))
    for e in range(len(expiries)):
        for i in range(expiries[e]["first"], expiries[e]["end"]):
            quoted[e] += market.s[i] > 0.0
        if not quoted[e]:
            continue
        floor = _LEAST_NOISE**2 + (_THIN_NOISE / quoted[e] ** 2) ** 2
        for a in range(_WIDTH):
            for b in range(4):
                bands[a, b] = _PRIOR[a, b]
        aged = False
        for i in range(expiries[e]["first"], expiries[e]["end"]):
            if market.s[i] > 0.0:
                first, values = _basis(position[i])
                weight = 1.0 / (noise[i] + floor)
                for a in range(4):
                    splines[e, first + a] += weight * values[a] * target[i]
                    for b in range(a, 4):
                        bands[first + a, b - a] += weight * values[a] * values[b]
                if market.move[i] or market.age[i]:
                    if not aged:
                        aged = _clear(border[0], corner)
                    y = (position[i] - (_WIDTH - 3) / 2) * SPACING
                    loads[0], loads[2] = market.move[i], market.age[i]
                    loads[1], loads[3] = y * loads[0], y * loads[2]
                    for a in range(len(_SHARED)):
                        corner[a, -1] += weight * loads[a] * target[i]
                        for b in range(4):
                            border[0, a, first + b] += weight * loads[a] * values[b]
                            corner[a, b] += weight * loads[a] * loads[b]
        _factor(bands)
        _substitute(bands, splines[e])
        if aged:
            _remove_shared(bands, border, corner, splines[e])
    _carry(expiries, quoted, splines)

    fair = np.empty(rungs)
    for e in range(len(expiries)):
        for i in range(expiries[e]["first"], expiries[e]["end"]):
            first, values = _basis(position[i])
            total = 0.0
            for a in range(4):
                total += values[a] * splines[e, first + a]
            fair[i] = min(max(total, -_LARGEST), _LARGEST)
    for i in range(rungs):
        fair[i] = model[i] * exp(fair[i])
    return fair


@formula
def _clear(border: Floats, corner: Floats) -> bool:
    for a in range(len(_SHARED)):
        for b in range(_WIDTH):
            border[a, b] = 0.0
        for b in range(len(_SHARED) + 1):
            corner[a, b] = 1.0 / _SHARED[a] ** 2 if a == b else 0.0
    return True


@formula
def _factor(bands: Floats) -> None:
    """Turns the symmetric banded matrix into L D L', in place, with 1 / D on the diagonal."""
    for i in range(_PAD, _WIDTH - _PAD):
        inverse = 1.0 / bands[i, 0]
        for a in range(1, 4):
            factor = bands[i, a] * inverse
            for b in range(a, 4):
                bands[i + a, b - a] -= factor * bands[i, b]
            bands[i, a] = factor
        bands[i, 0] = inverse


@formula
def _substitute(bands: Floats, x: Floats) -> None:
    """Solves the factored system in place, holding the pads at zero."""
    for i in range(_PAD, _WIDTH - _PAD):
        for a in range(1, 4):
            x[i + a] -= bands[i, a] * x[i]
        x[i] *= bands[i, 0]
    for i in range(_PAD):
        x[i] = x[_WIDTH - 1 - i] = 0.0
    for i in range(_WIDTH - _PAD - 1, _PAD - 1, -1):
        x[i] -= bands[i, 3] * x[i + 3] + bands[i, 2] * x[i + 2] + bands[i, 1] * x[i + 1]


@formula
def _remove_shared(bands: Floats, border: Floats, corner: Floats, spline: Floats) -> None:
    """From a spline fitted without the shared errors to one fitted with them, by Schur's rule."""
    count = len(_SHARED)
    for a in range(count):
        for i in range(_WIDTH):
            border[1, a, i] = border[0, a, i]
        _substitute(bands, border[1, a])
    for a in range(count):
        for i in range(_WIDTH):
            corner[a, count] -= border[0, a, i] * spline[i]
            for b in range(count):
                corner[a, b] -= border[0, a, i] * border[1, b, i]
    for pivot in range(count):
        for a in range(count):
            factor = 0.0 if a == pivot else corner[a, pivot] / corner[pivot, pivot]
            for b in range(count + 1):
                corner[a, b] -= factor * corner[pivot, b]
    for a in range(count):
        for i in range(_WIDTH):
            spline[i] -= border[1, a, i] * corner[a, count] / corner[a, a]


@formula
def _carry(expiries: Records, quoted: Ints, splines: Floats) -> None:
    """Gives each unquoted expiry a mix of its neighbours' splines.

    Between two, the mix is linear in total variance. Beyond the first or last, it fades as the
    square root of the ratio of maturities.
    """
    before = -1
    for e in range(len(expiries)):
        if quoted[e]:
            before = e
            continue
        after = e
        while after < len(expiries) and not quoted[after]:
            after += 1
        left, right = max(before, 0), min(after, len(expiries) - 1)
        steps, short, long = expiries[e]["steps"], expiries[left]["steps"], expiries[right]["steps"]
        of_left = math.sqrt(short / steps) if before >= 0 else 0.0
        of_right = math.sqrt(steps / long) if after == right else 0.0
        if before >= 0 and after == right:
            of_right = (steps - short) / (long - short) * long / steps if long > short else 0.5
            of_left = 1.0 - of_right
        for a in range(_WIDTH):
            splines[e, a] = of_left * splines[left, a] + of_right * splines[right, a]
