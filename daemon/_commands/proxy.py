"""`ngarch proxy`."""

from typing import Annotated

from typer import Option

from ngarch.daemon._commands.flags import Given, flags_from
from ngarch.daemon._options import PUBLISH, SEND_BYTES, Keys
from ngarch.daemon._service.signals import Signals
from ngarch.surrogate._base.terminal import note


@flags_from(keys=Keys)
def proxy(
    keys: Given,
    shard: Annotated[
        list[str], Option(metavar="ENDPOINT", help="A daemon's output; repeat for each.")
    ],
    publish: Annotated[str, Option(metavar="ENDPOINT", help="The endpoint to bind.")] = PUBLISH,
    queue: Annotated[int, Option(min=2, help="Messages held for a slow subscriber.")] = 256,
    send_bytes: Annotated[
        int, Option(min=2**20, help="The most held for all slow subscribers.")
    ] = SEND_BYTES,
) -> None:
    """Merge the outputs of several daemons into one feed."""
    signals = Signals()
    from ngarch.daemon._net.fanout import Fanout
    from ngarch.daemon._net.proxy import merge
    from ngarch.daemon._net.sockets import Network
    from ngarch.daemon._service import logs

    with Network(Keys.parse(keys)) as network, logs.writing():
        logs.configure("info", "text")
        front = Fanout(network, publish, queue, send_bytes)
        if network.is_exposed(publish):
            note(f"warning: {publish} is open to the network without CURVE")
        signals.defer()
        note(f"merging {len(shard)} shards on {front.endpoint}")
        merge(
            network,
            shard,
            front,
            lambda: signals.stop,
            lambda at, trouble: logs.log.warning("shard unreachable", shard=at, cause=str(trouble)),
        )
