"""The fitted model at every rung of a chain."""

import numpy as np

from ngarch.daemon._market.chain import Records
from ngarch.daemon._solver.objective import JUMP, jump_variance
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import kernel, variable
from ngarch.surrogate._pricing.jumps import add_jumps
from ngarch.surrogate._pricing.smile import KNOTS, Patch, find_cell, read_off, surface_at, tabulate

DEVIATION, SKEW, CURVATURE, MONEYNESS = range(4)
"""The rows of the smiles: s, ds/dk, d2s/dk2, and k over s at the money."""


@kernel
def model_smiles(
    patch: Patch, x: Floats, expiries: Records, k: Floats, knots: Floats
) -> tuple[Floats, Floats, Floats]:
    """The smiles; and for each expiry s at the money, and s where k over that is at `knots`."""
    smiles, surface = np.empty((4, len(k))), surface_at(patch, x, variable(0))
    table = surface.table
    money, at_knots = np.empty(len(expiries)), np.empty((len(expiries), len(knots)))
    for e in range(len(expiries)):
        expiry = expiries[e]
        tabulate(patch, surface, expiry["steps"])
        if expiry["events"]:
            add_jumps(table, expiry["events"] * jump_variance(x[JUMP])[0])
        cell, money[e] = 0, read_off(table, KNOTS // 2 - 1, 0.0)[0]
        for j in range(len(knots)):
            cell = find_cell(table, cell, knots[j] * money[e])
            at_knots[e, j] = read_off(table, cell, knots[j] * money[e])[0]
        cell, scale = 0, 1.0 / money[e]
        for i in range(expiry["first"], expiry["end"]):
            cell = find_cell(table, cell, k[i])
            s, skew, curvature, _ = read_off(table, cell, k[i])
            smiles[DEVIATION, i], smiles[SKEW, i], smiles[CURVATURE, i] = s, skew, curvature
            smiles[MONEYNESS, i] = k[i] * scale
    return smiles, money, at_knots
