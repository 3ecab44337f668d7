"""`ngarch replay`."""

import math
from contextlib import closing
from typing import Annotated

from typer import Argument, Option

from ngarch.daemon._commands.flags import Given, flags_from
from ngarch.daemon._options import CALENDAR, QUOTES, Keys, ReferenceOptions, ServerKeys
from ngarch.replay._options import HestonOptions, ReadOptions
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.terminal import note

Sources = Annotated[
    list[str],
    Argument(metavar="SOURCE", help="heston; or chain files, folders or recordings."),
]
Symbols = Annotated[
    list[str] | None,
    Option(
        metavar="TEXT",
        help="Only this underlying, or a name for one that has none; repeat for more.",
    ),
]

_FILE_TICKS_A_SECOND = 20.0


@flags_from(heston=HestonOptions, reading=ReadOptions, told=ReferenceOptions, keys=ServerKeys)
def replay(
    sources: Sources,
    heston: Given,
    reading: Given,
    told: Given,
    keys: Given,
    quotes: Annotated[str, Option(metavar="ENDPOINT", help="The endpoint to bind.")] = QUOTES,
    symbol: Symbols = None,
    calendar: Annotated[
        str | None, Option(help="An exchange code, or 24/7.", show_default="the symbol's own")
    ] = None,
    speed: Annotated[float | None, Option(help="Play at this multiple of real time.")] = None,
    per_second: Annotated[float | None, Option(help="Play this many messages a second.")] = None,
    flat_out: Annotated[bool, Option("--flat-out", help="Play as fast as it is read.")] = False,
) -> None:
    """Play a synthetic or recorded day as a quote feed.

    It starts when a daemon subscribes. Heston days and recordings play in real time, and chain
    files at 20 snapshots a second, unless you set a pace.
    """
    from ngarch.daemon._net.publisher import Outlet
    from ngarch.replay._player import play
    from ngarch.replay._source import open_source

    paces = [pace for pace in (speed, per_second, flat_out or None) if pace is not None]
    if len(paces) > 1 or not all(pace > 0 for pace in paces):
        raise InputError("give one of --speed, --per-second and --flat-out, and a positive number")
    with closing(Outlet(quotes, Keys.parse(keys), lossless=flat_out)) as outlet:
        if outlet.network.is_exposed(quotes):
            note(f"warning: {quotes} is open to the network without CURVE")
        source = open_source(
            sources, calendar, symbol or [], (heston, reading), note, ReferenceOptions.parse(told)
        )
        if not paces:
            speed, per_second = (1.0, None) if source.is_timed else (None, _FILE_TICKS_A_SECOND)
        if source.calendar not in (None, CALENDAR):
            note(f"note: the daemon needs --calendar {source.calendar} too")
        note(f"waiting for a subscriber on {outlet.endpoint}")
        outlet.wait_for(None, math.inf)
        sent = play(
            source.ticks, outlet, speed=speed or math.inf, per_second=per_second or math.inf
        )
    note(f"messages sent: {sent:,}")
