"""`Surface`: prices, Greeks and what follows from them."""

import copy
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ngarch.daemon._conventions.calendar import DAY_NS
from ngarch.daemon._conventions.expiries import local_date, read_expiries, usual_expiry
from ngarch.daemon._conventions.sessions import exchange_of
from ngarch.daemon._desk.query.arguments import numbers, rights, shape_of, strikes
from ngarch.daemon._desk.query.contracts import Contracts, Pricer
from ngarch.daemon._desk.query.curves import Curves, Shift, Terms
from ngarch.daemon._desk.query.earlier import LEAST_VOL, raise_to_earlier
from ngarch.daemon._desk.query.message import column, timeline_of, years_between
from ngarch.daemon._desk.query.secant import falling_root
from ngarch.daemon._desk.query.smiles import Smiles
from ngarch.daemon._engine.surface.variance import SWAP_MONEYNESS, swap_variance
from ngarch.daemon._vocabulary import Exercise
from ngarch.surrogate._base.arrays import Bools, Floats, Ints
from ngarch.surrogate._base.errors import InputError

Times = Any
"""Nanoseconds since the epoch, times, dates, texts, or durations from now."""

_MOST_DAYS = 36_500  # That may pass, so that the time still fits in nanoseconds.
_STEP = 2e-3  # Of differences in k, in deviations; and of European ones in log volatility.
_AMERICAN_STEP = 0.04  # The same for American ones, to span the kink where exercise begins.
_FARTHEST = 12.0  # That a delta is looked for, in deviations at the money.


