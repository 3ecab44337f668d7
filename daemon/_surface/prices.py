"""`fair` for every listed contract, and its flags."""

from typing import NamedTuple

import numpy as np

from ngarch.daemon._records.chain import CALL, PUT, Chain, Record, Tables, straddles
from ngarch.daemon._records.premia import settled_premium
from ngarch.daemon._records.sample import Market
from ngarch.daemon._records.scratch import Scratch, scratch_for
from ngarch.daemon._solver.smiles import DEVIATION, model_smile
from ngarch.daemon._surface.spline import height, place_of
from ngarch.daemon._surface.state import BUTTERFLY, CALENDAR, Fair
from ngarch.daemon._vocabulary import Flag, Verdict
from ngarch.surrogate._base.arrays import Bytes, Floats, Ints
from ngarch.surrogate._base.jit import entry, formula, routine
from ngarch.surrogate._base.kept import Kept
from ngarch.surrogate._model.black import black
from ngarch.surrogate._model.special import exp
from ngarch.surrogate._pricing.smile import Patch, surface_at

_TIME_VALUE = 2  # The row of scratch after those of the puts' and calls' prices.
_EXTRAPOLATED, _CALENDAR = int(Flag.EXTRAPOLATED), int(Flag.CALENDAR_ARBITRAGE)
NO_PRICE, _DOUBTFUL = int(Flag.NO_PRICE), int(Flag.DOUBTFUL)
# How far `fair` may be through a one-sided quote: as shares of its time value, and of the strike.
_ONE_SIDED = (0.03, 1e-5)
FLAG_OF_VERDICT = np.zeros(len(Verdict), np.uint8)
FLAG_OF_VERDICT[Verdict.USED] = Flag.USED
FLAG_OF_VERDICT[[Verdict.INVALID, Verdict.CROSSED]] = Flag.BAD_QUOTE
FLAG_OF_VERDICT[[Verdict.BELOW_INTRINSIC, Verdict.ABOVE_BOUND]] = Flag.NO_IMPLIED_VOL
FLAG_OF_VERDICT[Verdict.OUTLIER] = Flag.OUTLIER


class Basis(NamedTuple):
    """What the columns are stated in, and how far the surrogate reaches."""

    spot: float
    level: float
    american: bool
    steps_per_year: float
    last_step: float
    widest_d: float


@entry
def price_resting(
    patch: Patch,
    x: Floats,
    tables: Kept[Tables],
    kept: Kept[Fair],
    basis: Basis,
    prices: Floats,
    flags: Bytes,
) -> None:
    """Fills in the straddles and rows of the smiles that rest. It changes no later tick."""
    (chain, market, _), fair = tables.value, kept.value
    surface, scratch = surface_at(patch, x, 0), scratch_for(chain.expiries)
    for e in range(len(chain.expiries)):
        expiry, smile = chain.expiries[e], fair.smiles[e]
        if smile.resting:
            model_smile(patch, surface, x, expiry, market.k, fair.model)
            _evaluate(expiry, smile, market.k, fair.s)
            price_expiry(chain, market, fair, e, basis, (prices, flags), scratch)


@formula
def _evaluate(expiry: Record, smile: Record, k: Floats, s: Floats) -> None:
    per_scale, c = 1.0 / smile.scale, smile.coefficients
    for i in straddles(expiry):
        s[i] = place_of(k[i] * per_scale)
    for i in straddles(expiry):
        s[i] = height(c, s[i])
    for i in straddles(expiry):
        s[i] = exp(s[i])


@routine
def price_expiry(
    chain: Chain,
    market: Market,
    fair: Fair,
    e: int,
    basis: Basis,
    rows: tuple[Floats, Bytes],
    scratch: Scratch,
) -> None:
    """Fills an expiry's `rows`: the prices, and the flags."""
    expiry, faults, (prices, flags) = chain.expiries[e], fair.smiles[e].faults, rows
    first, model, found = expiry.first, fair.model[DEVIATION], scratch.numbers
    _price(chain, expiry, basis, market.k, fair.s, scratch)
    common = _DOUBTFUL if expiry.terms.doubtful or faults & BUTTERFLY else 0
    common |= _CALENDAR if faults & CALENDAR else 0
    common |= 0 if 1.0 <= expiry.terms.steps <= basis.last_step else _EXTRAPOLATED
    for i in straddles(expiry):
        at, mark = np.uint64(i - first), common | (_DOUBTFUL if market.stale[i] else 0)
        mark |= _EXTRAPOLATED if abs(market.k[i]) > basis.widest_d * model[i] else 0
        total = found[PUT, at] + found[CALL, at] + market.k[i] + model[i]
        if not (abs(total) < np.inf and fair.s[i] > 0.0):
            mark = NO_PRICE
        for right in range(2):
            row, verdict = chain.row[i, right], market.verdicts[i, right]
            if row < 0:
                continue
            price = prices[row] = np.nan if mark == NO_PRICE else found[right, at]
            flags[row] = mark | FLAG_OF_VERDICT[verdict]
            quote = chain.quotes[i, right]
            if verdict == Verdict.NO_MARKET.value and quote.level == basis.level:
                slack = chain.strike[i] * (_ONE_SIDED[0] * found[_TIME_VALUE, at] + _ONE_SIDED[1])
                if price < quote.bid - slack or 0.0 < quote.ask < price - slack:
                    flags[row] |= _DOUBTFUL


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
            prices[i] = max(prices[i], sign * (basis.spot - strike[i]))
        if _is_dented(strike, prices, 0.0 if basis.american else 1e-12):
            _lower_to_hull(strike, prices, scratch.places[0])
            for i in range(
                len(strike) if basis.american else 0
            ):  # Rounding must not take it under.
                prices[i] = max(prices[i], sign * (basis.spot - strike[i]))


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
