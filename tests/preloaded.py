"""What the server in `tests/forks.py` loads once, so that no fork has to."""

import gc
from contextlib import suppress
from importlib import import_module, metadata

from ngarch.replay import fit

# Databento's client is left out: it makes an event loop when imported, which forks would share.
MODULES = (
    "tests.forks",
    "ngarch.daemon._commands.main",
    "ngarch.daemon._service.service",
    "aiohttp.web",
    "pandas",
    "websockets.sync.client",
)

for name in MODULES:
    with suppress(ModuleNotFoundError):  # `make oldest` installs no extras.
        import_module(name)
for command in metadata.entry_points(group="ngarch.commands"):
    command.load()
fit("heston", ticks=1)  # This loads the kernels, the surrogates and the calendars.
gc.freeze()  # Or each fork's first collection would walk all this, and so copy it.
