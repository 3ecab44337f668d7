"""The output feed: answers, heartbeats, and the current state for whoever lacks it."""

import secrets
import time
from itertools import islice

from ngarch.daemon._engine.result import Answer
from ngarch.daemon._net.fanout import Fanout
from ngarch.daemon._vocabulary import WIRE_VERSION
from ngarch.daemon._wire import encoder, topic

_RESENT_AT_ONCE = 64
_PATIENCE_SECONDS = 0.5  # That the latest state waits for room in a full queue.


class Output:
    """Never waits: a subscriber whose queue is full loses messages, and later gets the latest."""

    def __init__(self, fanout: Fanout, name: str, columns: str) -> None:
        self._fanout, self._name = fanout, name
        self._run = {"run": secrets.token_hex(8)}
        self._beats = 0
        self._topics: dict[str, tuple[bytes, bytes]] = {}
        self._latest: dict[bytes, bytes] = {}
        self._owed: dict[bytes, None] = {}
        self._unblocked_at = 0.0
        self.set_columns(columns)

    def set_columns(self, columns: str) -> None:
        self._pack = encoder(columns)

    def publish(self, symbol: str, answer: Answer) -> None:
        if symbol not in self._topics:
            self._topics[symbol] = topic("fit", symbol), topic("prices", symbol)
        messages = answer.fit_message(), answer.prices_message()
        for name, message in zip(self._topics[symbol], messages, strict=True):
            payload = self._latest[name] = self._pack(message | self._run)
            self._owed.pop(name, None)
            self._fanout.send(name, payload)

    def forget(self, symbol: str) -> None:
        for name in self._topics.pop(symbol, ()):
            del self._latest[name]
            self._owed.pop(name, None)

    def heartbeat(self, feed_connected: bool) -> None:
        self._beats += 1
        beat = {"v": WIRE_VERSION, "name": self._name, "seq": self._beats} | self._run
        state = {
            "wall_ns": time.time_ns(),
            "symbols": len(self._topics),
            "feed_connected": feed_connected,
        }
        self._fanout.send(topic("heartbeat", self._name), self._pack(beat | state))

    def tend(self) -> int:
        """Sends the latest again to those who joined or fell behind. Returns how many were cut."""
        news, now = self._fanout.tend(), time.monotonic()
        if news.subscribed or news.missed:
            exact = news.missed | self._latest.keys() & news.subscribed
            partial = tuple(set(news.subscribed) - exact)
            self._owed |= {n: None for n in self._latest if n in exact or n.startswith(partial)}
        for name in list(islice(self._owed, _RESENT_AT_ONCE)):
            if not self._fanout.offer(name, self._latest[name]):
                if now < self._unblocked_at + _PATIENCE_SECONDS:
                    return news.cut
                self._fanout.send(name, self._latest[name])
            del self._owed[name]
            self._unblocked_at = now
        self._unblocked_at = now
        return news.cut
