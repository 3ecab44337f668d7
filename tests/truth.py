"""A market whose true prices are known and owe nothing to the product: Gatheral's SSVI."""

from typing import NamedTuple

import numpy as np
from scipy.stats import norm

from ngarch.daemon import Flag
from tests.support import DAY, NOW, make_engine, tick

SECOND = 10**9
YEAR = 365 * DAY
_HARMLESS = Flag.USED | Flag.EXTRAPOLATED | Flag.CALENDAR_ARBITRAGE


def contracts(days=(7, 21, 45, 90, 200, 365), strikes=31, spot=4000.0):
    """Puts and calls at whole strikes, in the order that they are published."""
    ladders = [
        np.unique(
            np.round(spot * np.exp(0.18 * np.sqrt(day / 365) * np.linspace(-2.4, 1.6, strikes)))
        )
        for day in days
    ]
    strike = np.repeat(np.concatenate(ladders), 2)
    expiry = np.repeat([NOW + int(day * DAY) for day in days], [2 * len(each) for each in ladders])
    return {"expiry_ns": expiry, "strike": strike, "is_call": np.arange(len(strike)) % 2 == 1}


LISTED = contracts()
EXPIRIES = np.unique(LISTED["expiry_ns"])


class Truth(NamedTuple):
    """The smile moves with the forward, and quotes are half a point of volatility wide."""

    spot: float = 4000.0
    vol: float = 0.17
    ts_ns: int = NOW
    rate: float = 0.04
    dividend_yield: float = 0.015

    def forward(self, expiry_ns):
        return self.spot * np.exp(
            (self.rate - self.dividend_yield) * (expiry_ns - self.ts_ns) / YEAR
        )

    def deviation(self, expiry_ns, strike):
        theta = self.vol**2 * (expiry_ns - self.ts_ns) / YEAR
        x, rho = 0.9 * np.log(strike / self.forward(expiry_ns)) / theta**0.42, -0.65
        return np.sqrt(theta / 2 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2)))

    def price(self, listed, extra_vol=0.0):
        expiry, strike = listed["expiry_ns"], listed["strike"]
        years, forward = (expiry - self.ts_ns) / YEAR, self.forward(expiry)
        s = self.deviation(expiry, strike) + extra_vol * np.sqrt(years)
        d1, sign = np.log(forward / strike) / s + s / 2, np.where(listed["is_call"], 1, -1)
        undiscounted = forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - s))
        return sign * undiscounted * np.exp(-self.rate * years)

    def quotes(self, listed=LISTED):
        mid = self.price(listed)
        half = self.price(listed, 0.0025) - mid + 1e-5 * self.spot + 2e-4 * mid
        return {name: listed[name] for name in LISTED} | {
            "bid": np.maximum(mid - half, 0),
            "ask": mid + half,
        }

    def snapshot(self, seq=1, listed=LISTED, **changes):
        header = {"seq": seq, "ts_ns": self.ts_ns, "spot": self.spot, "snapshot": True}
        return header | self.quotes(listed) | changes

    def update(self, seq, chosen=slice(None), listed=LISTED, **changes):
        some = {name: column[chosen] for name, column in listed.items()}
        return self.snapshot(seq, some, snapshot=False, **changes)

    def later(self, seconds, move=0.0, **changes):
        now = self.ts_ns + round(seconds * SECOND)
        return self._replace(ts_ns=now, spot=self.spot * (1 + move), **changes)

    def misses(self, prices):
        """How far each row's `fair` is from the truth, in whole spreads."""
        quotes = self.quotes(prices)
        return np.abs(prices["fair"] - self.price(prices)) / (quotes["ask"] - quotes["bid"])

    def wrong(self, prices, spreads=3.0):
        """How many rows are published as good, and are far off."""
        trusted = (prices["flags"] & ~np.uint8(_HARMLESS) == 0) & (prices["status"] == "ok")
        return int(np.sum(trusted & ~(self.misses(prices) < spreads)))

    def inside(self, prices, chosen=slice(None)):
        return np.mean(self.misses(prices)[chosen] <= 0.5)


START = Truth()


def started(**told):
    engine = make_engine(calendar="24/7")
    assert tick(engine, START.snapshot(**told))[0]["status"] == "ok"
    return engine
