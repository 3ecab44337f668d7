"""The output feed: answers, heartbeats, and the current state for whoever lacks it."""

import secrets
import time
from collections.abc import Container, Iterable
from itertools import islice

from ngarch.daemon._engine.tick.result import MESSAGES, Answer
from ngarch.daemon._net.fanout import Fanout
from ngarch.daemon._service.logs import log
from ngarch.daemon._vocabulary import WIRE_VERSION
from ngarch.daemon._wire import encoder, topic

_FEW_PREFIXES = 100
_RESENT_AT_ONCE, _RESEND_SECONDS = 64, 0.01
_PATIENCE_SECONDS = 0.5  # That the latest state waits for room in a full queue.


class Output:
    """Never waits: a subscriber whose queue is full loses messages, and later gets the latest.

    A message is made only once someone subscribes to its topic.
    """

    def __init__(self, fanout: Fanout, name: str, columns: str) -> None:
        self._fanout, self._name = fanout, name
        self._run = {"run": secrets.token_hex(8)}
        self._beats = 0
        self._answers: dict[str, Answer] = {}
        self._topics: dict[bytes, tuple[str, str]] = {}  # The kind and symbol of each.
        self._wanted: dict[str, list[bytes]] = {}  # By symbol, until the subscriptions change.
        self._subscribed: set[bytes] = set()
        self._owed: dict[bytes, None] = {}
        self._unblocked_at = 0.0
        self.set_columns(columns)

    def set_columns(self, columns: str) -> None:
        self._pack = encoder(columns)

    def publish(self, symbol: str, answer: Answer) -> None:
        """It looks for new subscribers after sending to the known ones, and then serves those."""
        self._answers[symbol] = answer
        sent = self._wanted_of(symbol)
        self._send(sent)
        if self._listen():
            self._send([name for name in self._wanted_of(symbol) if name not in sent])

    def _wanted_of(self, symbol: str) -> list[bytes]:
        if symbol not in self._wanted:
            names = {topic(kind, symbol): (kind, symbol) for kind in MESSAGES}
            self._topics |= names
            self._wanted[symbol] = _beginning(names, self._fanout.prefixes)
        return self._wanted[symbol]

    def _send(self, names: list[bytes]) -> None:
        for name in names:
            self._owed.pop(name, None)
            if payload := self._payload(name):
                self._fanout.send(name, payload)

    def forget(self, symbol: str) -> None:
        self._answers.pop(symbol, None)
        self._wanted.pop(symbol, None)
        for kind in MESSAGES:
            self._topics.pop(topic(kind, symbol), None)
            self._owed.pop(topic(kind, symbol), None)

    def heartbeat(self, feed_connected: bool) -> None:
        self._beats += 1
        beat = {"v": WIRE_VERSION, "name": self._name, "seq": self._beats} | self._run
        state = {
            "wall_ns": time.time_ns(),
            "symbols": len(self._answers),
            "feed_connected": feed_connected,
        }
        self._fanout.send(topic("heartbeat", self._name), self._pack(beat | state))

    def tend(self, pending: Container[str]) -> int:
        """Sends the latest again to those who joined or fell behind. Returns how many were cut.

        The `pending` symbols have new quotes, and will send a newer answer instead.
        """
        self._listen()
        news, now = self._fanout.tend(), time.monotonic()
        if self._subscribed or news.missed:
            owed = self._subscribed | news.missed
            self._owed |= dict.fromkeys(_beginning(self._topics, owed))
            self._subscribed = set()
        for name in list(islice(self._owed, _RESENT_AT_ONCE)):
            payload = self._topics[name][1] not in pending and self._payload(name)
            if payload and not self._fanout.offer(name, payload):
                if now < self._unblocked_at + _PATIENCE_SECONDS:
                    return news.cut
                self._fanout.send(name, payload)
            del self._owed[name]
            if time.monotonic() > now + _RESEND_SECONDS:
                break
        self._unblocked_at = now
        return news.cut

    def _listen(self) -> bool:
        """True if the subscriptions have changed."""
        if (subscribed := self._fanout.listen()) is not None:
            self._subscribed.update(subscribed)
            self._wanted.clear()
        return subscribed is not None

    def _payload(self, name: bytes) -> bytes | None:
        kind, symbol = self._topics[name]
        try:
            return self._pack(MESSAGES[kind](self._answers[symbol]) | self._run)
        except Exception:
            log.exception("message not made", kind=kind, symbol=symbol)
            return None


def _beginning(names: Iterable[bytes], prefixes: set[bytes]) -> list[bytes]:
    if len(prefixes) <= _FEW_PREFIXES:
        few = tuple(prefixes)
        return [name for name in names if name.startswith(few)]
    return [name for name in names if any(name[:n] in prefixes for n in range(len(name) + 1))]
