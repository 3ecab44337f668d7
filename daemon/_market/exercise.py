"""Takes the early-exercise premium off American quotes, so that the rest of a tick is European.

A tick only moves the premia along their derivatives. `premia` solves for them again once the error
of that could matter.
"""

import math

import numpy as np

from ngarch.daemon._market.chain import SOLVED_S, Chain, Record, Records, Tables, rungs, slots
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import entry, formula, kernel, routine
from ngarch.surrogate._base.kept import Kept
from ngarch.surrogate._model.american import (
    BEND,
    PER_DEVIATION,
    PER_RATE,
    PREMIUM,
    SLOPE,
    TERMS,
)
from ngarch.surrogate._model.lattice import Carry

_LOUDEST_ECHO = 0.9
_UNFOLLOWED = 0.01  # The share of a change in interest or payout that `settled_premium` misses.
_FARTHEST = 0.4  # That a premium follows its derivatives: in deviations, and in log s.


@formula
def premium_at(chain: Chain, expiry: Record, slot: int, move: float, s: float) -> float:
    """In the terms that it was solved in, after a further move in the level; at s, if known."""
    rung, solved_s = slot // 2, chain.premia[slot // 2, SOLVED_S]
    if not solved_s > 0.0:
        return 0.0
    terms, farthest = chain.premia[rung, TERMS * (slot % 2) :], _FARTHEST * solved_s
    move = min(max(expiry["moved"] + move, -farthest), farthest)
    change = min(max(s - solved_s, -farthest), farthest) if s > 0.0 else 0.0
    premium = terms[PREMIUM] + move * (terms[SLOPE] + 0.5 * move * terms[BEND])
    return float(max(premium + change * terms[PER_DEVIATION], 0.0))


@formula
def solved_parity(expiry: Record, strike: float) -> float:
    """C - P in the terms that the premia were solved in, moved with the level."""
    return float(expiry["solved_discount"] * (expiry["moved_forward"] - strike))


