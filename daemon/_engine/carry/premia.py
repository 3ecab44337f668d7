"""Solves for the early-exercise premia of the expiries whose error calls for it."""

import numpy as np

from ngarch.daemon._engine.ageing import rest
from ngarch.daemon._engine.book.book import Book
from ngarch.daemon._engine.carry import exercise
from ngarch.daemon._engine.carry.exercise import DUE, URGENT
from ngarch.daemon._engine.records.chain import CALL, PUT, Chain, Record, Tables
from ngarch.daemon._engine.records.premia import SOLVED_S
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import entry, formula, kernel
from ngarch.surrogate._base.kept import Kept
from ngarch.surrogate._base.work import Budget, Work
from ngarch.surrogate._options.american import exercise_premia
from ngarch.surrogate._options.boundary import TERMS
from ngarch.surrogate._options.lattice import Carry

_PIECE = 500.0  # The work between two chances to pause.
_DEAREST = 100_000.0  # The work at which one right of one expiry is given up.
_DUE_PER_STRIKE = 0.05  # The work that a tick gives to what is only due: so much,
_DUE_PER_NS = 2e-8  # and so much for the market time since the last.


def solve(book: Book, dividends: Floats, s: Floats, bound: float, budget: Budget) -> Work[bool]:
    """Solves each expiry whose error is over `bound`, worst first, and says if there were any.

    `dividends` are as `Carry` has them, for all maturities, and `s` is for every strike.
    """
    errors = np.empty(len(book.chain.expiries))
    worst = exercise.assess(book.kept, s, errors)
    more = begun = worst > bound and not budget.is_spent
    while more and not budget.is_spent:
        work, more = solve_worst(book.kept, dividends, s, errors, bound, _PIECE)
        yield work
    return begun


def tend(book: Book, dividends: Floats, s: Floats, waited_ns: int, budget: Budget) -> Work[None]:
    """Solves what is urgent, or else a little of what is due."""
    errors = np.empty(len(book.chain.expiries))
    worst = exercise.assess(book.kept, s, errors)
    if worst > URGENT:
        yield from solve(book, dividends, s, URGENT, budget)
    elif worst > DUE and not budget.is_spent:
        enough = min(_DUE_PER_STRIKE * len(s) + _DUE_PER_NS * waited_ns, budget.left)
        yield solve_worst(book.kept, dividends, s, errors, DUE, enough)[0]


@entry
def solve_worst(
    kept: Kept[Tables], dividends: Floats, s: Floats, errors: Floats, bound: float, enough: float
) -> tuple[float, bool]:
    """Until it has done `enough` work. Returns that work, and whether any are left."""
    chain, work = kept.value.chain, 0.0
    while True:
        worst = 0
        for e in range(len(errors)):
            worst = e if errors[e] > errors[worst] or errors[worst] != errors[worst] else worst
        if not errors[worst] > bound or (work and work >= enough):
            return work, bool(errors[worst] > bound)
        work, errors[worst] = work + _solve(chain, chain.expiries[worst], dividends, s), 0.0


@kernel
def _solve(chain: Chain, expiry: Record, dividends: Floats, s: Floats) -> float:
    terms, here, paid = expiry.terms, slice(expiry.first, expiry.end), 0
    while paid < len(dividends) and dividends[paid, 0] <= terms.years:
        paid += 1
    carry = Carry(
        terms.spot, terms.forward, terms.years, terms.rate, dividends[:paid], terms.own_future > 0
    )
    puts, on_puts = exercise_premia(carry, chain.strike[here], s[here], False, _DEAREST)
    calls, on_calls = exercise_premia(carry, chain.strike[here], s[here], True, _DEAREST)
    if max(on_puts, on_calls) <= _DEAREST:
        _adopt(chain, expiry, puts, calls, s[here])
    return on_puts + on_calls + 1.0


@formula
def _adopt(chain: Chain, expiry: Record, puts: Floats, calls: Floats, s: Floats) -> None:
    for i in range(len(s)):
        chain.premia[expiry.first + i, SOLVED_S] = s[i]
        for term in range(TERMS):
            chain.premia[expiry.first + i, PUT * TERMS + term] = puts[term, i]
            chain.premia[expiry.first + i, CALL * TERMS + term] = calls[term, i]
    exercise.note_solved(expiry)
    rest.read_next(expiry)
