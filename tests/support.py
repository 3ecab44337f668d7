"""Made-up markets, and ways to drive the engine, shared by tests and benchmarks."""

import os
from datetime import datetime
from functools import cache
from pathlib import Path

import msgpack
import numpy as np
import pytest
from scipy.special import ndtr

from ngarch.daemon import Engine as PublicEngine
from ngarch.daemon._engine.ageing.rest import wake
from ngarch.daemon._engine.tick.engine import Engine
from ngarch.daemon._options import FitOptions, Limits
from ngarch.daemon._startup import load_setups
from ngarch.daemon._wire import encoder, quote_message
from ngarch.replay._chains.reader import read_chains
from ngarch.replay._options import ReadOptions
from ngarch.surrogate import Params, load
from ngarch.surrogate._options.black import implied_deviations

ROOT = Path(__file__).parents[1]
DAY = 86_400 * 10**9
PARAMS = Params(h0=1.2e-4, beta0=2.5e-6, beta1=0.75, beta2=0.09, leverage=1.25)
COLUMNS = ("expiry_ns", "strike", "is_call", "bid", "ask")

shipped = cache(load)
setup_for = cache(load_setups)


def ns(text):
    """Nanoseconds from an ISO time with its offset."""
    return round(datetime.fromisoformat(text).timestamp()) * 10**9


NOW = ns("2025-06-02T20:00Z")


def shared(name):
    """A file of the shared reference data, which is not part of the project."""
    folder = os.environ.get("SHARED_DATA")
    if not folder or not Path(folder, name).exists():
        pytest.skip(f"set SHARED_DATA to a folder that holds {name}")
    return Path(folder, name)


def read(*paths, calendar=None, symbols=(), notes=None, **options):
    """The (symbol, message) snapshots in some chain files."""
    state = (notes if notes is not None else []).append
    return list(read_chains(paths, ReadOptions(**options), calendar, symbols, state)[0])


def make_engine(limits=None, **options):
    return Engine(setup_for(FitOptions(**options)), limits or Limits())


def pack(message):
    return encoder()(quote_message(message))


def pack_arrays(message):
    """As a feed with no NumPy would: plain lists, and nothing checked or converted."""
    plain = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in message.items()}
    return msgpack.packb({"v": 1} | plain)


def tick(engine, message, symbol="SPX"):
    """The fit and prices messages for one quote message."""
    engine.accept(symbol, pack(message))
    answer = engine.answer(symbol)
    return answer.fit_message(), answer.prices_message()


def fit_of(message, symbol="X", **settings):
    """A cold `Fit`, from the public engine."""
    return PublicEngine(**settings).update(
        symbol, **{k: v for k, v in message.items() if k != "seq"}
    )


@cache
def snapshots(name, **options):
    """Those of a real file, without the contracts that have expired."""
    messages = [message for _, message in read(shared(f"chains/{name}"), **options)]
    return [rows(message, message["expiry_ns"] > message["ts_ns"]) for message in messages]


def market(
    params=PARAMS,
    *,
    days=(10, 30, 90, 250),
    strikes=15,
    spot=100.0,
    rate=0.03,
    spread=0.01,
    pricer=None,
    ts_ns=NOW,
    seq=1,
):
    """A snapshot of calls and puts priced by the model, for the 24/7 calendar, in book order."""
    steps = np.repeat(days, 2 * strikes).astype(float)
    width = np.tile(np.repeat(np.linspace(-1.7, 1.1, strikes), 2), len(days))
    strike = np.round(100 * np.exp(width * np.sqrt(PARAMS.h0 * steps)), 2)
    is_call, growth = np.arange(len(steps)) % 2 == 1, np.exp(rate * steps / 365)
    price = pricer or shipped().price
    mid = price(params, steps=steps, strike=strike, forward=spot * growth, is_call=is_call) / growth
    half = spread * np.repeat(mid.reshape(-1, 2).min(axis=1), 2)
    return {
        "seq": seq,
        "ts_ns": ts_ns,
        "spot": spot,
        "rate": rate,
        "snapshot": True,
        "expiry_ns": NOW + steps.astype(np.int64) * DAY,
        "strike": strike,
        "is_call": is_call,
        "bid": mid - half,
        "ask": mid + half,
    }


def rows(message, chosen, **changes):
    """The message with only some of its rows."""
    return message | {name: message[name][chosen] for name in COLUMNS} | changes


def plus(message, *extra):
    """The message with more (expiry_ns, strike, is_call, bid, ask) rows."""
    added = zip(COLUMNS, zip(*extra, strict=True), strict=True)
    return message | {name: np.append(message[name], values) for name, values in added}


def blank(message, chosen):
    """The message with no market in some of its rows."""
    return message | {side: np.where(chosen, 0.0, message[side]) for side in ("bid", "ask")}


