"""Feeds a daemon from Python."""

import os
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Self

import zmq
from numpy.typing import ArrayLike

from ngarch.daemon._conventions.expiries import with_instants
from ngarch.daemon._engine.book.quotes import QuoteDecoder
from ngarch.daemon._net.sockets import Network, SocketOptions, take_note
from ngarch.daemon._options import QUOTES, Keys, Limits
from ngarch.daemon._wire import encoder, quote_message, topic

_LINGER_MS = 5000  # To deliver what is queued when the program exits at once.


class Outlet:
    """A bound feed that knows who is listening. If `lossless`, it waits for a slow reader."""

    def __init__(
        self, endpoint: str, keys: Keys, *, lossless: bool = False, linger_ms: int = _LINGER_MS
    ) -> None:
        self.network = Network(keys)
        options: SocketOptions = {zmq.LINGER: linger_ms, zmq.XPUB_NODROP: int(lossless)}
        self._socket = self.network.publisher(endpoint, options)
        self.endpoint = self.network.bind(self._socket, endpoint)
        self._prefixes: set[bytes] = set()

    def listen(self, seconds: float) -> list[bytes]:
        """The prefixes just subscribed to, after waiting so long for one."""
        joined: list[bytes] = []
        self._socket.poll(round(1000 * seconds))
        while self._socket.poll(0):
            joined += take_note(self._socket, self._prefixes)
        return joined

    def wait_for(self, name: bytes | None, deadline: float) -> bool:
        """Whether anyone subscribes to a topic, or to any, by a time on the monotonic clock."""
        while True:
            self.listen(0.0)
            if any(name is None or name.startswith(prefix) for prefix in self._prefixes):
                return True
            if (left := deadline - time.monotonic()) <= 0:
                return False
            self._socket.poll(round(1000 * min(left, 1.0)))

    def send(self, frames: Sequence[bytes]) -> None:
        self._socket.send_multipart(frames)

    def close(self) -> None:
        self.network.close()


class Publisher:
    """Binds the quote feed and numbers each symbol's messages."""

    def __init__(
        self,
        endpoint: str = QUOTES,
        *,
        wait_seconds: float = 30.0,
        key: str | os.PathLike[str] | None = None,
        allow: Iterable[str | os.PathLike[str]] = (),
    ) -> None:
        """What is sent before a daemon subscribes is lost, so a symbol's first `publish` waits for
        one, until `wait_seconds` from now. The keys are files, for CURVE.
        """
        allowed = [allow] if isinstance(allow, str | os.PathLike) else list(allow)
        self._outlet = Outlet(endpoint, Keys.parse({"key": key, "allow": allowed}))
        self._deadline = time.monotonic() + wait_seconds
        self._sent: Counter[str] = Counter()
        self._pack = encoder()
        self._check = QuoteDecoder(Limits(max_frame_bytes=2**31, max_contracts=2**31 - 1))

    @property
    def endpoint(self) -> str:
        """As bound, with any wildcard port filled in."""
        return self._outlet.endpoint

    def publish(
        self,
        symbol: str,
        *,
        ts_ns: int,
        expiry_ns: ArrayLike,
        strike: ArrayLike,
        is_call: ArrayLike,
        bid: ArrayLike,
        ask: ArrayLike,
        spot: float | None = None,
        rate: float | None = None,
        dividend_yield: float | None = None,
        snapshot: bool = True,
        exercise: str | None = None,
        dividends: Iterable[tuple[int, float]] | None = None,
        events: Iterable[int] | None = None,
        rates: Iterable[tuple[float, float]] | None = None,
        on_futures: bool | None = None,
    ) -> bool:
        """Sends one message, and returns whether anyone subscribes to it.

        Columns broadcast. A header that the daemon would refuse raises `InputError` here.
        """
        name = topic("quotes", symbol)
        header = {"seq": self._sent[symbol] + 1, "ts_ns": ts_ns, "snapshot": snapshot}
        levels = {"spot": spot, "rate": rate, "dividend_yield": dividend_yield, "rates": rates}
        reference = {
            "exercise": exercise,
            "dividends": dividends,
            "events": events,
            "on_futures": on_futures,
        }
        rows = {
            "expiry_ns": expiry_ns,
            "strike": strike,
            "is_call": is_call,
            "bid": bid,
            "ask": ask,
        }
        payload = self._pack(
            quote_message(with_instants(header | levels | reference | rows, symbol, None))
        )
        self._check(payload)
        heard = self._outlet.wait_for(name, 0.0 if self._sent[symbol] else self._deadline)
        self._outlet.send([name, payload])
        self._sent[symbol] += 1
        return heard

    def close(self) -> None:
        """Waits up to five seconds for what is queued to be delivered."""
        self._outlet.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
