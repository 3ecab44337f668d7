"""`Surface`: prices, Greeks and what follows from them."""

import copy
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ngarch.daemon._conventions.calendar import YEAR_NS
from ngarch.daemon._conventions.expiries import local_date, read_expiries, usual_expiry
from ngarch.daemon._conventions.sessions import exchange_of
from ngarch.daemon._desk.query.arguments import numbers, rights, shape_of, strikes
from ngarch.daemon._desk.query.contracts import Contracts, Pricer
from ngarch.daemon._desk.query.curves import Curves, Shift, Terms
from ngarch.daemon._desk.query.earlier import LEAST_VOL, Earlier
from ngarch.daemon._desk.query.secant import falling_root
from ngarch.daemon._desk.query.smiles import Smiles
from ngarch.daemon._engine.surface.variance import SWAP_MONEYNESS, swap_variance
from ngarch.daemon._vocabulary import Exercise
from ngarch.daemon._wire import as_column
from ngarch.surrogate._base.arrays import Bools, Floats, Ints
from ngarch.surrogate._base.errors import InputError

Times = Any
"""Nanoseconds since the epoch, times, dates, texts, or durations from now."""

_DAY = 1 / 365
_STEP = 2e-3  # Of differences in k, in deviations; and of European ones in log volatility.
_AMERICAN_STEP = 0.04  # The same for American ones, whose premia ripple;
_DIVIDEND_STEP = 0.15  # most of all on a lattice.
_FARTHEST = 12.0  # That a delta is looked for, in deviations at the money.


