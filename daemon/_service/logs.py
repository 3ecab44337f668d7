"""Structured logs on standard error, with a cap on how often any one event repeats."""

import os
import queue
import select
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import structlog
from structlog.typing import EventDict, Processor

from ngarch.surrogate._base.terminal import printable

_BURST, _WINDOW_SECONDS = 10, 10.0
_STDERR, _MOST_WAITING, _FLUSH_SECONDS = 2, 1000, 0.3

log = structlog.get_logger()


@dataclass
class _Window:
    opened: float
    count: int = 0


class RateLimit:
    """Passes a burst of each event and cause in a window; the next to pass counts the rest."""

    def __init__(self) -> None:
        self._windows: dict[tuple[object, object], _Window] = {}

    def __call__(self, _logger: object, _level: str, event: EventDict) -> EventDict:
        key, now = (event["event"], event.get("cause")), time.monotonic()
        window = self._windows.setdefault(key, _Window(now))
        if now - window.opened >= _WINDOW_SECONDS:
            if window.count > _BURST:
                event["suppressed"] = window.count - _BURST
            window = self._windows[key] = _Window(now)
        window.count += 1
        if window.count > _BURST:
            raise structlog.DropEvent
        return event


class Lines:
    """Hands lines to a thread, so that a reader which stalls or leaves costs only lines."""

    def __init__(self) -> None:
        self._waiting: queue.Queue[str | None] = queue.Queue()
        self._overflowed = self._failed = 0

    @property
    def dropped(self) -> int:
        return self._overflowed + self._failed

    def add(self, line: str) -> None:
        if self._waiting.qsize() < _MOST_WAITING:
            self._waiting.put(line)
        else:
            self._overflowed += 1

    debug = info = warning = error = exception = add

    def write_all(self) -> None:
        while (line := self._waiting.get()) is not None:
            data = f"{line}\n".encode(errors="backslashreplace")
            try:
                while data:
                    select.select(
                        [], [_STDERR], []
                    )  # Whoever shares it may have made it non-blocking.
                    data = data[os.write(_STDERR, data) :]
            except OSError:
                self._failed += 1

    def end(self) -> None:
        self._waiting.put(None)


lines = Lines()


@contextmanager
def writing() -> Iterator[None]:
    """Writes the log meanwhile, and at the end waits only a moment for what is left."""
    writer = threading.Thread(target=lines.write_all, daemon=True)
    writer.start()
    try:
        yield
    finally:
        lines.end()
        writer.join(_FLUSH_SECONDS)


def _as_text(_logger: object, _level: str, event: EventDict) -> EventDict:
    return {key: printable(v) if isinstance(v, str) else v for key, v in event.items()}


def configure(level: str, form: str) -> None:
    terminal = os.isatty(_STDERR)
    rendering: list[Processor] = [
        structlog.processors.format_exc_info,
        structlog.processors.JSONRenderer(),
    ]
    if form == "text" or (form == "auto" and terminal):
        plain = structlog.dev.plain_traceback
        rendering = [
            _as_text,
            structlog.dev.ConsoleRenderer(colors=terminal, exception_formatter=plain),
        ]
    structlog.configure(
        processors=[
            RateLimit(),
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("iso"),
            *rendering,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: lines,
    )
