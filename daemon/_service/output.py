"""The output feed: answers, heartbeats, and the current state for whoever joins late."""

import secrets
import time
from itertools import islice

import zmq

from ngarch.daemon._engine.result import Answer
from ngarch.daemon._net.sockets import Socket
from ngarch.daemon._vocabulary import WIRE_VERSION
from ngarch.daemon._wire import encoder, topic

_MORE = int(zmq.SNDMORE)
_SUBSCRIPTIONS_AT_ONCE = 1000
_RESENT_AT_ONCE = 64  # All the symbols at once could overflow a subscriber's queue.


class Output:
    """Never waits: a subscriber whose queue is full loses messages, and no one else notices."""

    def __init__(self, socket: Socket, name: str, columns: str) -> None:
        self._socket, self._name = socket, name
        self._run = {"run": secrets.token_hex(8)}
        self._beats = 0
        self._topics: dict[str, tuple[bytes, bytes]] = {}
        self._latest: dict[bytes, bytes] = {}
        self._owed: dict[bytes, None] = {}
        self.set_columns(columns)

    def set_columns(self, columns: str) -> None:
        self._pack = encoder(columns)

    def publish(self, symbol: str, answer: Answer) -> None:
        if symbol not in self._topics:
            self._topics[symbol] = topic("fit", symbol), topic("prices", symbol)
        fit_topic, prices_topic = self._topics[symbol]
        fit = self._latest[fit_topic] = self._pack(answer.fit_message() | self._run)
        prices = self._latest[prices_topic] = self._pack(answer.prices_message() | self._run)
        self._send(fit_topic, fit)
        self._send(prices_topic, prices)

    def forget(self, symbol: str) -> None:
        for name in self._topics.pop(symbol, ()):
            del self._latest[name]

    def heartbeat(self, feed_connected: bool) -> None:
        self._beats += 1
        beat = {"v": WIRE_VERSION, "name": self._name, "seq": self._beats} | self._run
        state = {
            "wall_ns": time.time_ns(),
            "symbols": len(self._topics),
            "feed_connected": feed_connected,
        }
        self._send(topic("heartbeat", self._name), self._pack(beat | state))

    def welcome(self) -> None:
        """Sends the latest message of each topic that was newly subscribed to, once."""
        prefixes = []
        for _ in range(_SUBSCRIPTIONS_AT_ONCE):
            if not self._socket.poll(0):
                break
            note = self._socket.recv()
            if note[:1] == b"\1":
                prefixes.append(note[1:])
        if wanted := tuple(prefixes):
            self._owed |= dict.fromkeys(name for name in self._latest if name.startswith(wanted))
        for name in list(islice(self._owed, _RESENT_AT_ONCE)):
            del self._owed[name]
            if name in self._latest:
                self._send(name, self._latest[name])

    def _send(self, name: bytes, payload: bytes) -> None:
        self._socket.send(name, _MORE)
        self._socket.send(payload)
