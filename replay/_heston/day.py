"""A seeded market day: Heston paths, quoted as a market maker would quote them."""

import math
from collections.abc import Iterator
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS, YEAR_NS, Exchange
from ngarch.daemon._conventions.dates import from_ns, session_until
from ngarch.daemon._options import NIGHT_SHARE
from ngarch.daemon._vocabulary import Message
from ngarch.replay._heston.delivery import deliver
from ngarch.replay._heston.listing import (
    Listing,
    exchange_expiries,
    exchange_listing,
    paper_listing,
)
from ngarch.replay._heston.model import Heston
from ngarch.replay._heston.tree import exercise_premium
from ngarch.replay._options import HestonOptions
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._options.black import implied_deviations, option_price, time_values

_CRASH_TICK = 200
_QUARTERS_NS = 91 * DAY_NS * np.arange(8)
_FIRST_DIVIDEND_NS, _FIRST_EVENT_NS = 14 * DAY_NS, 35 * DAY_NS


class Scenario(NamedTuple):
    model: Heston
    spot: float = 5000.0
    rate: float = 0.04
    dividend_yield: float = 0.015
    half_spread: float = 25e-4
    """In volatility. With none, quotes are exact and not rounded to ticks."""
    noise: float = 8e-4
    crash: tuple[float, float] | None = None
    """The spot's return in the crash, and the variance after it."""
    ticks_a_point: tuple[int, int] = (20, 10)
    """Under a price of 3, and above."""
    dividend: float = 0.0
    """Each quarter's. With one, the underlying is a stock, and its options are American."""
    event_move: float = 0.0
    seasons: float = 0.0
    """If any, each expiry is an American option on a future of its own, whose price and volatility
    swing by this share over the year.
    """


_CALM = Scenario(Heston(v0=0.0225, kappa=2.0, theta=0.04, sigma=0.4, rho=-0.6))
SCENARIOS = {
    "calm": _CALM,
    "crash": _CALM._replace(crash=(-0.07, 0.2)),
    "stock": Scenario(
        Heston(0.09, 2.0, 0.1, 0.5, -0.4),
        spot=180.0,
        dividend_yield=0.0,
        ticks_a_point=(100, 20),
        dividend=0.9,
        event_move=0.05,
    ),
    "futures": Scenario(
        Heston(0.1, 2.0, 0.1, 0.5, 0.2), 70.0, 0.04, 0.04, ticks_a_point=(100, 100), seasons=0.08
    ),
    "paper": Scenario(Heston(0.025, 2.0, 0.04, 0.2, -0.6), 100.0, 0.05, 0.0, 0.0, 0.0),
}


