"""What the rows above a header, the fields around a JSON list, or a file's name say of a table."""

import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import PurePath
from typing import NamedTuple

from ngarch.daemon._conventions.roots import UNDERLIERS, underlying_of
from ngarch.replay._chains.layouts import names_of, normalise
from ngarch.replay._chains.numbers import bare
from ngarch.replay._chains.stamps import has_day

_KEYS = {
    "symbol": ("symbol", "underlying", "ticker", "underlyingsymbol", "underlyingticker"),
    "time": (
        *("quotetime", "quotedatetime", "lasttradetime", "regularmarkettime", "asof", "date"),
        *names_of("date", "time", "updated"),
    ),
    "spot": ("spot", "currentprice", *names_of("spot"), "regularmarketprice", "last"),
    "expiry": (*names_of("expiry"), "expirygroup"),
}
_MOST_SAMPLES = 50
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DATE = re.compile(
    rf"(?<!\d)(?:\d{{4}}([-/._])\d\d?\1\d\d?|\d\d?([-/._])\d\d?\2(?:\d{{4}}|\d\d)|(?:19|20)\d{{6}}"
    rf"|\d\d?[- _]?{_MONTH}[- _]?(?:\d{{4}}|\d\d)"
    rf"|{_MONTH}[- _]\d\d?,?[- _]+(?:\d{{4}}|'?\d\d))(?!\d)",
    re.IGNORECASE,
)
_EXPIRES = re.compile(r"(?<![a-z])(exp|expir[a-z]*|maturity)([-_ ]?(date|on))?[-_:= ]*$", re.I)
_QUOTED = re.compile(r"\b(on|as of|as at|as on)[: ]+$", re.IGNORECASE)
_CLOCK_IN_NAME = re.compile(r"[-T_ ]([01]\d|2[0-3])[-:_h.]?([0-5]\d)(?:[-:_.]?([0-5]\d))?(Z?)")
_EXPORTED = re.compile(r"export|download|generat|print|creat|saved", re.IGNORECASE)
_NOT_SYMBOLS = re.compile(r"OPTIONS?|CHAINS?|QUOTES?|DATA|CALLS?|PUTS?|ED|CBOE|YAHOO|EXP")


class Titles(NamedTuple):
    """As written, or empty."""

    symbol: str = ""
    time: str = ""
    spot: str = ""
    expiry: str = ""
    right: str = ""
    dates: tuple[str, ...] = ()
    """Those with no label."""
    samples: tuple[str, ...] = ()
    """Every date, to show whether the day comes first."""

    def over(self, other: "Titles") -> "Titles":
        merged = Titles._make(mine or theirs for mine, theirs in zip(self, other, strict=True))
        merged = merged._replace(samples=(*other.samples, *self.samples)[:_MOST_SAMPLES])
        return merged._replace(expiry=self.expiry) if self.dates else merged

    def tell_more_than(self, roles: Collection[str]) -> bool:
        said = {
            "expiry contract call_contract": self.expiry or self.dates,
            "right contract call_ask": self.right,
            "underlying contract call_contract": self.symbol,
            "time date": self.time,
            "spot": self.spot,
        }
        return any(fact and set(names.split()).isdisjoint(roles) for names, fact in said.items())


def dates_in(text: str) -> list[str]:
    return [found[0] for found in _DATE.finditer(text) if has_day(found[0])]


def titles_from(fields: Mapping[str, object]) -> Titles:
    facts = {normalise(key): bare(str(value)) for key, value in fields.items()}
    symbol, time, spot, expiry = (
        next(filter(None, map(facts.get, keys)), "") for keys in _KEYS.values()
    )
    if ":" not in time and re.match(r"\d\d?:\d\d", clock := facts.get("time", "")):
        time = f"{time} {clock}"
    return Titles(symbol, time, spot, expiry, facts.get("right", ""))


