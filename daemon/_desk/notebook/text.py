"""A fit in a few lines of text."""

import io

from rich.console import Console, RenderableType
from rich.table import Column, Table

from ngarch.daemon._desk.notebook.slices import EXPIRY_HEADERS, Slice, expiry_row
from ngarch.daemon._desk.terminal.screen import model_line, parameter_table, shown, status_of, utc
from ngarch.daemon._vocabulary import Message


def left_out(fit: Message) -> str:
    counts = sorted(fit["left_out"].items(), key=lambda item: -item[1])
    return ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts) or "none"


def headlines(fit: Message) -> list[str]:
    lines = [f"snapshot at {utc(fit['ts_ns'])} UTC: {status_of(fit)}"]
    if fit["rmse_vol"] is not None:
        move = fit["event_move"]
        lines += [
            f"{fit['n_used']:,} quotes used: volatility error {fit['rmse_vol']:.2%}, "
            f"fair inside the spread for {fit['inside_spread']:.1%}",
            f"{fit['exercise'].title()} exercise; {fit['inside_all']:.1%} of all quotes inside; "
            f"30-day volatility {shown(fit['vol_30d'], '.2%')}"
            + ("" if move is None else f"; an event moves it by {move:.1%}"),
        ]
    return lines


def details(fit: Message, slices: list[Slice]) -> list[RenderableType]:
    parts: list[RenderableType] = [f"left out: {left_out(fit)}", ""]
    if fit["params"]:
        columns = (Column(header, justify="right") for header in EXPIRY_HEADERS)
        table = Table(*columns, box=None, header_style="dim", pad_edge=False, collapse_padding=True)
        for expiry in slices:
            table.add_row(*expiry_row(expiry))
        parts += [parameter_table(fit), model_line(fit), "", table, ""]
    return parts


def as_text(*parts: RenderableType) -> str:
    text = io.StringIO()
    console = Console(file=text, width=100, markup=False, emoji=False, force_jupyter=False)
    console.print(*parts, sep="\n", highlight=False)
    return text.getvalue().rstrip()
