"""Quote out to prices back, through a real daemon and through a bare echo."""

import sys
import tempfile
from time import perf_counter

import msgpack
import numpy as np
import zmq

from tests.benchmarks.tick import percentiles
from tests.processes import PATIENCE, Daemon, Feed, Process, free_endpoint
from tests.support import pack

_BLOCKS = 8  # The two take turns, so that the machine's moods fall on both.
SCRAPER = """
import sys, time, urllib.request
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
for _ in range(3600):
    opener.open(sys.argv[1]).read()
    time.sleep(1)
"""


class _Client:
    def __init__(self, feed, publish, first):
        self._feed, self._seq, self.seconds = feed, 1, []
        self._socket = feed.socket.context.socket(zmq.SUB)
        self._socket.linger = 0
        self._socket.subscribe(b"prices/")
        self._socket.connect(publish)
        feed.await_subscriptions()
        feed.send(first)
        while not self._socket.poll(500):
            feed.send(first)
        while self._socket.poll(300):
            self._socket.recv_multipart()

    def run(self, payloads, per_second):
        """Sends on a fixed schedule, and times each tick from when it was due to be sent.

        A tick that the daemon skips counts until the answer that includes it.
        """
        due = perf_counter() + (1 + np.arange(len(payloads))) / per_second
        due, sent, answered, base = due.tolist(), 0, 0, self._seq
        while answered < len(payloads):
            if sent < len(payloads) and perf_counter() >= due[sent]:
                self._feed.send(payloads[sent])
                sent += 1
            elif sent > answered:
                wait = due[sent] - perf_counter() if sent < len(payloads) else PATIENCE
                if self._socket.poll(max(int(1000 * wait), 0)):
                    seq = msgpack.unpackb(self._socket.recv_multipart()[1])["quote_seq"]
                    now = perf_counter()
                    self.seconds += [now - at for at in due[answered : seq - base]]
                    answered = seq - base
                else:
                    assert sent < len(payloads), "no answer"
        self._seq += len(payloads)


def measure(messages, per_second):
    """With the daemon's metrics scraped every second. Also gives its resident megabytes."""
    first, *payloads = map(pack, messages)
    echo_out, size = free_endpoint(), len(payloads) // _BLOCKS
    with (
        Feed() as ours,
        Feed() as bare,
        Daemon(ours.endpoint) as daemon,
        Process(bare.endpoint, echo_out, command=(sys.executable, "-m", "tests.benchmarks.echo")),
        Process(f"http://{daemon.address}/metrics", command=(sys.executable, "-c", SCRAPER)),
    ):
        clients = {
            "daemon": _Client(ours, daemon.publish, first),
            "echo": _Client(bare, echo_out, first),
        }
        for start in range(0, _BLOCKS * size, size):
            for client in clients.values():
                client.run(payloads[start : start + size], per_second)
        result = {name: percentiles(client.seconds) for name, client in clients.items()}
        return result | {"megabytes": daemon.megabytes(), "per_second": per_second}


def start_up(message):
    """Seconds to ready, and megabytes with one chain: with an empty cache, then a warm one."""
    results = {}
    with tempfile.TemporaryDirectory() as cache:
        for name in ("first", "later"):
            started = perf_counter()
            with Feed() as feed, Daemon(feed.endpoint, env={"NGARCH_CACHE_DIR": cache}) as daemon:
                seconds = perf_counter() - started
                _Client(feed, daemon.publish, pack(message))
                results[name] = {"seconds": seconds, "megabytes": daemon.megabytes()}
    return results
