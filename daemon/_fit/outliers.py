"""The second line against bad quotes, for those with too few good neighbours to expose them."""

import numpy as np

from ngarch.daemon._fit.chain import Chain, Market, Verdict
from ngarch.daemon._fit.search import Solution
from ngarch.daemon._fit.valuation import model_smiles

GROSS_RATIO = 1.6
"""Between the market's volatility and the model's. Empirical."""

_TYPICAL_MISSES, _MOST_DROPPED = 8.0, 0.34


def drop_gross_outliers(solution: Solution, chain: Chain, market: Market) -> bool:
    """Marks the few used quotes that a fit misses by far more than the rest; true if any."""
    used = market.verdicts == Verdict.USED
    rungs = np.flatnonzero(used.any(axis=1))
    model = model_smiles(solution.patch, solution.x, chain.expiries, market.k)[0]
    miss = np.abs(np.log(market.s[rungs] / model[rungs]))
    gross = rungs[miss > max(np.log(GROSS_RATIO), _TYPICAL_MISSES * np.median(miss))]
    if not 0 < len(gross) <= _MOST_DROPPED * len(rungs):
        return False
    market.verdicts[gross] = np.where(used[gross], Verdict.OUTLIER, market.verdicts[gross])
    market.s[gross] = np.nan
    return True
