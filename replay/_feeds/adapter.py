"""All that an adapter must do: connect once, and tell a `Sink` what the vendor says.

Batching, snapshots, reconnecting, metrics and the socket are not its concern.
"""

import time
from collections import deque
from collections.abc import Hashable
from enum import Enum, auto
from typing import NamedTuple, Protocol

from ngarch.daemon._vocabulary import Exercise


class Listing(NamedTuple):
    symbol: str
    expiry_ns: int
    strike: float
    is_call: bool
    in_underlying: bool = False
    """Whether its premium is a share of the spot, and not money."""
    exercise: Exercise | None = None
    """Only where the symbol's name would mislead."""


class Listed(NamedTuple):
    key: Hashable
    listing: Listing | None


class Spot(NamedTuple):
    symbol: str
    price: float


class Clock(NamedTuple):
    ts_ns: int


class Mark(Enum):
    READY = auto()
    WITHDRAWN = auto()
    CUT = auto()


Quote = tuple[Hashable, int, float, float]
"""The vendor's key for a contract, its time in nanoseconds, the bid and the ask. No price is 0."""


class Sink:
    """May be called from any one thread."""

    def __init__(self) -> None:
        self.news: deque[Quote | Listed | Spot | Clock | Mark] = deque()
        self.quote = self.news.append
        """Takes a `Quote`. It may come before its contract is listed."""
        self.heard_at = time.monotonic()

    def list(self, key: Hashable, listing: Listing | None) -> None:
        """None takes it away. A contract has one key, so a new one replaces the old."""
        self.news.append(Listed(key, listing))

    def spot(self, symbol: str, price: float) -> None:
        self.news.append(Spot(symbol, price))

    def clock(self, ts_ns: int) -> None:
        """The vendor's present time, from anything but a quote."""
        self.news.append(Clock(ts_ns))

    def withdraw(self) -> None:
        """No quote so far can be trusted to stand. The listings do."""
        self.news.append(Mark.WITHDRAWN)

    def ready(self) -> None:
        """The book has been built, and is the present market. Nothing is published before."""
        self.news.append(Mark.READY)

    def heartbeat(self) -> None:
        self.heard_at = time.monotonic()


class Adapter(Protocol):
    def stream(self, sink: Sink, silence_seconds: float) -> None:
        """Makes one connection, lists every contract afresh, and runs until that fails.

        Raises `InputError` for what no retry could mend, and `ConnectionError` for the rest,
        including `silence_seconds` without a word.
        """
