"""Work that can be done at once, or a little on each tick."""

from collections.abc import Generator
from typing import TypeVar, cast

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
