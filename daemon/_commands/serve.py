"""`ngarch serve`."""

import os
from pathlib import Path
from typing import Annotated

from typer import Option

from ngarch.daemon._commands.flags import Given, flags_from
from ngarch.daemon._service.settings import Settings, read_settings
from ngarch.daemon._service.signals import Signals
from ngarch.surrogate._base.terminal import note, print_json


@flags_from(flags=Settings)
def serve(
    flags: Given,
    config: Annotated[
        Path | None, Option(envvar="NGARCH_CONFIG", help="A TOML file of settings.")
    ] = None,
    check: Annotated[
        bool,
        Option(
            "--check", help="Check the settings, compile the kernels, print the settings and stop."
        ),
    ] = False,
) -> None:
    """Run the daemon: quotes in, fits and prices out.

    Each flag is also a key of the config file (min_steps) and a variable (NGARCH_MIN_STEPS).
    Flags win over variables, and variables over the file. SIGHUP reloads; SIGTERM stops.
    """
    # BLAS starts a thread for each core when it loads, which can be over a unit's TasksMax.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    if check:
        from ngarch.daemon._net.sockets import Network
        from ngarch.daemon._startup import start

        settings = read_settings(config, flags)
        with Network(settings):
            start(settings, settings.symbol, note)
        print_json(settings.model_dump(mode="json"))
        return

    signals = Signals()
    from ngarch.daemon._service import service

    service.serve(lambda: read_settings(config, flags), signals)
