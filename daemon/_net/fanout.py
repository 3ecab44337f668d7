"""A bound feed that never waits for a subscriber, and knows when one has missed something.

libzmq drops what a full queue cannot take, without a word, and counts its queues in messages. It
does say when a queue is first full, and the kernel says which connections have bytes waiting. From
those two follow who must be sent the latest state again, and how much memory the slow ones hold.
"""

import fcntl
import os
import socket
import struct
import termios
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, cast

import zmq

from ngarch.daemon._net.sockets import Monitor, Network, SocketOptions, take_note

_FIRST_FRAME = int(zmq.SNDMORE | zmq.DONTWAIT)
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)
_LINGER_MS = 300
_NOTES_AT_ONCE = 1000
_DRAINED_BYTES = 8192  # With less than this waiting in the kernel, libzmq holds nothing back.
_CATCH_UP_SECONDS = 0.5  # Between two rounds of sending again.
_SIOCOUTQNSD = 0x894B


class News(NamedTuple):
    missed: set[bytes]
    """Topics whose latest message a subscriber may lack, now that it has room again."""
    cut: int
    """Subscribers cut off. Each connects again by itself when it has read what it has."""


@dataclass
class _Connection:
    sent_when_drained: int
    drained_looks: int = 0
    behind: bool = False


class Fanout:
    def __init__(self, network: Network, endpoint: str, queue: int, most_bytes: int) -> None:
        self.prefixes: set[bytes] = set()
        """All that anyone subscribes to."""
        self.most_bytes = most_bytes
        options: SocketOptions = {zmq.SNDHWM: queue, zmq.LINGER: _LINGER_MS, zmq.XPUB_NODROP: 1}
        self.socket = network.publisher(endpoint, options)
        self._monitor = Monitor(self.socket, zmq.Event.ACCEPTED | zmq.Event.DISCONNECTED)
        self.endpoint = network.bind(self.socket, endpoint)
        self._unsent = _SIOCOUTQNSD if endpoint.startswith("tcp") else termios.TIOCOUTQ
        self._queue, self._sent, self._largest = queue, 0, 0
        self._connections: dict[int, _Connection] = {}
        self._at_risk: set[bytes] | None = None
        self._caught_up_at = 0.0

    def offer(self, name: bytes, payload: bytes) -> bool:
        """Sends it, unless that would be the first message that some subscriber loses."""
        try:
            self.socket.send(name, _FIRST_FRAME)
        except zmq.Again:
            return False
        self.socket.send(payload)
        self._sent += len(payload)
        self._largest = max(self._largest, len(payload))
        if self._at_risk is not None:
            self._at_risk.add(name)
        return True

    def send(self, name: bytes, payload: bytes) -> None:
        """Sends it to all who have room."""
        if not self.offer(name, payload):
            self._follow_connections()
            for connection in self._connections.values():
                connection.behind, connection.drained_looks = True, 0
            self._at_risk = self._at_risk or set()
            self.socket.set(zmq.XPUB_NODROP, 0)
            self.offer(name, payload)
            self.socket.set(zmq.XPUB_NODROP, 1)

    def tend(self) -> News:
        """Call every few hundredths of a second."""
        self._follow_connections()
        held = {}
        for descriptor, connection in self._connections.items():
            connection.drained_looks += 1
            if (waiting := self._waiting(descriptor)) < _DRAINED_BYTES:
                connection.sent_when_drained = self._sent
            else:
                queued = self._sent - connection.sent_when_drained
                held[descriptor] = waiting + min(queued, self._queue * self._largest)
                connection.drained_looks = 0
        cut = 0
        while sum(held.values()) > self.most_bytes:
            del held[descriptor := max(held, key=held.__getitem__)], self._connections[descriptor]
            with suppress(OSError), socket.socket(fileno=os.dup(descriptor)) as stuck:
                stuck.shutdown(socket.SHUT_RDWR)
            cut += 1
        return News(self._catch_up(), cut)

    def listen(self) -> list[bytes] | None:
        """If `prefixes` has changed, or someone has joined one: those just subscribed to."""
        if not self._has_note():
            return None
        subscribed: list[bytes] = []
        for _ in range(_NOTES_AT_ONCE):
            if not self._has_note():
                break
            subscribed += take_note(self.socket, self.prefixes)
        return subscribed

    def _has_note(self) -> bool:
        return bool(cast(int, self.socket.get(_EVENTS)) & _READABLE)

    def _follow_connections(self) -> None:
        for event, descriptor in self._monitor.events():
            if event == zmq.Event.ACCEPTED:
                self._connections[descriptor] = _Connection(self._sent)
            else:
                self._connections.pop(descriptor, None)

    def _waiting(self, descriptor: int) -> int:
        try:
            return int(struct.unpack("i", fcntl.ioctl(descriptor, self._unsent, bytes(4)))[0])
        except OSError:  # It has just closed.
            return 0

    def _catch_up(self) -> set[bytes]:
        if self._at_risk is None or time.monotonic() < self._caught_up_at + _CATCH_UP_SECONDS:
            return set()
        behind = [connection for connection in self._connections.values() if connection.behind]
        recovered = [connection for connection in behind if connection.drained_looks > 1]
        missed = set(self._at_risk) if recovered else set()
        for connection in recovered:
            connection.behind, self._caught_up_at = False, time.monotonic()
        if len(recovered) == len(behind):
            self._at_risk = None
        return missed
