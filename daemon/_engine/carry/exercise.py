"""Takes the early-exercise premium off American quotes, so that the rest of a tick is European.

A tick only moves the premia along their derivatives. `premia` solves for them again once the error
of that could matter.
"""

import math

import numpy as np

from ngarch.daemon._engine.records.chain import USUAL_VOL, Chain, Record, Tables, strikes
from ngarch.daemon._engine.records.premia import SOLVED_S
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import entry, formula
from ngarch.surrogate._base.kept import Kept

DUE = 4e-5
"""The likely error of its premia, over the spot, at which an expiry is solved soon,"""
URGENT = 3e-4
"""and at once."""
_UNFOLLOWED = 0.01  # The share of a change in interest or payout that `settled_premium` misses.


def forget(chain: Chain) -> None:
    chain.premia[:], chain.expiries["solved"]["forward"] = 0.0, np.nan
    chain.expiries["solved"]["overdue"] = False


@entry
def smooth_deviations(kept: Kept[Tables], keep_solved: bool) -> Floats:
    """An s for every strike, from those that have one. An unquoted expiry takes another's."""
    chain, s = kept.value.chain, kept.value.market.s
    filled, vol, all_solved = np.empty(len(s)), USUAL_VOL, keep_solved
    for i in range(len(s) if keep_solved else 0):
        filled[i] = chain.premia[i, SOLVED_S]
        all_solved &= filled[i] > 0.0
    if all_solved:
        return filled
    for expiry in chain.expiries:
        before, root = -1, math.sqrt(expiry.terms.steps)
        for i in strikes(expiry):
            filled[i] = s[before] if before >= 0 else vol * root
            if s[i] > 0.0:
                for between in range(expiry.first if before < 0 else before + 1, i + 1):
                    share = 1.0 if before < 0 else (between - before) / (i - before)
                    filled[between] += share * (s[i] - filled[between])
                before = i
        for i in strikes(expiry):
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
        expiry.solved.overdue = errors[e] > URGENT
    return worst


@formula
def note_solved(expiry: Record) -> None:
    """In its present terms."""
    terms, solved = expiry.terms, expiry.solved
    solved.interest, solved.payout = _holding(terms)
    solved.forward = solved.moved_forward = terms.forward
    solved.discount, solved.moved, solved.overdue = math.exp(-solved.interest), 0.0, False
    solved.spot, solved.cash = terms.spot - terms.cash * solved.discount, terms.cash / terms.spot


@formula
def _holding(terms: Record) -> tuple[float, float]:
    """The interest until expiry, and all that the underlying pays, as shares of its price."""
    interest = terms.rate * terms.years
    return interest, interest - math.log(terms.forward / terms.spot)


@formula
def _likely_error(chain: Chain, expiry: Record, spot: float, s: Floats) -> float:
    """First order in what has no derivative, and second in what has, at the size of the stakes."""
    interest, payout = _holding(expiry.terms)
    move, change = math.log(expiry.terms.forward / expiry.solved.forward), 0.0
    for i in strikes(expiry):
        solved_s = chain.premia[i, SOLVED_S]
        if not (solved_s > 0.0 and math.isfinite(move)):
            return np.inf
        if abs(chain.strike[i] - expiry.terms.forward) < 2.5 * s[i] * chain.strike[i]:
            change = max(change, (s[i] / solved_s - 1.0) ** 2 + (move / solved_s) ** 2)
    drift = abs(interest - expiry.solved.interest) + abs(payout - expiry.solved.payout)
    stakes = max(abs(interest), abs(payout), 1e-9)
    error = drift * (_UNFOLLOWED + 0.25 * min(drift / stakes, 2.0)) + change * stakes
    error += 0.5 * abs(expiry.terms.cash / spot - expiry.solved.cash)
    return float(error)
