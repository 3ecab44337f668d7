"""What the live view draws."""

import math
import time
from collections import deque
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import numpy as np
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from ngarch.daemon._desk.terminal.smile import draw_smile
from ngarch.daemon._vocabulary import SILENCE_SECONDS, Message
from ngarch.surrogate._base.terminal import printable

if TYPE_CHECKING:
    from ngarch.daemon._net.subscriber import Event

_COLOURS = {"ok": "green", "degraded": "yellow", "stale": "red", "no_fit": "red"}
_MOST_SYMBOLS = 6
NO_HEARTBEAT = "no heartbeat: is the daemon running, and are the endpoint and keys right?"


def utc(ts_ns: int) -> str:
    return f"{datetime.fromtimestamp(ts_ns // 10**9, UTC):%Y-%m-%d %H:%M:%S}"


def shown(value: float | None, form: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, form)


def status_of(fit: Message) -> str:
    return str(fit["status"]) + (f" ({', '.join(fit['reasons'])})" if fit["reasons"] else "")


def summary_line(fit: Message) -> str:
    params = " ".join(f"{name}={value:.4g}" for name, value in (fit["params"] or {}).items())
    return printable(
        f"{utc(fit['ts_ns'])} {fit['symbol']} #{fit['seq']} {status_of(fit)} {params} "
        f"rmse_vol={shown(fit['rmse_vol'], '.5f')} used={fit['n_used']} "
        f"fit={1e3 * fit['fit_seconds']:.2f}ms"
    )


def parameter_table(fit: Message) -> Table:
    table = Table("", *fit["params"], box=None, header_style="dim", pad_edge=False)
    table.add_row("value", *(f"{value:<9.4g}" for value in fit["params"].values()))
    if fit["std_errors"]:
        table.add_row("std error", *(f"{value:.2g}" for value in fit["std_errors"].values()))
    return table


def model_line(fit: Message) -> str:
    return (
        f"persistence {fit['persistence']:.4f}   "
        f"long-run vol {shown(fit['long_run_vol'], '.1%')}   "
        f"on a bound: {', '.join(fit['at_bound']) or 'none'}"
    )


class Screen:
    """A row for each symbol, and the parameters and smiles of the first."""

    def __init__(self) -> None:
        self._fits: dict[str, Message] = {}
        self._smiles: dict[str, Message] = {}
        self._seconds: deque[float] = deque(maxlen=1000)
        self._heard = -math.inf
        self._missed = 0

    def take(self, event: "Event") -> None:
        self._heard = time.monotonic()
        if event.kind == "smile":
            self._smiles[event.message["symbol"]] = event.message
        elif event.kind == "fit":
            self._fits[event.message["symbol"]] = event.message
            self._seconds.append(event.message["fit_seconds"])
            self._missed += event.missed

    def draw(self, width: int, height: int) -> RenderableType:
        alive = time.monotonic() - self._heard < SILENCE_SECONDS
        if not self._fits:
            return Text("the daemon is up; waiting for quotes" if alive else NO_HEARTBEAT)
        symbols = sorted(self._fits)[:_MOST_SYMBOLS]
        parts: list[RenderableType] = [self._table(symbols), self._latency(alive)]
        fit = self._fits[symbols[0]]
        if fit["params"]:
            parts += ["", parameter_table(fit), Text(model_line(fit)), ""]
            if smile := self._smiles.get(symbols[0]):
                rows = min(max(height - len(symbols) - 11, 4), 16)
                parts.append(draw_smile(smile, min(width, 100), rows))
        return Group(*parts)

    def _table(self, symbols: list[str]) -> Table:
        headers = "symbol", "market time, UTC", "fits", "quotes", "vol error", "in spread", "status"
        table = Table(*headers, box=None, header_style="dim", pad_edge=False)
        for fit in map(self._fits.__getitem__, symbols):
            table.add_row(
                Text(printable(fit["symbol"]), "bold"),
                utc(fit["ts_ns"]),
                str(fit["seq"]),
                str(fit["n_used"]),
                shown(fit["rmse_vol"], ".3%"),
                shown(fit["inside_spread"], ".0%"),
                Text(status_of(fit), _COLOURS.get(fit["status"], "")),
            )
        return table

    def _latency(self, alive: bool) -> Text:
        if not alive:
            return Text("NO HEARTBEAT: the daemon is gone, and these figures are old", "bold red")
        median, tail = 1e3 * np.quantile(self._seconds, (0.5, 0.99))
        text = f"fit latency {median:.2f} ms median, {tail:.2f} ms p99"
        if more := max(len(self._fits) - _MOST_SYMBOLS, 0):
            text += f"; {more} more symbols (choose with --symbol)"
        return Text(text + (f"; {self._missed} fits missed" if self._missed else ""), "dim")