def row_of(prices, expiry_ns, strike, is_call):
    match = (prices["expiry_ns"] == expiry_ns) & (prices["strike"] == strike)
    (index,) = np.flatnonzero(match & (prices["is_call"] == is_call))
    return {name: v[index] for name, v in prices.items() if isinstance(v, np.ndarray)}


def strike_arbitrage(fit, prices):
    """The worst breach by `fair` of bounds on slope, of convexity, and of parity."""
    worst = 0.0
    terms = fit["expiries"]
    for expiry, forward, discount in zip(
        terms["expiry_ns"], terms["forward"], terms["discount"], strict=True
    ):
        here = prices["expiry_ns"] == expiry
        strike, fair = prices["strike"][here], prices["fair"][here]
        as_put = fair - prices["is_call"][here] * discount * (forward - strike)
        ladder, first, place = np.unique(strike, return_index=True, return_inverse=True)
        slope = np.diff(as_put[first], prepend=0) / np.diff(ladder, prepend=0)
        breaches = -slope, slope - discount, -np.diff(slope), np.abs(as_put - as_put[first][place])
        worst = max(worst, *(breach.max(initial=0) for breach in breaches), -fair.min())
    return worst


def surface_arbitrage(surface):
    """On and off the expiries, over the forward: the worst butterfly, or fall with time."""
    now, listed = surface.message["ts_ns"], surface.message["expiry_ns"]
    between = listed - 0.4 * np.diff(listed, prepend=now)
    times = np.sort(np.r_[listed, between.astype(np.int64), listed[-1] + 100 * DAY])[:, None]
    strike = np.exp(0.01 * np.sinh(np.linspace(-5, 4, 900)))
    s = surface.vol(times, strike * surface.forward(times)) * np.sqrt((times - now) / (365 * DAY))
    d = s / 2 - np.log(strike) / s
    put = strike * ndtr(s - d) - ndtr(-d)
    bend = np.diff(np.diff(put) / np.diff(strike))
    return max(-bend.min(), -np.diff(put, axis=0).min())


def held_out(message):
    """Every other strike of each expiry, for a message in book order."""
    new_strike = (np.diff(message["strike"], prepend=0) != 0) | (
        np.diff(message["expiry_ns"], prepend=0) != 0
    )
    return np.cumsum(new_strike) % 2 == 0


def reference_table():
    """Prices from an independent implementation: the table, its models and its contracts."""
    path = shared("reference/ngarch.csv")
    table = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
    contracts = {
        "steps": table["steps"],
        "strike": table["strike"],
        "is_call": table["right"] == "C",
    }
    return table, Params(*(table[name] for name in Params._fields)), contracts | {"forward": 1.0}


def implied_vol(price, steps, strike, forward=1.0):
    """Of undiscounted out-of-the-money prices, at 252 steps a year."""
    s = implied_deviations(np.log(strike / forward), price / np.minimum(strike, forward))
    return s * np.sqrt(252 / steps)


def jitter(messages):
    """How many times steadier the pull makes the least steadied of the four, and its extra error.

    Jitter is the RMS change from tick to tick. A parameter that rests on its bound has none to cut.
    """
    runs = []
    for engine in (make_engine(pull=0), make_engine()):
        fits = [tick(engine, message)[0] for message in messages]
        params = np.array([list(fit["params"].values())[1:] for fit in fits])
        moves = np.sqrt(np.mean(np.diff(params, axis=0) ** 2, axis=0)) / params.mean(axis=0)
        runs.append((moves, np.mean([fit["rmse_vol"] for fit in fits])))
    (free, free_error), (pulled, pulled_error) = runs
    return (free / (pulled + 1e-15))[free > 1e-9].min(), pulled_error / free_error - 1


def matching(prices, message):
    """The rows of each that hold the contracts of both."""
    ours, theirs = (
        2 * (each["expiry_ns"] // 10**9) + each["is_call"] + 1j * each["strike"]
        for each in (prices, message)
    )
    return np.intersect1d(ours, theirs, return_indices=True)[1:]


def inside_spread(prices, message):
    """For each of the message's contracts that is priced, whether `fair` is within its quote."""
    here, there = matching(prices, message)
    fair = prices["fair"][here]
    return (message["bid"][there] <= fair) & (fair <= message["ask"][there])


def beside_whole_refits(messages, **options):
    """Yields each message's answer, and the answer of an engine that lets no expiry rest."""
    engines = make_engine(**options), make_engine(**options)
    for payload in map(pack, messages):
        for engine in engines:
            engine.accept("X", payload)
        wake(engines[1].book("X").chain.expiries)
        yield tuple(engine.answer("X") for engine in engines)
