"""How well the model meets the quotes that it is fitted to."""

import math

import numpy as np
from msgspec import Struct

from ngarch.daemon._engine.records.chain import Record, Records, strikes
from ngarch.daemon._engine.records.sample import Market
from ngarch.daemon._engine.solver.smiles import DEVIATION
from ngarch.daemon._engine.surface.state import Fair
from ngarch.daemon._engine.surface.variance import vol_30d
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.jit import formula, routine

_USED = Verdict.USED.value


class Scores(Struct, frozen=True):
    rmse_vol: float
    mean_vol: float
    vol_30d: float


@routine
def score_expiry(expiry: Record, market: Market, fair: Fair, e: int, steps_per_year: float) -> None:
    squares = vols = 0.0
    for i in strikes(expiry):
        if market.verdicts[i, market.right[i]] == _USED:
            squares = squares + (fair.model[DEVIATION, i] - market.s[i]) ** 2
            vols = vols + market.s[i]
    per_year = steps_per_year / expiry.terms.steps
    fair.smiles[e].squares, fair.smiles[e].vols = squares * per_year, vols * math.sqrt(per_year)


@formula
def total_scores(
    expiries: Records, market: Market, smiles: Records, events: int, event_variance: float
) -> tuple[float, float, float]:
    """Returns the fields of `Scores`. `events` counts those within 30 days."""
    squares, vols, used = 0.0, 0.0, np.float64(market.tally[_USED])
    for smile in smiles:
        squares, vols = squares + smile.squares, vols + smile.vols
    return math.sqrt(squares / used), vols / used, vol_30d(expiries, smiles, events, event_variance)
