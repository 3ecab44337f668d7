"""Reads a daemon's output from Python."""

import os
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import zmq

from ngarch.daemon._net.sockets import Network, connect
from ngarch.daemon._options import PUBLISH, Keys
from ngarch.daemon._vocabulary import Message
from ngarch.daemon._wire import decode_output, topic
from ngarch.surrogate._base.errors import InputError

KINDS = ("fit", "prices", "heartbeat")


class Event(NamedTuple):
    kind: str
    """`fit`, `prices` or `heartbeat`."""
    message: Message
    """The message's fields; columns are NumPy arrays."""
    missed: int
    """Messages of this topic that were lost just before this one."""
    restarted: bool
    """Whether the daemon has restarted since the last message of this topic."""


class Subscriber:
    """Iterate over it for `Event`s: first the current state of each symbol, then each new one."""

    def __init__(
        self,
        endpoint: str = PUBLISH,
        *,
        symbols: Iterable[str] = (),
        kinds: Iterable[str] = ("fit", "prices"),
        key: str | os.PathLike[str] | None = None,
        server_key: str | os.PathLike[str] | None = None,
    ) -> None:
        """Subscribes to every symbol unless some are named. The keys are files, for CURVE."""
        names = [symbols] if isinstance(symbols, str) else list(symbols)
        topics = []
        for kind in [kinds] if isinstance(kinds, str) else kinds:
            if kind not in KINDS:
                raise InputError(f"kinds are {', '.join(KINDS)}, not {kind!r}")
            named = names and kind != "heartbeat"
            topics += [topic(kind, name) for name in names] if named else [f"{kind}/".encode()]
        self._network = Network(Keys.parse({"key": key, "server_key": server_key}))
        self._socket = self._network.subscriber(zmq.SUB, endpoint, {})
        for prefix in topics:
            self._socket.subscribe(prefix)
        try:
            connect(self._socket, endpoint)
        except InputError:
            self.close()
            raise
        self._latest: dict[bytes, tuple[object, int]] = {}

    def receive(self, timeout: float | None = None) -> Event | None:
        """The next event, or None after `timeout` seconds without one."""
        deadline = time.monotonic() + (timeout or 0)
        while self._socket.poll(None if timeout is None else _milliseconds_until(deadline)):
            name, payload = self._socket.recv_multipart()
            message = decode_output(payload)
            run, seq = message.get("run"), message["seq"]
            last_run, last_seq = self._latest.get(name, (run, seq - 1))
            if run == last_run and seq == last_seq:
                continue  # Sent again for a subscriber that joined later.
            self._latest[name] = run, seq
            restarted = run != last_run or seq < last_seq
            missed = 0 if restarted else seq - last_seq - 1
            return Event(name.partition(b"/")[0].decode(), message, missed, restarted)
        return None

    def __iter__(self) -> Iterator[Event]:
        while event := self.receive():
            yield event

    def close(self) -> None:
        self._network.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _milliseconds_until(deadline: float) -> int:
    return max(round(1000 * (deadline - time.monotonic())), 0)
