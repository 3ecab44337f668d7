"""A vendor's present book, and the messages that keep a daemon's the same."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from operator import itemgetter
from typing import Any

import numpy as np

from ngarch.daemon._vocabulary import Message
from ngarch.daemon._wire import quote_message, topic
from ngarch.replay._feeds.adapter import Clock, Listed, Listing, Mark, Quote, Sink, Spot

_NO_QUOTE: Quote = None, 0, 0.0, 0.0
_PRESENT_SECONDS = 60.0  # A symbol whose newest quote is older than this is not a live market.
_HALT_NS = 300 * 10**9  # The shortest halt. Quotes from before so long a silence have not stood.


class Board:
    def __init__(self, snapshot_seconds: float) -> None:
        self._snapshot_seconds = snapshot_seconds
        self._sent: Counter[str] = Counter()
        self.quotes_read = self.snapshots = self.updates = 0
        self._clear()

    def _clear(self) -> None:
        """A quote from before a cut is never sent again."""
        self.ready, self._ts_ns, self._clock_ns = False, 0, 0
        self._listings: dict[Hashable, Listing] = {}
        self._keys: dict[Listing, Hashable] = {}
        self._chains: dict[str, dict[Hashable, Listing]] = defaultdict(dict)
        self._spots: dict[str, float] = {}
        self._withdraw()

    def _withdraw(self) -> None:
        self._quotes: dict[Hashable, Quote] = {}
        self._changed: dict[Hashable, Quote] = {}  # Newer than those.
        self._newest_ns: dict[str, int] = defaultdict(int)
        self._changed_at: dict[str, float] = {}  # On our own clock, for a vendor that tells none.
        self._snapshot_due: dict[str, float] = {}

    def __len__(self) -> int:
        return len(self._listings)

    def drain(self, sink: Sink) -> bool:
        """Takes the news so far. True if there was a quote among it."""
        take: Callable[[], Any] = sink.news.popleft
        count, changed, latest, others = len(sink.news), self._changed, self._ts_ns, 0
        for _ in range(count):
            if type(item := take()) is tuple:
                changed[item[0]] = item
                if item[1] > latest:
                    latest = item[1]
            else:
                self._ts_ns, others = latest, others + 1
                self._note(item)
                changed, latest = self._changed, self._ts_ns
        self._ts_ns, self.quotes_read = latest, self.quotes_read + count - others
        return count > others

    def _note(self, item: Listed | Spot | Clock | Mark) -> None:
        if item is Mark.CUT:
            self._clear()
        elif item is Mark.WITHDRAWN:
            self._withdraw()
        elif item is Mark.READY:
            self.ready = True
        elif isinstance(item, Clock):
            self._clock_ns = item.ts_ns
        elif isinstance(item, Spot):
            self._spots[item.symbol] = item.price
        elif self._listings.get(item.key) != item.listing:
            self._delist(item.key)
            if new := item.listing:
                self._delist(self._keys.get(new))
                self._listings[item.key] = self._chains[new.symbol][item.key] = new
                self._keys[new] = item.key

    def _delist(self, key: Hashable) -> None:
        if old := self._listings.pop(key, None):
            del self._keys[old], self._chains[old.symbol][key]
            self._quotes.pop(key, None)
            self._changed.pop(key, None)
            self._snapshot_due.pop(old.symbol, None)

    def messages(self, now: float, joined: tuple[bytes, ...]) -> Iterator[tuple[str, Message]]:
        """For each symbol that has changed, or whose topic begins with one of `joined`.

        A snapshot that is due waits for a change, so that a quiet vendor never looks alive.
        """
        if not (self.ready and self._ts_ns):
            return
        changes, newest_ns = self._take_changes(), self._newest_ns
        self._changed_at |= dict.fromkeys(changes, now)
        greeted = {name for name in self._chains if topic("quotes", name).startswith(joined)}
        for symbol in changes.keys() | greeted:
            behind = (max(self._ts_ns, self._clock_ns) - newest_ns[symbol]) / 1e9
            if max(behind, now - self._changed_at.get(symbol, now)) > _PRESENT_SECONDS:
                self._snapshot_due.pop(symbol, None)
                continue
            snapshot = symbol in greeted or now >= self._snapshot_due.get(symbol, now)
            if snapshot:
                for key, each in list(self._chains[symbol].items()):
                    if each.expiry_ns <= self._ts_ns:
                        self._delist(key)
                self._snapshot_due[symbol] = now + self._snapshot_seconds
            if keys := list(self._chains[symbol]) if snapshot else changes[symbol]:
                self.snapshots = self.snapshots + snapshot
                self.updates = self.updates + 1 - snapshot
                yield symbol, self._message(symbol, keys, snapshot)

    def _take_changes(self) -> dict[str, list[Hashable]]:
        """The keys that have changed, by symbol."""
        changes, listings = defaultdict[str, list[Hashable]](list), self._listings
        for key in self._changed:
            if listing := listings.get(key):
                changes[listing.symbol].append(key)
        for symbol, keys in changes.items():
            newest_ns = max(map(itemgetter(1), map(self._changed.__getitem__, keys)))
            if newest_ns - self._newest_ns[symbol] > _HALT_NS and self._newest_ns[symbol]:
                for key in self._chains[symbol]:
                    self._quotes.pop(key, None)
                self._snapshot_due.pop(symbol, None)
            self._newest_ns[symbol] = max(self._newest_ns[symbol], newest_ns)
        self._quotes |= self._changed
        self._changed.clear()
        return changes

    def _message(self, symbol: str, keys: Iterable[Hashable], snapshot: bool) -> Message:
        listings = (self._listings[key] for key in keys)
        _, expiry_ns, strike, is_call, in_underlying, exercise = zip(*listings, strict=True)
        spot = self._spots.get(symbol)
        prices = np.array([self._quotes.get(key, _NO_QUOTE)[2:] for key in keys])
        bid, ask = prices.T * np.where(in_underlying, spot or math.nan, 1.0)
        self._sent[symbol] += 1
        header = {
            "seq": self._sent[symbol],
            "ts_ns": self._ts_ns,
            "snapshot": snapshot,
            "spot": spot,
            "exercise": exercise[0],
        }
        rows = {"expiry_ns": expiry_ns, "strike": strike, "is_call": is_call}
        return quote_message(header | rows | {"bid": np.nan_to_num(bid), "ask": np.nan_to_num(ask)})
