"""The standard error of the fair surface.

Where there are quotes it is the spline's own, scaled by how far the mids really stray from it. For
an unquoted expiry it is how well the quoted ones could have been told from their neighbours.
"""

import math

import numpy as np

from ngarch.daemon._market.chain import Market, Records
from ngarch.daemon._surface import bands
from ngarch.daemon._surface.evidence import NOISE, PLACE, TARGET
from ngarch.daemon._surface.fair import Fair, neighbours
from ngarch.daemon._surface.spline import COEFFICIENTS, cell_of, dot, values
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel

# Empirical: the roughness between expiries when there are too few to show it, how much the prior
# overstates a wing's error, and how much the quotes' noise understates the error among them.
_USUAL_ROUGHNESS, _WING, _AMONG = 0.007, 0.5, 1.15
_FEW_QUOTES = 5.0


@kernel
def log_errors(
    expiries: Records, market: Market, readings: Floats, fair: Fair
) -> tuple[Floats, float]:
    """Of log s at each rung; and how noisy the mids are, over what their spreads suggest."""
    strayed, count = _FEW_QUOTES, _FEW_QUOTES
    for i in range(len(fair.s)):
        if market.s[i] > 0.0 and fair.s[i] > 0.0:
            miss = readings[TARGET, i] - math.log(fair.s[i])
            strayed, count = (
                strayed + min(miss * miss / (readings[NOISE, i] + 1e-8), 4.0),
                count + 1,
            )
    noisy = strayed / max(count - 5.0 * np.count_nonzero(fair.quoted), 0.5 * count)

    roughness, errors = np.empty(COEFFICIENTS), np.empty(len(fair.s))
    _measure_roughness(expiries, fair, roughness)
    for e in range(len(expiries)):
        before, after, of_before, of_after = neighbours(expiries, fair.quoted, e)
        reach, aged = _reach(expiries, e, before, after), np.inf
        for i in range(expiries[e]["first"], expiries[e]["end"]):
            if market.s[i] > 0.0:
                aged = min(aged, market.move[i] ** 2 + market.age[i] ** 2)
        for i in range(expiries[e]["first"], expiries[e]["end"]):
            cell = cell_of(readings[PLACE, i])
            at = values(readings[PLACE, i], cell)
            if fair.quoted[e]:
                variance = _tempered(bands.variance(fair.covariance[e], cell, at), noisy) + aged
            else:
                variance = abs(dot(at, roughness, cell)) * reach
                for other, share in ((before, of_before), (after, of_after)):
                    if other >= 0:
                        variance += share**2 * _tempered(
                            bands.variance(fair.covariance[other], cell, at), noisy
                        )
            errors[i] = math.sqrt(abs(variance))
    return errors, math.sqrt(noisy)


@formula
def _tempered(variance: float, noisy: float) -> float:
    """A small variance is from the quotes' noise; a large one is from the prior, beyond them."""
    share = 1.0 / (1.0 + variance / 0.02**2)
    return variance * (share * noisy * _AMONG**2 + (1.0 - share) * _WING**2)


@formula
def _reach(expiries: Records, e: int, before: int, after: int) -> float:
    """The variance at e of a random walk in log maturity, pinned at its quoted neighbours."""
    steps = expiries[e]["steps"]
    back = math.log(steps / expiries[before]["steps"]) + 0.01 if before >= 0 else np.inf
    ahead = math.log(expiries[after]["steps"] / steps) + 0.01 if after >= 0 else np.inf
    return min(1.0 / (1.0 / back + 1.0 / ahead), 10.0)


@formula
def _measure_roughness(expiries: Records, fair: Fair, roughness: Floats) -> None:
    """That walk's variance, for each coefficient, from each quoted expiry between two others."""
    for j in range(COEFFICIENTS):
        roughness[j] = _USUAL_ROUGHNESS**2
    count = 1
    for e in range(len(expiries)):
        before, after, of_before, of_after = neighbours(expiries, fair.quoted, e)
        if fair.quoted[e] and before >= 0 and after >= 0:
            count, reach = count + 1, _reach(expiries, e, before, after)
            for j in range(COEFFICIENTS):
                miss = fair.coefficients[e, j] - fair.model[e, j]
                miss -= of_before * (fair.coefficients[before, j] - fair.model[before, j])
                miss -= of_after * (fair.coefficients[after, j] - fair.model[after, j])
                roughness[j] += max(miss * miss - fair.covariance[e, j, 0], 0.0) / reach
    for j in range(COEFFICIENTS):
        roughness[j] /= count