def read_titles(rows: Sequence[Sequence[str]]) -> Titles:
    """A time counts only if it is labelled: when a file was exported is not when it was quoted."""
    facts: dict[str, str] = {}
    loose: list[str] = []
    lines = [[cell.strip() for cell in row] for row in rows]
    for names, values in itertools.pairwise(lines):  # A small table, of the underlying's quote.
        if len(names) == len(values) > 2 and not re.search(r"\d", "".join(names)):
            facts |= dict(zip(map(normalise, names), values, strict=True))
    for cells in ([*line, "", ""] for line in lines):
        facts.setdefault(normalise(cells[0]), cells[1])
        _read_labels(cells, facts)
        phrases = list(filter(None, cells))
        split_at_year = len(phrases) == 2 and ":" not in cells[0] and re.match(r"\d{4}\b", cells[1])
        if len(phrases) == 1 or split_at_year or _EXPIRES.search(cells[0]):
            loose = _read_phrase(" ".join(phrases[:3]), facts) or loose
        elif phrases and ":" not in phrases[0] and dates_in(phrases[0]):
            loose = _read_phrase(phrases[0], facts) or loose
    titles = titles_from(facts)
    samples = tuple(dates_in(" | ".join(itertools.chain(*lines))))
    return titles._replace(dates=tuple(d for d in loose if d not in titles.time), samples=samples)


def _read_labels(cells: list[str], facts: dict[str, str]) -> None:
    for index, cell in enumerate(cells[:-2]):
        if labelled := re.fullmatch(r"#?\s*([A-Za-z _]+):\s*(.+)", cell):
            # A bare comma splits "June 9, 2023, 1:40 PM" over the next cells.
            rest = re.match(r"(,\d[^,]*)*", "," + ",".join(cells[index + 1 :]))
            key = normalise(labelled[1])
            is_dated = key in _KEYS["time"] or key in _KEYS["expiry"]
            facts.setdefault(key, labelled[2] + (rest[0] if rest and is_dated else ""))
    if ticker := re.match(r"([\^$]?[A-Z.]{1,6}) \(.+\)$", cells[0]):  # Cboe's older downloads.
        facts |= {"symbol": ticker[1], "last": cells[1]}
    if re.search(r"\d @ \d", cells[0]):
        facts["date"] = cells[0]


def _read_phrase(text: str, facts: dict[str, str]) -> list[str]:
    """Adds what a line of prose says, and returns its unlabelled dates."""
    if ticker := re.search(r"\bfor ([\^$]?[A-Z.]{1,10})\b|^([\^$]?[A-Z]{1,10}) (?i:option)", text):
        facts.setdefault("symbol", ticker[1] or ticker[2])
    if len(rights := set(re.findall(r"(?<![a-z])(call|put)s?(?![a-z])", text.lower()))) == 1:
        facts["right"] = rights.pop()
    loose = []
    for day in dates_in(text):
        before, _, after = text.partition(day)
        if _EXPIRES.search(before):
            facts["expiry"] = day
        elif _QUOTED.search(before) and not _EXPORTED.search(before):
            clock = re.match(r"[ ,T]*(at )?\d\d?:[\d:]+( ?[apAP][mM])?( [A-Z]{2,4}\b)?", after)
            facts.setdefault("asof", day + (clock[0] if clock else ""))
        elif not _EXPORTED.search(before):
            loose.append(day)
    return loose


def read_name(path: str) -> Titles:
    """The symbol is the first word that is a known one, or else the first that could be one."""
    name = re.sub(r"(\.[a-zA-Z][a-zA-Z\d]{1,6})+$", "", PurePath(path).name)
    facts = dict[str, str]()
    loose = _read_phrase(name, facts)
    words = re.findall(r"[A-Z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _DATE.sub(" ", name)).upper())
    known = (word for word in words if underlying_of(word) in UNDERLIERS)
    others = (word for word in words if not _NOT_SYMBOLS.fullmatch(word))
    symbol = next(itertools.chain(known, others, words), "CHAIN")[:16]
    for place, day in enumerate(loose):
        if clock := _CLOCK_IN_NAME.fullmatch(name.rpartition(day)[2]):
            loose[place] = f"{day} {clock[1]}:{clock[2]}:{clock[3] or '00'}{clock[4]}"
    return titles_from(facts)._replace(symbol=underlying_of(symbol), dates=tuple(loose))