class Day:
    """Variance runs on the calendar's clock, as NGARCH's does; rates run on ACT/365."""

    def __init__(self, options: HestonOptions, exchange: Exchange, stream: int = 0) -> None:
        self._options, self._calendar = options, exchange.calendar.with_night(NIGHT_SHARE)
        self._scenario = scenario = SCENARIOS[options.scenario]
        self._rng = np.random.default_rng([options.seed, stream])
        self.open_ns, close_ns = session_until(exchange, options.date)
        today = from_ns(close_ns - 1).astimezone(ZoneInfo(exchange.timezone)).date()
        if today != options.date:
            raise InputError(f"there is no session on {options.date}; the last before is {today}")
        self._ex_ns = (self.open_ns + _FIRST_DIVIDEND_NS + _QUARTERS_NS)[
            : 8 * bool(scenario.dividend)
        ]
        self._events_ns = (close_ns + _FIRST_EVENT_NS + _QUARTERS_NS)[
            : 8 * bool(scenario.event_move)
        ]
        self._interval_ns = round(options.interval * 1e9)
        whole_day = math.ceil((close_ns - self.open_ns) / self._interval_ns)
        self.ticks = min(options.ticks or whole_day, whole_day)
        if options.scenario == "paper":
            self.listing = paper_listing(self.open_ns, scenario.spot)
        else:
            expiries = exchange_expiries(
                exchange, today, not (scenario.dividend or scenario.seasons)
            )
            vol = math.sqrt(scenario.model.theta)
            self.listing = exchange_listing(expiries, self.open_ns, scenario.spot, vol)

    def __iter__(self) -> Iterator[Message]:
        """Quote messages, as the chosen kind of feed sends them."""
        return deliver(self.snapshots(), self._options.feed, self._options.period)

    def snapshots(self) -> Iterator[Message]:
        """The whole market at each tick. Meanwhile `true_prices` holds what it is quoted around."""
        scenario, listing = self._scenario, self.listing
        told: Message = {"exercise": "european"}
        if scenario.seasons:
            told = {"exercise": "american", "on_futures": True}
        if scenario.dividend:
            dividends = [(ex_ns, scenario.dividend) for ex_ns in self._ex_ns.tolist()]
            told = {
                "exercise": "american",
                "dividends": dividends,
                "events": self._events_ns.tolist(),
            }
        for ts_ns, spot, model in self._path():
            bid, ask, self.true_prices = self._quote(listing, ts_ns, spot, model)
            levels = {
                "spot": None if scenario.seasons else spot,
                "rate": scenario.rate,
                "dividend_yield": scenario.dividend_yield,
            }
            yield {"ts_ns": ts_ns, **levels, **told, **listing._asdict(), "bid": bid, "ask": ask}

    def _path(self) -> Iterator[tuple[int, float, Heston]]:
        """Euler steps, which at a tick's length are as good as exact."""
        scenario, clock = self._scenario, self._calendar.clock
        spot, model = scenario.spot, scenario.model
        carry = (scenario.rate - scenario.dividend_yield) * self._interval_ns / YEAR_NS
        for tick in range(self.ticks):
            ts_ns = self.open_ns + tick * self._interval_ns
            if scenario.crash and tick == min(self.ticks // 2, _CRASH_TICK):
                spot, model = spot * (1 + scenario.crash[0]), model._replace(v0=scenario.crash[1])
            yield ts_ns, spot, model
            dt = (clock(ts_ns + self._interval_ns) - clock(ts_ns)) / self._calendar.steps_per_year
            own, other = self._rng.standard_normal(2) * math.sqrt(model.v0 * dt)
            spot *= math.exp(carry - model.v0 * dt / 2 + own)
            shock = model.rho * own + math.sqrt(1 - model.rho**2) * other
            variance = model.v0 + model.kappa * (model.theta - model.v0) * dt + model.sigma * shock
            model = model._replace(v0=abs(variance))

    def _quote(self, listing: Listing, ts_ns: int, spot: float, model: Heston) -> Floats:
        """Rows of bids, asks and true prices."""
        scenario, calendar = self._scenario, self._calendar
        expiries, row = np.unique(listing.expiry_ns, return_inverse=True)
        steps = np.array([calendar.clock(ns) for ns in expiries.tolist()]) - calendar.clock(ts_ns)
        years, act365 = steps / calendar.steps_per_year, (listing.expiry_ns - ts_ns) / YEAR_NS
        dividends = np.stack(
            [(self._ex_ns - ts_ns) / YEAR_NS, 0.0 * self._ex_ns + scenario.dividend], 1
        )
        paid = (dividends[:, 0] <= act365[:, None]) @ (
            dividends[:, 1] * np.exp(-scenario.rate * dividends[:, 0])
        )
        forward = (spot - paid) * np.exp((scenario.rate - scenario.dividend_yield) * act365)
        season = 1 + scenario.seasons * np.sin(2 * np.pi * (expiries - self.open_ns) / YEAR_NS)
        forward, years = forward * season[row], years * season**2
        k = np.log(listing.strike / forward)
        value = model.time_values(
            years, row, k, self._events_ns.searchsorted(expiries, "right") * scenario.event_move**2
        )
        s = implied_deviations(k, np.where(value > 1e-9, value, np.nan))

        noise = scenario.noise if self._options.noise is None else self._options.noise
        shift = noise * self._rng.standard_normal(len(k)) + [
            [-scenario.half_spread],
            [scenario.half_spread],
        ]
        sides = np.fmax(s + shift * np.sqrt(years[row]), 1e-9)
        values = np.array([time_values(k, side) for side in sides] + [value])
        prices = option_price(values, listing.strike, forward, listing.is_call)
        prices *= np.exp(-scenario.rate * act365)
        if scenario.dividend or scenario.seasons:
            sign, rate = np.where(listing.is_call, 1.0, -1.0), scenario.rate
            spots = forward if scenario.seasons else np.full(len(k), spot)
            contracts = zip(
                spots, listing.strike, sign, np.nan_to_num(s, nan=0.01), act365, strict=True
            )
            growth = rate - scenario.dividend_yield
            prices += [exercise_premium(*each, rate, growth, dividends) for each in contracts]
            prices[1:] = np.maximum(prices[1:], sign * (spots - listing.strike))
        if not scenario.half_spread:
            return prices
        bid, ask = prices[:2] * [[0.9995], [1.0005]]  # Keeps a spread deep in the money.
        per_point = np.where(prices < 3, *scenario.ticks_a_point)
        ticks = np.floor(bid * per_point[0]), np.floor(ask * per_point[1]) + 1
        return np.array([ticks[0] / per_point[0], ticks[1] / per_point[1], prices[2]])
