"""The second line against bad quotes, for those with too few good neighbours to expose them."""

import numpy as np

from ngarch.daemon._market.chain import Market, Records
from ngarch.daemon._market.selection import FEWEST_TO_VOUCH
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import kernel

GROSS_RATIO = 1.6
"""Between the market's volatility and the model's. Empirical."""

_TYPICAL_MISSES, _MOST_DROPPED = 8.0, 0.34


def drop_gross_outliers(market: Market, model: Floats) -> bool:
    """Marks the few used quotes that a fit misses by far more than the rest; true if any."""
    used = market.verdicts == Verdict.USED
    rungs = np.flatnonzero(used.any(axis=1))
    miss = np.abs(np.log(market.s[rungs] / model[rungs]))
    gross = rungs[miss > max(np.log(GROSS_RATIO), _TYPICAL_MISSES * np.median(miss))]
    if not 0 < len(gross) <= _MOST_DROPPED * len(rungs):
        return False
    market.verdicts[gross] = np.where(used[gross], Verdict.OUTLIER, market.verdicts[gross])
    market.s[gross] = np.nan
    return True


@kernel
def drop_lone_outliers(expiries: Records, market: Market, model: Floats) -> None:
    """The same for quotes outside the fit, in thin expiries, where they would still bend `fair`."""
    for expiry in expiries:
        quoted = 0
        for rung in range(expiry["first"], expiry["end"]):
            quoted += market.s[rung] > 0.0
        for rung in range(expiry["first"], expiry["end"] if quoted < FEWEST_TO_VOUCH else 0):
            ratio = market.s[rung] / model[rung]
            for right in range(2 if ratio > GROSS_RATIO or ratio < 1 / GROSS_RATIO else 0):
                verdict = market.verdicts[rung, right]
                if Verdict.TOO_SHORT.value <= verdict <= Verdict.TOO_FEW.value:
                    market.verdicts[rung, right], market.s[rung] = Verdict.OUTLIER.value, np.nan
                    market.tally[verdict] -= 1
                    market.tally[Verdict.OUTLIER.value] += 1
