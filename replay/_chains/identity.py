"""Which contract each row is: its underlying, root and right."""

import re
from collections.abc import Callable
from datetime import date

import numpy as np

from ngarch.daemon._conventions import roots
from ngarch.replay._chains import contracts
from ngarch.replay._chains.cells import Cells, Coded
from ngarch.replay._chains.contracts import Contract
from ngarch.surrogate._base.arrays import Bools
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
            said = cells.parse("adjusted", lambda text: text.lower() in ("1", "true", "yes"), False)
            marked |= said.array(bool)
        return marked

    def venues(self) -> Coded[str]:
        """The calendar that each row's symbols imply, or empty."""
        own = self.underlying.map(lambda name: roots.underlier(name).calendar or "")
        if not self.contract:
            return own
        both = self.contract.map(lambda each: each.on_coin).pair(own)
        return both.map(lambda pair: roots.ALWAYS_OPEN if pair[0] else pair[1])

    def rights(self, said: str) -> Bools:
        """True for a call. `said` serves if no column does."""
        cells = self._cells
        if "right" in cells and not self.side:
            header = cells.table.columns["right"].header
            parsed = cells.parse("right", lambda text: contracts.parse_right(text, header), False)
            return parsed.array(bool)
        if self.contract and not self.side:
            return self.contract.map(lambda each: each.is_call).array(bool)
        if not (said := self.side or said):
            raise InputError(
                "cannot tell calls from puts; name the column with --column right=HEADER, or give "
                "--right call or --right put"
            )
        return np.full(len(cells.bad), said.lower().startswith("c"))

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
        root = cells.parse("root", str, "") if "root" in cells else cells.same("")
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


def _either(first: Coded[str], second: Coded[str]) -> Coded[str]:
    return first.pair(second).map(lambda pair: pair[0] or pair[1])
