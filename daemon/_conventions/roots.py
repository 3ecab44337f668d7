"""What a symbol or a root means: where it trades, how it is exercised, and when it settles."""

import re
from datetime import date, time, timedelta
from typing import NamedTuple

from ngarch.daemon._conventions.dates import third_friday
from ngarch.daemon._vocabulary import Exercise

NEW_YORK, ALWAYS_OPEN = "XNYS", "24/7"


class Underlier(NamedTuple):
    calendar: str | None = None
    exercise: Exercise | None = None
    other_roots: tuple[str, ...] = ()
    """Besides its own name."""
    monthlies_open: bool = False
    """Whether options under its own name settle at the open, and the rest at the close."""
    expires_at: time | None = None
    """On the venue's clock, if it is at neither."""
    on_futures: bool | None = None
    daily_root: str = ""
    """The root of its daily options, if those settle at the close and not at `expires_at`."""


def _all(names: str, underlier: Underlier) -> dict[str, Underlier]:
    return dict.fromkeys(names.split(), underlier)


def _index(*other_roots: str) -> Underlier:
    return Underlier(NEW_YORK, Exercise.EUROPEAN, other_roots, monthlies_open=True)


def _eurex(expires_at: time, daily_root: str) -> Underlier:
    return Underlier("XEUR", Exercise.EUROPEAN, expires_at=expires_at, daily_root=daily_root)


# Any other symbol on a US calendar is American, unless its quotes clearly show otherwise. The
# stocks here are only the most traded, whose style no quotes may overrule.
UNDERLIERS = {
    "SPX": _index("SPXW", "SPXO"),
    "RUT": _index("RUTW"),
    "NDX": _index("NDXP"),
    "DJX": _index("DJXW"),
    "CBTX": _index("CBTXW"),
    "MBTX": _index("MBTXW"),
    "VIX": Underlier(NEW_YORK, Exercise.EUROPEAN, ("VIXW",), on_futures=True),
    **_all("XSP XEO XND NQX MRUT MXEA MXEF NANOS", Underlier(NEW_YORK, Exercise.EUROPEAN)),
    **_all(
        "OEX SPY QQQ IWM DIA EEM EFA EWZ FXI GDX GLD HYG IBIT KWEB SLV SMH SOXL SQQQ TLT TQQQ USO "
        "XLE XLF XLK AAPL AMC AMD AMZN AVGO BABA BAC COIN DIS GME GOOG GOOGL IBM INTC JPM KO META "
        "MSFT MSTR MU NFLX NVDA ORCL PFE PLTR TSLA WMT XOM",
        Underlier(NEW_YORK, Exercise.AMERICAN),
    ),
    **_all("DAX ODAX", _eurex(time(13), "ODAP")),
    **_all("ESTX50 OESX SX5E", _eurex(time(12), "OEXP")),
    # Brokers' own options on the DAX, which settle at Xetra's close.
    **_all("DE30 DE40 GER40", Underlier("XEUR", Exercise.EUROPEAN, expires_at=time(17, 30))),
    # The NSE keeps the Bombay exchange's hours and holidays.
    **_all("NIFTY BANKNIFTY FINNIFTY MIDCPNIFTY SENSEX", Underlier("XBOM", Exercise.EUROPEAN)),
    **_all("BTC ETH", Underlier(ALWAYS_OPEN, Exercise.EUROPEAN)),
}
FUNDS_NAMED_AS_COINS = "BTC", "ETH"  # In New York, with American options.
_LATE_FUNDS = (
    "DBA DBB DBC DBO DIA EEM EFA FXI GLD IWM IWN IWO IWV IYR KBE KRE LQD MDY MOO OEF QQQ SLX SPY "
    "SVIX SVXY TLT UNG UUP UVIX UVXY VIXM VIXY VXX VXZ XHB XLB XLC XLE XLF XLI XLK XLP XLRE XLU "
    "XLV XLY XME XRT"
)
TRADED_LATE = frozenset(_LATE_FUNDS.split())
"""The funds whose options trade for a quarter of an hour after the close."""
_OPENING_ROOTS = ("SPXO",)  # Weeklies that settle at the open.
_COIN_PAIR = re.compile(r"[A-Z0-9]+[_-]USD[CT]?")
_OWNERS = {root: name for name, each in UNDERLIERS.items() for root in each.other_roots}
_OWNERS |= {"SPXPM": "SPX", "SPXQ": "SPX", "RUTQ": "RUT"}  # Roots found only in past data.
_OWNERS |= {"OEXP": "OESX", "ODAP": "ODAX"}  # Eurex's dailies join the index's other options.


def underlier(symbol: str, exercise: Exercise | None = None) -> Underlier:
    """`exercise` is the style that a feed gives, which tells a fund from the coin of its name."""
    name = underlying_of(symbol)
    if exercise is Exercise.AMERICAN and name in FUNDS_NAMED_AS_COINS:
        return Underlier(NEW_YORK, exercise)
    return UNDERLIERS["BTC"] if is_coin_pair(name) else UNDERLIERS.get(name, Underlier())


def underlying_of(name: str) -> str:
    """The symbol served for a ticker or a root: ^SPX, $SPX.X and SPXW are all SPX."""
    bare = name.lstrip("^$_.").removesuffix(".X").rstrip(".").replace("/", "-")
    bare = bare.upper() if re.fullmatch(r"[\w.-]+", bare) else bare
    return _OWNERS.get(bare, bare)


def is_coin_pair(name: str) -> bool:
    return bool(_COIN_PAIR.fullmatch(name))


def is_other_root(root: str) -> bool:
    return root.upper() in _OWNERS


def is_own_root(root: str, underlying: str) -> bool:
    """Tells whether a root is known to be that of the underlying's ordinary options."""
    if underlying_of(root) == underlying:
        return True
    daily_root = underlier(underlying).daily_root  # Eurex's indices have several names each.
    return bool(daily_root) and underlier(root).daily_root == daily_root


def is_adjusted(root: str, underlying: str) -> bool:
    """After a corporate action, AAPL1 delivers something other than 100 AAPL."""
    return root[-1:].isdecimal() and root[:-1] == underlying


def usual_settlement(underlying: str, root: str, day: date) -> str:
    if underlying == "VIX" or root.upper() in _OPENING_ROOTS:
        return "open"
    if not underlier(underlying).monthlies_open or is_other_root(root):
        return "close"
    # A monthly is dated the third Friday, the Saturday after, or the Thursday before a holiday.
    off = (day - third_friday(day.year, day.month)).days
    if off in (0, 1) or (off == -1 and (root or day.year < 2022)):
        return "open"
    # Until December 2010 the weeklies settled at the open too, and only quarterlies at the close.
    ends_quarter = day.month % 3 == 0 and (day + timedelta(3)).month != day.month
    return "open" if day < date(2010, 12, 1) and not ends_quarter else "close"
