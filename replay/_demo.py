"""The demo: a daemon in a child process, Heston days and the page on threads, and the view."""

import heapq
import itertools
import json
import math
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from ngarch.daemon._desk.terminal.follow import SHOWN, follow
from ngarch.daemon._net.publisher import Outlet
from ngarch.daemon._net.sockets import Network
from ngarch.daemon._net.subscriber import Subscriber
from ngarch.daemon._options import Keys, ReferenceOptions
from ngarch.replay._options import HestonOptions
from ngarch.replay._player import play
from ngarch.replay._source import Tick, heston_source
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.extras import library
from ngarch.surrogate._base.terminal import note

_ANY_PORT = "tcp://127.0.0.1:*"
_TICKS_A_SECOND = 24.0
_CONNECT_SECONDS = 0.1
_OTHERS = {"OIL": "futures", "STOCK": "stock"}
_SLOWER = 10  # Than the index: their quotes take a tree each.


def run(options: HestonOptions) -> None:
    # The daemon would take a closed terminal for a reload, and outlive us.
    signal.signal(signal.SIGHUP, signal.default_int_handler)
    with closing(Outlet(_ANY_PORT, Keys())) as outlet, _daemon(outlet.endpoint) as daemon:
        ticks = _market(options)
        ticks = itertools.chain([next(ticks)], ticks)  # Compiles its kernels while the daemon does.
        addresses = _await_ready(daemon)
        note(f"fits on {addresses['publish']}, metrics on http://{addresses['metrics']}/metrics")
        with _page(addresses["publish"]), Subscriber(addresses["publish"], kinds=SHOWN) as feed:
            outlet.wait_for(None, math.inf)
            feed.receive(_CONNECT_SECONDS)  # A heartbeat, or time enough to connect.
            stop = threading.Event()
            pace = {"per_second": _TICKS_A_SECOND, "stopped": stop.is_set}
            player = threading.Thread(target=play, args=(ticks, outlet), kwargs=pace)
            player.start()
            try:
                with suppress(KeyboardInterrupt):
                    follow(feed, None, lambda: not player.is_alive() or daemon.poll() is not None)
                    if daemon.poll() is not None:
                        raise OSError(f"the daemon stopped, with status {daemon.returncode}")
            finally:
                stop.set()
                player.join()


def _market(index: HestonOptions) -> Iterator[Tick]:
    """A future, a stock and the index."""
    slower = {
        "interval": index.interval * _SLOWER,
        "ticks": index.ticks and math.ceil(index.ticks / _SLOWER),
    }
    days = {name: HestonOptions.parse(slower | {"scenario": s}) for name, s in _OTHERS.items()}
    sources = (
        heston_source(options, None, [name], ReferenceOptions()).ticks
        for name, options in (days | {"HESTON": index}).items()
    )
    return iter(heapq.merge(*sources, key=lambda tick: tick.at_ns))


@contextmanager
def _page(publish: str) -> Iterator[None]:
    """If its extra is installed."""
    stop, thread = threading.Event(), None
    with Network(Keys()) as network:
        try:
            library("aiohttp", "The page", "web")
            from ngarch.daemon._desk.page.server import Server

            server = Server(network, publish, "127.0.0.1:0")
        except InputError as missing:
            note(str(missing))
        else:
            (thread := threading.Thread(target=server.run, args=(stop.is_set,))).start()
            note(f"the page is at {server.address}")
        try:
            yield
        finally:
            stop.set()
            if thread:
                thread.join()


@contextmanager
def _daemon(quotes: str) -> Iterator[subprocess.Popen[str]]:
    """A daemon with default settings, whatever the user's environment says."""
    flags = ["--quotes", quotes, "--publish", _ANY_PORT, "--metrics", "127.0.0.1:0"]
    command = [sys.executable, "-P", "-m", "ngarch.daemon", "serve", *flags]
    settings = [name for name in os.environ if name.startswith("NGARCH_") and "CACHE" not in name]
    environment = {name: value for name, value in os.environ.items() if name not in settings}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as daemon:
        try:
            yield daemon
        finally:
            daemon.terminate()
            daemon.wait()


def _await_ready(daemon: subprocess.Popen[str]) -> dict[str, str]:
    """Passes on the daemon's log until it says where it is listening, and then discards it."""
    assert daemon.stderr
    for line in daemon.stderr:
        entry: dict[str, str] = (
            json.loads(line) if line.startswith("{") else {"event": line.rstrip()}
        )
        if entry["event"] == "ready":
            threading.Thread(target=all, args=(daemon.stderr,), daemon=True).start()
            return entry
        note(entry["event"])
    raise OSError("the daemon did not start")
