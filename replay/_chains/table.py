"""Finds the table in a file, and reads the columns that have a role.

A column is kept as its distinct texts and a code for each row. Quotes repeat so much that this
is small, each text is parsed once, and a choice such as day-first can see the whole column.
"""

import csv
import itertools
import json
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from ngarch.replay._chains.layouts import match_columns, missing_roles
from ngarch.replay._chains.sources import Allowance
from ngarch.replay._chains.titles import read_titles
from ngarch.surrogate._base.errors import InputError

_DELIMITERS = ",;\t|"
_TITLE_LINES, _LONGEST_LINE, _LARGEST_JSON = 50, 2**16, 2**26
_CHUNK, _MOST_KEYS = 512, 200


class Column(NamedTuple):
    header: str
    texts: list[str]
    codes: NDArray[np.int32]


class Table(NamedTuple):
    headers: list[str]
    columns: dict[str, Column]
    """By role."""
    lines: NDArray[np.int32]
    """Where each row is in the file."""
    titles: list[list[str]]
    """The cells of the rows above the header."""
    delimiter: str
    ragged: list[int]
    """The lines left out for having too few or too many cells."""


def read_table(text: TextIO, chosen: dict[str, str], allowance: Allowance) -> Table:
    start = text.readline(_LONGEST_LINE)
    if re.match(r"\s*(\{|\[\s*(\{|$))", start):
        return _read_json(start + text.read(_LARGEST_JSON), chosen, allowance)
    lines = _lines(start, text)
    above: list[str] = []
    closest: tuple[list[str], list[str]] | None = None
    try:
        for line in itertools.islice(lines, _TITLE_LINES):
            for delimiter in _DELIMITERS:
                reader = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
                headers = next(reader([line]), [])
                roles = match_columns(headers, chosen)
                if not (missing := missing_roles(roles, chosen)):
                    titles = [next(reader([title]), []) for title in above]
                    table = Table(headers, {}, np.empty(0, np.int32), titles, delimiter, [])
                    return _fill(table, roles, reader(lines, strict=True), allowance)
                if roles and (closest is None or len(missing) < len(closest[0])):
                    closest = missing, headers
            above.append(line)
    except csv.Error as error:
        raise InputError(f"not readable as CSV ({error}); is a quote mark unclosed?") from None
    if closest is None:
        raise InputError(
            "no header row with columns such as strike, bid and ask" if above else "it is empty"
        )
    raise _lacking(*closest)


def _lacking(missing: list[str], headers: list[str]) -> InputError:
    return InputError(
        f"cannot tell the column for {', '.join(missing)} among {', '.join(headers)[:300]}; "
        f"name it with --column {missing[0]}=HEADER"
    )


def _lines(line: str, text: TextIO) -> Iterator[str]:
    while line:
        if len(line) >= _LONGEST_LINE:
            raise InputError(f"a line is over {_LONGEST_LINE:,} characters; this is not a table")
        yield line
        line = text.readline(_LONGEST_LINE)


def _fill(
    table: Table, roles: dict[str, int], rows: Iterator[Sequence[str]], allowance: Allowance
) -> Table:
    width, least = len(table.headers), max(roles.values()) + 1
    coders: dict[int, dict[str, int]] = {
        i: defaultdict(itertools.count().__next__) for i in roles.values()
    }
    codes: dict[int, list[NDArray[np.int32]]] = {index: [] for index in coders}
    numbers, line = [], len(table.titles) + 2
    while chunk := list(itertools.islice(rows, _CHUNK)):
        allowance.spend("rows", len(chunk))
        places = np.arange(line, line := line + len(chunk), dtype=np.int32)
        if set(map(len, chunk)) != {width}:
            whole = [len(row) >= least and not "".join(row[width:]).strip() for row in chunk]
            odd = zip(places.tolist(), chunk, whole, strict=True)
            table.ragged.extend(at for at, row, ok in odd if not ok and "".join(row).strip())
            chunk, places = list(itertools.compress(chunk, whole)), places[whole]
        for index, coder in coders.items():
            cells = map(coder.__getitem__, map(itemgetter(index), chunk))
            codes[index].append(np.fromiter(cells, np.int32, len(chunk)))
        numbers.append(places)
    if not sum(map(len, numbers)):
        raise InputError(
            f"line {table.ragged[0]} does not have the header's {width} cells, nor does any other"
            if table.ragged
            else "it has a header and no rows"
        )
    read = {
        index: Column(
            table.headers[index].strip(), list(map(_bare, coder)), np.concatenate(codes.pop(index))
        )
        for index, coder in coders.items()
    }
    columns = {role: read[index] for role, index in roles.items()}
    names = columns["underlying"].texts if "underlying" in columns else []
    if any(re.fullmatch(r"[\d,.]+[.,]\d+", text) for text in names):  # It holds the price.
        columns.setdefault("spot", columns.pop("underlying"))
    return table._replace(columns=columns, lines=np.concatenate(numbers))


def _bare(cell: str) -> str:
    """Without spaces, or the wrappers that keep a spreadsheet from converting it."""
    cell = unicodedata.normalize("NFKC", cell).strip().strip("\0\u200b\ufeff\x1a")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip("'")


def _read_json(text: str, chosen: dict[str, str], allowance: Allowance) -> Table:
    """The rows are all the lists of quotes in it; the fields beside those lists are its titles."""
    if len(text) >= _LARGEST_JSON:
        raise InputError(f"JSON is read whole, and this is over {_LARGEST_JSON:,} characters")
    try:
        lists = list(_lists(json.loads(text), "", []))
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    if not lists:
        raise InputError("the JSON holds no list of quotes")
    quoted = [
        each
        for each in lists
        if any(role.endswith("ask") for role in match_columns(_keys(each[0]), chosen))
    ]
    rows, titles = [row for rows, _ in quoted or lists for row in rows], (quoted or lists)[0][1]
    if any(read_titles(beside) != read_titles(titles) for _, beside in quoted):
        raise InputError("its lists differ in symbol, time or spot; save each to a file of its own")
    headers = _keys(rows)
    roles = match_columns(headers, chosen)
    if missing := missing_roles(roles, chosen):
        raise _lacking(missing, headers)
    cells = ([str(row.get(header, "")) for header in headers] for row in rows)
    table = _fill(Table(headers, {}, np.empty(0, np.int32), [], ",", []), roles, cells, allowance)
    return table._replace(titles=titles, lines=table.lines - 1)


def _keys(rows: list[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))[:_MOST_KEYS]


def _lists(
    node: Any, key: str, beside: list[list[str]]
) -> Iterator[tuple[list[dict[str, Any]], list[list[str]]]]:
    """Each list of objects, with the plain fields beside it."""
    if isinstance(node, dict):
        plain = [[name, str(v)] for name, v in node.items() if isinstance(v, str | int | float)]
        for name, child in node.items():
            yield from _lists(child, name, plain or beside)
    elif isinstance(node, list) and (rows := [row for row in node if isinstance(row, dict)]):
        right = {"right": key} if key.lower() in ("calls", "puts") else {}
        yield [right | row for row in rows] if right else rows, beside
