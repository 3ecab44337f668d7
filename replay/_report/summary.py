"""A run in a few lines of text."""

import numpy as np

from ngarch.daemon._notebook import text
from ngarch.replay._offline import OfflineRun, SymbolRun
from ngarch.surrogate._base.terminal import plain_console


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


def show(run: OfflineRun) -> None:
    console = plain_console()
    for symbol, each in run.symbols.items():
        console.print(symbol, style="bold")
        details = text.details(each.last.message, each.last._slices)
        console.print(*headlines(each), *details, sep="\n")
