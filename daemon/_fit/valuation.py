"""The published columns for every listed contract.

Delta and gamma are derivatives of `price` in the spot, with every forward moving in proportion and
the parameters fixed, so the smile s(k) moves with the forward. With d1 = -k/s + s/2:

    d call / d forward = N(d1) - phi(d1) s'
    d2 price / d forward2 = phi(d1) / (forward s) x [(1 - k s'/s)^2 - (s s'/2)^2 + s s'']

Vega is Black's: the derivative of `price` in `implied_vol`.
"""

import math

import numpy as np

from ngarch.daemon._fit.arbitrage import calendar_arbitrage, make_convex
from ngarch.daemon._fit.chain import ASK, BID, CALL, Chain, Market, Records, Verdict
from ngarch.daemon._fit.fair import fair_deviations
from ngarch.daemon._fit.outliers import drop_lone_outliers
from ngarch.daemon._vocabulary import Flag
from ngarch.surrogate._arrays import Bytes, Floats
from ngarch.surrogate._jit import kernel, variable
from ngarch.surrogate._model.black import black, time_values
from ngarch.surrogate._pricing.smile import KNOTS, Patch, find_cell, read_off, surface_at, tabulate

COLUMNS = ("price", "implied_vol", "fair", "delta", "gamma", "vega")
_PRICE, _IMPLIED_VOL, _FAIR, _DELTA, _GAMMA, _VEGA = range(len(COLUMNS))

_EXTRAPOLATED, _CALENDAR = int(Flag.EXTRAPOLATED), int(Flag.CALENDAR_ARBITRAGE)
_NO_PRICE, _DOUBTFUL = int(Flag.NO_PRICE), int(Flag.DOUBTFUL_FORWARD)
FLAG_OF_VERDICT = np.zeros(len(Verdict), np.uint8)
FLAG_OF_VERDICT[Verdict.USED] = Flag.USED
FLAG_OF_VERDICT[[Verdict.INVALID, Verdict.CROSSED]] = Flag.BAD_QUOTE
FLAG_OF_VERDICT[[Verdict.BELOW_INTRINSIC, Verdict.ABOVE_BOUND]] = Flag.NO_IMPLIED_VOL
FLAG_OF_VERDICT[Verdict.OUTLIER] = Flag.OUTLIER


@kernel
def model_smiles(patch: Patch, x: Floats, expiries: Records, k: Floats) -> Floats:
    """Rows of s, ds/dk, d2s/dk2 and k over s at the money, at each rung."""
    smiles, surface = np.empty((4, len(k))), surface_at(patch, x, variable(0))
    table = surface.table
    for expiry in expiries:
        tabulate(patch, surface, expiry["steps"])
        cell, scale = 0, 1.0 / read_off(table, KNOTS // 2 - 1, 0.0)[0]
        for i in range(expiry["first"], expiry["end"]):
            cell = find_cell(table, cell, k[i])
            smiles[0, i], smiles[1, i], smiles[2, i], _ = read_off(table, cell, k[i])
            smiles[3, i] = k[i] * scale
    return smiles


@kernel
def value_chain(
    patch: Patch,
    x: Floats,
    chain: Chain,
    market: Market,
    spot: float,
    steps_per_year: float,
    columns: Floats,
    flags: Bytes,
) -> tuple[float, int, float]:
    """Fills `columns` and `flags`, a row for each contract.

    Returns sums over the used quotes: of squared volatility errors, of `fair` inside the spread,
    and of the market's volatility.
    """
    k, smiles = market.k, model_smiles(patch, x, chain.expiries, market.k)
    model = smiles[0]
    drop_lone_outliers(chain.expiries, market, model)
    fair_s = fair_deviations(chain.expiries, market, model, smiles[3])
    fair = time_values(k, fair_s)
    make_convex(chain.expiries, chain.strike, k, fair_s, fair)
    below_earlier = calendar_arbitrage(chain.expiries, k, fair_s, fair)
    value, slope, convexity, vega = _sensitivities(k, model, smiles[1], smiles[2])

    squares, inside, level = 0.0, 0, 0.0
    for expiry in chain.expiries:
        forward, discount, steps = expiry["forward"], expiry["discount"], expiry["steps"]
        annualise = math.sqrt(steps_per_year / steps)
        per_spot = 1.0 / (discount * forward if math.isnan(spot) else spot)
        beyond = not 1.0 <= steps <= patch.last_step
        for i in range(expiry["first"], expiry["end"]):
            strike = chain.strike[i]
            scale = discount * min(strike, forward)
            mark = _DOUBTFUL if expiry["doubtful"] else 0
            mark |= _CALENDAR if below_earlier[i] else 0
            mark |= _EXTRAPOLATED if beyond or abs(k[i]) > patch.widest_d * model[i] else 0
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
                flags[row] = mark | FLAG_OF_VERDICT[market.verdicts[i, right]]
                if market.verdicts[i, right] == Verdict.USED.value:
                    squares += ((model[i] - market.s[i]) * annualise) ** 2
                    inside += chain.quotes[i, right, BID] <= price <= chain.quotes[i, right, ASK]
                    level += market.s[i] * annualise
    return squares, inside, level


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
