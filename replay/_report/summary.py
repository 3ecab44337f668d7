"""A run in a few lines of text."""

import numpy as np

from ngarch.daemon._desk.notebook import text
from ngarch.daemon._desk.terminal.screen import shown, status_of, utc
from ngarch.replay._offline import OfflineRun, SymbolRun
from ngarch.surrogate._base.terminal import plain_console

_MOST_IN_FULL = 3  # More symbols get a line each.


def headlines(run: SymbolRun) -> list[str]:
    first, *rest = text.headlines(run.last.message)
    if (total := run.statuses.total()) == 1:
        return [first, *rest]
    statuses = ", ".join(f"{count:,} {status}" for status, count in run.statuses.most_common())
    lines = [f"{total:,} snapshots: {statuses}"]
    if run.series:
        error, inside, seconds = (
            np.median(run.series[n]) for n in ("rmse_vol", "inside_spread", "fit_seconds")
        )
        lines.append(
            f"medians: volatility error {error:.2%}, "
            f"{inside:.0%} inside the spread, {1e3 * seconds:.2f} ms a fit"
        )
    return [*lines, f"last {first}", *rest]


def _line(name: str, run: SymbolRun) -> str:
    fit, total = run.last.message, run.statuses.total()
    earlier = f"  {run.statuses['ok']:,} of {total:,} ok" if total > 1 else ""
    return (
        f"{name}  {utc(fit['ts_ns'])} UTC  30-day vol {shown(fit['vol_30d'], '.1%'):>6}  "
        f"inside {shown(fit['inside_all'], '.1%'):>6}{earlier}  {status_of(fit)}"
    )


def show(run: OfflineRun) -> None:
    console = plain_console()
    if len(run.symbols) > _MOST_IN_FULL:
        for symbol, each in run.symbols.items():
            console.print(_line(symbol.ljust(max(map(len, run.symbols))), each), soft_wrap=True)
        return
    for symbol, each in run.symbols.items():
        console.print(symbol, style="bold")
        details = text.details(each.last.message, each.last._slices)
        console.print(*headlines(each), *details, sep="\n")
