"""Slow work, kept off a loop that must not wait for it."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

Result = TypeVar("Result")


def in_background(work: Callable[[], Result]) -> Future[Result]:
    """Unlike an executor's, its thread does not hold up the process's exit."""

    def run(future: Future[Result]) -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)
            del future  # The error's traceback holds this frame.

    future: Future[Result] = Future()
    threading.Thread(target=run, args=[future], daemon=True).start()
    return future
