"""Prices and Greeks of contracts whose terms and volatilities are known."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ngarch.daemon._desk.query.curves import Curves, Terms
from ngarch.surrogate._base.arrays import Bools, Floats
from ngarch.surrogate._options.american import Options, mixed_premia
from ngarch.surrogate._options.black import option_price, time_values
from ngarch.surrogate._options.boundary import PREMIUM, TERMS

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

    def chosen(self, which: Bools) -> "Contracts":
        if which.all():
            return self
        terms = Terms._make(each[which] for each in self.terms)
        return Contracts(terms, self.strike[which], self.is_call[which], self.vol[which])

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
        """A contract that has expired is worth its payoff."""
        price = np.maximum(contracts.exercise_value, 0.0)
        is_live = contracts.terms.years > 0
        live = contracts.chosen(is_live)
        if self.american:
            premium = self._premia(live, bumped=False)[PREMIUM]
            price[is_live] = np.maximum(live.european() + premium, price[is_live])
        else:
            price[is_live] = live.european()
        return price

    def greeks(self, contracts: Contracts) -> dict[str, Floats]:
        """A contract that has expired has the delta of its payoff, and 0 for the rest."""
        is_live = contracts.terms.years > 0
        live = self._live_greeks(contracts.chosen(is_live))
        found = {name: np.zeros(len(is_live)) for name in live}
        found["delta"] += np.where(contracts.is_call, 1, -1) * (contracts.exercise_value > 0)
        for name, values in live.items():
            found[name][is_live] = values
        return found

    def _live_greeks(self, contracts: Contracts) -> dict[str, Floats]:
        """They hold the volatility fixed, as the engine's do for listed contracts."""
        terms, strike, vol = contracts.terms, contracts.strike, contracts.vol
        years, spot, escrowed = terms.years, terms.spot, terms.escrowed
        sign = np.where(contracts.is_call, 1, -1)
        s = contracts.s
        stock = terms.forward * terms.discount
        d = np.log(terms.forward / strike) / s + s / 2
        density, price = stock * np.exp(-d * d / 2) / np.sqrt(2 * np.pi), contracts.european()
        delta = sign * ndtr(sign * d) * stock / escrowed
        grown = 0 if self.on_futures else escrowed * years + terms.duration
        premium, slope, bend, per_s, per_rate = self._premia(contracts, bumped=True)
        rho = delta * grown - years * price + per_rate
        gamma = np.maximum(density / s + bend - slope, 0) / escrowed**2
        delta, vega = delta + slope / escrowed, np.maximum(density + per_s, 0) * np.sqrt(years)
        theta = terms.rate * (price + premium) - terms.growth * spot * delta
        theta -= (vol * escrowed) ** 2 * gamma / 2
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

    def _premia(self, contracts: Contracts, bumped: bool) -> Floats:
        found = np.zeros((TERMS, len(contracts.strike)))
        for now_ns in np.unique(contracts.terms.now_ns).tolist() if self.american else ():
            is_then = contracts.terms.now_ns == now_ns
            some = contracts.chosen(is_then)
            terms = some.terms
            rates = np.array([terms.years, terms.rate, terms.growth])
            options = Options(terms.spot, terms.escrowed, some.strike, some.s)
            dividends = self.curves.dividends_after(now_ns)
            found[:, is_then] = mixed_premia(
                rates, dividends, self.on_futures, options, some.is_call, bumped
            )
        return found
