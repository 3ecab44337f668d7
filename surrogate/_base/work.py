"""Work that can be done at once, or a piece at a time.

It is counted and never timed, so that the same inputs always get the same results. The counts are
scaled so that 1 takes about a microsecond.
"""

import math
from collections.abc import Generator
from typing import TypeVar, cast
from weakref import WeakSet

Result = TypeVar("Result")

Work = Generator[float, None, Result]
"""It pauses after each piece with that piece's count, and returns its result at the end."""


def finish(work: Work[Result]) -> Result:
    try:
        while True:
            next(work)
    except StopIteration as done:
        return cast(Result, done.value)


def one_piece(work: Work[Result]) -> Work[Result | None]:
    """Of some longer work. It returns the result once there is one."""
    try:
        yield next(work)
    except StopIteration as done:
        return cast(Result, done.value)
    return None


class Budget:
    """The work that may yet be begun. Whoever drives the work takes each piece off."""

    def __init__(self) -> None:
        self.left = math.inf

    @property
    def is_spent(self) -> bool:
        return self.left <= 0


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
