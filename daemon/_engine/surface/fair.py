"""The fair surface: a spline for each expiry, near the quotes, smooth, and free of arbitrage.

The quoted expiries are fitted from the last to the first, each held under the one after it as
firmly as that is known. An unquoted one takes the model's smile, corrected as its neighbours' are.
Then, from first to last, each is raised wherever it is still under the one before. An expiry that
has failed its audit is held between the others, but bounds no sound one, and lends none its smile.

The smile of a resting expiry is only moved along with its quotes, unless that leaves an arbitrage,
or a neighbour was holding it away from them.
"""

import math

import numpy as np

from ngarch.daemon._engine.records.chain import Record, Records, Tables
from ngarch.daemon._engine.records.sample import Market
from ngarch.daemon._engine.solver.smiles import model_smile
from ngarch.daemon._engine.surface import arbitrage, bands, evidence
from ngarch.daemon._engine.surface.evidence import Readings
from ngarch.daemon._engine.surface.newton import minimise
from ngarch.daemon._engine.surface.spline import COEFFICIENTS, KNOT_MONEYNESS, shift, through
from ngarch.daemon._engine.surface.state import WORKSPACE, Fair
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import entry, formula, routine
from ngarch.surrogate._base.kept import Kept
from ngarch.surrogate._pricing.smile import KNOTS, Patch, Surface, find_cell, read_off, surface_at

_RETREATS = (1.0, 1e-2, 1e-4, 0.0)  # The trust in quotes so wild that no smile can follow them.
_BORROWED = 0.002  # The least error of an unquoted expiry's log s.
_NEW_PRESSURE = 4.0  # In squared errors: the change in a later smile's push that has one refitted.
_MODEL_MOVE = 0.004  # In the cube: a change in the model that ends a smile's rest.


@entry
def fit_surface(
    patch: Patch, x: Floats, tables: Kept[Tables], kept: Kept[Fair], budget: float
) -> float:
    """Returns the work done."""
    expiries, market, fair = tables.value.chain.expiries, tables.value.market, kept.value
    workspaces, scratch = np.zeros(1, WORKSPACE), evidence.empty_readings(expiries)
    workspaces[0].left = budget
    _follow_model(patch, surface_at(patch, x, 0), x, expiries, market, fair, workspaces)
    _fit_downward(expiries, market, fair, scratch, workspaces)
    _raise_upward(expiries, market, fair, scratch, workspaces)
    return float(budget - workspaces[0].left)


@routine
def _follow_model(
    patch: Patch,
    surface: Surface,
    x: Floats,
    expiries: Records,
    market: Market,
    fair: Fair,
    workspaces: Records,
) -> None:
    """Moves each resting smile along, and gives each of the others the model's to start from."""
    at_knots, table = workspaces[0].step, surface.table
    for e in range(len(expiries)):
        expiry, smile = expiries[e], fair.smiles[e]
        resting = expiry.ageing.resting and smile.quoted and smile.events == expiry.terms.events
        resting = resting and not smile.strained
        for p in range(len(x)):
            resting = resting and abs(x[p] - smile.x[p]) < _MODEL_MOVE
        smile.resting = resting
        if resting:
            decay = 0.5 * math.log(expiry.terms.steps / smile.steps)
            move = math.log(expiry.terms.forward / smile.forward) / smile.scale
            shift(smile.coefficients, move, decay)
            shift(smile.model, 0.0, decay)
        else:
            model_smile(patch, surface, x, expiry, market.k, fair.model)
            smile.scale = model_spline(table, at_knots, smile.model)
            for p in range(len(x)):
                smile.x[p] = x[p]
        smile.forward, smile.steps = expiry.terms.forward, expiry.terms.steps
        smile.events = expiry.terms.events


