"""A run in a few lines of text."""

import numpy as np
from rich.table import Column, Table

from ngarch.daemon._view.screen import model_line, parameter_table, status_of, utc
from ngarch.daemon._vocabulary import Message
from ngarch.replay._offline import OfflineRun, SymbolRun
from ngarch.replay._report.slices import EXPIRY_HEADERS, expiry_row, slices
from ngarch.surrogate._base.terminal import plain_console


def left_out(fit: Message) -> str:
    counts = sorted(fit["left_out"].items(), key=lambda item: -item[1])
    return ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts) or "none"


def headlines(run: SymbolRun) -> list[str]:
    fit, lines = run.last.fit, []
    if (total := run.statuses.total()) > 1:
        statuses = ", ".join(f"{count:,} {status}" for status, count in run.statuses.most_common())
        lines.append(f"{total:,} snapshots: {statuses}")
    if total > 1 and run.series:
        error, inside, seconds = (
            np.median(run.series[n]) for n in ("rmse_vol", "inside_spread", "fit_seconds")
        )
        lines.append(
            f"medians: volatility error {error:.2%}, "
            f"{inside:.0%} inside the spread, {1e3 * seconds:.2f} ms a fit"
        )
    lines.append(
        f"{'last ' if total > 1 else ''}snapshot at {utc(fit['ts_ns'])} UTC: {status_of(fit)}"
    )
    if fit["rmse_vol"] is not None:
        lines.append(
            f"{fit['n_used']:,} quotes used: volatility error {fit['rmse_vol']:.2%}, "
            f"fair inside the spread for {fit['inside_spread']:.1%}"
        )
        line = f"{fit['exercise'].title()} exercise; {fit['inside_all']:.1%} of all quotes inside"
        move = fit["event_move"]
        lines.append(line + ("" if move is None else f"; an event moves it by {move:.1%}"))
    return lines


def show(run: OfflineRun) -> None:
    console = plain_console()
    for symbol, each in run.symbols.items():
        fit = each.last.fit
        console.print(symbol, style="bold")
        console.print(*headlines(each), f"left out: {left_out(fit)}", "", sep="\n")
        if fit["params"]:
            columns = (Column(header, justify="right") for header in EXPIRY_HEADERS)
            table = Table(
                *columns, box=None, header_style="dim", pad_edge=False, collapse_padding=True
            )
            for expiry in slices(each.last):
                table.add_row(*expiry_row(expiry))
            console.print(parameter_table(fit), model_line(fit), "", table, "", sep="\n")
