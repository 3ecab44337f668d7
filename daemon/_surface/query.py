"""The fair surface of a `surface` message, at any strike and date. See docs/surface.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ngarch.daemon._conventions.calendar import YEAR_NS
from ngarch.daemon._surface.spline import CELLS, COEFFICIENTS, LOWEST, SPACING
from ngarch.daemon._vocabulary import Exercise
from ngarch.daemon._wire import as_column, instants
from ngarch.surrogate._base.arrays import Bools, Floats, Ints
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._model.american import lone_premia
from ngarch.surrogate._model.black import option_price, time_values
from ngarch.surrogate._model.lattice import Carry


class Surface:
    """Arguments broadcast. Times are nanoseconds since the epoch, or NumPy or pandas times."""

    def __init__(self, message: Mapping[str, Any]) -> None:
        if not isinstance(message, Mapping) or "coefficients" not in message:
            raise InputError("a Surface is made from the message of an event of the kind 'surface'")
        self.message = message
        self._now, self._spot = int(message["ts_ns"]), message["spot"]
        self._on_futures = bool(message.get("on_futures"))
        self._american = message["exercise"] == Exercise.AMERICAN

        def column(name: str) -> Any:
            return as_column(name, message[name])

        self._years = self._years_to(column("expiry_ns"))
        doubtful_ns = column("doubtful_ns") if "doubtful_ns" in message else ()
        self._sound = ~np.isin(column("expiry_ns"), doubtful_ns)
        self._scale = column("scale").astype(float)
        self._coefficients = column("coefficients").reshape(-1, COEFFICIENTS).astype(float)
        self._clock = self._years_to(column("clock_ns")), column("clock_steps")
        self._events = self._years_to(column("event_ns"))
        self._jump = (message["event_move"] or 0) ** 2
        self._dividends = np.column_stack(
            [
                self._years_to(column("dividend_ns")),
                column("dividend_vol_years"),
                column("dividend_cash"),
            ]
        )
        self._log_discount = np.log(column("discount"))
        if len(self._years):
            self._log_forward = np.log(column("forward") + self._cash(self._years))

    def __repr__(self) -> str:
        when = np.datetime64(self._now, "ns").astype("M8[s]")
        return f"<Surface of {self.message['symbol']} at {when} UTC: {len(self._years)} expiries>"

    def forward(self, expiry_ns: ArrayLike) -> Floats:
        return self._forward(self._checked(expiry_ns))

    def discount(self, expiry_ns: ArrayLike) -> Floats:
        return self._discount(self._checked(expiry_ns))

    def vol(self, expiry_ns: ArrayLike, strike: ArrayLike) -> Floats:
        """The implied volatility, ACT/365. A call and a put have the same."""
        years, strikes = _together(self._checked(expiry_ns), _strikes(strike))
        return np.asarray(self._deviation(years, strikes) / np.sqrt(years))[()]

    def price(self, expiry_ns: ArrayLike, strike: ArrayLike, is_call: ArrayLike) -> Floats:
        """Discounted, and American if the symbol is."""
        rights = np.asarray(is_call)
        if rights.dtype.kind not in "biuf" or not np.isin(rights, (0, 1)).all():
            raise InputError(f"is_call must be true or false, not {is_call!r}")
        shaped = _together(self._checked(expiry_ns), _strikes(strike), rights.astype(bool))
        years, strikes, calls = (each.ravel() for each in shaped)
        price = self._price(years, strikes, calls)
        if self._american and not self._on_futures:
            self._raise_to_earlier_expiries(price, years, strikes, calls)
        prices: Floats = price.reshape(shaped[0].shape)[()]
        return prices

    def _price(self, years: Floats, strikes: Floats, calls: Bools) -> Floats:
        forward, s = self._forward(years), self._deviation(years, strikes)
        value = time_values(np.log(strikes / forward), s)
        price = self._discount(years) * option_price(value, strikes, forward, calls)
        if not self._american:
            return price
        for each in np.unique(years):
            rows = np.flatnonzero(years == each)
            price[rows] += self._premia(each, strikes[rows], s[rows], calls[rows])
        spot = forward if self._on_futures else self._spot
        return np.asarray(np.maximum(price, np.where(calls, 1, -1) * (spot - strikes)))

    def _raise_to_earlier_expiries(
        self, price: Floats, years: Floats, strikes: Floats, calls: Bools
    ) -> None:
        """An American option may be exercised then, so it is worth at least as much."""
        for earlier in self._years[self._sound & (self._years < years.max(initial=0.0))]:
            rows = np.flatnonzero(years > earlier)
            signed = np.where(calls[rows], strikes[rows], -strikes[rows])
            contracts, which = np.unique(signed, return_inverse=True)
            floors = self._price(np.full(len(contracts), earlier), abs(contracts), contracts > 0)
            price[rows] = np.maximum(price[rows], floors[which])

    def _premia(self, years: float, strike: Floats, s: Floats, is_call: Bools) -> Floats:
        at = np.array(years)
        rate, paid = -np.log(self._discount(at)) / years, self._dividends[:, 0] <= years
        forward = float(self._forward(at))
        spot = forward if self._on_futures else float(self._spot)
        carry = Carry(spot, forward, years, float(rate), self._dividends[paid], self._on_futures)
        return lone_premia(carry, strike, s, is_call)

    def _years_to(self, ns: Ints) -> Floats:
        return (ns - self._now) / YEAR_NS

    def _checked(self, expiry_ns: ArrayLike) -> Floats:
        if not len(self._years):
            raise InputError(f"there is no surface: the status is {self.message['status']}")
        ns = instants(expiry_ns)
        if (ns <= self._now).any():
            early = ns[ns <= self._now].flat[0]
            raise InputError(
                f"expiry_ns {early} is not nanoseconds after the surface's time, {self._now}"
            )
        return self._years_to(ns)

    def _discount(self, years: Floats) -> Floats:
        return np.exp(self._along(years, self._log_discount, 0.0))

    def _forward(self, years: Floats) -> Floats:
        return np.exp(self._along(years, self._log_forward, np.log(self._spot))) - self._cash(years)

    def _cash(self, years: Floats) -> Floats:
        paid, _, cash = self._dividends.T
        left, rate = years[..., None] - paid, -self._along(years, self._log_discount, 0.0) / years
        return np.asarray(((left >= 0) * cash * np.exp(rate[..., None] * left)).sum(axis=-1))

    def _along(self, years: Floats, values: Floats, start: float) -> Floats:
        """Straight between the expiries, and beyond the last at the mean slope up to it."""
        knots, beyond = np.append(0.0, self._years), np.maximum(years / self._years[-1] - 1, 0)
        return np.asarray(
            np.interp(years, knots, np.append(start, values)) + beyond * (values[-1] - start)
        )

    def _deviation(self, years: Floats, strike: Floats) -> Floats:
        k, last = np.log(strike / self._forward(years)), len(self._years) - 1
        after = np.minimum(np.searchsorted(self._years, years), last)
        before = np.where(years > self._years[-1], last, after - 1)
        share = self._share(years, before, after)
        # Before the first expiry its smile shrinks to scale; after the last it only rises.
        later = self._variance(after, k / np.sqrt(np.where(before < 0, share, 1.0)))
        earlier = np.where(before < 0, 0.0, self._variance(before, k))
        rise = np.where(before == last, self._variance(after, 0.0 * k), later - earlier)
        return np.asarray(np.sqrt(earlier + share * rise))

    def _share(self, years: Floats, before: Ints, after: Ints) -> Floats:
        """Of the variance between two expiries: by the clock, but for the events' own."""
        times = np.append(0.0, self._years)
        start, end = np.where(before == after, 0.0, times[before + 1]), times[after + 1]
        money = np.append(0.0, self._variance(np.arange(len(self._years)), 0.0 * self._years))
        whole = money[after + 1] - np.where(before == after, 0.0, money[before + 1])
        since = np.where(before == after, end, start)
        events, passed = (
            np.searchsorted(self._events, b, "right") - np.searchsorted(self._events, a, "right")
            for a, b in ((start, end), (since, years))
        )
        each = np.minimum(self._jump / np.maximum(whole, 1e-300), 0.95 / np.maximum(events, 1))
        clock = (self._steps(years) - self._steps(since)) / (self._steps(end) - self._steps(start))
        return np.asarray(np.maximum(clock * (1 - each * events) + each * passed, 1e-12))

    def _steps(self, years: Floats) -> Floats:
        """A little of calendar time is mixed in, so that it never stands."""
        knots, steps = self._clock
        beyond = np.maximum(years - knots[-1], 0) * steps[-1] / knots[-1]
        return np.asarray(np.interp(years, knots, steps) + beyond + 1e-3 * years)

    def _variance(self, expiry: Ints, k: Floats) -> Floats:
        place = (np.arcsinh(k / self._scale[expiry]) - LOWEST) / SPACING
        cell = np.clip(place, 0, CELLS - 1).astype(int)
        a, b, c, d = (self._coefficients[expiry, cell + j] for j in range(4))
        t = np.clip(place - cell, 0, 1)
        linear, square, cube = (c - a) / 2, (a + c) / 2 - b, (d - a) / 6 + (b - c) / 2
        log_s = (a + 4 * b + c) / 6 + t * (linear + t * (square + t * cube))
        return np.asarray(
            np.exp(2 * (log_s + (place - cell - t) * (linear + t * (2 * square + 3 * t * cube))))
        )


def _strikes(strike: ArrayLike) -> Floats:
    strikes = np.asarray(strike)
    if strikes.dtype.kind not in "iuf" or not (np.isfinite(strikes) & (strikes > 0)).all():
        raise InputError(f"strike must be positive numbers, not {strike!r:.80}")
    return strikes.astype(float)


def _together(*arrays: Any) -> Any:
    try:
        return np.broadcast_arrays(*arrays)
    except ValueError:
        shapes = ", ".join(str(np.shape(each)) for each in arrays)
        raise InputError(f"the arguments do not broadcast: {shapes}") from None
