"""Prices and Greeks of contracts whose terms and volatilities are known."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ngarch.daemon._desk.query.curves import Curves, Terms
from ngarch.surrogate._base.arrays import Bools, Floats
from ngarch.surrogate._options.american import lone_premia
from ngarch.surrogate._options.black import option_price, time_values
from ngarch.surrogate._options.boundary import TERMS

_AT_EXERCISE = 1e-6  # Of the spot.


class Contracts(NamedTuple):
    """Flat arrays of one length."""

    terms: Terms
    strike: Floats
    is_call: Bools
    vol: Floats

    @classmethod
    def flattened(cls, terms: Terms, strike: Floats, is_call: Bools, vol: Floats) -> "Contracts":
        *flat, strike, is_call, vol = map(
            np.ravel, np.broadcast_arrays(*terms, strike, is_call, vol)
        )
        return cls(Terms(*flat), strike, is_call, vol)

    @property
    def s(self) -> Floats:
        return self.vol * np.sqrt(self.terms.years)

    @property
    def exercise_value(self) -> Floats:
        return np.where(self.is_call, 1, -1) * (self.terms.spot - self.strike)

    def european(self) -> Floats:
        forward = self.terms.forward
        value = time_values(np.log(self.strike / forward), self.s)
        return self.terms.discount * option_price(value, self.strike, forward, self.is_call)


class Pricer(NamedTuple):
    curves: Curves
    american: bool
    on_futures: bool

    def price(self, contracts: Contracts) -> Floats:
        if not self.american:
            return contracts.european()
        price = contracts.european() + self._premia(contracts)[0]
        return np.asarray(np.maximum(price, contracts.exercise_value))

    def greeks(self, contracts: Contracts) -> dict[str, Floats]:
        """At a fixed volatility, as `_surface.greeks` has them for listed contracts."""
        terms, strike, is_call, vol = contracts
        years, spot, rate, growth, escrowed, _ = terms
        sign, s, stock = np.where(is_call, 1, -1), contracts.s, terms.forward * terms.discount
        d = np.log(terms.forward / strike) / s + s / 2
        density, price = stock * np.exp(-d * d / 2) / np.sqrt(2 * np.pi), contracts.european()
        delta = sign * ndtr(sign * d) * stock / escrowed
        grown = 0 if self.on_futures else escrowed * years + self.curves.duration(terms)
        premium, slope, bend, per_s, per_rate = self._premia(contracts)
        rho = delta * grown - years * price + per_rate
        gamma = np.maximum(density / s + bend - slope, 0) / escrowed**2
        delta, vega = delta + slope / escrowed, np.maximum(density + per_s, 0) * np.sqrt(years)
        theta = rate * (price + premium) - growth * spot * delta - (vol * escrowed) ** 2 * gamma / 2
        if self.american:
            # Time can only add to an American option, unless it also brings a dividend nearer.
            theta = np.where(escrowed < spot, theta, np.minimum(theta, 0))
            gain = price + premium - contracts.exercise_value
            held = (gain > _AT_EXERCISE * spot) | (contracts.exercise_value <= 0)
            delta = np.where(held, delta, sign)
            gamma, vega, rho, theta = (each * held for each in (gamma, vega, rho, theta))
        return {
            "vol": vol,
            "delta": delta,
            "gamma": gamma,
            "vega": vega,
            "rho": rho,
            "theta": theta,
        }

    def _premia(self, contracts: Contracts) -> Floats:
        if not self.american:
            return np.zeros((TERMS, len(contracts.strike)))
        years, spot, rate, growth, escrowed, elapsed = contracts.terms
        carries = np.array([escrowed / spot * np.exp(growth * years), years, rate, elapsed])
        asked = np.array([spot, contracts.strike, contracts.s]), contracts.is_call
        return lone_premia(carries, self.curves.dividends, self.on_futures, *asked)
