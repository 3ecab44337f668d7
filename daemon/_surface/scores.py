"""`fair` for every listed contract, its flags, and how well it meets the quotes."""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._market.chain import CALL, Chain, Market, Record
from ngarch.daemon._market.exercise import settled_premium
from ngarch.daemon._surface.fair import BUTTERFLY, CALENDAR
from ngarch.daemon._vocabulary import Flag, Verdict
from ngarch.surrogate._base.arrays import Bytes, Floats, Ints
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._model.black import time_values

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


class Scores(NamedTuple):
    """Over the used quotes, but for the last."""

    rmse_vol: float
    inside_spread: float
    mean_vol: float
    inside_all: float


@kernel
def price_and_score(
    chain: Chain,
    market: Market,
    model: Floats,
    s: Floats,
    faults: Ints,
    basis: Basis,
    fair: Floats,
    flags: Bytes,
) -> Scores:
    """Fills `fair` and `flags`, a row for each contract, from the fair s and the model's."""
    value, prices = time_values(market.k, s), np.empty((2, len(s)))
    corners = np.empty(len(s), np.int64)
    squares, inside, level, current, inside_all = 0.0, 0, 0.0, 0, 0
    for e in range(len(chain.expiries)):
        expiry = chain.expiries[e]
        _price(chain, expiry, basis, s, value, prices, corners)
        annualise = math.sqrt(basis.steps_per_year / expiry["steps"])
        common = _DOUBTFUL if expiry["doubtful"] or faults[e] & BUTTERFLY else 0
        common |= _CALENDAR if faults[e] & CALENDAR else 0
        common |= 0 if 1.0 <= expiry["steps"] <= basis.last_step else _EXTRAPOLATED
        for i in range(expiry["first"], expiry["end"]):
            mark = common | (_DOUBTFUL if market.unvouched[i] else 0)
            mark |= _EXTRAPOLATED if abs(market.k[i]) > basis.widest_d * model[i] else 0
            if not math.isfinite(prices[0, i] + prices[1, i] + market.k[i] + model[i] / s[i]):
                mark = NO_PRICE
            old = Verdict.OLD.value in (market.verdicts[i, 0], market.verdicts[i, 1])
            for right in range(2):
                row, quote, verdict = (
                    chain.row[i, right],
                    chain.quotes[i, right],
                    market.verdicts[i, right],
                )
                if row < 0:
                    continue
                price = fair[row] = np.nan if mark == NO_PRICE else prices[right, i]
                flags[row] = mark | FLAG_OF_VERDICT[verdict]
                within = quote["bid"] <= price - (quote["shift"] + quote["premium"]) <= quote["ask"]
                if 0.0 < quote["bid"] <= quote["ask"] and not (old and quote["vol_error"]):
                    current, inside_all = current + 1, inside_all + within
                if verdict == Verdict.USED.value:
                    squares += ((model[i] - market.s[i]) * annualise) ** 2
                    inside, level = inside + within, level + market.s[i] * annualise
                elif verdict == Verdict.NO_MARKET.value and quote["level"] == basis.level:
                    slack = chain.strike[i] * (_ONE_SIDED[0] * value[i] + _ONE_SIDED[1])
                    if price < quote["bid"] - slack or 0.0 < quote["ask"] < price - slack:
                        flags[row] |= _DOUBTFUL
    used = np.float64(market.tally[Verdict.USED.value])
    return Scores(
        math.sqrt(squares / used), inside / used, level / used, inside_all / np.float64(current)
    )


@formula
def _price(
    chain: Chain,
    expiry: Record,
    basis: Basis,
    s: Floats,
    value: Floats,
    prices: Floats,
    corners: Ints,
) -> None:
    forward, discount, first, end = (
        expiry["forward"],
        expiry["discount"],
        expiry["first"],
        expiry["end"],
    )
    for right in range(2):
        sign = 1.0 if right == CALL else -1.0
        for i in range(first, end):
            strike = chain.strike[i]
            intrinsic = max(sign * (forward - strike), 0.0)
            prices[right, i] = discount * (intrinsic + min(strike, forward) * value[i])
        if basis.american:
            for i in range(first, end):
                prices[right, i] += settled_premium(chain, expiry, 2 * i + right, 0.0, s[i])
                prices[right, i] = max(prices[right, i], sign * (basis.spot - chain.strike[i]))
        if basis.american or _is_dented(chain.strike[first:end], prices[right, first:end]):
            _lower_to_hull(chain.strike[first:end], prices[right, first:end], corners)
        if basis.american:
            for i in range(first, end):  # Rounding must not take it under.
                prices[right, i] = max(prices[right, i], sign * (basis.spot - chain.strike[i]))


@formula
def _is_dented(x: Floats, y: Floats) -> bool:
    dented, one = False, np.uint64(1)
    for i in range(one, np.uint64(max(len(x) - 1, 0))):
        before, after = x[i] - x[i - one], x[i + one] - x[i]
        dented |= (y[i] - y[i - one]) * after > (
            y[i + one] - y[i]
        ) * before + 1e-12 * before * after
    return dented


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
