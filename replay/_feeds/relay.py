"""Keeps an adapter connected, and its book on the feed."""

import random
import threading
import time
from collections.abc import Iterator
from contextlib import closing

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from ngarch.daemon._net.publisher import Outlet
from ngarch.daemon._options import Keys
from ngarch.daemon._service import systemd
from ngarch.daemon._service.logs import log
from ngarch.daemon._service.signals import Signals
from ngarch.daemon._service.web import Pulse, Web
from ngarch.daemon._wire import encoder, topic
from ngarch.replay._feeds.adapter import Adapter, Mark, Sink
from ngarch.replay._feeds.board import Board
from ngarch.replay._options import FeedOptions
from ngarch.surrogate._base.errors import InputError

_FIRST_WAIT, _LONGEST_WAIT, _STEADY_SECONDS = 1.0, 60.0, 60.0
_FRESH_SECONDS = 11.0  # A vendor that has missed a heartbeat may be gone.


class Relay(Collector):
    def __init__(self, adapter: Adapter, options: FeedOptions) -> None:
        self._adapter, self._options = adapter, options
        self._sink, self._board = Sink(), Board(options.snapshot_seconds)
        self._pack, self._cuts = encoder(), 0
        self._joined: set[bytes] = set()  # Subscriptions that are owed a snapshot.
        self._refusal: InputError | None = None

    def run(self, keys: Keys, signals: Signals) -> None:
        options, pulse, watchdog = self._options, Pulse(), systemd.watchdog_seconds()
        with closing(Outlet(options.quotes, keys, linger_ms=300)) as outlet:
            if outlet.network.is_exposed(options.quotes):
                log.warning("the feed is open to the network without CURVE", quotes=options.quotes)
            metrics = options.metrics
            if metrics != "off":
                registry = CollectorRegistry()
                registry.register(self)
                ProcessCollector(registry=registry)
                metrics = Web(metrics, registry, pulse).address
            threading.Thread(target=self._stay_connected, daemon=True).start()
            signals.defer()
            systemd.notify("READY=1")
            log.info("ready", quotes=outlet.endpoint, metrics=metrics)
            while not signals.stop:
                if self._refusal:
                    raise self._refusal
                pulse.beat()
                if watchdog:
                    systemd.notify("WATCHDOG=1")
                self._publish(outlet, outlet.listen(options.batch_seconds))
            systemd.notify("STOPPING=1")
        log.info("stopped", quotes_read=self._board.quotes_read, cuts=self._cuts)

    def _publish(self, outlet: Outlet, joined: list[bytes]) -> None:
        board, was_ready = self._board, self._board.ready
        if board.drain(self._sink):
            self._sink.heartbeat()
        if board.ready and not was_ready:
            log.info("book built", contracts=len(board))
        now, self._joined = time.monotonic(), self._joined | set(joined)
        greeted: tuple[bytes, ...] = ()
        if now - self._sink.heard_at < _FRESH_SECONDS:
            greeted, self._joined = tuple(self._joined), set()
        for symbol, message in board.messages(now, greeted):
            outlet.send([topic("quotes", symbol), self._pack(message)])

    def _stay_connected(self) -> None:
        wait = _FIRST_WAIT
        while True:
            began = time.monotonic()
            try:
                self._adapter.stream(self._sink, self._options.silence_seconds)
                why = "the vendor closed the connection"
            except InputError as refusal:
                self._refusal = refusal
                return
            except Exception as error:  # A message that makes no sense is mended the same way.
                why = str(error) if isinstance(error, OSError) else repr(error)
            self._sink.news.append(Mark.CUT)
            self._cuts += 1
            wait = _FIRST_WAIT if time.monotonic() - began > _STEADY_SECONDS else wait
            log.warning("vendor lost", detail=why[:300], retry_seconds=wait)
            time.sleep(wait * random.uniform(1.0, 1.25))
            wait = min(2 * wait, _LONGEST_WAIT)

    def collect(self) -> Iterator[Metric]:
        board, quiet = self._board, time.monotonic() - self._sink.heard_at
        counter, gauge = CounterMetricFamily, GaugeMetricFamily
        yield gauge("ngarch_vendor_connected", "1 while the book is whole and live.", board.ready)
        yield gauge("ngarch_vendor_silence_seconds", "Time since the vendor was heard.", quiet)
        yield gauge("ngarch_vendor_contracts", "Contracts listed.", len(board))
        yield counter("ngarch_vendor_quotes", "Quotes read from the vendor.", board.quotes_read)
        yield counter("ngarch_vendor_cuts", "Connections that failed or ended.", self._cuts)
        yield counter("ngarch_vendor_snapshots", "Snapshots published.", board.snapshots)
        yield counter("ngarch_vendor_updates", "Updates published.", board.updates)
