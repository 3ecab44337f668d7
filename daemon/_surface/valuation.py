"""The published columns for every listed contract.

Delta and gamma are derivatives of `price` in the spot, with every forward moving in proportion and
the parameters fixed, so the smile s(k) moves with the forward. With d1 = -k/s + s/2:

    d call / d forward = N(d1) - phi(d1) s'
    d2 price / d forward2 = phi(d1) / (forward s) x [(1 - k s'/s)^2 - (s s'/2)^2 + s s'']

Vega is Black's: the derivative of `price` in `implied_vol`.
"""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._market.chain import CALL, Chain, Market, Record
from ngarch.daemon._market.exercise import settled_premium
from ngarch.daemon._solver.smiles import CURVATURE, DEVIATION, SKEW
from ngarch.daemon._surface.arbitrage import calendar_arbitrage, make_convex
from ngarch.daemon._vocabulary import Flag, Verdict
from ngarch.surrogate._base.arrays import Bytes, Floats
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._model.american import BEND, PER_DEVIATION, SLOPE, TERMS
from ngarch.surrogate._model.black import black, time_values


class Valuation(NamedTuple):
    """A row for each contract."""

    flags: Bytes
    price: Floats
    implied_vol: Floats
    fair: Floats
    delta: Floats
    gamma: Floats
    vega: Floats


class Scores(NamedTuple):
    """Over the used quotes."""

    rmse_vol: float
    inside_spread: float
    mean_vol: float
    inside_all: float
    """Over all the current two-sided quotes."""


class Basis(NamedTuple):
    """What the columns are stated in, and how far the surrogate reaches."""

    spot: float
    level: float
    american: bool
    steps_per_year: float
    last_step: float
    widest_d: float


COLUMNS = Valuation._fields[1:]
_PRICE, _IMPLIED_VOL, _FAIR, _DELTA, _GAMMA, _VEGA = range(len(COLUMNS))

_EXTRAPOLATED, _CALENDAR = int(Flag.EXTRAPOLATED), int(Flag.CALENDAR_ARBITRAGE)
_NO_PRICE, _DOUBTFUL = int(Flag.NO_PRICE), int(Flag.DOUBTFUL_FORWARD)
# How far `fair` may be through a one-sided quote: in log volatility, and as a share of the strike.
_ONE_SIDED = (0.02, 1e-5)
_AT_EXERCISE = 1e-6  # Of the spot.
FLAG_OF_VERDICT = np.zeros(len(Verdict), np.uint8)
FLAG_OF_VERDICT[Verdict.USED] = Flag.USED
FLAG_OF_VERDICT[[Verdict.INVALID, Verdict.CROSSED]] = Flag.BAD_QUOTE
FLAG_OF_VERDICT[[Verdict.BELOW_INTRINSIC, Verdict.ABOVE_BOUND]] = Flag.NO_IMPLIED_VOL
FLAG_OF_VERDICT[Verdict.OUTLIER] = Flag.OUTLIER


def no_prices(verdicts: Bytes) -> Valuation:
    flags = FLAG_OF_VERDICT[verdicts] | np.uint8(_NO_PRICE)
    return Valuation(flags, *np.full((len(COLUMNS), len(flags)), np.nan))


