"""The market's Greeks: Black and Scholes's at each contract's own fair volatility, held fixed.

With g the rate less the yield, and X the spot less its cash dividends, theta follows from the rest:

    theta = rate x price - g x spot x delta - (vol x X)^2 x gamma / 2
"""

from typing import NamedTuple

import numpy as np

from ngarch.daemon._engine.records.chain import Chain, Tables
from ngarch.daemon._engine.surface.prices import Basis
from ngarch.daemon._engine.surface.valuation import (
    DELTA,
    GAMMA,
    IMPLIED_VOL,
    PRICE,
    VEGA,
    value_chain,
)
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.kept import Kept
from ngarch.surrogate._options.black import time_values
from ngarch.surrogate._options.boundary import PER_RATE, TERMS


class Greeks(NamedTuple):
    """A row for each contract."""

    fair_vol: Floats
    fair_delta: Floats
    fair_gamma: Floats
    fair_vega: Floats
    fair_rho: Floats
    fair_theta: Floats
    fair_error: Floats
    quote_age: Floats


class FairErrors(NamedTuple):
    log_s: Floats
    """The standard error at each strike."""
    noisy: float
    """What to multiply the forwards' errors by."""


def market_greeks(
    chain: Chain,
    tables: Kept[Tables],
    s: Floats,
    errors: FairErrors,
    basis: Basis,
    dividends: Floats,
    fair: Floats,
    ts_ns: int,
) -> Greeks:
    """`dividends` are as `Carry` has them."""
    slots = np.flatnonzero(chain.row >= 0)
    expiries, i, flat = chain.expiries, slots // 2, np.zeros((3, len(s)))
    which = np.repeat(np.arange(len(expiries)), expiries["end"] - expiries["first"])[i]
    flat[0], terms = s, expiries["terms"]
    with np.errstate(all="ignore"):
        years, forward, rate, spot = (terms[name] for name in ("years", "forward", "rate", "spot"))
        growth, paid = np.log((forward + terms["cash"]) / spot) / years, dividends[:, 0]
        worth = (paid <= years[:, None]) * dividends[:, 2] * np.exp(-growth[:, None] * paid)
        growth = np.log(forward / (spot - worth.sum(axis=1))) / years
        risky, duration = (spot - worth.sum(axis=1))[which], (worth @ paid)[which]
        per_year = np.sqrt(terms["steps"] / basis.steps_per_year / years)[which]
        years, rate, growth, spot = years[which], rate[which], growth[which], spot[which]
        grows = terms["own_future"][which] == 0  # With the rate.

        black = value_chain(tables, flat, basis._replace(american=False), fair)
        rho = grows * black[DELTA] * (risky * years + duration) - years * black[PRICE]
        if basis.american:
            black = value_chain(tables, flat, basis, fair)
            rho += chain.premia[i, TERMS * (slots % 2) + PER_RATE]
        vol, vega = black[IMPLIED_VOL] * per_year, black[VEGA] / per_year
        delta, gamma = black[DELTA], black[GAMMA]
        theta = rate * fair - growth * spot * delta - 0.5 * (vol * risky) ** 2 * gamma
        if basis.american:
            exercised = (np.abs(delta) == 1) & (gamma == 0)
            rho[exercised] = theta[exercised] = 0.0
            # Time can only add to an American option, unless it also brings a dividend nearer.
            theta = np.where(terms["cash"][which] > 0, theta, np.minimum(theta, 0.0))

        # In a wing the price is far from linear in volatility, so this is half of two errors up.
        k, higher = np.log(chain.strike[i] / forward[which]), s * np.exp(2 * errors.log_s)
        rise = time_values(k, higher[i]) - time_values(k, s[i])
        scale = terms["discount"][which] * np.minimum(chain.strike[i], forward[which])
        error = np.sqrt(
            (0.5 * scale * rise) ** 2
            + (delta * risky * errors.noisy * terms["error"][which]) ** 2
            + (fair * errors.noisy * terms["discount_error"][which]) ** 2
        )
    quotes = chain.quotes.ravel()
    has_quote = (quotes["bid"][slots] > 0) | (quotes["ask"][slots] > 0)
    age = np.where(has_quote, np.maximum(ts_ns - quotes["ts_ns"][slots], 0) / 1e9, np.nan)
    return Greeks(vol, delta, gamma, vega, rho, theta, error, age)