class Surface:
    """The fair surface of one message. All arguments broadcast.

    A time is nanoseconds since the epoch, a NumPy or pandas time, a date, a text, or a duration
    from now. A right is true or false, or "call" or "put".
    """

    def __init__(self, message: Mapping[str, Any]) -> None:
        if not isinstance(message, Mapping) or "coefficients" not in message:
            raise InputError("a Surface is made from the message of an event of the kind 'surface'")
        self._message = message
        self._now_ns = int(message["ts_ns"])
        self._shift = Shift(np.zeros(()), np.zeros(()), np.asarray(self._now_ns))
        self._listed_ns = column(message, "expiry_ns")
        if not len(self._listed_ns):
            return
        self._sound_ns = np.setdiff1d(self._listed_ns, column(message, "doubtful_ns"))
        self._timeline = timeline_of(message)
        self._curves = Curves(message, self._timeline)
        self._smiles = Smiles(message, self._timeline)
        american = message["exercise"] == Exercise.AMERICAN
        self._pricer = Pricer(self._curves, american, bool(message.get("on_futures")))

    @property
    def message(self) -> Mapping[str, Any]:
        """The message that it was made from. No message describes a shifted surface."""
        if self._is_shifted:
            raise InputError("a shifted surface has no message: read that of the unshifted one")
        return self._message

    def __repr__(self) -> str:
        shifted = ", shifted" if self._is_shifted else ""
        when = f"{_in_seconds(self._now_ns)} UTC{shifted}"
        return f"<Surface of {self._message['symbol']} at {when}: {len(self._listed_ns)} expiries>"

    def forward(self, expiry_ns: Times) -> Floats:
        return np.asarray(self._terms(self._instants(expiry_ns)).forward)[()]

    def discount(self, expiry_ns: Times) -> Floats:
        return np.asarray(self._terms(self._instants(expiry_ns)).discount)[()]

    def vol(self, expiry_ns: Times, strike: ArrayLike) -> Floats:
        """The implied volatility, ACT/365. A call and a put have the same."""
        return self._vol(self._instants(expiry_ns), strikes(strike))[()]

    def price(self, expiry_ns: Times, strike: ArrayLike, is_call: ArrayLike) -> Floats:
        """Discounted, and American if the symbol is. What expires in a shift has its payoff."""
        ns = self._instants(expiry_ns, may_expire=True)
        return self._price(ns, strikes(strike), rights(is_call))[()]

    def greeks(self, expiry_ns: Times, strike: ArrayLike, is_call: ArrayLike) -> dict[str, Floats]:
        """`fair`, and `fair_` vol, delta, gamma, vega, rho, theta, vanna and volga.

        They hold each strike's volatility fixed, and are per 1.00 of volatility, rate or year.
        """
        asked = self._instants(expiry_ns, may_expire=True), strikes(strike), rights(is_call)
        fair, contracts = self._price(*asked), self._contracts(*asked)
        step = contracts.vol * (_AMERICAN_STEP if self._pricer.american else _STEP)
        found, up, down = (
            self._pricer.greeks(contracts._replace(vol=contracts.vol + sign * step))
            for sign in (0, 1, -1)
        )
        found["vanna"], found["volga"] = ((up[g] - down[g]) / (2 * step) for g in ("delta", "vega"))
        named = {f"fair_{name}": each.reshape(fair.shape)[()] for name, each in found.items()}
        return {"fair": fair[()], **named}

    def strike(self, expiry_ns: Times, delta: ArrayLike) -> Floats:
        """Where `fair_delta` is that: negative for a put. NaN if no strike has it."""
        ns, rule = self._instants(expiry_ns), "between -1 and 1, and not 0"
        deltas = numbers(delta, "delta", rule, -1, 1)
        numbers(np.abs(deltas), "delta", rule, 0)
        shape, terms = shape_of(ns, deltas, *self._shift), self._terms(ns)
        deviation = self._vol(ns, terms.forward) * np.sqrt(terms.years)

        def strike_at(z: Floats) -> Floats:
            return np.asarray(terms.forward * np.exp(np.clip(z * deviation, -30, 30)))

        def miss(z: Floats) -> Floats:  # In deviations, where it is nearly straight.
            found = self._pricer.greeks(self._contracts(ns, strike_at(z), deltas > 0))["delta"]
            size = np.abs(found.reshape(shape)).clip(1e-15, 1 - 1e-15)
            return np.asarray(np.sign(deltas) * (ndtri(size) - ndtri(np.abs(deltas))))

        return strike_at(falling_root(miss, np.full(shape, _FARTHEST)))[()]

    def density(self, expiry_ns: Times, strike: ArrayLike) -> Floats:
        """The risk-neutral density of the underlying then, per unit of strike."""
        ns, level = self._instants(expiry_ns), strikes(strike)
        shape_of(ns, level, *self._shift)
        k = np.log(level / self._terms(ns).forward)
        s, convexity = self._convexity(ns, k)
        normal = np.exp(-((k / s + s / 2) ** 2) / 2) / np.sqrt(2 * np.pi)
        return np.asarray(np.maximum(convexity, 0) * normal / (level * s))[()]

    def local_vol(self, expiry_ns: Times, strike: ArrayLike) -> Floats:
        """Dupire's, ACT/365, over the 24 hours until then. NaN where the surface has none."""
        ns, level = self._instants(expiry_ns), strikes(strike)
        shape_of(ns, level, *self._shift)
        k = np.log(level / self._terms(ns).forward)
        span_ns = np.minimum(DAY_NS, 0.999 * (ns - self._shift.now_ns)).astype(np.int64)
        rise = self._deviation(ns, k) ** 2 - self._deviation(ns - span_ns, k) ** 2
        convexity = self._convexity(ns - span_ns // 2, k)[1]
        exists = (rise > -1e-12) & (convexity > 0)
        variance = np.abs(rise / years_between(0, span_ns) / convexity)
        return np.sqrt(np.where(exists, variance, np.nan))[()]

    def swap_vol(self, expiry_ns: Times) -> Floats:
        """A variance swap's, ACT/365, as `vol_30d` is at 30 days."""
        ns, now_ns = self._instants(expiry_ns), self._shift.now_ns
        shape_of(ns, *self._shift)
        listed = self._sound_ns if len(self._sound_ns) else self._listed_ns
        after = listed.searchsorted(ns).clip(0, len(listed) - 1)
        end_ns = np.where(listed[after] > now_ns, listed[after], ns)
        is_between = (after > 0) & (listed[after - 1] > now_ns) & (ns <= end_ns)
        start_ns = np.where(is_between, listed[after - 1], now_ns)
        first = is_between * self._swap_variance(np.where(is_between, start_ns, end_ns))
        rise = self._swap_variance(end_ns) - first
        # VIX's convention spreads the variance between two expiries over calendar time.
        by_calendar = self._timeline._replace(clock=np.asarray)
        variance = first + by_calendar.variance_until(rise, start_ns, end_ns, ns)
        return np.asarray(np.sqrt(variance / years_between(now_ns, ns)))[()]

    def shifted(self, *, spot: ArrayLike = 0, vol: ArrayLike = 0, days: ArrayLike = 0) -> "Surface":
        """After the spot moves by that share, each strike's volatility by that much, and days pass.

        Variance runs down on the symbol's own clock, and an event's goes only when it has passed.
        Arrays of scenarios broadcast against the arguments of whatever is then asked.
        """
        move = numbers(spot, "spot", "a share over -1, such as -0.05", -1)
        rise = numbers(vol, "vol", "a change such as 0.03", -10, 10)
        passed = numbers(days, "days", "0 or more", -1e-300, _MOST_DAYS)
        if 0 in shape_of(move, rise, passed, *self._shift):
            raise InputError("there must be at least one scenario")
        before = self._shift
        if (passed + (before.now_ns - self._now_ns) / DAY_NS >= _MOST_DAYS).any():
            raise InputError(f"days must add up to less than {_MOST_DAYS:,}")
        twin = copy.copy(self)
        twin._shift = Shift(
            spot=np.asarray((1 + before.spot) * (1 + move) - 1),
            vol=np.asarray(before.vol + rise),
            now_ns=np.asarray(before.now_ns + _nanoseconds(passed)),
        )
        return twin

    @property
    def _is_shifted(self) -> bool:
        shift = self._shift
        return bool(shift.spot.any() or shift.vol.any() or (shift.now_ns != self._now_ns).any())

    def _price(self, ns: Ints, strike: Floats, is_call: Bools) -> Floats:
        shape = shape_of(ns, strike, is_call, *self._shift)
        price = self._pricer.price(self._contracts(ns, strike, is_call))
        if self._pricer.american and not self._pricer.on_futures and len(self._sound_ns):
            vols = self._earlier_vols(*np.broadcast_arrays(ns, strike, is_call)[:2])
            raise_to_earlier(
                price, self._sound_ns, vols, strike, is_call, self._shift, self._pricer
            )
        return price.reshape(shape)

    def _earlier_vols(self, ns: Ints, strike: Floats) -> Floats:
        """Returns each strike's volatility at the sound expiries, or 0 from its own expiry on."""
        is_earlier = self._sound_ns < ns[..., None]
        listed_ns, strike = np.broadcast_arrays(self._sound_ns, strike[..., None])
        variance = np.zeros(is_earlier.shape)
        variance[is_earlier] = self._variance(listed_ns[is_earlier], strike[is_earlier])
        vols = self._aged_vol(variance, self._sound_ns, self._shift.now_ns[..., None])
        return np.asarray(np.maximum(vols, LEAST_VOL) * is_earlier)

    def _contracts(self, ns: Ints, strike: Floats, is_call: Bools) -> Contracts:
        shape_of(ns, strike, is_call, *self._shift)
        return Contracts.flattened(self._terms(ns), strike, is_call, self._vol(ns, strike))

    def _terms(self, ns: Ints) -> Terms:
        shape_of(ns, *self._shift)
        return self._curves.terms(ns, self._shift)

    def _vol(self, ns: Ints, strike: Floats) -> Floats:
        shape = shape_of(ns, strike, *self._shift)
        aged = self._aged_vol(self._variance(ns, strike), ns, self._shift.now_ns)
        return np.asarray(np.maximum(aged + self._shift.vol, LEAST_VOL) + np.zeros(shape))

    def _aged_vol(self, variance: Floats, ns: Ints, later_ns: Ints) -> Floats:
        """Returns the volatility that a total variance has become by a later time."""
        if (later_ns != self._now_ns).any():
            variance = self._timeline.variance_left(variance, self._now_ns, later_ns, ns)
        years = np.where(ns > later_ns, years_between(later_ns, ns), 1.0)
        return np.asarray(np.sqrt(variance / years))

    def _variance(self, ns: Ints, strike: Floats) -> Floats:
        """Returns the total variance before any shift."""
        ns, k = np.broadcast_arrays(ns, np.log(strike / self._curves.forward(ns)))
        return self._smiles.variance(ns.ravel(), k.ravel()).reshape(k.shape)

    def _deviation(self, ns: Ints, k: Floats) -> Floats:
        terms = self._terms(ns)
        return np.asarray(self._vol(ns, terms.forward * np.exp(k)) * np.sqrt(terms.years))

    def _convexity(self, ns: Ints, k: Floats) -> tuple[Floats, Floats]:
        """s, and Durrleman's (1 - k s'/s)^2 - (s s'/2)^2 + s s''."""
        s = self._deviation(ns, k)
        up, down = (self._deviation(ns, k + sign * _STEP * s) for sign in (1, -1))
        slope, bend = (up - down) / (2 * _STEP * s), (up + down - 2 * s) / (_STEP * s) ** 2
        return s, (1 - k * slope / s) ** 2 - (s * slope / 2) ** 2 + s * bend

    def _swap_variance(self, ns: Ints) -> Floats:
        scale = self._smiles.scale(ns) + np.zeros(shape_of(ns, *self._shift))
        s = self._deviation(ns, np.multiply.outer(SWAP_MONEYNESS, scale))
        rows = np.ascontiguousarray(np.log(s).reshape(len(s), -1).T)
        found = [swap_variance(*each) for each in zip(scale.flat, rows, strict=True)]
        return np.reshape(found, scale.shape)

    def _instants(self, times: Times, may_expire: bool = False) -> Ints:
        """Reads times, which must be after the surface's own. A duration runs from then.

        If they `may_expire` within a shift, they need only be after the message's time.
        """
        if not len(self._listed_ns):
            raise InputError(f"there is no surface: the status is {self._message['status']}")
        first, last = int(self._shift.now_ns.min()), int(self._shift.now_ns.max())
        ns = read_expiries(times, last, self._expiry_on)
        if first != last and (ns != read_expiries(times, first, self._expiry_on)).any():
            raise InputError("scenarios of different days need dates, not durations")
        now_ns = self._now_ns if may_expire else last
        if (ns <= now_ns).any():
            raise InputError(
                f"expiry_ns {ns.min()}, or {_in_seconds(int(ns.min()))} UTC, "
                f"is not after the surface's time, {_in_seconds(now_ns)}"
            )
        return ns

    def _expiry_on(self, day: date) -> int:
        """The usual one, unless another is listed on that day and it is not."""
        symbol, calendar = self._message["symbol"], self._message.get("calendar")
        usual, listed = usual_expiry(symbol, calendar, day), self._listed_ns.tolist()
        that_day = [ns for ns in listed if local_date(exchange_of(symbol, calendar), ns) == day]
        return usual if usual in listed or not that_day else int(that_day[-1])


def _nanoseconds(days: Floats) -> Ints:
    """Whole days are exact, so that a shift can end just at an expiry or an event."""
    whole, part = np.divmod(days, 1)
    return np.asarray(whole.astype(np.int64) * DAY_NS + np.rint(part * DAY_NS).astype(np.int64))


def _in_seconds(ts_ns: int) -> np.datetime64:
    return np.datetime64(ts_ns // 10**9, "s")
