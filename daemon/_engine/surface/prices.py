"""`fair` for every listed contract."""

from typing import NamedTuple

import numpy as np

from ngarch.daemon._engine.records.chain import CALL, PUT, Chain, Record, strikes
from ngarch.daemon._engine.records.premia import settled_premium
from ngarch.daemon._engine.records.sample import Market
from ngarch.daemon._engine.records.scratch import Scratch
from ngarch.daemon._engine.solver.smiles import DEVIATION
from ngarch.daemon._engine.surface.spline import height, place_of
from ngarch.daemon._engine.surface.state import Fair
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.jit import formula, routine
from ngarch.surrogate._options.black import black
from ngarch.surrogate._options.special import exp

_TIME_VALUE = 2  # The row of scratch after those of the puts' and calls' prices.


class Basis(NamedTuple):
    """What the columns are stated in, and how far the surrogate reaches."""

    has_spot: bool
    """If not, the model's Greeks are in each expiry's discounted forward."""
    american: bool
    steps_per_year: float
    last_step: float
    widest_d: float
    near_events: int
    """So many events come within 30 days."""
    event_variance: float


@formula
def evaluate(expiry: Record, smile: Record, k: Floats, s: Floats) -> None:
    per_scale, c = 1.0 / smile.scale, smile.coefficients
    for i in strikes(expiry):
        s[i] = place_of(k[i] * per_scale)
    for i in strikes(expiry):
        s[i] = height(c, s[i])
    for i in strikes(expiry):
        s[i] = exp(s[i])


@routine
def price_expiry(
    chain: Chain, market: Market, fair: Fair, e: int, basis: Basis, prices: Floats, scratch: Scratch
) -> None:
    """Fills an expiry's rows of `prices`. A strike that lacks any number has NaN."""
    expiry, model, found = chain.expiries[e], fair.model[DEVIATION], scratch.numbers
    _price(chain, expiry, basis, market.k, fair.s, scratch)
    for i in strikes(expiry):
        at = np.uint64(i - expiry.first)
        total = found[PUT, at] + found[CALL, at] + market.k[i] + model[i]
        for right in range(2):
            row = chain.row[i, right]
            if row >= 0:
                prices[row] = (
                    found[right, at] if abs(total) < np.inf and fair.s[i] > 0.0 else np.nan
                )


@formula
def _price(
    chain: Chain, expiry: Record, basis: Basis, k: Floats, s: Floats, scratch: Scratch
) -> None:
    forward, discount, first = expiry.terms.forward, expiry.terms.discount, expiry.first
    here, value = slice(first, expiry.end), scratch.numbers[_TIME_VALUE]
    strike, k, s = chain.strike[here], k[here], s[here]
    for i in range(len(strike)):
        value[i] = black(k[i], s[i])[0]
    for right in range(2):
        sign, prices = 1.0 if right == CALL else -1.0, scratch.numbers[right]
        for i in range(len(strike)):
            intrinsic = max(sign * (forward - strike[i]), 0.0)
            prices[i] = discount * (intrinsic + min(strike[i], forward) * value[i])
        for i in range(len(strike) if basis.american else 0):
            prices[i] += settled_premium(chain, expiry, 2 * (first + i) + right, 0.0, s[i])
            prices[i] = max(prices[i], sign * (expiry.terms.spot - strike[i]))
        if _is_dented(strike, prices, 0.0 if basis.american else 1e-12):
            _lower_to_hull(strike, prices, scratch.places[0])
            for i in range(len(strike) if basis.american else 0):  # For its rounding.
                prices[i] = max(prices[i], sign * (expiry.terms.spot - strike[i]))


@formula
def _is_dented(x: Floats, y: Floats, slack: float) -> bool:
    dents = 0
    for i in range(len(x) - 2):
        before, after = x[i + 1] - x[i], x[i + 2] - x[i + 1]
        bend = (y[i + 2] - y[i + 1]) * before - (y[i + 1] - y[i]) * after
        dents += bend < -slack * before * after
    return dents > 0


@formula
def _lower_to_hull(x: Floats, y: Floats, corners: Ints) -> None:
    """Where prices have next to no convexity, a premium's error or a wild quote can dent them."""
    top = -1
    for i in range(len(x)):
        while top > 0:
            a, b = corners[top - 1], corners[top]
            if (y[b] - y[a]) * (x[i] - x[b]) <= (y[i] - y[b]) * (x[b] - x[a]):
                break
            top -= 1
        top += 1
        corners[top] = i
    for side in range(top):
        a, b = corners[side], corners[side + 1]
        for i in range(a + 1, b):
            y[i] = y[a] + (y[b] - y[a]) * (x[i] - x[a]) / (x[b] - x[a])
