"""How fast quotes get in: from a frame, from each vendor, and one to a message."""

import json
import multiprocessing
import sys
import threading
from contextlib import suppress
from time import perf_counter

import databento
import numpy as np
import pandas as pd
from websockets.sync.client import connect

from ngarch.replay import fit
from ngarch.replay._feeds import databento as databento_feed
from ngarch.replay._feeds.adapter import Sink
from ngarch.replay._feeds.board import Board
from ngarch.replay._feeds.deribit import Deribit
from ngarch.replay._options import DatabentoOptions
from tests import gateways
from tests.benchmarks import tick
from tests.processes import Daemon, Feed, Process, until
from tests.support import COLUMNS, market, pack, rows

MARKET = market(days=(11, 25, 88, 200), strikes=50)
_READER = """
import sys, time, msgpack, zmq
socket = zmq.Context().socket(zmq.SUB)
socket.subscribe(b"")
socket.connect(sys.argv[1])
for _ in range(int(sys.argv[2])):
    msgpack.unpackb(socket.recv_multipart()[1])
"""


def frame_over_cold_fit(message):
    frame = pd.DataFrame({name: message[name] for name in COLUMNS[1:]}).assign(
        expiry=pd.to_datetime(message["expiry_ns"], utc=True),
        time=pd.Timestamp(message["ts_ns"], tz="UTC"),
        spot=message["spot"],
        symbol="S0",
    )
    ratios = []
    for _ in range(9):
        started = perf_counter()
        fit(frame)
        ratios.append((perf_counter() - started) / tick.measure([message] * 2)["cold"])
    return np.median(ratios)


def _flood(kind, pipe):
    """A gateway in a process of its own, which sends as fast as it is read."""
    with kind(MARKET) as gateway:
        pipe.send(gateway.url if kind is gateways.Deribit else gateway.port)
        if kind is gateways.Deribit:
            names = {f"ticker.{each['instrument_name']}.100ms" for each in gateway.instruments()}
            texts = [text.encode() for text in gateway.tickers(names)]
            block = b"".join(b"\x81\x7e" + len(text).to_bytes(2) + text for text in texts)
        else:
            gateways.dbn_records(MARKET, numbers := {})
            block = gateways.dbn_records(MARKET, numbers)
        pipe.recv()
        socket = getattr(until(lambda: gateway.client), "socket", gateway.client)
        with gateway.lock, suppress(OSError):
            while True:
                socket.sendall(block)


def _rate(kind, read):
    """`read` connects, and returns a function that does some work and gives the count so far."""
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("spawn").Process(target=_flood, args=(kind, theirs))
    child.start()
    count = read(ours.recv())
    ours.send(None)
    first = count()
    until(lambda: count() > first + 5000)
    before, started = count(), perf_counter()
    while perf_counter() < started + 2:
        after = count()
    child.kill()
    return (after - before) / (perf_counter() - started)


def _through(adapter):
    sink, board, pause = Sink(), Board(30.0), threading.Event()

    def stream():
        with suppress(OSError):
            adapter.stream(sink, 25.0)

    def count():
        pause.wait(0.05)
        board.drain(sink)
        for _, message in board.messages(perf_counter(), ()):
            pack(message)
        return board.quotes_read

    threading.Thread(target=stream, daemon=True).start()
    until(lambda: count() and board.ready)
    return count


def _websockets_alone(url):
    socket, read = connect(url, ping_interval=None).__enter__(), [0]

    def count():
        for _ in range(1000 if read[0] else 0):
            json.loads(socket.recv())
        read[0] += 1000
        return read[0]

    return count


def _databento_alone(port):
    client, read, pause = databento.Live(gateways.KEY, "127.0.0.1", port), [0], threading.Event()

    def take(_):
        read[0] += 1

    client.add_callback(take)
    client.subscribe("OPRA.PILLAR", "cbbo-1s", ["SPX.OPT", "SPXW.OPT"], stype_in="parent")
    client.start()
    until(lambda: read[0] > len(MARKET["bid"]))
    return lambda: pause.wait(0.05) or (client and read[0])


def vendors(monkeypatch):
    """Quotes a second: through the adapter and into messages, and by the library alone."""
    monkeypatch.setenv(databento_feed.KEY, gateways.KEY)

    def of_databento(port):
        options = DatabentoOptions(gateway=f"127.0.0.1:{port}")
        return _through(databento_feed.Databento(["SPX"], options))

    readers = {
        "deribit": (
            gateways.Deribit,
            lambda url: _through(Deribit(["BTC"], url)),
            _websockets_alone,
        ),
        "databento": (gateways.Databento, of_databento, _databento_alone),
    }
    return {
        name: np.median([[_rate(kind, read) for read in both] for _ in range(3)], axis=0)
        for name, (kind, *both) in readers.items()
    }


def one_quote_messages(snapshot, count=150_000):
    """How many a second are taken with none lost: by a daemon, and by a loop that only unpacks."""
    places = np.arange(count) % len(snapshot["bid"])
    singles = [rows(snapshot, [place], snapshot=False) for place in range(len(snapshot["bid"]))]
    headers = ({"seq": n, "ts_ns": snapshot["ts_ns"] + 10_000 * n} for n in range(2, count + 2))
    payloads = [pack(singles[at] | header) for at, header in zip(places, headers, strict=True)]

    def play(feed, finished):
        feed.await_subscriptions()
        feed.send(snapshot)
        started = perf_counter()
        for payload in payloads:
            feed.send(payload)
        until(finished)
        return count / (perf_counter() - started)

    with Feed() as feed, Daemon(feed.endpoint) as daemon:
        ours = play(feed, lambda: daemon.ticks("received") > count)
        assert daemon.ticks("lost") == 0
    with (
        Feed() as feed,
        Process(feed.endpoint, count + 1, command=(sys.executable, "-c", _READER)) as bare,
    ):
        return ours, play(feed, lambda: bare.child.poll() == 0)
