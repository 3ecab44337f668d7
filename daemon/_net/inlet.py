"""The quote feed's receiving end."""

import zlib
from collections.abc import Iterable

import zmq

from ngarch.daemon._net.link import Link
from ngarch.daemon._net.sockets import Network, SocketOptions
from ngarch.daemon._wire import topic

_MOST_FRAMES = 8  # Kept of one message; any more are read and dropped.
_DONT_WAIT = int(zmq.DONTWAIT)

WAIT_MS = 20
"""How long `receive` waits, and so how late anything else that its thread does can be."""


class Inlet(Link):
    def __init__(
        self,
        network: Network,
        endpoint: str,
        symbols: Iterable[str],
        queue: int,
        frame_bytes: int,
        part: str = "0/1",
    ) -> None:
        self._part, self._parts = map(int, part.split("/"))
        # A frame a little over the limit arrives, and is refused by name with nothing else lost.
        options: SocketOptions = {
            zmq.RCVHWM: queue,
            zmq.MAXMSGSIZE: 2 * frame_bytes,
            zmq.RCVTIMEO: WAIT_MS,
        }
        super().__init__(network, endpoint, _topics(symbols), options)

    def follow(self, symbols: Iterable[str]) -> None:
        """Changes the symbols; none means all."""
        self.subscribe(_topics(symbols))

    def is_ours(self, name: bytes) -> bool:
        """Whether a topic's symbol hashes to our part."""
        return self._parts == 1 or zlib.crc32(name[7:-1]) % self._parts == self._part

    def receive(self, *, wait: bool = True) -> list[bytes] | None:
        """The frames of the next message; None if there is none now, or within `WAIT_MS`."""
        try:
            frame = self.socket.recv(0 if wait else _DONT_WAIT, False)
        except zmq.Again:
            return None
        frames = [frame.bytes]
        while frame.more:
            frame = self.socket.recv(0, False)
            if len(frames) < _MOST_FRAMES:
                frames.append(frame.bytes)
        return frames


def _topics(symbols: Iterable[str]) -> set[bytes]:
    return {topic("quotes", symbol) for symbol in symbols} or {b"quotes/"}
