"""What a root means: whose options it lists, and when they settle."""

import re
from datetime import date, timedelta

from ngarch.daemon._conventions.dates import third_friday

# Indices whose standard options settle at the open, with their roots that settle at the close.
_CLOSING_ROOTS = {
    "SPX": ("SPXW", "SPXPM", "SPXQ"),
    "RUT": ("RUTW", "RUTQ"),
    "NDX": ("NDXP",),
    "DJX": ("DJXW",),
}
_INDEX_OF_ROOT = {root: index for index, roots in _CLOSING_ROOTS.items() for root in roots}


def underlying_of(name: str) -> str:
    """The symbol served for a ticker or a root: ^SPX, $SPX.X and SPXW are all SPX."""
    bare = name.lstrip("^$_.").removesuffix(".X").rstrip(".").replace("/", "-")
    bare = bare.upper() if re.fullmatch(r"[\w.-]+", bare) else bare
    return _INDEX_OF_ROOT.get(bare, bare)


def settles_at_close(root: str) -> bool:
    return root.upper() in _INDEX_OF_ROOT


def is_adjusted(root: str, underlying: str) -> bool:
    """After a corporate action, AAPL1 delivers something other than 100 AAPL."""
    return root[-1:].isdecimal() and root[:-1] == underlying


def usual_settlement(underlying: str, root: str, day: date) -> str:
    if underlying not in _CLOSING_ROOTS or settles_at_close(root):
        return "close"
    # A monthly is dated the third Friday, the Saturday after, or the Thursday before a holiday.
    off = (day - third_friday(day.year, day.month)).days
    if off in (0, 1) or (off == -1 and (root or day.year < 2022)):
        return "open"
    # Until December 2010 the weeklies settled at the open too, and only quarterlies at the close.
    ends_quarter = day.month % 3 == 0 and (day + timedelta(3)).month != day.month
    return "open" if day < date(2010, 12, 1) and not ends_quarter else "close"
