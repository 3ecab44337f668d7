"""Smiles before the first expiry and after the last, as unquoted expiries there would have them."""

import math

import numpy as np

from ngarch.daemon._records.chain import Records, Tables
from ngarch.daemon._solver.objective import JUMP, jump_variance
from ngarch.daemon._surface.fair import correction, guides, model_spline
from ngarch.daemon._surface.spline import COEFFICIENTS
from ngarch.daemon._surface.state import Fair
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.jit import entry, formula
from ngarch.surrogate._base.kept import Kept
from ngarch.surrogate._pricing.jumps import add_jumps
from ngarch.surrogate._pricing.smile import Patch, surface_at, tabulate

_SHORT = np.array([0.05, 0.12, 0.25, 0.45, 0.7])  # Shares of the time to the first expiry,
_LONG = np.array([1.4, 2.0, 3.0, 5.0])  # and of that to the last.
_LONGEST_NS = 30 * 365 * 86_400 * 10**9


def edge_times(ts_ns: int, first_ns: int, last_ns: int) -> Ints:
    ahead = np.append(_SHORT * (first_ns - ts_ns), _LONG * (last_ns - ts_ns))
    return ts_ns + ahead[(ahead > 1e9) & (ahead < _LONGEST_NS)].astype(np.int64)


@entry
def edge_smiles(
    patch: Patch, x: Floats, tables: Kept[Tables], kept: Kept[Fair], steps: Floats, events: Ints
) -> tuple[Floats, Floats]:
    """The scale and the coefficients of each: the model's, with the nearest correction fading."""
    expiries, smiles, surface = (
        tables.value.chain.expiries,
        kept.value.smiles,
        surface_at(patch, x, 0),
    )
    scale, at_knots = np.empty(len(steps)), np.empty(COEFFICIENTS)
    coefficients = np.empty((len(steps), COEFFICIENTS))
    for i in range(len(steps)):
        tabulate(patch, surface, steps[i])
        if events[i]:
            add_jumps(surface.table, events[i] * jump_variance(x[JUMP])[0])
        scale[i] = model_spline(surface.table, at_knots, coefficients[i])
        guide, share = _nearest_guide(expiries, smiles, steps[i])
        for j in range(COEFFICIENTS):
            coefficients[i, j] += share * correction(smiles[guide], j)
    return scale, coefficients


@formula
def _nearest_guide(expiries: Records, smiles: Records, steps: float) -> tuple[int, float]:
    nearest, best = 0, 0.0
    for e in range(len(expiries)):
        ratio = expiries[e].terms.steps / steps
        if guides(expiries, smiles, e) and min(ratio, 1.0 / ratio) > best:
            nearest, best = e, min(ratio, 1.0 / ratio)
    return nearest, math.sqrt(best)
