"""A made-up American stock, whose true option prices owe nothing to the product.

Variance passes in New York's sessions and the nights between them, and in one jump at each report
of earnings. The smile is Gatheral's SSVI. Cash dividends are held in escrow. A price is Black's,
plus the premium for early exercise on a trinomial tree that has a step at each ex-date.
"""

from functools import cache
from typing import NamedTuple

import exchange_calendars
import numba
import numpy as np
from scipy.special import ndtr

from tests.support import DAY

MINUTE = 60 * 10**9
YEAR = 365 * DAY
SESSIONS_A_YEAR = 252
SESSIONS_A_QUARTER = 63

_NIGHT_SHARE = 0.45  # Of a day's variance, as the engine's default. A weekend is one night.
_REVERSION = 4.0  # How fast the short volatility returns to the long one, a year.
_CORRELATION = -0.4
_CURVATURE = 0.6
_TREE_STEPS = 128
_TREE_REACH = 4.0  # Standard deviations to each side.


class Sessions(NamedTuple):
    """The trading days of the New York Stock Exchange, with the instants of their bells."""

    day: np.ndarray
    open_ns: np.ndarray
    close_ns: np.ndarray

    def ex_dates(self, first):
        """Returns the opening of the session numbered `first`, and of one in each later quarter."""
        return self.open_ns[first::SESSIONS_A_QUARTER].tolist()

    def reports(self, first):
        """Returns an instant just after the close of that session, and one each quarter."""
        return (self.close_ns[first::SESSIONS_A_QUARTER] + 10 * MINUTE).tolist()


@cache
def sessions():
    """Returns the sessions of 2026 to 2029."""
    schedule = exchange_calendars.get_calendar("XNYS", "2026-01-02", "2029-12-31").schedule
    return Sessions(
        day=schedule.index.to_numpy("M8[D]"),
        open_ns=schedule["open"].to_numpy("M8[ns]").astype(np.int64),
        close_ns=schedule["close"].to_numpy("M8[ns]").astype(np.int64),
    )


@cache
def _bells():
    """Returns the instant of every opening and close, and the trading years until each."""
    days = sessions()
    count = np.arange(len(days.day))
    instants = np.column_stack([days.open_ns, days.close_ns]).ravel()
    passed = np.column_stack([count + _NIGHT_SHARE, count + 1]).ravel()
    return instants, passed / SESSIONS_A_YEAR


def trading_years(start_ns, end_ns):
    """Returns the time between two instants, on the clock by which variance passes."""
    return np.interp(end_ns, *_bells()) - np.interp(start_ns, *_bells())


@numba.njit(fastmath=True)
def _premium(sign, strike, deviation, shares, forward, escrow, discount):
    """Returns an American option's value less the European's, on one tree.

    `shares` is the share of all the variance that passes in each step. The last three arguments
    have a value for now and for the end of each step: the forward of the stock less its escrow,
    the dividends in escrow, and the discount from now.
    """
    spacing = np.sqrt(1.5 * shares.max())
    middle = int(_TREE_REACH / spacing)
    ratio = np.exp(deviation * spacing * np.arange(-middle, middle + 1))
    european = discount[-1] * np.maximum(sign * (forward[-1] * ratio - strike), 0.0)
    american = european.copy()
    spare = european.copy()
    for step in range(len(shares) - 1, -1, -1):
        moves = shares[step] / spacing**2
        up = moves / (1 + ratio[middle + 1])
        _step_back(european, spare, up, moves - up)
        european, spare = spare, european
        _step_back(american, spare, up, moves - up)
        slope = sign * discount[step] * forward[step]
        level = sign * discount[step] * (escrow[step] - strike)
        for node in range(len(ratio)):
            american[node] = max(spare[node], slope * ratio[node] + level)
    return american[middle] - european[middle]


@numba.njit(fastmath=True)
def _step_back(later, earlier, up, down):
    """Fills `earlier` with the expectation of `later`, given the chances of a move up and down."""
    earlier[0] = later[0]
    earlier[-1] = later[-1]
    for below in range(len(later) - 2):
        stays = (1 - up - down) * later[below + 1]
        earlier[below + 1] = down * later[below] + stays + up * later[below + 2]


