"""Which contract each row is: its underlying, root and right."""

import re
from calendar import SATURDAY
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import date
from functools import partial

import numpy as np

from ngarch.daemon._conventions import roots
from ngarch.replay._chains import contracts
from ngarch.replay._chains.cells import Cells, Coded, is_readable
from ngarch.replay._chains.contracts import Contract, Market
from ngarch.replay._chains.numbers import as_whole, is_missing
from ngarch.replay._chains.stamps import Stamp
from ngarch.surrogate._base.arrays import Bools, Floats
from ngarch.surrogate._base.errors import InputError

_NO_CONTRACT = Contract("", date(2000, 1, 3), 0.0, False)


class Identity:
    """Of the rows of a long table, or of one `side` of a table that is side by side."""

    def __init__(self, cells: Cells, side: str, name: Callable[[], str]) -> None:
        """`name` is asked for the underlying if the table does not say."""
        self._cells, self.side = cells, side
        self.contract = self._contracts()
        """What the symbols say, if a column holds option symbols at all."""
        self.root = self._roots()
        self.underlying = self._underlyings(name)

    def adjusted(self) -> Bools:
        """Whether each delivers something other than the usual amount of the underlying."""
        cells, pairs = self._cells, self.root.pair(self.underlying)
        marked = pairs.map(lambda pair: roots.is_adjusted(*pair)).array(bool)
        if "adjusted" in cells:
            marked |= cells.parse("adjusted", contracts.is_set, False).array(bool)
        return marked

    def undated(self) -> Bools:
        """Marks the rows that have no option's symbol to take an expiry from."""
        contract = self.contract or self._cells.same(_NO_CONTRACT)
        return contract.map(lambda each: each is _NO_CONTRACT).array(bool)

    def contradictions(self, stamps: Coded[Stamp], strike: Floats, is_call: Bools) -> Iterator[str]:
        """Where the columns say one thing, and the option's symbol or its strike another."""
        cells = self._cells
        if "strike" in cells and "right" in cells and not self.side:
            suffix = cells.parse("strike", lambda text: contracts.split_strike(text)[1], "")
            if where := cells.where(suffix.array(str) == np.where(is_call, "P", "C")):
                yield (
                    f"the right is not that written with the strike {where}; the column's is used "
                    "(--column right=none takes the strike's)"
                )
        if not self.contract:
            return
        named = ~self.undated()
        own = self.contract.map(lambda each: each.strike).array(float)
        differences = {
            "expiry": stamps.pair(self.contract).map(_differ_in_expiry).array(bool),
            "strike": ~np.isclose(strike, own, atol=0.0051),
            "right": is_call != self.contract.map(lambda each: each.is_call).array(bool),
        }
        for name, differs in differences.items():
            if name in cells and (where := cells.where(differs & named)):
                yield (
                    f"the {name} is not that of the option's symbol {where}; the column's is used "
                    f"(--column {name}=none takes the symbol's)"
                )

    def venues(self) -> Coded[str]:
        """The calendar that each row's symbols imply, or empty."""
        own = self.underlying.map(lambda name: roots.underlier(name).calendar or "")
        if not self.contract:
            return own
        both = self.contract.map(lambda each: each.market is not Market.LISTED).pair(own)
        return both.map(lambda pair: roots.ALWAYS_OPEN if pair[0] else pair[1])

    def rights(self, said: str, call_is: str | None) -> Bools:
        """True for a call. What is `said` of all the rows serves if no column does."""
        cells = self._cells
        if "right" in cells and not self.side:
            if call_is:
                return self._marked_as_calls(call_is)
            header, texts, *_ = cells.table.columns["right"]
            are_signs = any(re.fullmatch(r"-1(\.0*)?", text) for text in texts)
            parse = partial(contracts.parse_right, header=header, are_signs=are_signs)
            if any(is_readable(parse, text) for text in texts):
                return cells.parse("right", parse, False).array(bool)
        if self.contract and not self.side:
            return self.contract.map(lambda each: each.is_call).array(bool)
        if (
            any(contracts.split_strike(text)[1] for text in cells.texts(["strike"]))
            and not self.side
        ):
            return cells.parse("strike", _right_of_strike, False).array(bool)
        if not (said := self.side or said):
            seen = " and ".join(repr(text[:20]) for text in list(cells.texts(["right"]))[:2])
            marks = f" by values such as {seen}; say which is a call with --call-is VALUE,"
            raise InputError(
                f"cannot tell calls from puts{marks if seen else ';'} name the column with "
                "--column right=HEADER, or give --right call or --right put"
            )
        return np.full(len(cells.bad), said.lower().startswith("c"))

    def _marked_as_calls(self, mark: str) -> Bools:
        """The commonest other value is a put."""
        header, texts, codes, _ = self._cells.table.columns["right"]
        counts = Counter[str]()
        for text, count in zip(texts, np.bincount(codes).tolist(), strict=False):
            counts[_plain_mark(text)] += count * (text != header and not is_missing(text))
        others = [each for each, _ in (+counts).most_common() if each != _plain_mark(mark)]
        if len(others) > 1 and not counts[_plain_mark(mark)]:
            raise InputError(f"--call-is {mark!r} is none of {', '.join(others)[:80]} in {header}")
        rights = dict.fromkeys(others[:1], False) | {_plain_mark(mark): True}

        def parse(text: str) -> bool:
            if _plain_mark(text) not in rights:
                raise ValueError("not call or put")
            return rights[_plain_mark(text)]

        return self._cells.parse("right", parse, False).array(bool)

    def _contracts(self) -> Coded[Contract] | None:
        cells, side = self._cells, self.side
        role = f"{side}contract" if f"{side}contract" in cells else "contract"
        if role not in cells or not any(map(contracts.is_contract, cells.texts([role]))):
            if "strike" not in cells:
                raise InputError(
                    f"{cells.table.columns[role].header} holds no option symbol of a known form, "
                    "so the strike needs a column; name it with --column strike=HEADER"
                )
            return None
        needed = not all(each in cells for each in ("expiry", "strike", *["right"] * (not side)))
        return cells.parse(role, contracts.parse_contract, _NO_CONTRACT, needed=needed)

    def _roots(self) -> Coded[str]:
        """From a column, else the symbol, else the underlying's column: some put SPXW there."""
        cells = self._cells
        root = cells.parse("root", _root_in, "") if "root" in cells else cells.same("")
        if self.contract:
            return _either(root, self.contract.map(lambda each: each.root))
        if "underlying" in cells:
            named = cells.parse("underlying", str, "")
            return _either(root, named.map(lambda name: name * roots.is_other_root(name)))
        return root

    def _underlyings(self, name: Callable[[], str]) -> Coded[str]:
        """A coin's pair; else from a column, the title, the root, or `name`."""
        cells = self._cells
        names = self.root.map(lambda root: root * roots.is_coin_pair(root))
        if "underlying" in cells:
            names = _either(names, cells.parse("underlying", contracts.underlying_in, ""))
        plain_root = self.root.map(lambda root: re.sub(r"(?<=[A-Z])\d$", "", root))
        for fallback in (cells.same(cells.table.titles.symbol), plain_root):
            names = _either(names, fallback.map(roots.underlying_of))
        codes = np.unique(names.codes[~cells.filler & ~cells.bad])
        if not (present := list(filter(None, (names.values[code] for code in codes)))):
            return cells.same(name())
        nameless = names.map(lambda each: not each and len(present) > 1).array(bool)
        cells.spoil(nameless & ~cells.filler, "it names no underlying")
        return names.map(lambda each: each or present[0])


def _differ_in_expiry(pair: tuple[Stamp, Contract]) -> bool:
    """Tells whether a column and a symbol name different expiries.

    Either may name the Saturday after the last session. A time of day may be in another zone.
    """
    stamp, contract = pair
    if not stamp.day:
        return False
    earlier, later = sorted((stamp.day, contract.expiry))
    allowed = 2 if later.weekday() == SATURDAY else 1 if stamp.has_clock else 0
    return (later - earlier).days > allowed


def _plain_mark(text: str) -> str:
    return as_whole(text.lower())


def _root_in(cell: str) -> str:
    return "" if is_missing(cell) else cell.upper()


def _right_of_strike(text: str) -> bool:
    return contracts.parse_right(contracts.split_strike(text)[1], "")


def _either(first: Coded[str], second: Coded[str]) -> Coded[str]:
    return first.pair(second).map(lambda pair: pair[0] or pair[1])
