"""The fitted model at the strikes of a chain."""

from ngarch.daemon._engine.records.chain import Record, strikes
from ngarch.daemon._engine.solver.objective import JUMP, jump_variance
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula
from ngarch.surrogate._pricing.jumps import add_jumps
from ngarch.surrogate._pricing.smile import Patch, Surface, find_cell, read_off, tabulate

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
    for i in strikes(expiry):
        cell = find_cell(table, cell, k[i])
        smiles[DEVIATION, i], smiles[SKEW, i], smiles[CURVATURE, i], _ = read_off(table, cell, k[i])
