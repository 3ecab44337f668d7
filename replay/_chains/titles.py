"""What the rows above a header, or the fields beside a JSON list, say about the whole file."""

import re
from typing import NamedTuple

from ngarch.replay._chains.layouts import normalise

_TIME_KEYS = ("quotetime", "quotedatetime", "lasttradetime", "asof", "date", "quotedate")
_SPOT_KEYS = ("spot", "currentprice", "underlyingprice", "last")
_SYMBOL_KEYS = ("symbol", "underlying", "ticker")


class Titles(NamedTuple):
    """As written, or empty."""

    symbol: str
    time: str
    spot: str


def read_titles(rows: list[list[str]]) -> Titles:
    """Only what is labelled counts: the time that a file was exported is not its quotes' time."""
    facts: dict[str, str] = {}
    for cells in ([cell.strip() for cell in row] + ["", ""] for row in rows):
        facts.setdefault(normalise(cells[0]), cells[1])
        for index, cell in enumerate(cells[:-2]):
            if labelled := re.fullmatch(r"#?\s*([A-Za-z ]+):\s*(.+)", cell):
                # A bare comma splits "June 9, 2023, 1:40 PM" over the next cells.
                rest = re.match(r"(,\d[^,]*)*", "," + ",".join(cells[index + 1 :]))
                key = normalise(labelled[1])
                facts.setdefault(key, labelled[2] + (rest[0] if rest and key in _TIME_KEYS else ""))
        if ticker := re.match(r"([\^$]?[A-Z.]{1,6}) \(.+\)$", cells[0]):  # Cboe's older downloads.
            facts |= {"symbol": ticker[1], "last": cells[1]}
        if re.search(r"\d @ \d", cells[0]):
            facts["date"] = cells[0]
    keys = _SYMBOL_KEYS, _TIME_KEYS, _SPOT_KEYS
    return Titles(*(next(filter(None, map(facts.get, names)), "") for names in keys))
