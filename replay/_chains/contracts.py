"""What a contract's symbol says."""

import re
from datetime import date
from enum import Enum, auto
from typing import NamedTuple

from ngarch.daemon._conventions.roots import underlying_of
from ngarch.replay._chains.numbers import as_whole, is_missing
from ngarch.replay._chains.stamps import parse_stamp

_OCC = re.compile(r"(?:O:)?[-.]?([A-Z][A-Z.]{0,5}\d?) *(\d\d)(\d\d)(\d\d)([CP])(\d{8}|[\d.]{1,7})")
_OLD_CBOE = re.compile(r"(?:.*\()?([A-Z]+\d?)(\d\d)(\d\d)([A-X])([\d.]+)(?:-\w)?\)?")
_AMERITRADE = re.compile(r"([A-Z.]+\d?)_(\d\d)(\d\d)(\d\d)([CP])([\d.]+)")
# In words: a root, perhaps its market, a date, and then a strike and a right in either order.
_SPELLED = re.compile(
    r"([A-Z.]+\d?) (?:[A-Z]{2} )?(\d\d?)/(\d\d?)/(?:20)?(\d\d) ([CP]? ?[\d.]+ ?[CP]?)(?: [A-Z]+)?"
)
_WITH_RIGHT = re.compile(r"(CALL|PUT|[CP]E?)? ?(\d[\d.,']*) ?(CALL|PUT|[CP]E?)?", re.IGNORECASE)
# Nasdaq.com's links end in an OCC symbol that is padded with dashes.
_LINK = re.compile(r".*/([A-Z][A-Z.]{0,5}\d?)-*(\d{6}[CP]\d{8})")
# A coin, perhaps a currency, a date in digits, a strike and a right: OKX's and Binance's form.
_COIN_DIGITS = re.compile(r"([A-Z]+)(?:-(USD[CT]?)(_UM)?)?-(\d{6})-([\d.]+)-([CP])")
# The same with the month in letters, and perhaps a currency last: Deribit's and Bybit's form.
_COIN_LETTERS = re.compile(r"([A-Z_]+)-(\d{1,2}[A-Z]{3}\d\d)-([\d.D]+)-([CP])(?:-(USD[CT]))?")

_RIGHTS = {
    **dict.fromkeys(("c", "call", "calls", "ce", "true"), True),
    **dict.fromkeys(("p", "put", "puts", "pe", "false"), False),
}
_FLAGS = {
    **dict.fromkeys(("1", "true", "t", "yes", "y"), True),
    **dict.fromkeys(("0", "false", "f", "no", "n"), False),
}
_SETTLEMENTS = {
    **dict.fromkeys(("am", "a.m.", "a", "open"), "open"),
    **dict.fromkeys(("pm", "p.m.", "p", "close"), "close"),
}


class Market(Enum):
    """The kind of exchange that writes a symbol in some form."""

    LISTED = auto()
    COIN = auto()
    """It trades all week, and its premiums may be in the coin."""
    STABLECOIN = auto()
    """It trades all week, and its premiums are in money."""


class Contract(NamedTuple):
    root: str
    expiry: date
    strike: float
    is_call: bool
    market: Market = Market.LISTED


def parse_contract(text: str) -> Contract:
    """An OCC symbol, or a broker's or an exchange's own form. Else a ValueError."""
    text = text.upper()
    if found := _LINK.fullmatch(text):
        text = found[1] + found[2]
    if found := _OCC.fullmatch(text):
        expiry = date(2000 + int(found[2]), int(found[3]), int(found[4]))
        strike = float(found[6]) / (1000 if len(found[6]) == 8 else 1)  # Brokers write it plainly.
        return Contract(found[1], expiry, strike, found[5] == "C")
    if found := _OLD_CBOE.fullmatch(text):
        is_put, month = divmod(ord(found[4]) - ord("A"), 12)
        expiry = date(2000 + int(found[2]), month + 1, int(found[3]))
        return Contract(found[1], expiry, float(found[5]), not is_put)
    if found := _AMERITRADE.fullmatch(text):
        expiry = date(2000 + int(found[4]), int(found[2]), int(found[3]))
        return Contract(found[1], expiry, float(found[6]), found[5] == "C")
    if (found := _SPELLED.fullmatch(text)) and (split := split_strike(found[5]))[1]:
        expiry = date(2000 + int(found[4]), int(found[2]), int(found[3]))
        return Contract(found[1], expiry, float(split[0]), split[1] == "C")
    return _parse_coin_contract(text)


def _parse_coin_contract(text: str) -> Contract:
    """A coin's options in money get a root such as BTC_USDT, where others may be in the coin."""
    if found := _COIN_DIGITS.fullmatch(text):
        coin, currency, linear, digits, strike, right = found.groups()
        is_inverse = currency == "USD" and not linear
        root = f"{coin}_{currency}" if currency and not is_inverse else coin
        market = Market.COIN if is_inverse else Market.STABLECOIN
        return Contract(
            root, date.fromisoformat(f"20{digits}"), float(strike), right == "C", market
        )
    if (found := _COIN_LETTERS.fullmatch(text)) and (day := parse_stamp(found[2], True).day):
        coin, _, strike, right, currency = found.groups()
        root = f"{coin}_{currency}" if currency else coin
        return Contract(root, day, float(strike.replace("D", ".")), right == "C", Market.COIN)
    raise ValueError("not an option symbol")


def split_strike(text: str) -> tuple[str, str]:
    """A strike and the right that is written with it, as in 19.50C; or else no right."""
    found = _WITH_RIGHT.fullmatch(text)
    if found and bool(found[1]) != bool(found[3]):
        return found[2], (found[1] or found[3])[0].upper()
    return text, ""


def is_contract(text: str) -> bool:
    try:
        parse_contract(text.strip())
    except ValueError:
        return False
    return True


def parse_right(text: str, header: str, are_signs: bool = False) -> bool:
    """True for a call. 1 is one beside -1, or beside 0 under a header such as is_call."""
    if are_signs and (sign := re.fullmatch(r"([-+]?)1(\.0*)?", text)):
        return sign[1] != "-"
    if as_whole(text) in ("0", "1") and re.fullmatch(r"is.?call", header, re.IGNORECASE):
        return as_whole(text) == "1"
    if text.lower() not in _RIGHTS:
        raise ValueError("not call or put")
    return _RIGHTS[text.lower()]


def parse_settlement(text: str, header: str) -> str:
    """Open or close, or empty where the cell says neither."""
    if (flag := as_whole(text).lower()) in _FLAGS and header.lower().startswith("am"):
        return "open" if _FLAGS[flag] else "close"
    return _SETTLEMENTS.get(text.lower(), "")


def is_set(text: str) -> bool:
    """Reads a cell that says yes or no. An empty one says no."""
    return _FLAGS.get(as_whole(text).lower(), False)


def underlying_in(cell: str) -> str:
    """Gives the symbol that is served for a cell, or nothing if the cell holds a contract."""
    is_empty = is_missing(cell) and cell not in ("NA", "NAN", "NAT")  # Those are tickers.
    return "" if is_empty or is_contract(cell) else underlying_of(cell)
