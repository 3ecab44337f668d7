"""`ngarch record`."""

import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ngarch.daemon._commands.flags import Given, flags_from
from ngarch.daemon._options import QUOTES, ClientKeys, Keys, Limits
from ngarch.daemon._service.signals import Signals
from ngarch.surrogate._base.terminal import note

_QUEUE = 10_000


@flags_from(keys=ClientKeys)
def record(
    keys: Given,
    file: Annotated[Path, Argument(help="The recording; appended to if it exists.")] = Path(
        "quotes.ngr"
    ),
    quotes: Annotated[str, Option(metavar="ENDPOINT", help="The quote feed.")] = QUOTES,
    symbol: Annotated[
        list[str] | None, Option(metavar="TEXT", help="Only this symbol; repeat for more.")
    ] = None,
    count: Annotated[int | None, Option(min=1, help="Stop after this many messages.")] = None,
) -> None:
    """Save a quote feed, for replay and fit. Stop it with Ctrl-C or SIGTERM."""
    signals = Signals()
    from ngarch.daemon._net.inlet import Inlet
    from ngarch.daemon._net.sockets import Network
    from ngarch.replay._recording import Recorder

    with Network(Keys.parse(keys)) as network, Recorder(file) as recorder:
        inlet = Inlet(network, quotes, symbol or (), _QUEUE, Limits().max_frame_bytes)
        before = recorder.count
        signals.defer()
        note(f"recording {quotes} to {file}" + (f", after {before:,} messages" if before else ""))
        while not signals.stop and recorder.count - before != count:
            if frames := inlet.receive():
                recorder.append(time.time_ns(), frames)
            elif trouble := inlet.tend():
                note(f"{trouble}; trying again")
    note(f"recorded {recorder.count - before:,} messages")
