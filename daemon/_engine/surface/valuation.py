"""The model's own price and Greeks, for every listed contract.

Delta and gamma are derivatives of `price` in the spot, with every forward moving in proportion and
the parameters fixed, so the smile s(k) moves with the forward. With d1 = -k/s + s/2:

    d call / d forward = N(d1) - phi(d1) s'
    d2 price / d forward2 = phi(d1) / (forward s) x [(1 - k s'/s)^2 - (s s'/2)^2 + s s'']

Vega is Black's: the derivative of `price` in `implied_vol`.
"""

import math

import numpy as np

from ngarch.daemon._engine.records.chain import CALL, Chain, Record, Tables, slots
from ngarch.daemon._engine.records.premia import settled_premium
from ngarch.daemon._engine.records.scratch import scratch_for
from ngarch.daemon._engine.solver.smiles import CURVATURE, DEVIATION, SKEW
from ngarch.daemon._engine.surface.prices import Basis
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import entry, formula, routine
from ngarch.surrogate._base.kept import Kept
from ngarch.surrogate._options.black import black
from ngarch.surrogate._options.boundary import BEND, PER_DEVIATION, SLOPE, TERMS

PRICE, IMPLIED_VOL, DELTA, GAMMA, VEGA = range(COLUMNS := 5)

_AT_EXERCISE = 1e-6  # Of the spot.


@entry
def value_chain(tables: Kept[Tables], smiles: Floats, basis: Basis, fair: Floats) -> Floats:
    """Shaped (COLUMNS, contracts), for any smiles. With no skew or curvature they are Black's.

    A row with no `fair` has none of them.
    """
    chain, columns = tables.value.chain, np.empty((COLUMNS, len(fair)))
    found = scratch_for(chain.expiries).numbers
    for e in range(len(chain.expiries)):
        _value(chain, chain.expiries[e], tables.value.market.k, smiles, basis, fair, found, columns)
    return columns


@formula
def _value(
    chain: Chain,
    expiry: Record,
    k: Floats,
    smiles: Floats,
    basis: Basis,
    fair: Floats,
    found: Floats,
    columns: Floats,
) -> None:
    forward, discount, first = expiry.terms.forward, expiry.terms.discount, expiry.first
    here, s = slice(first, expiry.end), smiles[DEVIATION]
    _sensitivities(k[here], s[here], smiles[SKEW][here], smiles[CURVATURE][here], found)
    annualise = math.sqrt(basis.steps_per_year / expiry.terms.steps)
    per_spot = 1.0 / (expiry.terms.spot if basis.has_spot else discount * forward)
    per_spot *= 1.0 + expiry.terms.cash / forward  # Cash dividends do not move with the spot.
    for slot in slots(expiry):
        i, sign = slot // 2, 1.0 if slot % 2 == CALL else -1.0
        row, strike, at = chain.row[i, slot % 2], chain.strike[i], np.uint64(i - first)
        if row < 0:
            continue
        scale = np.nan if math.isnan(fair[row]) else discount * min(strike, forward)
        held = discount * sign if (strike < forward) == (slot % 2 == CALL) else 0.0
        columns[PRICE, row] = held * (forward - strike) + scale * found[PRICE, at]
        columns[IMPLIED_VOL, row] = s[i] * annualise + 0.0 * scale
        columns[DELTA, row] = (held * forward + scale * found[DELTA, at]) * per_spot
        columns[GAMMA, row] = scale * found[GAMMA, at] * per_spot * per_spot
        columns[VEGA, row] = scale * found[VEGA, at] * (1.0 / annualise)
        if basis.american and scale > 0.0:
            point = slot, s[i], smiles[SKEW, i], annualise, per_spot
            _add_premium(chain, expiry, point, expiry.terms.spot, columns[:, row])


@formula
def _add_premium(
    chain: Chain,
    expiry: Record,
    point: tuple[int, float, float, float, float],
    spot: float,
    row: Floats,
) -> None:
    """Makes a contract's columns American. `point` is its slot, s and ds/dk, and what turns s into
    a volatility, and a change in log forward into one in the spot.
    """
    slot, s, skew, annualise, per_spot = point
    terms, sign = chain.premia[slot // 2, TERMS * (slot % 2) :], 1.0 if slot % 2 == CALL else -1.0
    exercise = sign * (spot - chain.strike[slot // 2])
    row[PRICE] += settled_premium(chain, expiry, slot, 0.0, s)
    if row[PRICE] <= exercise + _AT_EXERCISE * spot and exercise > 0.0:
        row[PRICE], row[DELTA], row[GAMMA], row[VEGA] = max(row[PRICE], exercise), sign, 0.0, 0.0
        return
    slope = terms[SLOPE] + expiry.solved.moved * terms[BEND]
    row[DELTA] += (slope - skew * terms[PER_DEVIATION]) * per_spot
    row[GAMMA] = max(row[GAMMA] + (terms[BEND] - slope) * per_spot**2, 0.0)
    row[VEGA] = max(row[VEGA] + terms[PER_DEVIATION] / annualise, 0.0)


@routine
def _sensitivities(k: Floats, s: Floats, skew: Floats, curvature: Floats, out: Floats) -> None:
    """Of the out-of-the-money price V, over min(forward, strike): V, F V_F, F^2 V_FF and V_s."""
    for i in range(len(k)):
        worth, near, density = black(k[i], s[i])
        tilt = 1.0 - k[i] * skew[i] / s[i]
        shape = tilt**2 - (0.5 * s[i] * skew[i]) ** 2 + s[i] * curvature[i]
        slope = (near if k[i] >= 0.0 else worth - near) - density * skew[i]
        convexity = density / s[i] * (0.0 if shape < 0.0 else shape)
        out[PRICE, i], out[DELTA, i], out[GAMMA, i], out[VEGA, i] = worth, slope, convexity, density
