"""Solves for the early-exercise premia, when their error calls for it.

An expiry takes from a tenth of a millisecond to several. So unless it is urgent, it is solved a
lattice at a time, over several ticks, in the terms that held when it was begun.
"""

import numpy as np

from ngarch.daemon._book.book import Book
from ngarch.daemon._records.chain import CALL, PUT
from ngarch.daemon._terms import exercise
from ngarch.surrogate._base.arrays import Bools, Floats
from ngarch.surrogate._base.work import Work, advance, finish
from ngarch.surrogate._model.american import TERMS, add_premia
from ngarch.surrogate._model.lattice import Carry

DUE = 4e-5
"""The likely error of its premia, over the spot, at which an expiry is solved soon,"""
URGENT = 3e-4
"""and at once."""

_STRADDLES_A_LATTICE = 500  # So many earn a tick one more lattice,
_NS_A_LATTICE = 10**9  # and so does such a wait.


class Premia:
    """`dividends` are always as `Carry` has them, for all maturities; `s` is for every straddle."""

    def __init__(self) -> None:
        self._work: Work[bool] | None = None
        self._tables: object = None  # Of the book that the work is for.

    def forget(self, book: Book) -> None:
        exercise.forget(book.chain)
        self._work = None

    def solve(self, book: Book, dividends: Floats, s: Floats, bound: float) -> bool:
        """Solves each expiry whose error is over `bound`, and says if there were any."""
        errors = np.empty(len(book.chain.expiries))
        if not exercise.assess(book.kept, s, errors) > bound:
            return False
        self._solve(book, dividends, s, errors > bound)
        return True

    def tend(self, book: Book, dividends: Floats, s: Floats, waited_ns: int) -> None:
        """Solves what is urgent, or else goes on with what is due: up to one expiry a tick.

        `waited_ns` is the market time since the last tick.
        """
        errors = np.empty(len(book.chain.expiries))
        worst = exercise.assess(book.kept, s, errors)
        if worst > URGENT:
            self._solve(book, dividends, s, errors > URGENT)
            return
        if self._tables is not book.kept:
            self._work, self._tables = None, book.kept
        if not self._work and worst > DUE:
            self._work = _solving(book, int(errors.argmax()), dividends, s)
        if self._work:
            for _ in range(max(waited_ns // _NS_A_LATTICE, 1) + len(s) // _STRADDLES_A_LATTICE):
                if advance(self._work):
                    self._work = None
                    exercise.assess(book.kept, s, errors)  # Moves them on to the present.
                    break

    def _solve(self, book: Book, dividends: Floats, s: Floats, chosen: Bools) -> None:
        self._work = None
        for e in chosen.nonzero()[0].tolist():
            finish(_solving(book, e, dividends, s))


def _solving(book: Book, e: int, dividends: Floats, s: Floats) -> Work[bool]:
    expiry, terms = book.chain.expiries[e], book.chain.expiries[e]["terms"]
    here, years, cash = slice(expiry["first"], expiry["end"]), terms["years"], terms["cash"]
    paid = dividends[: dividends[:, 0].searchsorted(years, "right")]
    carry = Carry(
        terms["spot"], terms["forward"], years, terms["rate"], paid, bool(terms["own_future"])
    )
    strike, s = book.chain.strike[here], s[here].copy()
    premia = np.zeros((2, TERMS, len(s)))
    for right in (PUT, CALL):
        before = node = 0
        while node < len(s):
            if node or right:
                yield
            before, node = add_premia(carry, strike, s, right == CALL, before, node, premia[right])
    exercise.adopt(book.kept, e, carry, cash, s, premia)
    return True
