"""Finds the quotes in JSON, however it is nested.

A quote is an object with an ask, and a strike or an option's symbol. The fields of the objects
around it are its titles. A key on the way down may give its right, expiry, strike or symbol.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any

from ngarch.replay._chains.contracts import is_contract
from ngarch.replay._chains.layouts import is_usual, lacking, match_columns, missing_roles, normalise
from ngarch.replay._chains.sources import Allowance
from ngarch.replay._chains.stamps import has_day
from ngarch.replay._chains.table import Builder, Table
from ngarch.replay._chains.time_signs import columns_to_try
from ngarch.replay._chains.titles import Titles, dates_in, titles_from
from ngarch.surrogate._base.errors import InputError

Fields = dict[str, Any]

LARGEST = 2**26
_MOST_KEYS = 200
_BATCH = 512
_PRICES = "bid", "ask", "call_bid", "call_ask", "put_bid", "put_ask"
_SIDE = re.compile(r"(call|put)(s|options?|expdatemap|chain|data)?|(c|p)e?")


def read_json(text: str, chosen: dict[str, str], allowance: Allowance) -> Iterator[Table]:
    if len(text) >= LARGEST:
        raise InputError(f"JSON is read whole, and this is over {LARGEST:,} characters")
    finder = _Finder(chosen)
    try:
        finder.walk(_documents(text), {}, Titles())
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    if not finder.quotes:
        raise InputError(
            lacking(finder.nearest, chosen)
            if finder.nearest
            else "the JSON holds no quotes; give --column ask=KEY --column strike=KEY"
        )
    line = 1
    for titles, rows in finder.quotes.items():
        allowance.spend("rows", len(rows))
        headers = list(dict.fromkeys(key for row in rows for key in row))[:_MOST_KEYS]
        if missing_roles(roles := match_columns(headers, chosen), chosen):
            raise InputError(lacking(headers, chosen))
        builder = Builder(headers, roles, titles, columns_to_try(headers, roles, chosen))
        for start in range(0, len(rows), _BATCH):
            batch = rows[start : start + _BATCH]
            builder.add([[str(row.get(name, "")) for name in headers] for row in batch], line)
            line += len(batch)
        yield builder.table()


def _documents(text: str) -> list[Any]:
    """One, or one to a line."""
    decoder, documents, end = json.JSONDecoder(), [], 0
    while start := re.compile(r"\S").search(text, end):
        document, end = decoder.raw_decode(text, start.start())
        documents.append(document)
    return documents


class _Finder:
    def __init__(self, chosen: dict[str, str]) -> None:
        self.quotes: dict[Titles, list[Fields]] = defaultdict(list)
        self.nearest: list[str] = []
        """The keys of the object that came closest to being a quote."""
        self._roles = cache(lambda keys: match_columns(keys, chosen))

    def walk(self, node: Any, known: Fields, titles: Titles) -> None:
        """`known` is what the way down has said of the contract."""
        if isinstance(node, list):
            for each in node:
                if expiry := _heading(each):
                    titles = titles._replace(expiry=expiry)
                else:
                    self.walk(each, known, titles)
        elif isinstance(node, dict):
            if rows := self._transposed(node):
                self.walk(rows, known, titles_from(_own_fields(node)).over(titles))
            else:
                self._visit(node, known, titles)

    def _visit(self, node: Fields, known: Fields, titles: Titles) -> None:
        fields = _own_fields(node)
        fields |= dict.fromkeys(self._null_prices(node, fields), "")
        keys = tuple(fields)
        found = {role: fields[keys[i]] for role, i in self._roles(keys).items()}
        named = any(is_contract(str(found.get(r))) for r in ("contract", "call_contract"))
        placed = "strike" in found or "strike" in known or "contract" in known or named
        if not placed and any(found.get(role) for role in _PRICES):
            placed = "strike" in self._roles(tuple(node))  # It is null, and the row is reported.
        if placed and not found.keys().isdisjoint(_PRICES) and not _holds_labels(node):
            self.quotes[titles].append({k: v for k, v in known.items() if k not in found} | fields)
            return
        if len(found) + placed > len(self._roles(tuple(self.nearest))) and keys:
            self.nearest = [*keys, *known]
        known = known | {role: found[role] for role in ("strike", "right") if role in found}
        titles = titles_from(fields).over(titles)
        for key, child in node.items():
            if isinstance(child, dict | list):
                self.walk(child, known | _meaning(key), titles)

    def _null_prices(self, node: Fields, fields: Fields) -> list[str]:
        """Gives the keys of prices that are null, since their contract is listed all the same."""
        nulls = tuple(key for key, each in node.items() if each is None)
        roles = self._roles(nulls).items()
        priced = self._roles(tuple(fields))
        return [nulls[index] for role, index in roles if role in _PRICES and role not in priced]

    def _transposed(self, node: Fields) -> list[Fields]:
        """The rows of a table that is stored by column, or as a header and lists of cells."""
        names, data = node.get("columns"), node.get("data")
        if isinstance(names, list) and isinstance(data, list):
            rows = (row for row in data if isinstance(row, list))
            return [dict(zip(map(str, names), row, strict=False)) for row in rows]
        columns = {key: each for key, each in node.items() if isinstance(each, dict | list)}
        if len(columns) < 3 or missing_roles(self._roles(tuple(columns)), {}):
            return []
        by_row: dict[object, Fields] = defaultdict(dict)
        for key, each in columns.items():
            for place, value in each.items() if isinstance(each, dict) else enumerate(each):
                by_row[place][key] = value
        return list(by_row.values())


def _holds_labels(node: Fields) -> bool:
    """Tells whether an object holds the columns' labels where a quote has its prices."""
    cells = (node[key] for key in _price_keys(tuple(node)))
    return any(isinstance(cell, str) and is_usual(cell) for cell in cells)


def _heading(node: Any) -> str:
    """Gives the expiry of a row that holds nothing else, and so heads the rows after it."""
    if not isinstance(node, dict):
        return ""
    filled = {key: each for key, each in node.items() if each}
    if [type(each) for each in filled.values()] != [str]:
        return ""
    expiry = titles_from(filled).expiry
    return expiry if has_day(expiry) else ""


def _own_fields(node: Fields) -> Fields:
    """With those of the objects that only group some of them, such as `details` or `quote`.

    Where names clash, as the times of a day's bar and of the quote do, the quote's own win.
    """
    fields = {key: each for key, each in node.items() if isinstance(each, str | int | float)}
    groups = [(key, child) for key, child in node.items() if isinstance(child, dict)]
    for key, child in sorted(groups, key=lambda group: not _price_keys(tuple(group[1]))):
        if not _meaning(key) and not _holds_labels(child):
            of_underlying = normalise(key).startswith("underlying")
            for name, each in child.items():
                if isinstance(each, str | int | float):
                    fields.setdefault(f"underlying {name}" if of_underlying else name, each)
    return fields


@lru_cache(256)
def _price_keys(keys: tuple[str, ...]) -> list[str]:
    return [keys[index] for role, index in match_columns(keys, {}).items() if role in _PRICES]


def _meaning(key: str) -> Fields:
    key = key.strip()
    if side := _SIDE.fullmatch(normalise(key)):
        return {"right": side[1] or side[3]}
    if re.fullmatch(r"\d{1,7}(\.\d+)?", key):
        return {"strike": key}
    if is_contract(key):
        return {"contract": key}
    return {"expiry": days[0]} if (days := dates_in(key)) else {}
