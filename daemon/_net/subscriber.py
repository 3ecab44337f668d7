"""Reads a daemon's output from Python."""

import logging
import math
import os
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

from ngarch.daemon._net.link import Link, Trouble
from ngarch.daemon._net.sockets import Network
from ngarch.daemon._options import PUBLISH, Keys
from ngarch.daemon._vocabulary import Message
from ngarch.daemon._wire import decode_output, topic
from ngarch.surrogate._base.errors import InputError

KINDS = ("fit", "prices", "greeks", "surface", "smile", "heartbeat")

_TEND_SECONDS = 0.1
_log = logging.getLogger("ngarch")


class Event(NamedTuple):
    kind: str
    """`fit`, `prices`, `greeks`, `surface`, `smile` or `heartbeat`."""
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
        try:
            self._link = Link(self._network, endpoint, topics, {})
        except InputError:
            self.close()
            raise
        self._latest: dict[bytes, tuple[object, int]] = {}
        self._trouble: Trouble | None = None

    def receive(self, timeout: float | None = None) -> Event | None:
        """The next event, or None after `timeout` seconds without one."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while self._wait(deadline):
            name, payload = self._link.socket.recv_multipart()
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

    def _wait(self, deadline: float) -> bool:
        link = self._link
        while not link.ready():
            if (trouble := link.tend()) and trouble != self._trouble:
                _log.warning("%s: %s; trying again", link.endpoint, trouble)
            self._trouble = None if link.connected else trouble or self._trouble
            if (left := deadline - time.monotonic()) <= 0:
                return False
            link.socket.poll(math.ceil(1000 * min(left, _TEND_SECONDS)))
        return True

    def __iter__(self) -> Iterator[Event]:
        while event := self.receive():
            yield event

    def close(self) -> None:
        self._network.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
