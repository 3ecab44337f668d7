"""Structured logs on standard error, with a cap on how often any one event repeats."""

import sys
import time
from dataclasses import dataclass

import structlog
from structlog.typing import EventDict, Processor

from ngarch.surrogate._base.terminal import printable

_BURST, _WINDOW_SECONDS = 10, 10.0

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


def _as_text(_logger: object, _level: str, event: EventDict) -> EventDict:
    return {key: printable(v) if isinstance(v, str) else v for key, v in event.items()}


def configure(level: str, form: str) -> None:
    terminal = sys.stderr.isatty()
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
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )
