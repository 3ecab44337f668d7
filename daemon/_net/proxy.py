"""Several daemons' outputs as one feed. It keeps no state: for the latest, it asks them."""

import time
from collections.abc import Callable, Sequence

import zmq

from ngarch.daemon._net.fanout import Fanout
from ngarch.daemon._net.link import Link, Trouble
from ngarch.daemon._net.sockets import Network

_TEND_MS, _BATCH = 20, 64


def merge(
    network: Network,
    shards: Sequence[str],
    front: Fanout,
    stopped: Callable[[], bool],
    warn: Callable[[str, Trouble], object],
) -> None:
    links, due = [Link(network, shard, (), {}) for shard in shards], 0.0
    while not stopped():
        poller = zmq.Poller()
        for link in links:
            poller.register(link.socket, zmq.POLLIN)
        poller.poll(_TEND_MS)
        for link in links:
            for _ in range(_BATCH):
                if not link.ready():
                    break
                if len(frames := link.socket.recv_multipart()) == 2:
                    front.send(*frames)
        if (now := time.monotonic()) >= due:
            due, known = now + _TEND_MS / 1000, set(front.prefixes)
            again = known.intersection(front.listen() or ()) | front.tend().missed
            for link in links:
                if trouble := link.tend():
                    warn(link.endpoint, trouble)
                link.subscribe(front.prefixes)
                link.ask_again(again)
