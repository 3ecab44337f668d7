"""Forwards and discounts at any date, and what they become when the market is shifted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ngarch.daemon._engine.carry.interpolation import BASELINE_YEARS, BASELINES
from ngarch.surrogate._base.arrays import Floats


class Shift(NamedTuple):
    spot: Floats
    """A share of it."""
    vol: Floats
    years: Floats


class Terms(NamedTuple):
    """Of each contract. The arrays broadcast together."""

    years: Floats
    spot: Floats
    """Of its underlying."""
    rate: Floats
    growth: Floats
    """What takes the escrowed spot to the forward."""
    escrowed: Floats
    """The spot, less the dividends until then."""
    elapsed: Floats
    """The years by which it has been shifted."""

    @property
    def forward(self) -> Floats:
        return self.escrowed * np.exp(self.growth * self.years)

    @property
    def discount(self) -> Floats:
        return np.exp(-self.rate * self.years)


class Curves:
    def __init__(
        self, years: Floats, column: Callable[[str], Floats], spot: float, dividends: Floats
    ) -> None:
        """`dividends` are as `Carry` has them. With no `spot`, each expiry has its own future."""
        self._knots, self._spot, self.dividends = np.append(0.0, years), spot, dividends
        self._log_discount = np.append(0.0, np.log(column("discount")))
        first = spot or column("forward")[0]
        self._log_forward = np.log(np.append(first, column("forward") + self._cash(years)))

    def forward(self, years: Floats) -> Floats:
        """Beyond the last expiry it goes on as a listed one's would."""
        knots, values = self._knots, self._log_forward
        beyond = np.maximum(years - knots[-1], 0)
        near = max(int(knots.searchsorted(knots[-1] - BASELINE_YEARS, "right")) - 1, 1)
        back = np.where(beyond < BASELINES * (knots[-1] - knots[near]), near, 0)
        slope = (values[-1] - values[back]) / (knots[-1] - knots[back])
        whole = np.exp(np.interp(years, knots, values) + beyond * slope)
        return np.asarray(np.maximum(whole - self._cash(years), 1e-3 * whole))

    def terms(self, years: Floats, shift: Shift) -> Terms:
        """Each expiry keeps its own rates through a shift."""
        move, _, elapsed = shift
        forward, rate = self.forward(years), self._rate(years)
        if not self._spot:
            moved = forward * (1 + move)
            return Terms(years - elapsed, moved, rate, 0 * rate, moved, elapsed)
        growth, none = rate, np.zeros(())
        for _ in range(4 if len(self.dividends) else 1):
            escrowed = self._escrowed(none + self._spot, growth, years, none)
            growth = np.log(forward / escrowed) / years
        spot = self._spot * (1 + move)
        escrowed = self._escrowed(spot, growth, years, elapsed)
        return Terms(years - elapsed, spot, rate, growth, escrowed, elapsed)

    def duration(self, terms: Terms) -> Floats:
        """The dividends' value, each times its years."""
        worth = self._worth(terms.growth, terms.years + terms.elapsed, terms.elapsed)
        return np.asarray((worth * (self.dividends[:, 0] - terms.elapsed[..., None])).sum(axis=-1))

    def _escrowed(self, spot: Floats, growth: Floats, years: Floats, elapsed: Floats) -> Floats:
        if not len(self.dividends):
            return spot
        worth = self._worth(growth, years, elapsed).sum(axis=-1)
        return np.asarray(np.maximum(spot - worth, 1e-3 * spot))

    def _worth(self, growth: Floats, years: Floats, elapsed: Floats) -> Floats:
        paid, _, cash = self.dividends.T
        left = paid - elapsed[..., None]
        due = (left > 0) & (paid <= years[..., None])
        return np.asarray(due * cash * np.exp(-growth[..., None] * left))

    def _rate(self, years: Floats) -> Floats:
        """Log discounts are straight between expiries. Beyond the last, its rate holds."""
        held = np.minimum(years, self._knots[-1])
        return np.asarray(-np.interp(held, self._knots, self._log_discount) / held)

    def _cash(self, years: Floats) -> Floats:
        paid, _, cash = self.dividends.T
        left, rate = years[..., None] - paid, self._rate(years)[..., None]
        return np.asarray(((left >= 0) * cash * np.exp(rate * left)).sum(axis=-1))
