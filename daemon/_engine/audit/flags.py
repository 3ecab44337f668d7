"""Each row's flags: what the audit found, and the doubts of the stages before it."""

import numpy as np

from ngarch.daemon._engine.records.chain import Chain, Records, straddles
from ngarch.daemon._engine.records.sample import Market
from ngarch.daemon._engine.solver.smiles import DEVIATION
from ngarch.daemon._engine.surface.fair import neighbours
from ngarch.daemon._engine.surface.prices import Basis
from ngarch.daemon._engine.surface.state import BUTTERFLY, CALENDAR, Fair
from ngarch.daemon._vocabulary import Flag, Verdict
from ngarch.surrogate._base.arrays import Bytes, Floats
from ngarch.surrogate._base.jit import formula, routine

_EXTRAPOLATED, _CALENDAR = int(Flag.EXTRAPOLATED), int(Flag.CALENDAR_ARBITRAGE)
_NO_PRICE, _DOUBTFUL = int(Flag.NO_PRICE), int(Flag.DOUBTFUL)
FLAG_OF_VERDICT = np.zeros(len(Verdict), np.uint8)
FLAG_OF_VERDICT[Verdict.USED] = Flag.USED
FLAG_OF_VERDICT[[Verdict.INVALID, Verdict.CROSSED]] = Flag.BAD_QUOTE
FLAG_OF_VERDICT[[Verdict.BELOW_INTRINSIC, Verdict.ABOVE_BOUND]] = Flag.NO_IMPLIED_VOL
FLAG_OF_VERDICT[Verdict.OUTLIER] = Flag.OUTLIER


@routine
def flag_expiry(
    chain: Chain, market: Market, fair: Fair, e: int, basis: Basis, prices: Floats, flags: Bytes
) -> None:
    expiry, smile, model = chain.expiries[e], fair.smiles[e], fair.model[DEVIATION]
    doubted = expiry.terms.doubtful or expiry.audit.failed or expiry.ageing.unverified
    doubted = doubted or (basis.events_are_implied and _may_be_past_event(chain.expiries, fair, e))
    common = _DOUBTFUL if doubted or expiry.solved.overdue or smile.faults & BUTTERFLY else 0
    common |= _CALENDAR if smile.faults & CALENDAR else 0
    common |= 0 if 1.0 <= expiry.terms.steps <= basis.last_step else _EXTRAPOLATED
    # Quotes at rest are not audited again, so a smile that is pushed must answer for itself.
    pushed = expiry.ageing.resting and smile.strained
    for i in straddles(expiry):
        missed = pushed and abs(fair.s[i] - market.s[i]) > 3.0 * market.half_spread[i]
        mark = common | (_DOUBTFUL if market.stale[i] or missed else 0)
        mark |= _EXTRAPOLATED if abs(market.k[i]) > basis.widest_d * model[i] else 0
        for right in range(2):
            row = chain.row[i, right]
            if row >= 0:
                own = (
                    mark | chain.quotes[i, right].audit if prices[row] == prices[row] else _NO_PRICE
                )
                flags[row] = own | FLAG_OF_VERDICT[market.verdicts[i, right]]


@formula
def _may_be_past_event(expiries: Records, fair: Fair, e: int) -> bool:
    """Whether it has no quotes, and an event is only known to lie between its neighbours."""
    if fair.smiles[e].quoted or not expiries[-1].terms.events:
        return False
    before, after, _, _ = neighbours(expiries, fair.smiles, e)
    earlier = expiries[before].terms.events if before >= 0 else 0
    return bool(after >= 0 and earlier == 0 < expiries[after].terms.events)