@kernel
def value_chain(
    chain: Chain,
    market: Market,
    smiles: Floats,
    fair_s: Floats,
    basis: Basis,
    columns: Floats,
    flags: Bytes,
) -> Scores:
    """Fills `columns` and `flags`, a row for each contract."""
    k, model, spot = market.k, smiles[DEVIATION], basis.spot
    fair = time_values(k, fair_s)
    make_convex(chain.expiries, chain.strike, k, fair_s, fair)
    below_earlier = calendar_arbitrage(chain.expiries, k, fair_s, fair)
    value, slope, convexity, vega = _sensitivities(k, model, smiles[SKEW], smiles[CURVATURE])

    squares, inside, level, current, inside_all = 0.0, 0, 0.0, 0, 0
    for expiry in chain.expiries:
        forward, discount, steps = expiry["forward"], expiry["discount"], expiry["steps"]
        annualise = math.sqrt(basis.steps_per_year / steps)
        per_spot = 1.0 / (discount * forward if math.isnan(spot) else spot)
        beyond = not 1.0 <= steps <= basis.last_step
        for i in range(expiry["first"], expiry["end"]):
            strike = chain.strike[i]
            scale = discount * min(strike, forward)
            mark = _DOUBTFUL if expiry["doubtful"] or market.unvouched[i] else 0
            mark |= _CALENDAR if below_earlier[i] else 0
            mark |= _EXTRAPOLATED if beyond or abs(k[i]) > basis.widest_d * model[i] else 0
            if not math.isfinite((value[i] + fair[i] + slope[i] + convexity[i]) * scale):
                mark = _NO_PRICE
            for right in range(2):
                row, sign = chain.row[i, right], 1.0 if right == CALL else -1.0
                if row < 0:
                    continue
                in_the_money = (strike < forward) == (right == CALL)
                intrinsic = discount * sign * (forward - strike) if in_the_money else 0.0
                exposure = discount * sign * forward if in_the_money else 0.0
                columns[_PRICE, row] = intrinsic + scale * value[i]
                columns[_IMPLIED_VOL, row] = model[i] * annualise
                columns[_FAIR, row] = price = intrinsic + scale * fair[i]
                columns[_DELTA, row] = (exposure + scale * slope[i]) * per_spot
                columns[_GAMMA, row] = scale * convexity[i] * per_spot * per_spot
                columns[_VEGA, row] = scale * vega[i] / annualise
                quote, verdict = chain.quotes[i, right], market.verdicts[i, right]
                if basis.american and mark != _NO_PRICE:
                    point = 2 * i + right, model[i], smiles[SKEW, i], fair_s[i], annualise
                    _add_premium(chain, expiry, point, spot, columns[:, row])
                    price = columns[_FAIR, row]
                flags[row] = mark | FLAG_OF_VERDICT[verdict]
                as_quoted = price - (quote["shift"] + quote["premium"])
                within = quote["bid"] <= as_quoted <= quote["ask"]
                old = Verdict.OLD.value in (verdict, market.verdicts[i, 1 - right])
                if 0.0 < quote["bid"] <= quote["ask"] and not (old and quote["vol_error"]):
                    current, inside_all = current + 1, inside_all + within
                if verdict == Verdict.NO_MARKET.value and quote["level"] == basis.level:
                    slack = scale * (_ONE_SIDED[0] * vega[i] * model[i] + _ONE_SIDED[1])
                    if price < quote["bid"] - slack or 0.0 < quote["ask"] < price - slack:
                        flags[row] |= _DOUBTFUL
                if verdict == Verdict.USED.value:
                    squares += ((model[i] - market.s[i]) * annualise) ** 2
                    inside += within
                    level += market.s[i] * annualise
    used = np.float64(market.tally[Verdict.USED.value])
    return Scores(
        math.sqrt(squares / used), inside / used, level / used, inside_all / np.float64(current)
    )


@formula
def _add_premium(
    chain: Chain,
    expiry: Record,
    point: tuple[int, float, float, float, float],
    spot: float,
    row: Floats,
) -> None:
    """Makes a contract's columns American. `point` is its slot, the model's s and ds/dk, the fair
    s, and what turns s into a volatility.
    """
    slot, s, skew, fair_s, annualise = point
    terms, sign = chain.premia[slot // 2, TERMS * (slot % 2) :], 1.0 if slot % 2 == CALL else -1.0
    exercise = sign * (spot - chain.strike[slot // 2])
    row[_FAIR] = max(row[_FAIR] + settled_premium(chain, expiry, slot, 0.0, fair_s), exercise)
    row[_PRICE] += settled_premium(chain, expiry, slot, 0.0, s)
    if row[_PRICE] <= exercise + _AT_EXERCISE * spot and exercise > 0.0:
        row[_PRICE], row[_DELTA], row[_GAMMA], row[_VEGA] = max(row[_PRICE], exercise), sign, 0, 0
        return
    slope = terms[SLOPE] + expiry["moved"] * terms[BEND]
    row[_DELTA] += (slope - skew * terms[PER_DEVIATION]) / spot
    row[_GAMMA] = max(row[_GAMMA] + (terms[BEND] - slope) / spot**2, 0.0)
    row[_VEGA] = max(row[_VEGA] + terms[PER_DEVIATION] / annualise, 0.0)


@kernel
def _sensitivities(
    k: Floats, s: Floats, skew: Floats, curvature: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Of the out-of-the-money price V, over min(forward, strike): V, F V_F, F^2 V_FF and V_s."""
    value, slope = np.empty(len(k)), np.empty(len(k))
    convexity, vega = np.empty(len(k)), np.empty(len(k))
    for i in range(len(k)):
        worth, near, density = black(k[i], s[i])
        shape = (
            (1.0 - k[i] * skew[i] / s[i]) ** 2 - (0.5 * s[i] * skew[i]) ** 2 + s[i] * curvature[i]
        )
        value[i], vega[i] = worth, density
        slope[i] = (near if k[i] >= 0.0 else worth - near) - density * skew[i]
        convexity[i] = density / s[i] * (0.0 if shape < 0.0 else shape)
    return value, slope, convexity, vega
