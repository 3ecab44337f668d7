"""Forwards and discounts at any date, and what they become when the market is shifted."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ngarch.daemon._conventions.timeline import Timeline
from ngarch.daemon._desk.query.message import column, years_between
from ngarch.surrogate._base.arrays import Floats, Ints

_BASELINE_YEARS = (
    0.25  # Beyond the last expiry, forwards keep their slope over this long before it.
)
_BASELINES = 3.0  # After so many such spans, they take the slope of the whole curve instead.


class Shift(NamedTuple):
    spot: Floats
    """The spot moves by this share of itself."""
    vol: Floats
    now_ns: Ints
    """This is the time once the days have passed."""


class Terms(NamedTuple):
    """The terms of each contract, in arrays that broadcast together."""

    years: Floats
    """This is 0 once it has expired."""
    spot: Floats
    rate: Floats
    growth: Floats
    """This rate takes the escrowed spot to the forward."""
    escrowed: Floats
    """This is the spot, less the dividends until expiry."""
    duration: Floats
    """This is the sum of those dividends' values, each times its years."""
    now_ns: Ints

    @property
    def forward(self) -> Floats:
        return self.escrowed * np.exp(self.growth * self.years)

    @property
    def discount(self) -> Floats:
        return np.exp(-self.rate * self.years)


class Curves:
    def __init__(self, message: Mapping[str, Any], timeline: Timeline) -> None:
        self._timeline = timeline
        self._now_ns = np.asarray(message["ts_ns"], np.int64)
        self._on_futures = bool(message.get("on_futures"))
        self._ex_ns = column(message, "dividend_ns")
        self._cash = column(message, "dividend_cash")
        self._vol_years = column(message, "dividend_vol_years")
        expiry_ns = column(message, "expiry_ns")
        forward = column(message, "forward")
        self._spot = np.asarray(forward[0] if self._on_futures else message["spot"], float)
        self._knots = np.append(0.0, years_between(self._now_ns, expiry_ns))
        self._log_discount = np.append(0.0, np.log(column(message, "discount")))
        self._log_forward = np.log(np.append(self._spot, forward + self._paid(expiry_ns)))

    def forward(self, expiry_ns: Ints) -> Floats:
        """Returns the forward before any shift."""
        years = years_between(self._now_ns, expiry_ns)
        knots, values = self._knots, self._log_forward
        beyond = np.maximum(years - knots[-1], 0)
        near = max(int(knots.searchsorted(knots[-1] - _BASELINE_YEARS, "right")) - 1, 1)
        back = np.where(beyond < _BASELINES * (knots[-1] - knots[near]), near, 0)
        slope = (values[-1] - values[back]) / (knots[-1] - knots[back])
        whole = np.exp(np.interp(years, knots, values) + beyond * slope)
        return _less(whole, self._paid(expiry_ns))

    def terms(self, expiry_ns: Ints, shift: Shift) -> Terms:
        """Each expiry keeps its own rates through a shift, and the spot is held over an ex-date."""
        forward = self.forward(expiry_ns)
        rate = self._rate(expiry_ns)
        left = np.maximum(years_between(shift.now_ns, expiry_ns), 0.0)
        if self._on_futures:
            moved = forward * (1 + shift.spot)
            return Terms(left, moved, rate, 0 * rate, moved, 0 * rate, shift.now_ns)
        spot = self._spot * (1 + shift.spot)
        years = years_between(self._now_ns, expiry_ns)
        if not len(self._cash):
            growth = np.log(forward / self._spot) / years
            return Terms(left, spot, rate, growth, spot, np.zeros(()), shift.now_ns)
        growth = rate
        for _ in range(4):
            escrowed = _less(self._spot, self._worth(growth, self._now_ns, expiry_ns).sum(axis=-1))
            growth = np.log(forward / escrowed) / years
        worth = self._worth(growth, shift.now_ns, expiry_ns)
        duration = (worth * years_between(shift.now_ns[..., None], self._ex_ns)).sum(axis=-1)
        escrowed = _less(spot, worth.sum(axis=-1))
        return Terms(left, spot, rate, growth, escrowed, duration, shift.now_ns)

    def dividends_after(self, now_ns: int) -> Floats:
        """Returns those still to come, as `Carry` has them. Volatility runs down with the clock."""
        years = years_between(now_ns, self._ex_ns)
        steps = self._timeline.steps_between(self._now_ns, self._ex_ns)
        steps_left = self._timeline.steps_between(now_ns, self._ex_ns)
        vol_years = np.minimum(self._vol_years * steps_left / steps, years)
        return np.column_stack([years, vol_years, self._cash])[years > 0]

    def _worth(self, growth: Floats, now_ns: Ints, expiry_ns: Ints) -> Floats:
        """Returns the value of each dividend until expiry, along a new last axis."""
        due = self._timeline.dividends_between(now_ns, expiry_ns)
        years = years_between(now_ns[..., None], self._ex_ns)
        return np.asarray(due * self._cash * np.exp(-growth[..., None] * years))

    def _rate(self, expiry_ns: Ints) -> Floats:
        """Log discounts are straight between expiries. Beyond the last, its rate holds."""
        held = np.minimum(years_between(self._now_ns, expiry_ns), self._knots[-1])
        return np.asarray(-np.interp(held, self._knots, self._log_discount) / held)

    def _paid(self, expiry_ns: Ints) -> Floats:
        """Returns the dividends until then, with their interest."""
        if not len(self._cash):
            return np.zeros(())
        due = self._timeline.dividends_between(self._now_ns, expiry_ns)
        years = years_between(self._ex_ns, expiry_ns[..., None])
        grown = self._cash * np.exp(self._rate(expiry_ns)[..., None] * years)
        return np.asarray((due * grown).sum(axis=-1))


def _less(price: Floats, cash: Floats) -> Floats:
    """Takes dividends off a price, but always leaves a little of it."""
    return np.asarray(np.maximum(price - cash, 1e-3 * price))
