"""Follows a feed: as a live screen, as lines of text when piped, or as JSON."""

import time
from collections.abc import Callable, Iterator

from rich.live import Live

from ngarch.daemon._desk.terminal.screen import NO_HEARTBEAT, Screen, summary_line
from ngarch.daemon._net.subscriber import Event, Subscriber
from ngarch.daemon._vocabulary import SILENCE_SECONDS
from ngarch.surrogate._base.terminal import note, plain_console, print_json

SHOWN = ("fit", "smile", "heartbeat")

_REFRESH_SECONDS, _LULL_SECONDS = 0.1, 0.5


def _events(
    feed: Subscriber, count: int | None, done: Callable[[], bool], counted: str = "fit"
) -> Iterator[Event | None]:
    """Events, and None in each lull, until `count` fits or a lull in which `done`."""
    fits = 0
    while fits != count:
        event = feed.receive(_LULL_SECONDS)
        if event is None and done():
            return
        fits += event is not None and event.kind == counted
        yield event


def _with_notes(events: Iterator[Event | None]) -> Iterator[Event]:
    """Says on standard error what a pipe's reader would not see."""
    heard, warned = time.monotonic(), False
    for event in events:
        if event is None:
            if not warned and (warned := time.monotonic() - heard > SILENCE_SECONDS):
                note(NO_HEARTBEAT)
            continue
        heard, warned = time.monotonic(), False
        if event.kind == "fit" and (event.restarted or event.missed):
            what = "the daemon restarted" if event.restarted else f"{event.missed} fits were missed"
            note(f"{event.message['symbol']}: {what}")
        if event.kind != "heartbeat":
            yield event


def print_messages(feed: Subscriber, count: int | None, counted: str) -> None:
    for event in _with_notes(_events(feed, count, bool, counted)):
        print_json(event.message)


def follow(feed: Subscriber, count: int | None, done: Callable[[], bool] = bool) -> None:
    console, events = plain_console(), _events(feed, count, done)
    if not console.is_terminal:
        for message in (event.message for event in _with_notes(events) if event.kind == "fit"):
            print(summary_line(message), flush=True)
        return
    screen, drawn = Screen(), 0.0
    with Live(console=console, auto_refresh=False) as live:
        for event in events:
            if event:
                screen.take(event)
            if time.monotonic() - drawn >= _REFRESH_SECONDS:
                live.update(screen.draw(*console.size), refresh=True)
                drawn = time.monotonic()
        live.update(screen.draw(*console.size))
