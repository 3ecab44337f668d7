"""Host names to addresses, on a thread of their own.

libzmq would look a name up on its one I/O thread, holding up every other connection, and would
find only IPv4 addresses or only IPv6 ones.
"""

import re
import socket
import time
from concurrent.futures import Future, wait
from contextlib import suppress

from ngarch.daemon._net.threads import in_background

_NAMED = re.compile(r"tcp://((?=.*[a-z].*:)[\w.-]+):(\d+)", re.IGNORECASE)
_FIRST_WAIT_SECONDS, _RETRY_SECONDS = 0.02, 0.5


class Resolver:
    """Gives an endpoint's addresses in turn. One with no name in it is its own only address."""

    def __init__(self, endpoint: str) -> None:
        self._endpoint, self._name = endpoint, _NAMED.fullmatch(endpoint)
        self._lookup: Future[list[str]] | None = None
        self._due = 0.0

    def first(self) -> str | None:
        """None if it is not known at once."""
        if not self._name:
            return self._endpoint
        self._lookup = in_background(self._look_up)
        wait([self._lookup], _FIRST_WAIT_SECONDS)
        with suppress(OSError):
            return self.after(None)
        return None

    def after(self, failing: str | None) -> str | None:
        """The address to try next, which is `failing` until a new lookup has ended. Never waits."""
        if self._lookup is None:
            if self._name and time.monotonic() >= self._due:
                self._lookup = in_background(self._look_up)
            return failing
        if not self._lookup.done():
            return failing
        lookup, self._lookup, self._due = self._lookup, None, time.monotonic() + _RETRY_SECONDS
        found = lookup.result()
        return found[(found.index(failing) + 1) % len(found) if failing in found else 0]

    def _look_up(self) -> list[str]:
        assert self._name
        host, port = self._name.groups()
        try:
            found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
        except UnicodeError as error:
            raise OSError(str(error)) from None
        hosts = sorted({str(entry[4][0]) for entry in found}, key=lambda at: (":" in at, at))
        return [f"tcp://[{at}]:{port}" if ":" in at else f"tcp://{at}:{port}" for at in hosts]
