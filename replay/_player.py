"""Plays ticks onto a feed, on a schedule that a late tick does not shift."""

import math
import time
from collections.abc import Callable, Iterable

from ngarch.daemon._net.publisher import Outlet
from ngarch.replay._source import Tick

_SUBSCRIBE_SECONDS = 1.0  # After the first subscriber, for the other shards to join.


def play(
    ticks: Iterable[Tick],
    outlet: Outlet,
    *,
    speed: float = math.inf,
    per_second: float = math.inf,
    stopped: Callable[[], bool] = bool,
) -> int:
    """At `speed` times the ticks' own pace, or so many a second. Returns how many were sent."""
    sent, last_ns, due, deadline = 0, None, 0.0, 0.0
    seen: set[bytes] = set()
    for at_ns, frames in ticks:
        if last_ns is None:
            deadline = time.monotonic() + _SUBSCRIBE_SECONDS
        if frames[0] not in seen or not sent % 64:  # Also keeps the socket's notices read.
            seen.add(frames[0])
            outlet.wait_for(frames[0], deadline)
        if last_ns is None:
            due = time.monotonic()
        else:
            due += max(at_ns - last_ns, 0) / 1e9 / speed + 1 / per_second
        if (wait := due - time.monotonic()) > 0:
            time.sleep(wait)
        if stopped():
            break
        outlet.send(frames)
        sent, last_ns = sent + 1, at_ns
    return sent
