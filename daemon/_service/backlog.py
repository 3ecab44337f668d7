"""Messages that wait for their symbol: it is new, or in the middle of a long fit."""

from typing import NamedTuple

_MOST_BYTES = 256 * 2**20
_BYTES_A_MESSAGE = 300  # Beyond its payload.


class Held(NamedTuple):
    payload: bytes | None
    """None where the connection was lost."""
    received: float


class Backlog:
    def __init__(self) -> None:
        self._held: dict[str, list[Held]] = {}
        self.symbols = self._held.keys()
        """Longest waiting first."""
        self._bytes = 0

    @property
    def is_full(self) -> bool:
        return self._bytes > _MOST_BYTES

    def hold(self, symbol: str, message: Held) -> None:
        self._held.setdefault(symbol, []).append(message)
        self._bytes += _size(message)

    def release(self, symbol: str) -> list[Held]:
        messages = self._held.pop(symbol, [])
        self._bytes -= sum(map(_size, messages))
        return messages


def _size(message: Held) -> int:
    return len(message.payload or b"") + _BYTES_A_MESSAGE
