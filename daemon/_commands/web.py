"""`ngarch web`."""

from typing import Annotated

from pydantic import AfterValidator, Field

from ngarch.daemon._commands.flags import Given, flags_from
from ngarch.daemon._options import PUBLISH, ClientKeys, Keys, Options, check_address
from ngarch.daemon._service import systemd
from ngarch.daemon._service.signals import Signals
from ngarch.surrogate._base.extras import library
from ngarch.surrogate._base.terminal import note


class PageOptions(Options):
    publish: str = Field(PUBLISH, description="The daemon's output, or a proxy's.")
    listen: Annotated[str, AfterValidator(check_address)] = Field(
        "127.0.0.1:8050", description="HOST:PORT of the page."
    )
    hosts: tuple[str, ...] = Field(
        (), description="Answer only to this name and to localhost; repeat for more."
    )


@flags_from(page=PageOptions, keys=ClientKeys)
def web(page: Given, keys: Given) -> None:
    """Serve a live page of every symbol's status, smiles and surface."""
    signals, options = Signals(), PageOptions.parse(page)
    library("aiohttp", "The page", "web")
    from ngarch.daemon._desk.page.server import Server
    from ngarch.daemon._net.sockets import Network

    with Network(Keys.parse(keys)) as network:
        server = Server(network, options.publish, options.listen, options.hosts)
        if not server.on_loopback:
            note(f"warning: {options.listen} is open to the network, and the page asks no password")
        signals.defer()
        systemd.notify("READY=1")
        note(f"the page is at {server.address}")
        server.run(lambda: signals.stop)
