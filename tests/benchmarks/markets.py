"""Moving markets for the benchmarks, as the bytes that a feed would send."""

from datetime import timedelta

import numpy as np

from ngarch.daemon._conventions.dates import session_until
from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.replay._heston.day import Day
from ngarch.replay._heston.listing import Listing
from ngarch.replay._options import HestonOptions
from tests.score.feeds import STOCKS, stock_chains
from tests.support import fit_of, matching, rows, snapshots

EXPIRIES = {240: 12, 2400: 24, 24_000: 48}
UPDATE_ROWS = 10


def heston(contracts, ticks, *, seed=0, noise=None):
    """Snapshots a second apart, in which spot, variance and the quotes' noise all move.

    Every contract has its own strike and is quoted near enough to the money to be fitted, which
    is the most work that a chain of this size can be.
    """
    options, exchange = (
        HestonOptions(interval=1, ticks=ticks, seed=seed, noise=noise),
        load_exchange("XNYS"),
    )
    day, count = Day(options, exchange), EXPIRIES[contracts]
    days = np.linspace(14, 344, count).round()
    closes = [session_until(exchange, options.date + timedelta(ahead))[1] for ahead in days]
    years = days[:, None] / 365
    k = 0.16 * np.sqrt(years) * np.linspace(-1.7, 1.3, contracts // count)
    strike = np.round(5000 * np.exp(0.025 * years + k), 2)
    day.listing = Listing(np.repeat(closes, contracts // count), strike.ravel(), k.ravel() > 0)
    return list(day)


def as_updates(day):
    """The same market as one snapshot and then ten fresh quotes a tick."""
    first, rng = day[0], np.random.default_rng(0)
    updates = (
        rows(message, rng.choice(len(first["bid"]), UPDATE_ROWS, replace=False), snapshot=False)
        for message in day[1:]
    )
    return [first, *updates]


def real_chain(ticks, name="spx_2023-06-09_cboe.csv"):
    return moving(snapshots(name)[0], ticks)


def real_stocks(ticks):
    """The snapshots of each of the 335, by symbol."""
    chains = stock_chains(STOCKS["335 stocks, Yahoo"]).items()
    return {name: moving(chain, ticks, seed, 1e-4) for seed, (name, chain) in enumerate(chains)}


def moving(base, ticks, seed=0, step=5e-5):
    """Snapshots a second apart. The spot walks; quotes follow by their Greeks, and jitter."""
    found, rng, messages = fit_of(base).prices, np.random.default_rng(seed), []
    delta, gamma = np.zeros((2, len(base["bid"])))
    here, there = matching(found, base)
    delta[there], gamma[there] = (
        np.nan_to_num(found[f"fair_{g}"][here]) for g in ("delta", "gamma")
    )
    spread, quoted = base["ask"] - base["bid"], base["bid"] > 0
    jitter = np.minimum(0.2 * spread, 0.2 * base["bid"])
    level = base["spot"] or np.median(base["strike"])
    for tick, move in enumerate(level * np.cumsum(rng.normal(0, step, ticks))):
        shift = move * (delta + move * gamma / 2)
        shift = quoted * np.maximum(shift + jitter * rng.uniform(-1, 1, len(spread)), -base["bid"])
        header = {
            "seq": tick + 1,
            "ts_ns": base["ts_ns"] + tick * 10**9,
            "spot": base["spot"] and level + move,
        }
        messages.append(base | header | {side: base[side] + shift for side in ("bid", "ask")})
    return messages


def stock(ticks, exercise):
    """The Heston stock, or its quotes with no premium for early exercise."""
    day = Day(HestonOptions(scenario="stock", interval=1, ticks=ticks), load_exchange("XNYS"))
    messages = list(day)
    if exercise == "european":
        chain = messages[0]
        premia = fit_of(chain)._quoted.premia * (chain["bid"] > 0)
        sides = (
            {side: np.maximum(m[side] - premia, 0) for side in ("bid", "ask")} for m in messages
        )
        messages = [
            m | quotes | {"exercise": exercise} for m, quotes in zip(messages, sides, strict=True)
        ]
    return messages
