"""`ngarch fit`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Option

from ngarch.daemon._commands.flags import Given, flags_from
from ngarch.daemon._options import FitOptions, ProvisionOptions
from ngarch.replay._commands.replay import Sources, Symbols
from ngarch.replay._options import HestonOptions, ReadOptions
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.terminal import note, print_json


@flags_from(fitting=FitOptions, reading=ReadOptions, heston=HestonOptions)
def fit(
    sources: Sources,
    fitting: Given,
    reading: Given,
    heston: Given,
    symbol: Symbols = None,
    as_json: Annotated[bool, Option("--json", help="Print each fit message as a line.")] = False,
    prices: Annotated[
        Path | None, Option(help="Write every snapshot's prices to this CSV.")
    ] = None,
    history: Annotated[Path | None, Option(help="Write each fit's parameters to this CSV.")] = None,
    report: Annotated[Path | None, Option(help="Write a self-contained HTML report.")] = None,
) -> None:
    """Fit every snapshot in some files.

    This is the daemon's engine with no sockets. It prints a summary, or JSON.
    """
    from ngarch.replay._offline import OfflineRun
    from ngarch.replay._report import sheets, summary
    from ngarch.replay._source import HESTON, open_source
    from ngarch.surrogate._base.files import replacing

    FitOptions.parse(fitting)  # Fails on a bad flag before a large file is read.
    told = ProvisionOptions()  # A Heston day's own give way to the flags; the rest have none.
    if sources == [HESTON]:
        told = told.parse({k: v for k, v in fitting.items() if k in ProvisionOptions.model_fields})
    outputs = [path.resolve() for path in (prices, history, report) if path]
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
        prices_file, history_file, report_file = (
            files.enter_context(replacing(path)) if path else None
            for path in (prices, history, report)
        )
        source = open_source(
            sources, fitting.get("calendar"), symbol or [], (heston, reading), state, told
        )
        named = {"calendar": source.calendar} if source.calendar else {}
        run = OfflineRun(FitOptions.parse({**fitting, **named}), state)
        price_sheet, history_sheet = sheets.Sheet(prices_file), sheets.Sheet(history_file)
        for outcome in run.play(source.ticks):
            if as_json:
                print_json(outcome.fit)
            if prices:
                price_sheet.write(sheets.price_columns(outcome))
            if history:
                history_sheet.write(sheets.history_columns(outcome.fit))
        if not run.symbols:
            raise InputError("there is no usable quote message")
        if report_file:
            report_file.write(page.render(run, sources, notes).encode(errors="replace"))
    if not as_json:
        summary.show(run)
    if not any(each.last.fit["params"] for each in run.symbols.values()):
        why = summary.left_out(next(iter(run.symbols.values())).last.fit)
        raise InputError(f"nothing could be fitted: it takes three usable quotes. Left out: {why}")
