"""How to read `Chain.premia`: an early-exercise premium, moved along its derivatives."""

from ngarch.daemon._engine.records.chain import Chain, Record
from ngarch.surrogate._base.jit import formula
from ngarch.surrogate._options.boundary import BEND, PER_DEVIATION, PER_RATE, PREMIUM, SLOPE, TERMS

SOLVED_S = 2 * TERMS
"""The column after the put's terms and the call's."""

_MOST_FEEDBACK = 0.9  # So that no pair's miss is magnified more than tenfold.
_FARTHEST = 0.4  # That a premium follows its derivatives: in deviations, and in log s.


@formula
def premium_at(chain: Chain, expiry: Record, slot: int, move: float, s: float) -> float:
    """In the terms that it was solved in, after a further move in the log spot; at s, if known."""
    i, solved_s = slot // 2, chain.premia[slot // 2, SOLVED_S]
    if not solved_s > 0.0:
        return 0.0
    terms, farthest = chain.premia[i, TERMS * (slot % 2) :], _FARTHEST * solved_s
    move = min(max(expiry.solved.moved + move, -farthest), farthest)
    change = min(max(s - solved_s, -farthest), farthest) if s > 0.0 else 0.0
    premium = terms[PREMIUM] + move * (terms[SLOPE] + 0.5 * move * terms[BEND])
    return float(max(premium + change * terms[PER_DEVIATION], 0.0))


@formula
def solved_parity(expiry: Record, strike: float) -> float:
    """C - P in the terms that the premia were solved in, moved with the log spot."""
    return float(expiry.solved.discount * (expiry.solved.moved_forward - strike))


@formula
def settled_premium(chain: Chain, expiry: Record, slot: int, move: float, s: float) -> float:
    """The same in its present terms. Exercise trades interest for payout, as parity does."""
    premium, strike = premium_at(chain, expiry, slot, move, s), chain.strike[slot // 2]
    if not premium or expiry.terms.own_future:
        return premium
    change = expiry.terms.discount * (expiry.terms.forward - strike) - solved_parity(expiry, strike)
    share = chain.premia[slot // 2, TERMS * (slot % 2) + PER_RATE] / _per_rate(expiry, strike)
    return float(max(premium + min(max(share, -1.0), 1.0) * change, 0.0))


@formula
def _per_rate(expiry: Record, strike: float) -> float:
    """Of parity."""
    return float(strike * expiry.terms.years * expiry.terms.discount)


@formula
def feedback(chain: Chain, expiry: Record, index: int) -> float:
    """The share of any change in a pair's parity that its premia would only hand back.

    An option that is to be exercised at once has 1: it says nothing of the rate or the forward. A
    call that is to be exercised for a dividend has less than 0: its premium adds to the change.
    """
    change = chain.premia[index, PER_RATE] - chain.premia[index, TERMS + PER_RATE]
    share = change / _per_rate(expiry, chain.strike[index])
    known = abs(share) > 0.0 and not expiry.terms.own_future
    return float(min(max(share, -1.0), _MOST_FEEDBACK)) if known else 0.0
