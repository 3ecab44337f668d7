"""Takes the early-exercise premium off American quotes, so that the rest of a tick is European.

A tick only moves the premia along their derivatives. `premia` solves for them again once the error
of that could matter.
"""

import math

import numpy as np

from ngarch.daemon._ageing import rest
from ngarch.daemon._records.chain import Chain, Record, Tables, straddles
from ngarch.daemon._records.premia import SOLVED_S
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import entry, formula, kernel
from ngarch.surrogate._base.kept import Kept
from ngarch.surrogate._model.american import TERMS
from ngarch.surrogate._model.lattice import Carry

_UNFOLLOWED = 0.01  # The share of a change in interest or payout that `settled_premium` misses.


def forget(chain: Chain) -> None:
    chain.premia[:], chain.expiries["solved"]["forward"] = 0.0, np.nan


@entry
def smooth_deviations(kept: Kept[Tables], keep_solved: bool) -> Floats:
    """An s for every straddle, from those that have one. An unquoted expiry takes another's."""
    chain, s = kept.value.chain, kept.value.market.s
    filled, vol, all_solved = np.empty(len(s)), 0.02, keep_solved
    for i in range(len(s) if keep_solved else 0):
        filled[i] = chain.premia[i, SOLVED_S]
        all_solved &= filled[i] > 0.0
    if all_solved:
        return filled
    for expiry in chain.expiries:
        before, root = -1, math.sqrt(expiry.terms.steps)
        for i in straddles(expiry):
            filled[i] = s[before] if before >= 0 else vol * root
            if s[i] > 0.0:
                for between in range(expiry.first if before < 0 else before + 1, i + 1):
                    share = 1.0 if before < 0 else (between - before) / (i - before)
                    filled[between] += share * (s[i] - filled[between])
                before = i
        for i in straddles(expiry):
            vol = filled[i] / root if chain.strike[i] < expiry.terms.forward else vol
    for i in range(len(s) if keep_solved else 0):
        filled[i] = chain.premia[i, SOLVED_S] or filled[i]
    return filled


@entry
def assess(kept: Kept[Tables], s: Floats, errors: Floats) -> float:
    """Moves the premia to the spot, fills in each expiry's likely error, and returns the worst."""
    chain, worst = kept.value.chain, 0.0
    for e in range(len(errors)):
        expiry, spot, errors[e] = chain.expiries[e], chain.expiries[e].terms.spot, 0.0
        if expiry.terms.forward > 0.0 and spot > 0.0:
            escrowed = spot - expiry.terms.cash * expiry.terms.discount
            moved = math.log(escrowed / expiry.solved.spot)
            expiry.solved.moved = moved if math.isfinite(moved) else 0.0
            expiry.solved.moved_forward = expiry.solved.forward * math.exp(expiry.solved.moved)
            errors[e] = _likely_error(chain, expiry, spot, s)
            worst = errors[e] if errors[e] > worst else worst
    return worst


@kernel
def adopt(kept: Kept[Tables], e: int, carry: Carry, cash: float, s: Floats, premia: Floats) -> None:
    """Takes up an expiry's `premia`, shaped (PUT or CALL, TERMS, straddles), and their terms."""
    expiry, table = kept.value.chain.expiries[e], kept.value.chain.premia
    for i in range(len(s)):
        table[expiry.first + i, SOLVED_S] = s[i]
        for column in range(SOLVED_S):
            table[expiry.first + i, column] = premia[column // TERMS, column % TERMS, i]
    interest, payout = _holding(carry.rate, carry.years, carry.forward, carry.spot)
    expiry.solved.interest, expiry.solved.payout = interest, payout
    expiry.solved.forward = expiry.solved.moved_forward = carry.forward
    expiry.solved.discount, expiry.solved.moved = math.exp(-interest), 0.0
    expiry.solved.spot = carry.spot - cash * expiry.solved.discount
    expiry.solved.cash = cash / carry.spot
    rest.read_next(expiry)


@formula
def _holding(rate: float, years: float, forward: float, spot: float) -> tuple[float, float]:
    """The interest until expiry, and all that the underlying pays, as shares of its price."""
    return rate * years, rate * years - math.log(forward / spot)


@formula
def _likely_error(chain: Chain, expiry: Record, spot: float, s: Floats) -> float:
    """First order in what has no derivative, and second in what has, at the size of the stakes."""
    interest, payout = _holding(expiry.terms.rate, expiry.terms.years, expiry.terms.forward, spot)
    move, change = math.log(expiry.terms.forward / expiry.solved.forward), 0.0
    for i in straddles(expiry):
        solved_s = chain.premia[i, SOLVED_S]
        if not (solved_s > 0.0 and math.isfinite(move)):
            return np.inf
        if abs(chain.strike[i] - expiry.terms.forward) < 2.5 * s[i] * chain.strike[i]:
            change = max(change, (s[i] / solved_s - 1.0) ** 2 + (move / solved_s) ** 2)
    drift = abs(interest - expiry.solved.interest) + abs(payout - expiry.solved.payout)
    stakes = max(abs(interest), abs(payout), 1e-9)
    error = drift * (_UNFOLLOWED + 0.25 * min(drift / stakes, 2.0)) + change * stakes
    return float(error + 0.5 * abs(expiry.terms.cash / spot - expiry.solved.cash))
