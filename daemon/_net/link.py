"""A subscription to a bound socket, which mends itself.

libzmq reconnects after a lost connection, but never after a refused handshake or a frame over its
size limit. Its monitor shows those as a disconnection with no retry, and the cure is a new socket.
"""

import math
import time
from collections.abc import Iterable
from enum import StrEnum

import zmq

from ngarch.daemon._net.names import Resolver
from ngarch.daemon._net.sockets import Monitor, Network, SocketOptions, connect

_EVENTS = zmq.Event.HANDSHAKE_SUCCEEDED | zmq.Event.DISCONNECTED | zmq.Event.CONNECT_RETRIED
_GRACE_SECONDS = 0.2
_NOW, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)
# Subscriptions are sent as messages, and any beyond the sender's high-water mark are dropped.
_OPTIONS: SocketOptions = {zmq.SNDHWM: 0, zmq.CONNECT_TIMEOUT: 5000}


class Trouble(StrEnum):
    OVERSIZED = "the connection was cut by a frame far over the size limit"
    HANDSHAKE = "the handshake was refused: check the endpoint, and the keys on both sides"
    NO_ADDRESS = "the host's name does not resolve"


class Link:
    def __init__(
        self, network: Network, endpoint: str, prefixes: Iterable[bytes], options: SocketOptions
    ) -> None:
        self.endpoint, self._network, self._options = endpoint, network, _OPTIONS | options
        self._prefixes = set(prefixes)
        self._resolver = Resolver(endpoint)
        self._open(self._resolver.first())

    def _open(self, address: str | None) -> None:
        self.socket = self._network.subscriber(address or "", self._options)
        self._monitor = Monitor(self.socket, _EVENTS)
        for prefix in self._prefixes:
            self.socket.subscribe(prefix)
        if address:
            connect(self.socket, address)
        self._address, self._failing = address, address is None
        self.connected = self._was_connected = False
        self._given_up_at = math.inf

    def subscribe(self, prefixes: Iterable[bytes]) -> None:
        """Replaces the subscriptions."""
        old, self._prefixes = self._prefixes, set(prefixes)
        for prefix in self._prefixes - old:
            self.socket.subscribe(prefix)
        for prefix in old - self._prefixes:
            self.socket.unsubscribe(prefix)

    def ask_again(self, prefixes: Iterable[bytes]) -> None:
        """Has the peer see these as new subscriptions, so that it sends its latest."""
        for prefix in prefixes:
            self.socket.subscribe(prefix)
            self.socket.unsubscribe(prefix)

    def ready(self) -> bool:
        return bool(self.socket.get(_NOW) & _READABLE)  # type: ignore[operator]

    def tend(self) -> Trouble | None:
        """Call often. It may replace `socket`, though never one with a message still to be read."""
        for event, _ in self._monitor.events():
            self._was_connected = self.connected
            self.connected = event == zmq.Event.HANDSHAKE_SUCCEEDED
            self._failing = event == zmq.Event.CONNECT_RETRIED
            dropped = event == zmq.Event.DISCONNECTED
            self._given_up_at = time.monotonic() + _GRACE_SECONDS if dropped else math.inf
        if time.monotonic() >= self._given_up_at and not self.ready():
            trouble = Trouble.OVERSIZED if self._was_connected else Trouble.HANDSHAKE
            self._reopen(self._address)
            return trouble
        if self._failing and not self.ready():
            try:
                if (address := self._resolver.after(self._address)) != self._address:
                    self._reopen(address)
            except OSError:
                return Trouble.NO_ADDRESS
        return None

    def _reopen(self, address: str | None) -> None:
        self._monitor.close()
        self.socket.close()
        self._open(address)
