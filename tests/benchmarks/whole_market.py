"""335 real stocks, in an engine and a daemon. Alone: `python -m tests.benchmarks.whole_market`."""

import gc
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import msgpack
import numpy as np
import zmq

from ngarch.daemon._service import checkpoint
from ngarch.daemon._wire import encoder
from tests.benchmarks import markets
from tests.benchmarks.report import ms, table
from tests.benchmarks.round_trip import SCRAPER
from tests.processes import PATIENCE, Daemon, Feed, Process, http_get
from tests.support import make_engine, pack

NAMES = 5  # Of each stock, in the daemon.
_ROUNDS, _DAEMON_ROUNDS, _WATCHED_SECONDS = 10, 3, 6
_OVERHEAD = 300  # What a tick costs however small, in contracts.


def _in_an_engine(stocks):
    """Each tick runs from the quotes' bytes to those of `fit`. Also gives what it remembers."""
    engine, encode, seconds, memories = make_engine(), encoder(), [], None
    gc.collect()
    gc.freeze()
    for number in range(1 + _ROUNDS):
        for symbol, payloads in stocks.items():
            started = perf_counter()
            engine.accept(symbol, payloads[number])
            encode(engine.answer(symbol).fit_message())
            seconds.append(perf_counter() - started)
        memories = memories or engine.remember()
    gc.unfreeze()
    first, *warm = np.reshape(seconds, (-1, len(stocks)))
    cost = np.median(warm, 0) / [engine.book(symbol).size + _OVERHEAD for symbol in stocks]
    return memories, {
        "first": first.sum(),
        "round": np.median(np.sum(warm, 1)),
        "dearest": cost.max() / np.median(cost),
    }


class _Client:
    """It can keep one small symbol ticking, each tick sent as the last is answered."""

    def __init__(self, feed, daemon, small):
        self._feed, self._fits = feed, feed.socket.context.socket(zmq.SUB)
        self._fits.linger, self._fits.rcvhwm, self._fits.rcvtimeo = 0, 0, 1000 * PATIENCE
        self._fits.subscribe(b"fit/"), self._fits.subscribe(b"heartbeat/")
        self._fits.connect(daemon.publish)
        self._fits.recv_multipart(), self._fits.unsubscribe(b"heartbeat/")
        feed.await_subscriptions()
        self._small, self._seq, self._sent_at, self.trips = small + small[::-1], 0, 0.0, []

    def ping(self):
        self._seq += 1
        header = {"seq": self._seq, "ts_ns": self._small[0]["ts_ns"] + self._seq * 10**7}
        payload = pack(self._small[self._seq % len(self._small)] | header)
        self._sent_at = perf_counter()
        self._feed.send(payload, "SMALL")

    def receive(self, answers, again):
        name, payload = self._fits.recv_multipart()
        if name == b"fit/SMALL/":
            self.trips.append(perf_counter() - self._sent_at)
            if again:
                self.ping()
        else:
            answers[name] = payload

    def round(self, payloads, pinging=False):
        """The seconds from the first snapshot's going out to the last fit, and the fits."""
        answers, started, self.trips = {}, perf_counter(), []
        if pinging:
            self.ping()
        for symbol, payload in payloads.items():
            self._feed.send(payload, symbol)
            while pinging and self._fits.poll(0):
                self.receive(answers, again=True)
        self.behind_snapshots = len(self.trips) + 2  # The ping in flight, and the next.
        while len(answers) < len(payloads):
            self.receive(answers, again=True)
        seconds = perf_counter() - started
        if pinging:
            self.receive(answers, again=False)
        return seconds, list(map(msgpack.unpackb, answers.values()))


def _in_a_daemon(stocks, memories, pinging):
    """From a checkpoint. Pings take the daemon's time, so they have a run of their own."""
    names = {f"{symbol}.{n}": symbol for n in range(NAMES) for symbol in stocks}
    rounds = [{n: stocks[s][1 + i] for n, s in names.items()} for i in range(1 + _DAEMON_ROUNDS)]
    with tempfile.TemporaryDirectory() as folder, Feed() as feed:
        kept = {name: memories[symbol] for name, symbol in names.items() if symbol in memories}
        checkpoint.write(path := Path(folder, "checkpoint"), kept)
        with Daemon(feed.endpoint, "--stale-seconds", 3600, "--checkpoint", path) as daemon:
            client = _Client(feed, daemon, markets.heston(240, 200))
            client.round({}, pinging=True)
            if pinging:
                client.round(rounds[0], pinging=True)
                worst = max(client.trips), max(client.trips[client.behind_snapshots :])
                return {"in restart": worst} | _watched(client, daemon)
            seconds, fits = zip(*map(client.round, rounds), strict=True)
            assert all(fit["quote_seq"] == 2 + i for i, each in enumerate(fits) for fit in each)
            return {
                "symbols": len(names),
                "contracts": daemon.metric("ngarch_contracts"),
                "restart": seconds[0],
                "daemon round": np.median(seconds[1:]),
                "ok": np.mean([fit["status"] == "ok" for fit in fits[-1]]),
                "megabytes": daemon.megabytes(),
            }


def _watched(client, daemon):
    url, started, trips = f"http://{daemon.address}/metrics", perf_counter(), []
    assert http_get(url)[0] == 200
    scrape, deadline = perf_counter() - started, perf_counter() + _WATCHED_SECONDS
    with Process(url, command=(sys.executable, "-c", SCRAPER)):
        while perf_counter() < deadline:
            client.round({}, pinging=True)
            trips += client.trips
    return {"scrape": scrape, "trips": np.quantile(trips, (0.5, 0.99, 1))}


def measure():
    moving = markets.real_stocks(1 + _ROUNDS)
    stocks = {symbol: list(map(pack, messages)) for symbol, messages in moving.items()}
    memories, run = _in_an_engine(stocks)
    return run | _in_a_daemon(stocks, memories, False) | _in_a_daemon(stocks, memories, True)


def report(run):
    table(
        "335 real stocks in an engine",
        ("first fits, s", "a warm round, s", "the dearest warm tick over the median, for its size"),
        [(f"{run['first']:.1f}", f"{run['round']:.2f}", f"{run['dearest']:.1f}")],
    )
    table(
        f"In a daemon, as {run['symbols']:,} symbols with {run['contracts']:,.0f} contracts",
        ("a restart, s", "a warm round, s", "ok", "resident MB", "a scrape, ms"),
        [
            (
                f"{run['restart']:.1f}",
                f"{run['daemon round']:.2f}",
                f"{run['ok']:.0%}",
                round(run["megabytes"]),
                ms(run["scrape"]),
            )
        ],
    )
    table(
        "One small symbol's round trip among them, in ms",
        ("worst in the restart", "once its snapshots are read", "later: median", "p99", "worst"),
        [map(ms, (*run["in restart"], *run["trips"]))],
    )


if __name__ == "__main__":
    report(measure())
