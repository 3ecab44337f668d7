"""The quote feed's receiving end, which mends itself."""

import math
import time
from collections.abc import Iterable

import zmq
from zmq.utils.monitor import recv_monitor_message

from ngarch.daemon._net.sockets import Network, SocketOptions, connect
from ngarch.daemon._wire import topic

_EVENTS = zmq.Event.HANDSHAKE_SUCCEEDED | zmq.Event.DISCONNECTED | zmq.Event.CONNECT_RETRIED
_GRACE_SECONDS = 0.2
_NOW, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)
_MOST_FRAMES = 8  # Kept of one message; any more are read and dropped.

WAIT_MS = 20
"""How long `receive` waits, and so how late anything else that its thread does can be."""


class Inlet:
    """After a frame over its size limit, or a failed handshake, a SUB never connects again.

    Its monitor shows that as a disconnection with no retry, and the cure is a new socket.
    """

    def __init__(
        self, network: Network, endpoint: str, symbols: Iterable[str], queue: int, frame_bytes: int
    ) -> None:
        self._network, self._endpoint = network, endpoint
        # A frame a little over the limit arrives, and is refused by name with nothing else lost.
        self._options: SocketOptions = {
            zmq.RCVHWM: queue,
            zmq.MAXMSGSIZE: 2 * frame_bytes,
            zmq.RCVTIMEO: WAIT_MS,
        }
        self._topics = _topics(symbols)
        self._open()

    def _open(self) -> None:
        self._socket = self._network.subscriber(zmq.SUB, self._endpoint, self._options)
        self._monitor = self._socket.get_monitor_socket(_EVENTS)
        for prefix in self._topics:
            self._socket.subscribe(prefix)
        connect(self._socket, self._endpoint)
        self.connected = self._was_connected = False
        self._given_up_at = math.inf

    def subscribe(self, symbols: Iterable[str]) -> None:
        """Changes the symbols; none means all."""
        old, self._topics = self._topics, _topics(symbols)
        for prefix in self._topics - old:
            self._socket.subscribe(prefix)
        for prefix in old - self._topics:
            self._socket.unsubscribe(prefix)

    def ready(self) -> bool:
        return bool(self._socket.get(_NOW) & _READABLE)  # type: ignore[operator]

    def receive(self) -> list[bytes] | None:
        """The frames of the next message, or None if none comes within `WAIT_MS`."""
        try:
            frame = self._socket.recv(copy=False)
        except zmq.Again:
            return None
        frames = [frame.bytes]
        while frame.more:
            frame = self._socket.recv(copy=False)
            if len(frames) < _MOST_FRAMES:
                frames.append(frame.bytes)
        return frames

    def tend(self) -> str | None:
        """Call often. On replacing a dead socket, returns "oversized" or "handshake"."""
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            self._was_connected, self.connected = (
                self.connected,
                event == zmq.Event.HANDSHAKE_SUCCEEDED,
            )
            dropped = event == zmq.Event.DISCONNECTED
            self._given_up_at = time.monotonic() + _GRACE_SECONDS if dropped else math.inf
        if time.monotonic() < self._given_up_at or self.ready():
            return None
        cause = "oversized" if self._was_connected else "handshake"
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._socket.close()
        self._open()
        return cause


def _topics(symbols: Iterable[str]) -> set[bytes]:
    return {topic("quotes", symbol) for symbol in symbols} or {b"quotes/"}
