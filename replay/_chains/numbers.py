"""Cells and numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from ngarch.surrogate._base.errors import InputError

_MISSING = {"", "-", "--", "\u2013", "\u2014", ".", "na", "n/a", "#n/a", "nan", "null", "none"}
_MISSING |= {"<na>", "nat", "\\n"}  # As pandas and databases write it.
_CLUTTER = re.compile(r"[\s$€£¥'\u2019]|USD|EUR")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 is one number or a thousand.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{group}]\d{{2,3}})*[{group}]\d{{3}})([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def bare(cell: str) -> str:
    """Without spaces, or the wrappers that keep a spreadsheet from converting it."""
    cell = unicodedata.normalize("NFKC", cell).strip().strip("\0\u200b\ufeff\x1a")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip("'")


def as_whole(text: str) -> str:
    """Drops the .0 that a column of whole numbers gains when some of its cells are empty."""
    return re.sub(r"(?<=\d)[.,]0*$", "", text)


def is_missing(text: str) -> bool:
    return _CLUTTER.sub("", text).lower() in _MISSING


def _plain(text: str) -> str:
    text = _CLUTTER.sub("", text).replace("\u2212", "-")
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def decimal_mark(texts: Iterable[str], delimiter: str) -> str:
    """The mark that a file's numbers prove it uses."""
    proofs: dict[str, str] = {}
    doubtful = None
    for text in map(_plain, texts):
        if _GROUPED.fullmatch(text):
            doubtful = text
        elif len(marks := [mark for mark in ".," if _NUMBER[mark].fullmatch(text)]) == 1:
            proofs.setdefault(marks[0], text)
    if len(proofs) == 2:
        problem = f"{proofs['.']} and {proofs[',']} use different decimal marks"
    elif not proofs and doubtful and delimiter != ",":
        problem = f"{doubtful} could be read with either decimal mark"
    else:
        return next(iter(proofs), ".")
    raise InputError(f"{problem}; say which with --decimal point or --decimal comma")


def parse_number(text: str, mark: str) -> float:
    """NaN for a missing value. Raises ValueError for anything else that is not a number."""
    if is_missing(text):
        return math.nan
    plain = _plain(text)
    if not _NUMBER[mark].fullmatch(plain.removesuffix("%")):
        raise ValueError("not a number")
    value = float(
        plain.removesuffix("%").replace("," if mark == "." else ".", "").replace(",", ".")
    )
    return value / 100 if plain.endswith("%") else value
