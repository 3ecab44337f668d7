"""Which contracts a synthetic market lists."""

import math
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS, YEAR_NS, Exchange
from ngarch.daemon._conventions.dates import session_until, third_friday
from ngarch.surrogate._base.arrays import Bools, Floats, Ints

_WEEKLIES, _MONTHLIES, _QUARTERLIES = 4, 4, 4
_INCREMENTS = (0.5, 1, 2.5, 5, 10, 25, 50, 100, 200)
_STRIKES = 40


class Listing(NamedTuple):
    expiry_ns: Ints
    strike: Floats
    is_call: Bools


def exchange_expiries(exchange: Exchange, today: date, index: bool) -> list[int]:
    """Fridays, then third Fridays, monthly and then quarterly. An index's settle at the open."""
    friday = today + timedelta((4 - today.weekday()) % 7)
    weeklies = [friday + timedelta(weeks=week) for week in range(_WEEKLIES)]
    months = (divmod(12 * today.year + today.month - 1 + ahead, 12) for ahead in range(24))
    thirds = [third_friday(year, month + 1) for year, month in months]
    later = [day for day in thirds if day > weeklies[-1]]
    quarterlies = [day for day in later[_MONTHLIES:] if day.month % 3 == 0]
    return [session_until(exchange, day)[1] for day in weeklies] + [
        session_until(exchange, day)[not index]
        for day in later[:_MONTHLIES] + quarterlies[:_QUARTERLIES]
    ]


def exchange_listing(expiries_ns: list[int], now_ns: int, spot: float, vol: float) -> Listing:
    """Calls and puts at round strikes, further apart and wider for later expiries."""
    ladders = []
    for expiry_ns in expiries_ns:
        deviation = vol * math.sqrt(max(expiry_ns - now_ns, 10 * DAY_NS) / YEAR_NS)
        low, high = spot * math.exp(-4.5 * deviation), spot * math.exp(2.5 * deviation)
        step = min(_INCREMENTS, key=lambda step: abs((high - low) / step - _STRIKES))
        ladders.append(step * np.arange(math.ceil(low / step), high // step + 1))
    strike = np.repeat(np.concatenate(ladders), 2)
    expiry = np.repeat(expiries_ns, [2 * len(ladder) for ladder in ladders])
    return Listing(expiry, strike, np.arange(len(strike)) % 2 == 1)


def paper_listing(now_ns: int, spot: float) -> Listing:
    """The paper's 240 calls: spot over strike of 0.80 to 1.18, at 10 to 340 days."""
    days, ratio = np.meshgrid(np.arange(10, 341, 30), np.linspace(1.18, 0.8, 20), indexing="ij")
    return Listing(now_ns + days.ravel() * DAY_NS, spot / ratio.ravel(), np.full(days.size, True))
