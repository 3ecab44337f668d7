"""`ngarch demo`."""

from typing import Annotated, Literal

from typer import Option

from ngarch.daemon._service.signals import require_linux


def demo(
    ticks: Annotated[
        int | None, Option(min=1, help="Stop after this many.", show_default="until Ctrl-C")
    ] = None,
    scenario: Annotated[Literal["calm", "crash", "paper"], Option(help="The market.")] = "calm",
) -> None:
    """Run a daemon, a synthetic index, stock and future, and the live view and page.

    They use free loopback ports, so nothing need be set up or stopped first.
    """
    from ngarch.replay._demo import run

    require_linux()
    from ngarch.replay._options import HestonOptions

    run(HestonOptions.parse({"scenario": scenario, "ticks": ticks, "interval": 1.0}))
