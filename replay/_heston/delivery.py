"""The ways in which live feeds send a market."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ngarch.daemon._vocabulary import Message
from ngarch.daemon._wire import QUOTE_COLUMNS
from ngarch.surrogate._base.arrays import Bools

_SNAPSHOT_EVERY = 100  # Ticks, in a feed of updates.

Ticks = Iterator[Message]


def deliver(market: Iterable[Message], kind: str, period: int) -> Ticks:
    """Every kind starts with a snapshot."""
    ticks = iter(market)
    first = next(ticks)
    yield first | {"seq": 1, "snapshot": True}
    for seq, message in enumerate(_KINDS[kind](first, ticks, period), 2):
        yield {"snapshot": True} | message | {"seq": seq}


def _update(tick: Message, rows: Bools) -> Message:
    return tick | {name: tick[name][rows] for name in QUOTE_COLUMNS} | {"snapshot": False}


def _later_expiries(tick: Message) -> Bools:
    expiries = np.unique(tick["expiry_ns"])
    return np.asarray(tick["expiry_ns"] >= expiries[len(expiries) // 2])


def _changes(last: Message, ticks: Ticks, _period: int) -> Ticks:
    for number, tick in enumerate(ticks, 1):
        changed, last = (tick["bid"] != last["bid"]) | (tick["ask"] != last["ask"]), tick
        yield _update(tick, changed) if number % _SNAPSHOT_EVERY else tick


def _rotating(first: Message, ticks: Ticks, period: int) -> Ticks:
    turn = np.random.default_rng(0).permutation(len(first["bid"])) % period
    for number, tick in enumerate(ticks):
        yield _update(tick, turn == number % period)


def _lagged(first: Message, ticks: Ticks, period: int) -> Ticks:
    """The late messages carry the time and the spot that were true of them."""
    later, held = _later_expiries(first), deque[Message]()
    for tick in ticks:
        yield _update(tick, ~later)
        held.append(_update(tick, later))
        if len(held) > period:
            yield held.popleft()


def _frozen(first: Message, ticks: Ticks, period: int) -> Ticks:
    later = _later_expiries(first)
    for number, tick in enumerate(ticks, 1):
        yield _update(tick, ~later | (number < period))


_KINDS: dict[str, Callable[[Message, Ticks, int], Ticks]] = {
    "snapshots": lambda _first, ticks, _period: ticks,
    "updates": _changes,
    "rotating": _rotating,
    "lagged": _lagged,
    "frozen": _frozen,
}
