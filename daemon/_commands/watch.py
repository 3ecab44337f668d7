"""`ngarch watch`."""

from typing import Annotated

from typer import Option

from ngarch.daemon._commands.flags import Given, flags_from
from ngarch.daemon._options import PUBLISH, ClientKeys


@flags_from(keys=ClientKeys)
def watch(
    keys: Given,
    publish: Annotated[str, Option(metavar="ENDPOINT", help="The daemon's output.")] = PUBLISH,
    symbol: Annotated[
        list[str] | None, Option(metavar="TEXT", help="Only this symbol; repeat for more.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print each fit message as a line.")] = False,
    prices: Annotated[
        bool, Option("--prices", help="Like --json, with price messages too.")
    ] = False,
    count: Annotated[int | None, Option(min=1, help="Stop after this many fits.")] = None,
) -> None:
    """Show a daemon's fits live: parameters, error, smile and latency."""
    from ngarch.daemon._desk.terminal.follow import SHOWN, follow, print_messages
    from ngarch.daemon._net.subscriber import Subscriber

    kinds = ["fit", "heartbeat", *["prices"] * prices] if as_json or prices else SHOWN
    with Subscriber(publish, symbols=symbol or (), kinds=kinds, **keys) as feed:
        if as_json or prices:
            print_messages(feed, count, "prices" if prices else "fit")
        else:
            follow(feed, count)