@formula
def model_spline(table: Floats, at_knots: Floats, coefficients: Floats) -> float:
    """Fills in the spline that follows a tabulated smile, and returns its scale."""
    cell, scale = 0, read_off(table, KNOTS // 2 - 1, 0.0)[0]
    for j in range(COEFFICIENTS):
        k = KNOT_MONEYNESS[j] * scale
        cell = find_cell(table, cell, k)
        at_knots[j] = read_off(table, cell, k)[0]
    through(at_knots, coefficients)
    return scale


@routine
def _fit_downward(
    expiries: Records, market: Market, fair: Fair, scratch: Readings, workspaces: Records
) -> None:
    work, quoted, sound = workspaces[0], -1, -1  # The nearest later expiries that are so.
    for e in range(len(expiries) - 1, -1, -1):
        later = _bound(expiries[e], quoted, sound)
        smile, above = fair.smiles[e], fair.smiles[later]
        due = not smile.resting
        if not due and later >= 0 and not above.resting:
            due = abs(_pressure(smile, above, work) - smile.pressure) > _NEW_PRESSURE
        if due:
            readings = evidence.take_readings(expiries[e], market, smile.scale, scratch)
            smile.quoted, smile.faults, smile.pressure = readings.quoted, 0, 0.0
            for trust in _RETREATS:
                smile.trust = trust
                if not readings.quoted:
                    break
                evidence.weigh(expiries[e], market, readings, smile, work)
                smile.faults = minimise(smile, above, (False, later >= 0), True, readings, work)
                if not smile.faults or smile.unsettled:
                    break
            if readings.quoted:
                bands.invert(work.factors, smile.covariance)
                evidence.keep_heights(expiries[e], readings, fair.s)
                pressed = smile.pressure > 0.0 and evidence.is_missed(readings)
                smile.strained = pressed or smile.trust < 1.0 or smile.unsettled
        quoted = e if smile.quoted else quoted
        sound = e if _guides(expiries, fair.smiles, e) else sound


@routine
def _raise_upward(
    expiries: Records, market: Market, fair: Fair, scratch: Readings, workspaces: Records
) -> None:
    work, priced, sound = workspaces[0], -1, -1  # The nearest earlier expiries that are so.
    for e in range(len(expiries)):
        expiry, smile = expiries[e], fair.smiles[e]
        if not expiry.terms.forward > 0.0:
            continue
        earlier = _bound(expiry, priced, sound)
        due = earlier >= 0 and crosses(smile, fair.smiles[earlier], work)
        if smile.resting and not due:
            due = arbitrage.is_dented(smile.coefficients, smile.scale, work.own)
        if due or not smile.quoted:
            readings = evidence.take_readings(expiry, market, smile.scale, scratch)
            if not smile.quoted:
                borrow(smile, fair.smiles, neighbours(expiries, fair.smiles, e), work)
            elif smile.resting:
                evidence.weigh(expiry, market, readings, smile, work)
            later = -1 if expiry.terms.own_future else neighbours(expiries, fair.smiles, e)[1]
            bounded, afresh = (earlier >= 0, later >= 0), not smile.quoted
            smile.faults = minimise(smile, fair.smiles[later], bounded, afresh, readings, work)
            evidence.keep_heights(expiry, readings, fair.s)
            smile.strained |= smile.faults > 0 or evidence.is_missed(readings)
        priced, sound = e, sound if expiry.suspect else e


@formula
def _bound(expiry: Record, nearest: int, nearest_sound: int) -> int:
    """Which expiry bounds it on one side, or -1. Different futures' variances are in no order."""
    return -1 if expiry.terms.own_future else nearest if expiry.suspect else nearest_sound


@formula
def _guides(expiries: Records, smiles: Records, e: int) -> bool:
    return bool(smiles[e].quoted and not expiries[e].suspect)


@formula
def _pressure(smile: Record, later: Record, work: Record) -> float:
    arbitrage.trace(later.coefficients, smile.scale / later.scale, work.above)
    arbitrage.sample(smile.coefficients, work.own, 1)
    return arbitrage.keep_under(work.penalised, work.own, work.above, later.covariance)


@formula
def crosses(later: Record, earlier: Record, work: Record) -> bool:
    """Leaves the earlier smile's trace in `work`."""
    arbitrage.trace(earlier.coefficients, later.scale / earlier.scale, work.below)
    return arbitrage.is_under(later.coefficients, work.below, work.own)


@formula
def neighbours(expiries: Records, smiles: Records, e: int) -> tuple[int, int, float, float]:
    return guides_around(expiries, smiles, e - 1, e + 1, expiries[e].terms.steps)


@formula
def guides_around(
    expiries: Records, smiles: Records, before: int, after: int, steps: float
) -> tuple[int, int, float, float]:
    """The nearest quoted expiries on each side, or -1, and the share of each one's correction.

    Between two, the mix is linear in total variance. Beyond the first or last, it fades as the
    square root of the ratio of maturities.
    """
    while before >= 0 and not _guides(expiries, smiles, before):
        before -= 1
    while after < len(expiries) and not _guides(expiries, smiles, after):
        after += 1
    after = after if after < len(expiries) else -1
    short, long = expiries[before].terms.steps, expiries[after].terms.steps
    of_before = math.sqrt(short / steps) if before >= 0 else 0.0
    of_after = math.sqrt(steps / long) if after >= 0 else 0.0
    if before >= 0 and after >= 0:
        of_after = (steps - short) / (long - short) * long / steps if long > short else 0.5
        of_before = 1.0 - of_after
    return before, after, of_before, of_after


@formula
def correction(smile: Record, j: int) -> float:
    """What its quotes add to one of the model's coefficients."""
    return float(smile.coefficients[j] - smile.model[j])


@formula
def borrow(
    smile: Record, smiles: Records, around: tuple[int, int, float, float], work: Record
) -> None:
    """An unquoted expiry's system. It is firm where its neighbours are, so only wings give way."""
    before, after, of_before, of_after = around
    mean, system = work.step, smile.system
    for j in range(COEFFICIENTS):
        mean[j] = smile.model[j]
        for other, share in ((before, of_before), (after, of_after)):
            mean[j] += share * correction(smiles[other], j) if other >= 0 else 0.0
    evidence.start_from(mean, system)
    for j in range(COEFFICIENTS):
        variance = _BORROWED**2
        for other in (before, after):
            variance += smiles[other].covariance[j, 0] if other >= 0 else 0.0
        system[j, 0] += 1.0 / variance
        system[j, bands.SIDE] += mean[j] / variance
