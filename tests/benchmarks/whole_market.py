"""A made-up US market in one daemon. Alone: `python -m tests.benchmarks.whole_market`."""

import argparse
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import msgpack
import numpy as np
import zmq

from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.daemon._service import checkpoint
from ngarch.replay._heston.day import Day
from ngarch.replay._options import HestonOptions
from tests.benchmarks.report import ms, table
from tests.benchmarks.round_trip import SCRAPER
from tests.processes import PATIENCE, Daemon, Feed, Process, http_get
from tests.support import make_engine, pack, rows

SYMBOLS, CONTRACTS = 5000, 300
_STOCKS, _REFITS, _WATCHED_SECONDS = 10, 2, 6


def stock(seed):
    """Snapshots a second apart."""
    options = HestonOptions(scenario="stock", seed=seed, ticks=1 + _REFITS, interval=1)
    for message in Day(options, load_exchange("XNYS")):
        pairs = range(0, len(message["bid"]) // 2, len(message["bid"]) // CONTRACTS)
        yield rows(message, [2 * pair + right for pair in pairs for right in (0, 1)][:CONTRACTS])


def _lap(feed, fits, payloads, symbols):
    """The seconds from the first snapshot's going out to the last symbol's fit, and the fits."""
    topics = [f"quotes/S{number}/".encode() for number in range(symbols)]
    answers, started = {}, perf_counter()
    for number, name in enumerate(topics):
        feed.socket.send(name, zmq.SNDMORE)
        feed.socket.send(payloads[number % len(payloads)])
    while len(answers) < symbols:
        name = fits.recv()
        answers[name] = fits.recv()
    return perf_counter() - started, list(map(msgpack.unpackb, answers.values()))


def _round_trips(feed, fits, last):
    """Of one symbol, one tick after another."""
    seconds, seq, deadline = [], last["seq"], perf_counter() + _WATCHED_SECONDS
    while perf_counter() < deadline:
        seq += 1
        seconds.append(_lap(feed, fits, [pack(last | {"seq": seq})], 1)[0])
    return seconds


def _write_checkpoint(path, snapshots, symbols):
    """Fits each stock cold, and remembers it under many names. Returns the seconds for one."""
    engine, seconds = make_engine(), []
    for number, payload in enumerate(snapshots):
        started = perf_counter()
        engine.accept(str(number), payload), engine.answer(str(number))
        seconds.append(perf_counter() - started)
    memories = list(engine.remember().values())
    checkpoint.write(path, {f"S{n}": memories[n % len(memories)] for n in range(symbols)})
    return np.median(seconds)


def measure(symbols=SYMBOLS):
    stocks = [list(stock(seed)) for seed in range(_STOCKS)]
    laps = [list(map(pack, lap)) for lap in zip(*stocks, strict=True)]
    with tempfile.TemporaryDirectory() as folder, Feed() as feed:
        cold = _write_checkpoint(path := Path(folder, "checkpoint"), laps[0], symbols)
        with Daemon(feed.endpoint, "--stale-seconds", 3600, "--checkpoint", path) as daemon:
            fits = feed.socket.context.socket(zmq.SUB)
            fits.linger, fits.rcvhwm, fits.rcvtimeo = 0, 0, 1000 * PATIENCE
            fits.subscribe(b"fit/"), fits.subscribe(b"heartbeat/")
            fits.connect(daemon.publish)
            fits.recv_multipart(), fits.unsubscribe(b"heartbeat/")
            feed.await_subscriptions()
            seconds, answers = zip(*(_lap(feed, fits, lap, symbols) for lap in laps), strict=True)
            assert all(fit["quote_seq"] == seq for seq, lap in enumerate(answers, 1) for fit in lap)
            assert all(fit["exercise"] == "american" for fit in answers[-1])

            url, started = f"http://{daemon.address}/metrics", perf_counter()
            assert http_get(url)[0] == 200
            scrape = perf_counter() - started
            with Process(url, command=(sys.executable, "-c", SCRAPER)):
                trips = _round_trips(feed, fits, stocks[0][-1])
            return {
                "contracts": daemon.metric("ngarch_contracts"),
                "cold": cold,
                "first": seconds[0],
                "warm": np.mean(seconds[1:]),
                "ok": np.mean([fit["status"] == "ok" for fit in answers[-1]]),
                "megabytes": daemon.megabytes(),
                "scrape": scrape,
                "trips": np.quantile(trips, (0.5, 0.99, 1)),
            }


def report(run, symbols=SYMBOLS):
    table(
        f"{symbols:,} American symbols, {run['contracts']:,.0f} contracts",
        (
            "one cold fit, ms",
            "first fits after a restart, s",
            "each refitted once, s",
            "ok",
            "resident MB",
            "a scrape, ms",
        ),
        [
            (
                ms(run["cold"]),
                f"{run['first']:.0f}",
                f"{run['warm']:.2f}",
                f"{run['ok']:.0%}",
                round(run["megabytes"]),
                ms(run["scrape"]),
            )
        ],
    )
    table(
        "One symbol's round trip among them, beside scrapes and checkpoints, in ms",
        ("median", "p99", "worst"),
        [map(ms, run["trips"])],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=SYMBOLS)
    count = parser.parse_args().symbols
    report(measure(count), count)