class Surface:
    """The fair surface of one message. All arguments broadcast.

    A time is nanoseconds since the epoch, a NumPy or pandas time, a date, a text, or a duration
    from now. A right is true or false, or "call" or "put".
    """

    def __init__(self, message: Mapping[str, Any]) -> None:
        if not isinstance(message, Mapping) or "coefficients" not in message:
            raise InputError("a Surface is made from the message of an event of the kind 'surface'")
        self.message = message
        """That of the market, even for a surface that has been shifted."""
        self._now, self._shift = int(message["ts_ns"]), Shift(*[np.zeros(())] * 3)
        self._listed_ns, column = self._column("expiry_ns"), self._column
        if not len(self._listed_ns):
            return
        years, on_futures = self._years_to(self._listed_ns), bool(message.get("on_futures"))
        paid = self._years_to(column("dividend_ns"))
        dividends = np.column_stack([paid, column("dividend_vol_years"), column("dividend_cash")])
        self._curves = Curves(years, column, 0 if on_futures else message["spot"], dividends)
        self._smiles = Smiles(column, self._years_to, message["event_move"] or 0, on_futures)
        self._pricer = Pricer(self._curves, message["exercise"] == Exercise.AMERICAN, on_futures)
        sound = ~np.isin(self._listed_ns, column("doubtful_ns"))
        self._sound_years = years[sound]

    def __repr__(self) -> str:
        when, count = np.datetime64(self._now, "ns").astype("M8[s]"), len(self._listed_ns)
        shifted = ", shifted" if any(map(np.any, self._shift)) else ""
        return f"<Surface of {self.message['symbol']} at {when} UTC{shifted}: {count} expiries>"

    def forward(self, expiry_ns: Times) -> Floats:
        return np.asarray(self._terms(self._years(expiry_ns)).forward)[()]

    def discount(self, expiry_ns: Times) -> Floats:
        return np.asarray(self._terms(self._years(expiry_ns)).discount)[()]

    def vol(self, expiry_ns: Times, strike: ArrayLike) -> Floats:
        """The implied volatility, ACT/365. A call and a put have the same."""
        return self._vol(self._years(expiry_ns), strikes(strike))[()]

    def price(self, expiry_ns: Times, strike: ArrayLike, is_call: ArrayLike) -> Floats:
        """Discounted, and American if the symbol is."""
        return self._price(self._years(expiry_ns), strikes(strike), rights(is_call))[()]

    def greeks(self, expiry_ns: Times, strike: ArrayLike, is_call: ArrayLike) -> dict[str, Floats]:
        """`fair`, and `fair_` vol, delta, gamma, vega, rho, theta, vanna and volga.

        They hold each strike's volatility fixed, and are per 1.00 of volatility, rate or year.
        """
        asked = self._years(expiry_ns), strikes(strike), rights(is_call)
        fair, contracts = self._price(*asked), self._contracts(*asked)
        american = _DIVIDEND_STEP if len(self._column("dividend_ns")) else _AMERICAN_STEP
        step = contracts.vol * (american if self._pricer.american else _STEP)
        found, up, down = (
            self._pricer.greeks(contracts._replace(vol=contracts.vol + sign * step))
            for sign in (0, 1, -1)
        )
        found["vanna"], found["volga"] = ((up[g] - down[g]) / (2 * step) for g in ("delta", "vega"))
        named = {f"fair_{name}": each.reshape(fair.shape)[()] for name, each in found.items()}
        return {"fair": fair[()], **named}

    def strike(self, expiry_ns: Times, delta: ArrayLike) -> Floats:
        """Where `fair_delta` is that: negative for a put. NaN if no strike has it."""
        years, rule = self._years(expiry_ns), "between -1 and 1, and not 0"
        deltas = numbers(delta, "delta", rule, -1, 1)
        numbers(np.abs(deltas), "delta", rule, 0)
        shape, terms = shape_of(years, deltas, *self._shift), self._terms(years)
        deviation = self._vol(years, terms.forward) * np.sqrt(terms.years)

        def strike_at(z: Floats) -> Floats:
            return np.asarray(terms.forward * np.exp(np.clip(z * deviation, -30, 30)))

        def miss(z: Floats) -> Floats:  # In deviations, where it is nearly straight.
            found = self._pricer.greeks(self._contracts(years, strike_at(z), deltas > 0))["delta"]
            size = np.abs(found.reshape(shape)).clip(1e-15, 1 - 1e-15)
            return np.asarray(np.sign(deltas) * (ndtri(size) - ndtri(np.abs(deltas))))

        return strike_at(falling_root(miss, np.full(shape, _FARTHEST)))[()]

    def density(self, expiry_ns: Times, strike: ArrayLike) -> Floats:
        """The risk-neutral density of the underlying then, per unit of strike."""
        years, level = self._years(expiry_ns), strikes(strike)
        shape_of(years, level, *self._shift)
        k = np.log(level / self._terms(years).forward)
        s, convexity = self._convexity(years, k)
        normal = np.exp(-((k / s + s / 2) ** 2) / 2) / np.sqrt(2 * np.pi)
        return np.asarray(np.maximum(convexity, 0) * normal / (level * s))[()]

    def local_vol(self, expiry_ns: Times, strike: ArrayLike) -> Floats:
        """Dupire's, ACT/365, over the 24 hours until then. NaN where the surface has none."""
        years, level = self._years(expiry_ns), strikes(strike)
        shape_of(years, level, *self._shift)
        k = np.log(level / self._terms(years).forward)
        span = np.minimum(_DAY, 0.999 * (years - self._shift.years))
        rise = self._deviation(years, k) ** 2 - self._deviation(years - span, k) ** 2
        convexity = self._convexity(years - span / 2, k)[1]
        exists = (rise > -1e-12) & (convexity > 0)
        return np.sqrt(np.where(exists, np.abs(rise / span / convexity), np.nan))[()]

    def swap_vol(self, expiry_ns: Times) -> Floats:
        """A variance swap's, ACT/365, as `vol_30d` is at 30 days."""
        years, elapsed = self._years(expiry_ns), self._shift.years
        listed = self._sound_years if len(self._sound_years) else self._years_to(self._listed_ns)
        after = listed.searchsorted(years).clip(0, len(listed) - 1)
        end = np.where(listed[after] > elapsed, listed[after], years)
        start = np.where((after > 0) & (listed[after - 1] > elapsed), listed[after - 1], end)
        start = np.where(years > end, end, start)
        first, last = self._swap_variance(start), self._swap_variance(end)
        share = (years - start) / np.where(end > start, end - start, np.inf)
        variance = (first + share * (last - first)) / (years.clip(start, end) - elapsed)
        return np.asarray(np.sqrt(variance))[()]

    def shifted(self, *, spot: ArrayLike = 0, vol: ArrayLike = 0, days: ArrayLike = 0) -> "Surface":
        """After the spot moves by that share, each strike's volatility by that much, and days pass.

        Arrays of scenarios broadcast against the arguments of whatever is then asked.
        """
        move = numbers(spot, "spot", "a share over -1, such as -0.05", -1)
        rise = numbers(vol, "vol", "a change such as 0.03", -10, 10)
        years = numbers(days, "days", "0 or more", -1e-300, 36_500) * _DAY
        if 0 in shape_of(move, rise, years, *self._shift):
            raise InputError("there must be at least one scenario")
        twin, before = copy.copy(self), self._shift
        changes = (1 + before.spot) * (1 + move) - 1, before.vol + rise, before.years + years
        twin._shift = Shift._make(map(np.asarray, changes))
        return twin

    def _price(self, years: Floats, strike: Floats, is_call: Bools) -> Floats:
        shape = shape_of(years, strike, is_call, *self._shift)
        price = self._pricer.price(self._contracts(years, strike, is_call))
        if self._pricer.american and not self._pricer.on_futures:
            asked = np.broadcast_arrays(years, strike, is_call)
            earlier = Earlier(self._sound_years, self._market_vol, *map(np.ravel, asked))
            earlier.raise_prices(price, asked[0].shape, self._shift, self._pricer)
        return price.reshape(shape)

    def _contracts(self, years: Floats, strike: Floats, is_call: Bools) -> Contracts:
        shape_of(years, strike, is_call, *self._shift)
        return Contracts.flattened(self._terms(years), strike, is_call, self._vol(years, strike))

    def _terms(self, years: Floats) -> Terms:
        shape_of(years, *self._shift)
        return self._curves.terms(years, self._shift)

    def _vol(self, years: Floats, strike: Floats) -> Floats:
        shape = shape_of(years, strike, *self._shift)
        vol = np.maximum(self._market_vol(years, strike) + self._shift.vol, LEAST_VOL)
        return np.asarray(vol + np.zeros(shape))

    def _market_vol(self, years: Floats, strike: Floats) -> Floats:
        years, k = np.broadcast_arrays(years, np.log(strike / self._curves.forward(years)))
        return np.sqrt(self._smiles.variance(years.ravel(), k.ravel()).reshape(k.shape) / years)

    def _deviation(self, years: Floats, k: Floats) -> Floats:
        terms = self._terms(years)
        return np.asarray(self._vol(years, terms.forward * np.exp(k)) * np.sqrt(terms.years))

    def _convexity(self, years: Floats, k: Floats) -> tuple[Floats, Floats]:
        """s, and Durrleman's (1 - k s'/s)^2 - (s s'/2)^2 + s s''."""
        s = self._deviation(years, k)
        up, down = (self._deviation(years, k + sign * _STEP * s) for sign in (1, -1))
        slope, bend = (up - down) / (2 * _STEP * s), (up + down - 2 * s) / (_STEP * s) ** 2
        return s, (1 - k * slope / s) ** 2 - (s * slope / 2) ** 2 + s * bend

    def _swap_variance(self, years: Floats) -> Floats:
        scale = self._smiles.scale(years) + np.zeros(shape_of(years, *self._shift))
        s = self._deviation(years, np.multiply.outer(SWAP_MONEYNESS, scale))
        rows = np.ascontiguousarray(np.log(s).reshape(len(s), -1).T)
        found = [swap_variance(*each) for each in zip(scale.flat, rows, strict=True)]
        return np.reshape(found, scale.shape)

    def _column(self, name: str) -> Any:
        return as_column(name, self.message.get(name, ()))

    def _years_to(self, ns: Ints) -> Floats:
        return np.asarray((ns - self._now) / YEAR_NS)

    def _instants(self, times: Times) -> Ints:
        """Each is after the surface's time, from which a duration runs."""
        if not len(self._listed_ns):
            raise InputError(f"there is no surface: the status is {self.message['status']}")
        first, now = (self._now + round(f(self._shift.years) * YEAR_NS) for f in (np.min, np.max))
        ns = read_expiries(times, now, self._expiry_on)
        if first != now and (ns != read_expiries(times, first, self._expiry_on)).any():
            raise InputError("scenarios of different days need dates, not durations")
        if (ns <= now).any():
            early, then = (np.datetime64(int(t), "ns").astype("M8[s]") for t in (ns.min(), now))
            raise InputError(
                f"expiry_ns {ns.min()}, or {early} UTC, is not after the surface's time, {then}"
            )
        return ns

    def _years(self, expiry_ns: Times) -> Floats:
        """From the message's time."""
        return self._years_to(self._instants(expiry_ns))

    def _expiry_on(self, day: date) -> int:
        """The usual one, unless another is listed on that day and it is not."""
        symbol, calendar = self.message["symbol"], self.message.get("calendar")
        usual, listed = usual_expiry(symbol, calendar, day), self._listed_ns.tolist()
        that_day = [ns for ns in listed if local_date(exchange_of(symbol, calendar), ns) == day]
        return usual if usual in listed or not that_day else int(that_day[-1])
