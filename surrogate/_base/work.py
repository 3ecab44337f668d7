"""Work that can be done at once, or a little on each tick."""

from collections.abc import Generator
from typing import TypeVar, cast
from weakref import WeakSet

Result = TypeVar("Result")

Work = Generator[None, None, Result]
"""It pauses after each small piece, and returns its result at the end."""


def advance(work: Work[Result]) -> Result | None:
    """Does one piece. Returns the result if that was the last."""
    try:
        next(work)
    except StopIteration as done:
        return cast(Result, done.value)
    return None


def finish(work: Work[Result]) -> Result:
    while (result := advance(work)) is None:
        pass
    return result


class Pool:
    """Bounds how much work is in hand at once, and so the memory that it holds."""

    def __init__(self, size: int) -> None:
        self._size, self._in_hand = size, WeakSet[object]()

    @property
    def has_room(self) -> bool:
        return len(self._in_hand) < self._size

    def admit(self, work: Work[Result]) -> Work[Result]:
        """It has its place until nothing refers to it."""
        self._in_hand.add(work)
        return work
