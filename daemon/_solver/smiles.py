"""The fitted model at the straddles of a chain."""

import numpy as np

from ngarch.daemon._records.chain import Record, Records, straddles
from ngarch.daemon._solver.objective import JUMP, jump_variance
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._pricing.jumps import add_jumps
from ngarch.surrogate._pricing.smile import (
    Patch,
    Surface,
    find_cell,
    read_off,
    surface_at,
    tabulate,
)

DEVIATION, SKEW, CURVATURE = range(3)
"""The rows of the smiles: s, ds/dk and d2s/dk2."""


@formula
def model_smile(
    patch: Patch, surface: Surface, x: Floats, expiry: Record, k: Floats, smiles: Floats
) -> None:
    """Fills an expiry's part of `smiles`, and leaves its table in `surface`."""
    table, cell = surface.table, 0
    tabulate(patch, surface, expiry.terms.steps)
    if expiry.terms.events:
        add_jumps(table, expiry.terms.events * jump_variance(x[JUMP])[0])
    for i in straddles(expiry):
        cell = find_cell(table, cell, k[i])
        smiles[DEVIATION, i], smiles[SKEW, i], smiles[CURVATURE, i], _ = read_off(table, cell, k[i])


@kernel
def model_smiles(patch: Patch, x: Floats, expiries: Records, k: Floats) -> Floats:
    smiles, surface = np.empty((3, len(k))), surface_at(patch, x, 0)
    for e in range(len(expiries)):
        model_smile(patch, surface, x, expiries[e], k, smiles)
    return smiles
