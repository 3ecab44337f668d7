"""`ngarch fit`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from ngarch.daemon._commands.flags import Given, flags_from
from ngarch.daemon._options import FitOptions
from ngarch.replay._commands.replay import Sources, Symbols
from ngarch.replay._options import HestonOptions, ReadOptions
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.terminal import Meter, note, print_json

_SKIPPED = 3


@flags_from(fitting=FitOptions, reading=ReadOptions, heston=HestonOptions)
def fit(
    sources: Sources,
    fitting: Given,
    reading: Given,
    heston: Given,
    symbol: Symbols = None,
    as_json: Annotated[bool, Option("--json", help="Print each fit message as a line.")] = False,
    prices: Annotated[
        Path | None, Option(help="Write every snapshot's prices here: CSV, or .parquet.")
    ] = None,
    history: Annotated[
        Path | None, Option(help="Write each fit's parameters here: CSV, or .parquet.")
    ] = None,
    report: Annotated[Path | None, Option(help="Write a self-contained HTML report.")] = None,
    grid: Annotated[
        Path | None, Option(help="Write each surface by days and delta here: CSV, or .parquet.")
    ] = None,
    jobs: Annotated[
        int | None,
        Option(min=1, help="Local processes.", show_default="all cores, for large inputs"),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Fit on this dask.distributed scheduler.")
    ] = None,
) -> None:
    """Fit every snapshot in some files.

    This is the daemon's engine with no sockets. It prints a summary, or JSON. A bad file or day is
    named and skipped, and the exit status is then 3.
    """
    from ngarch.replay._fitting import Wanted
    from ngarch.replay._history.days import Workers
    from ngarch.replay._offline import OfflineRun, Request
    from ngarch.replay._report import sheets, summary
    from ngarch.surrogate._base.files import replacing

    outputs = [path.resolve() for path in (prices, history, report, grid) if path]
    inputs = {Path(name).resolve() for name in sources}
    if len({path for path in outputs if not {path, path.parent} & inputs}) < len(outputs):
        raise InputError(
            "each output needs a file of its own, apart from the input and its folders"
        )
    try:
        if report:
            from ngarch.replay._report import page
    except ImportError:
        raise InputError("--report needs matplotlib: install the report extra") from None

    notes: list[str] = []

    def state(text: str) -> None:
        notes.append(text)
        note(f"note: {text}")

    with ExitStack() as files:
        price_sheet, history_sheet, grid_sheet = (
            files.enter_context(sheets.open_sheet(path)) if path else None
            for path in (prices, history, grid)
        )
        report_file = files.enter_context(replacing(report)) if report else None
        wanted, workers = Wanted(bool(prices), bool(grid)), Workers(jobs, scheduler)
        request = Request(sources, symbol or [], fitting, (heston, reading), wanted, workers)
        run = OfflineRun(request, state, files.enter_context(Meter(as_json)))
        for each in run:
            if as_json:
                print_json(each.message)
            if price_sheet and each.fit:
                price_sheet.write(sheets.price_columns(each.fit))
            if grid_sheet and each.grid:
                grid_sheet.write(each.grid)
            if history_sheet:
                history_sheet.write(sheets.history_columns(each.message))
        if report_file:
            report_file.write(page.render(run, sources, notes).encode(errors="replace"))
    if not as_json:
        summary.show(run)
    run.require_a_fit()
    if run.skipped:
        note(f"error: files or days skipped: {len(run.skipped):,}; the rest are fitted")
        raise Exit(_SKIPPED)