@formula
def settled_premium(chain: Chain, expiry: Record, slot: int, move: float, s: float) -> float:
    """The same in its present terms. Exercise trades interest for payout, as parity does."""
    premium, strike = premium_at(chain, expiry, slot, move, s), chain.strike[slot // 2]
    if not premium:
        return 0.0
    change = expiry["discount"] * (expiry["forward"] - strike) - solved_parity(expiry, strike)
    share = chain.premia[slot // 2, TERMS * (slot % 2) + PER_RATE] / _per_rate(expiry, strike)
    return float(max(premium + min(max(share, -1.0), 1.0) * change, 0.0))


@formula
def _per_rate(expiry: Record, strike: float) -> float:
    """Of parity."""
    return float(strike * expiry["years"] * expiry["discount"])


@formula
def echo(chain: Chain, expiry: Record, rung: int) -> float:
    """The share of any change in a pair's parity that its premia would only hand back.

    An option that is to be exercised at once has 1: it says nothing of the rate or the forward.
    """
    change = chain.premia[rung, PER_RATE] - chain.premia[rung, TERMS + PER_RATE]
    share = change / _per_rate(expiry, chain.strike[rung])
    return float(min(share, _LOUDEST_ECHO)) if share > 0.0 else 0.0


@formula
def strip_quote(chain: Chain, expiry: Record, slot: int) -> None:
    """Sets its present premium."""
    s = chain.last_vol[slot // 2] * math.sqrt(expiry["steps"])
    chain.quotes[slot // 2, slot % 2]["premium"] = premium_at(chain, expiry, slot, 0.0, s)


@routine
def strip(chain: Chain, run: Records) -> None:
    for expiry in run:
        for slot in slots(expiry):
            strip_quote(chain, expiry, slot)


def forget(chain: Chain) -> None:
    chain.premia[:], chain.quotes["premium"], chain.expiries["solved_forward"] = 0.0, 0.0, np.nan


@entry
def smooth_deviations(kept: Kept[Tables], keep_solved: bool) -> Floats:
    """An s for every rung, from those that have one. An unquoted expiry takes another's."""
    chain, s = kept.value.chain, kept.value.market.s
    filled, vol, all_solved = np.empty(len(s)), 0.02, keep_solved
    for rung in range(len(s) if keep_solved else 0):
        filled[rung] = chain.premia[rung, SOLVED_S]
        all_solved &= filled[rung] > 0.0
    if all_solved:
        return filled
    for expiry in chain.expiries:
        before, root = -1, math.sqrt(expiry["steps"])
        for rung in rungs(expiry):
            filled[rung] = s[before] if before >= 0 else vol * root
            if s[rung] > 0.0:
                for between in range(expiry["first"] if before < 0 else before + 1, rung + 1):
                    share = 1.0 if before < 0 else (between - before) / (rung - before)
                    filled[between] += share * (s[rung] - filled[between])
                before = rung
        for rung in rungs(expiry):
            vol = filled[rung] / root if chain.strike[rung] < expiry["forward"] else vol
    for rung in range(len(s) if keep_solved else 0):
        filled[rung] = chain.premia[rung, SOLVED_S] or filled[rung]
    return filled


@entry
def assess(kept: Kept[Tables], spot: float, s: Floats, errors: Floats) -> float:
    """Moves the premia to this spot, fills in each expiry's likely error, and returns the worst."""
    chain, worst = kept.value.chain, 0.0
    for e in range(len(errors)):
        expiry, errors[e] = chain.expiries[e], 0.0
        if expiry["forward"] > 0.0 and spot > 0.0:
            escrowed = spot - expiry["cash"] * expiry["discount"]
            moved = math.log(escrowed / expiry["solved_spot"])
            expiry["moved"] = moved if math.isfinite(moved) else 0.0
            expiry["moved_forward"] = expiry["solved_forward"] * math.exp(expiry["moved"])
            errors[e] = _likely_error(chain, expiry, spot, s)
            worst = errors[e] if errors[e] > worst else worst
    return worst


@kernel
def adopt(kept: Kept[Tables], e: int, carry: Carry, cash: float, s: Floats, premia: Floats) -> None:
    """Takes up an expiry's `premia`, shaped (PUT or CALL, TERMS, rungs), and their terms."""
    expiry, table = kept.value.chain.expiries[e], kept.value.chain.premia
    for i in range(len(s)):
        table[expiry["first"] + i, SOLVED_S] = s[i]
        for column in range(SOLVED_S):
            table[expiry["first"] + i, column] = premia[column // TERMS, column % TERMS, i]
    interest, payout = _holding(carry.rate, carry.years, carry.forward, carry.spot)
    expiry["solved_interest"], expiry["solved_payout"] = interest, payout
    expiry["solved_forward"] = expiry["moved_forward"] = carry.forward
    expiry["solved_discount"], expiry["moved"] = math.exp(-interest), 0.0
    expiry["solved_spot"] = carry.spot - cash * expiry["solved_discount"]
    expiry["solved_cash"], expiry["may_rest"] = cash / carry.spot, False


@formula
def _holding(rate: float, years: float, forward: float, spot: float) -> tuple[float, float]:
    """The interest until expiry, and all that the underlying pays, as shares of its price."""
    return rate * years, rate * years - math.log(forward / spot)


@formula
def _likely_error(chain: Chain, expiry: Record, spot: float, s: Floats) -> float:
    """First order in what has no derivative, and second in what has, at the size of the stakes."""
    interest, payout = _holding(expiry["rate"], expiry["years"], expiry["forward"], spot)
    move, change = math.log(expiry["forward"] / expiry["solved_forward"]), 0.0
    for rung in rungs(expiry):
        solved_s = chain.premia[rung, SOLVED_S]
        if not (solved_s > 0.0 and math.isfinite(move)):
            return np.inf
        if abs(chain.strike[rung] - expiry["forward"]) < 2.5 * s[rung] * chain.strike[rung]:
            change = max(change, (s[rung] / solved_s - 1.0) ** 2 + (move / solved_s) ** 2)
    drift = abs(interest - expiry["solved_interest"]) + abs(payout - expiry["solved_payout"])
    stakes = max(abs(interest), abs(payout), 1e-9)
    error = drift * (_UNFOLLOWED + 0.25 * min(drift / stakes, 2.0)) + change * stakes
    return float(error + 0.5 * abs(expiry["cash"] / spot - expiry["solved_cash"]))
