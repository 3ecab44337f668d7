"""What all subcommands share: results on standard output, the rest on standard error."""

import json
import math
import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

Item = TypeVar("Item")


def printable(text: str) -> str:
    """One line, with nothing in it that a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def plain_console() -> Console:
    """Prints users' text as text, never as markup."""
    return Console(markup=False, highlight=False, emoji=False)


def progress(items: Iterable[Item], label: str, total: int, done: int = 0) -> Iterator[Item]:
    """A bar on a terminal; elsewhere a line at every tenth."""
    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=total, completed=done)
        for count, item in enumerate(items, done + 1):
            bar.advance(task)
            if bar.disable and 10 * count // total > 10 * (count - 1) // total:
                note(f"{label}: {count} of {total}")
            yield item


class Meter(Progress):
    """A bar for one stage after another. It shows only on a terminal, and leaves no trace."""

    def __init__(self, beside_output: bool = False) -> None:
        console = Console(stderr=True, force_jupyter=False)
        hidden = not (sys.stderr and sys.stderr.isatty()) or (beside_output and sys.stdout.isatty())
        super().__init__(console=console, transient=True, redirect_stdout=False, disable=hidden)
        self._stage = self.add_task("starting", total=None)

    def begin(self, label: str, total: int | None) -> None:
        self.remove_task(self._stage)
        self._stage = self.add_task(label, total=total)

    def add(self, done: int) -> None:
        self.advance(self._stage, done)


def print_json(value: object) -> None:
    """One line of strict JSON, which has null where we have NaN."""
    print(json.dumps(_strict(value), allow_nan=False), flush=True)


def _strict(value: object) -> object:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
