"""What a contract's symbol says."""

import re
from datetime import date
from typing import NamedTuple

from ngarch.daemon._conventions.roots import underlying_of
from ngarch.replay._chains.stamps import parse_stamp

_OCC = re.compile(r"(?:O:)?[-.]?([A-Z][A-Z.]{0,5}\d?) *(\d\d)(\d\d)(\d\d)([CP])(\d{8}|[\d.]{1,7})")
_OLD_CBOE = re.compile(r"(?:.*\()?([A-Z]+\d?)(\d\d)(\d\d)([A-X])([\d.]+)(?:-\w)?\)?")
_AMERITRADE = re.compile(r"([A-Z.]+\d?)_(\d\d)(\d\d)(\d\d)([CP])([\d.]+)")
_SCHWAB = re.compile(r"([A-Z.]+\d?) (\d\d)/(\d\d)/(\d{4}) ([\d.]+) ([CP])")
_OKX = re.compile(r"([A-Z]+)-USD-(\d{6})-([\d.]+)-([CP])")
_DERIBIT = re.compile(r"([A-Z_]+)-(\d{1,2}[A-Z]{3}\d\d)-([\d.D]+)-([CP])")

_RIGHTS = {
    **dict.fromkeys(("c", "call", "calls", "ce", "true"), True),
    **dict.fromkeys(("p", "put", "puts", "pe", "false"), False),
}
_SETTLEMENTS = {
    **dict.fromkeys(("am", "a.m.", "a", "open"), "open"),
    **dict.fromkeys(("pm", "p.m.", "p", "close"), "close"),
}


class Contract(NamedTuple):
    root: str
    expiry: date
    strike: float
    is_call: bool
    on_coin: bool = False


def parse_contract(text: str) -> Contract:
    """An OCC symbol, or a broker's or an exchange's own form. Else a ValueError."""
    text = text.upper()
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
    if found := _SCHWAB.fullmatch(text):
        expiry = date(int(found[4]), int(found[2]), int(found[3]))
        return Contract(found[1], expiry, float(found[5]), found[6] == "C")
    if found := _OKX.fullmatch(text):
        expiry = date.fromisoformat(f"20{found[2]}")
        return Contract(found[1], expiry, float(found[3]), found[4] == "C", True)
    if (found := _DERIBIT.fullmatch(text)) and (day := parse_stamp(found[2], True).day):
        return Contract(found[1], day, float(found[3].replace("D", ".")), found[4] == "C", True)
    raise ValueError("not an option symbol")


def is_contract(text: str) -> bool:
    try:
        parse_contract(text.strip())
    except ValueError:
        return False
    return True


def parse_right(text: str, header: str) -> bool:
    """True for a call. 1 and 0 mean something only under a header such as is_call."""
    if text in ("0", "1") and re.fullmatch(r"is.?call", header, re.IGNORECASE):
        return text == "1"
    if text.lower() not in _RIGHTS:
        raise ValueError("not call or put")
    return _RIGHTS[text.lower()]


def parse_settlement(text: str, header: str) -> str:
    """Open or close, or empty where the cell says neither."""
    if text in ("0", "1") and header.lower().startswith("am"):
        return "open" if text == "1" else "close"
    return _SETTLEMENTS.get(text.lower(), "")


def underlying_in(cell: str) -> str:
    """The same for a column called symbol or ticker; empty where that holds the contract."""
    return "" if is_contract(cell) else underlying_of(cell)