class Stock(NamedTuple):
    """A stock at one instant, with all that the market then expects of it."""

    ts_ns: int
    spot: float
    vol: float
    short_vol: float
    """The volatility of the next instant. That of later ones reverts to `vol`."""
    rate: float = 0.038
    borrow: float = 0.0
    dividends: tuple = ()
    """The instant at which each goes ex, and its cash."""
    events: tuple = ()
    """The instant of each report of earnings."""
    event_move: float = 0.0
    """The standard deviation of the log return at one report."""

    def diffusion(self, until_ns):
        """Returns the variance of the log return from now until then, without earnings."""
        years = trading_years(self.ts_ns, until_ns)
        fading = -np.expm1(-_REVERSION * years) / _REVERSION
        return self.vol**2 * years + (self.short_vol**2 - self.vol**2) * fading

    def jumps(self, until_ns):
        """Returns the variance that earnings add from now until then."""
        coming = [event for event in self.events if event > self.ts_ns]
        return self.event_move**2 * np.searchsorted(coming, until_ns, side="right")

    def prices(self, listed):
        """Returns the true price of each contract in the columns expiry_ns, strike and is_call."""
        prices = np.empty(len(listed["strike"]))
        for expiry_ns in np.unique(listed["expiry_ns"]):
            here = listed["expiry_ns"] == expiry_ns
            sign = np.where(listed["is_call"][here], 1.0, -1.0)
            prices[here] = self._expiry_prices(expiry_ns, listed["strike"][here], sign)
        return prices

    def deviation(self, expiry_ns, moneyness):
        """Returns the total implied deviation at each log of strike over forward."""
        theta = self.diffusion(expiry_ns)
        x = _CURVATURE * moneyness / theta**0.42
        root = np.sqrt((x + _CORRELATION) ** 2 + 1 - _CORRELATION**2)
        return np.sqrt(theta / 2 * (1 + _CORRELATION * x + root) + self.jumps(expiry_ns))

    def _expiry_prices(self, expiry_ns, strike, sign):
        dividends = [
            ((ex_ns - self.ts_ns) / YEAR, cash)
            for ex_ns, cash in self.dividends
            if self.ts_ns < ex_ns <= expiry_ns
        ]
        years, shares = self._steps(expiry_ns, [ex_years for ex_years, _ in dividends])
        growth = self.rate - self.borrow
        escrow = np.zeros(len(years))
        for ex_years, cash in dividends:
            wait = ex_years - years
            escrow += np.where(wait >= 0, cash * np.exp(-growth * wait), 0.0)
        forward = (self.spot - escrow[0]) * np.exp(growth * years)
        discount = np.exp(-self.rate * years)

        moneyness = np.log(strike / forward[-1])
        deviation = self.deviation(expiry_ns, moneyness)
        d1 = deviation / 2 - moneyness / deviation
        black = sign * (forward[-1] * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviation)))
        contracts = zip(sign.tolist(), strike.tolist(), deviation.tolist(), strict=True)
        premium = [_premium(*contract, shares, forward, escrow, discount) for contract in contracts]
        exercised = np.maximum(sign * (self.spot - strike), 0.0)
        return np.maximum(discount[-1] * black + premium, exercised)

    def _steps(self, expiry_ns, ex_years):
        """Returns the calendar years that bound the tree's steps, and each one's share of variance.

        The steps hold equal variance, so a report takes several. An ex-date splits its step.
        """
        events = np.array(self.events, np.int64)
        corners = np.concatenate([_bells()[0], events - MINUTE, events])
        within = corners[(corners > self.ts_ns) & (corners < expiry_ns)]
        instants = np.concatenate([[self.ts_ns], np.sort(within), [expiry_ns]])
        variance = self.diffusion(instants) + self.jumps(instants)
        passed = variance / variance[-1]
        calendar = (instants - self.ts_ns) / YEAR
        even = np.interp(np.linspace(0, 1, _TREE_STEPS + 1), passed, calendar)
        years = np.union1d(even, ex_years)
        return years, np.diff(np.interp(years, calendar, passed))


def quotes_around(price, width, rng):
    """Returns bids and asks in whole cents, about `width` apart, that hold each price."""
    below = width * rng.uniform(0.15, 0.85, len(price))
    bid = np.minimum(np.round(price - below, 2), np.floor(100 * price) / 100)
    bid = np.maximum(bid, 0.0)
    ask = np.maximum(np.round(bid + width, 2), np.ceil(100 * price) / 100)
    return {"bid": bid, "ask": ask}
