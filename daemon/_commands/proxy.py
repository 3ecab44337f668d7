"""`ngarch proxy`."""

from typing import Annotated

from typer import Option

from ngarch.daemon._commands.flags import Given, flags_from
from ngarch.daemon._options import PUBLISH, Keys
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
) -> None:
    """Merge the outputs of several daemons into one feed."""
    Signals()  # It holds nothing to save, so a stop exits at once.
    import zmq

    from ngarch.daemon._net.sockets import Network, connect

    with Network(Keys.parse(keys)) as network:
        # XSUB counts subscriptions, so it must hear of every one that ends too.
        front = network.publisher(publish, {zmq.XPUB_VERBOSER: 1, zmq.SNDHWM: queue})
        back = network.subscriber(zmq.XSUB, " ".join(shard), {})
        for endpoint in shard:
            connect(back, endpoint)
        if network.is_exposed(publish):
            note(f"warning: {publish} is open to the network without CURVE")
        note(f"merging {len(shard)} shards on {front.get_string(zmq.LAST_ENDPOINT)}")
        zmq.proxy(back, front)
