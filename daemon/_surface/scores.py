"""How well `fair` and the model meet the quotes."""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._records.chain import CALL, PUT, Chain, Tables, has_market, straddles
from ngarch.daemon._records.sample import Market
from ngarch.daemon._records.scratch import scratch_for
from ngarch.daemon._solver.smiles import DEVIATION
from ngarch.daemon._surface.prices import Basis, price_expiry
from ngarch.daemon._surface.state import Fair
from ngarch.daemon._surface.variance import vol_30d
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Bytes, Floats
from ngarch.surrogate._base.jit import entry, routine
from ngarch.surrogate._base.kept import Kept

_USED, _OLD = Verdict.USED.value, Verdict.OLD.value


class Scores(NamedTuple):
    """The first three are over the used quotes."""

    rmse_vol: float
    inside_spread: float
    mean_vol: float
    inside_all: float
    vol_30d: float
    resting: int
    """How many smiles were not priced, and kept the scores that they had."""


@entry
def price_and_score(
    tables: Kept[Tables], kept: Kept[Fair], basis: Basis, prices: Floats, flags: Bytes
) -> tuple[float, float, float, float, float, int]:
    """Fills the rows of the smiles that do not rest. Returns the fields of `Scores`."""
    (chain, market, _), fair = tables.value, kept.value
    scratch = scratch_for(chain.expiries)
    squares, vols, inside, current, inside_all, resting = 0.0, 0.0, 0, 0, 0, 0
    for e in range(len(chain.expiries)):
        smile = fair.smiles[e]
        if not smile.resting:
            price_expiry(chain, market, fair, e, basis, (prices, flags), scratch)
            _score(chain, market, fair, e, basis.steps_per_year, prices)
        squares, vols = squares + smile.squares, vols + smile.vols
        inside, inside_all = inside + smile.inside, inside_all + smile.inside_all
        current, resting = current + smile.current, resting + smile.resting
    used, vol = np.float64(market.tally[_USED]), vol_30d(chain.expiries, fair.smiles)
    share_of_all = inside_all / np.float64(current)
    return math.sqrt(squares / used), inside / used, vols / used, share_of_all, vol, resting


@routine
def _score(
    chain: Chain, market: Market, fair: Fair, e: int, steps_per_year: float, prices: Floats
) -> None:
    expiry, smile, model = chain.expiries[e], fair.smiles[e], fair.model[DEVIATION]
    squares = vols = 0.0
    for i in straddles(expiry):
        if market.verdicts[i, market.right[i]] == _USED:
            squares, vols = squares + (model[i] - market.s[i]) ** 2, vols + market.s[i]
    per_year = steps_per_year / expiry.terms.steps
    smile.squares, smile.vols = squares * per_year, vols * math.sqrt(per_year)
    if expiry.ageing.resting:  # Its quotes have not been carried to the present.
        return
    inside = current = inside_all = 0
    for i in straddles(expiry):
        old = (market.verdicts[i, PUT] == _OLD) | (market.verdicts[i, CALL] == _OLD)
        for right in range(2):
            row, quote = chain.row[i, right], chain.quotes[i, right]
            if row >= 0:
                then = prices[row] - (quote.carried.shift + quote.carried.premium)
                within = (quote.bid <= then) & (then <= quote.ask)
                counts = has_market(quote) & (not (old and quote.carried.vol_error))
                current, inside_all = current + counts, inside_all + (counts & within)
                inside += within & (market.verdicts[i, right] == _USED)
    smile.inside, smile.current, smile.inside_all = inside, current, inside_all
