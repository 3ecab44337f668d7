"""The standard error of the fair surface.

Where there are quotes it is the spline's own, scaled by how far the mids really stray from it. For
an unquoted expiry it is how well the quoted ones could have been told from their neighbours.
"""

import math

import numpy as np

from ngarch.daemon._engine.ageing.present import step_error
from ngarch.daemon._engine.records.chain import Records, Tables, strikes
from ngarch.daemon._engine.records.sample import Market
from ngarch.daemon._engine.surface import bands, evidence
from ngarch.daemon._engine.surface.evidence import NOISE, PLACE, TARGET, Readings
from ngarch.daemon._engine.surface.fair import correction, neighbours
from ngarch.daemon._engine.surface.spline import COEFFICIENTS, SPACING, dot
from ngarch.daemon._engine.surface.state import WORKSPACE, Fair
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._base.kept import Kept

_USUAL_ROUGHNESS = 0.007  # Between expiries, when there are too few to show it. Empirical.
_SHORT_END = 0.1  # The same before the first quoted expiry, where no neighbour shows an event,
_LONG_END = 0.04  # and after the last.
_WING = 0.12  # How far log s may leave the model's wing, for each unit of y past the last quote.
_AMONG = 1.15  # The quotes' noise understates the error among them. Empirical.
_FEW_QUOTES = 5.0  # The weight of the guess that mids stray as far as their spreads suggest.


@kernel
def log_errors(tables: Kept[Tables], kept: Kept[Fair]) -> tuple[Floats, float]:
    """Of log s at each strike; and how noisy the mids are, over what their spreads suggest."""
    expiries, market, fair = tables.value.chain.expiries, tables.value.market, kept.value
    roughness, errors = np.empty(COEFFICIENTS), np.empty(len(fair.s))
    scratch, smiles = evidence.empty_readings(expiries), fair.smiles.copy()
    noisy = _measure_noise(expiries, market, fair, scratch)
    _unconstrain(expiries, market, smiles, scratch, np.zeros(1, WORKSPACE))
    _measure_roughness(expiries, smiles, roughness)
    _fill(expiries, market, smiles, scratch, (noisy, roughness), errors)
    return errors, math.sqrt(noisy)


@formula
def _unconstrain(
    expiries: Records, market: Market, smiles: Records, scratch: Readings, workspaces: Records
) -> None:
    """Takes each covariance from the quotes and the prior alone. A bound says little."""
    work = workspaces[0]
    for e in range(len(expiries)):
        if smiles[e].quoted:
            readings = evidence.take_readings(expiries[e], market, smiles[e].scale, scratch)
            evidence.weigh(expiries[e], market, readings, smiles[e], work)
            bands.solve(smiles[e].system, work.factors, work.step)
            bands.invert(work.factors, smiles[e].covariance)


@formula
def _measure_noise(expiries: Records, market: Market, fair: Fair, scratch: Readings) -> float:
    strayed, count, fitted = _FEW_QUOTES, _FEW_QUOTES, 0
    for e in range(len(expiries)):
        rows = evidence.take_readings(expiries[e], market, fair.smiles[e].scale, scratch).rows
        first, fitted = expiries[e].first, fitted + (fair.smiles[e].quoted > 0)
        for i in strikes(expiries[e]):
            if market.s[i] > 0.0 and fair.s[i] > 0.0:
                miss = rows[TARGET, i - first] - math.log(fair.s[i])
                strayed += min(miss * miss / (rows[NOISE, i - first] + 1e-8), 4.0)
                count += 1
    return strayed / max(count - 5.0 * fitted, 0.5 * count)


@formula
def _fill(
    expiries: Records,
    market: Market,
    smiles: Records,
    scratch: Readings,
    measured: tuple[float, Floats],
    errors: Floats,
) -> None:
    noisy, roughness = measured
    for e in range(len(expiries)):
        before, after, of_before, of_after = neighbours(expiries, smiles, e)
        reach, aged = _reach(expiries, e, before, after), np.inf
        readings = evidence.take_readings(expiries[e], market, smiles[e].scale, scratch)
        places, lowest, highest = readings.rows[PLACE], np.inf, -np.inf
        for i in strikes(expiries[e]):
            if market.s[i] > 0.0:
                aged = min(aged, market.move[i] ** 2 + market.age[i] ** 2)
                highest = places[i - expiries[e].first]
                lowest = min(lowest, highest)
        guessed = guessed_variance(expiries, smiles, e)
        sources = (before, of_before), (after, of_after)
        if smiles[e].quoted:
            sources = (e, 1.0), (-1, 0.0)
        for i in range(readings.strikes):
            cell, at = evidence.basis_at(readings, i)
            variance = abs(dot(at, roughness, cell)) * reach + guessed
            if smiles[e].quoted:
                variance = (
                    aged
                    + (_WING * SPACING * max(lowest - places[i], places[i] - highest, 0.0)) ** 2
                )
            for source, share in sources:
                if source >= 0:
                    own = bands.variance(smiles[source].covariance, cell, at)
                    variance += share**2 * _tempered(own, noisy)
            errors[expiries[e].first + i] = math.sqrt(abs(variance))


@formula
def guessed_variance(expiries: Records, smiles: Records, e: int) -> float:
    """Returns the variance of an unquoted expiry's log s from what its neighbours cannot show.

    That is all beyond the first or the last of them, and an event or a dividend of unknown date.
    """
    before, after, _, _ = neighbours(expiries, smiles, e)
    beyond = _SHORT_END if before < 0 else _LONG_END if after < 0 else 0.0
    terms = expiries[e].terms
    steps = step_error(terms.unsure_variance, terms.unsure_cash / terms.forward, smiles[e].scale)
    return float(beyond**2 * _reach(expiries, e, before, after) + steps**2)


@formula
def _tempered(variance: float, noisy: float) -> float:
    """A small variance is from the quotes' noise; a large one is from the prior, beyond them."""
    share = 1.0 / (1.0 + variance / 0.02**2)
    return variance * (share * noisy * _AMONG**2 + (1.0 - share))


@formula
def _reach(expiries: Records, e: int, before: int, after: int) -> float:
    """The variance at e of a random walk in log maturity, pinned at its quoted neighbours."""
    steps = expiries[e].terms.steps
    back = math.log(steps / expiries[before].terms.steps) + 0.01 if before >= 0 else np.inf
    ahead = math.log(expiries[after].terms.steps / steps) + 0.01 if after >= 0 else np.inf
    return min(1.0 / (1.0 / back + 1.0 / ahead), 10.0)


@formula
def _measure_roughness(expiries: Records, smiles: Records, roughness: Floats) -> None:
    """That walk's variance, for each coefficient, from each quoted expiry between two others."""
    for j in range(COEFFICIENTS):
        roughness[j] = _USUAL_ROUGHNESS**2
    count = 1
    for e in range(len(expiries)):
        before, after, of_before, of_after = neighbours(expiries, smiles, e)
        if smiles[e].quoted and before >= 0 and after >= 0:
            count, reach = count + 1, _reach(expiries, e, before, after)
            for j in range(COEFFICIENTS):
                miss = correction(smiles[e], j)
                miss -= of_before * correction(smiles[before], j)
                miss -= of_after * correction(smiles[after], j)
                roughness[j] += max(miss * miss - smiles[e].covariance[j, 0], 0.0) / reach
    for j in range(COEFFICIENTS):
        roughness[j] /= count
