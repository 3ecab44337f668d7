"""Each row's flags: what the audit found, and the doubts of the stages before it."""

import math

import numpy as np

from ngarch.daemon._engine.records.chain import Chain, Records, strikes
from ngarch.daemon._engine.records.sample import Market
from ngarch.daemon._engine.sample.drift import is_doubtful
from ngarch.daemon._engine.solver.smiles import DEVIATION
from ngarch.daemon._engine.surface.errors import guessed_variance
from ngarch.daemon._engine.surface.fair import neighbours
from ngarch.daemon._engine.surface.prices import Basis
from ngarch.daemon._engine.surface.state import BUTTERFLY, CALENDAR, Fair
from ngarch.daemon._vocabulary import Flag, Verdict
from ngarch.surrogate._base.arrays import Bytes, Floats
from ngarch.surrogate._base.jit import formula, routine

_EXTRAPOLATED, _CALENDAR = int(Flag.EXTRAPOLATED), int(Flag.CALENDAR_ARBITRAGE)
_NO_PRICE, _DOUBTFUL = int(Flag.NO_PRICE), int(Flag.DOUBTFUL)
_GUESSED = 2.5  # In deviations from the money. Further out, a guessed variance moves little.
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
    is_a_guess = not smile.quoted and _is_a_guess(chain.expiries, market, fair, e)
    guessed_within = _GUESSED * smile.scale if is_a_guess else 0.0
    common = _DOUBTFUL if doubted or expiry.solved.overdue or smile.faults & BUTTERFLY else 0
    common |= _CALENDAR if smile.faults & CALENDAR else 0
    common |= 0 if 1.0 <= expiry.terms.steps <= basis.last_step else _EXTRAPOLATED
    # Quotes at rest are not audited again, so a smile that is pushed must answer for itself.
    pushed = expiry.ageing.resting and smile.strained
    for i in strikes(expiry):
        missed = pushed and abs(fair.s[i] - market.s[i]) > 3.0 * market.half_spread[i]
        is_guessed = abs(market.k[i]) < guessed_within
        mark = common | (_DOUBTFUL if market.stale[i] or missed or is_guessed else 0)
        mark |= _EXTRAPOLATED if abs(market.k[i]) > basis.widest_d * model[i] else 0
        for right in range(2):
            row = chain.row[i, right]
            if row >= 0:
                own = (
                    mark | chain.quotes[i, right].audit if prices[row] == prices[row] else _NO_PRICE
                )
                flags[row] = own | FLAG_OF_VERDICT[market.verdicts[i, right]]


@formula
def _is_a_guess(expiries: Records, market: Market, fair: Fair, e: int) -> bool:
    """Says whether an unquoted expiry's likely error is large for its neighbours' spreads."""
    total = count = 0.0
    before, after, _, _ = neighbours(expiries, fair.smiles, e)
    for neighbour in (before, after):
        for i in strikes(expiries[neighbour]):
            if neighbour >= 0 and abs(market.k[i]) < market.s[i]:
                total += market.half_spread[i] / market.s[i]
                count += 1.0
    error = math.sqrt(guessed_variance(expiries, fair.smiles, e))
    return is_doubtful(error, total / max(count, 1.0))
