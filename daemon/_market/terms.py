"""Forwards, spot, dividends and premia, settled together; and which style of exercise that is.

For American quotes each rests on the others, so they are found in rounds. A tick in a quiet market
needs only the first.
"""

import math
from bisect import bisect_right
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS, YEAR_NS, Calendar
from ngarch.daemon._conventions.provisions import Dividend, Provisions
from ngarch.daemon._market import dividends, exercise, parity, rest, sweeps
from ngarch.daemon._market.book import Book
from ngarch.daemon._market.chain import PUT, Moment
from ngarch.daemon._market.premia import DUE, URGENT, Premia
from ngarch.daemon._vocabulary import Exercise
from ngarch.surrogate._base.arrays import Floats

_ROUNDS, _FIRST_RATE = 10, 0.03
_IMPLYING = range(1, 5)  # The rounds of a first reading in which dividends are implied.
_QUIET_TO_BUSY = 1.5  # The most that a session's volatility is taken to exceed a calendar day's.
_REVIEW_TICKS, _RAREST_TRIAL = 64, 64  # Between two reviews; and reviews between two trials.
# A style is tried against the other if so many of its pairs miss parity, or their loss is so large.
# The other wins with this share of the loss, if that is also lower by so much.
_MISSING, _NOTICEABLE, _BETTER, _MARGIN = 0.03, 0.03, 0.7, 1.0
# Wide quotes fit either style. But at a real rate European ones could not pass for American, with
# puts under their exercise value; so there American needs only to fit as well.
_AS_GOOD, _TELLING_RATE = 0.98, 0.02
_GROWN = 1.15  # An American book that has grown by this factor is read again from the start.
_SPOT_MARGIN, _UNDERCUTTING = 1.003, 0.15
_NO_DIVIDENDS = np.empty((0, 3))


class Settled(NamedTuple):
    spot: float
    """Behind the quotes."""
    dividends: Floats
    """As `Carry` has them."""
    spot_adrift: bool
    forwards_broken: bool
    american: bool
    afresh: bool = False
    """Whether the premia were only just found, at the quotes' own volatilities."""


class Terms:
    def __init__(self, calendar: Calendar, found: Exercise | None = None) -> None:
        self.calendar = calendar
        self.style = found or Exercise.EUROPEAN
        self.contradicted = False
        """Whether the quotes belie a style that was given."""
        self.dividends: tuple[Dividend, ...] = ()
        """Those to come, given or implied."""
        self._implied: tuple[Dividend, ...] = ()
        self._pairs_tried = self._ticks = self._due = self._size = 0
        self._wait, self._premia = 1, Premia()

    def _schedule(self, given: Provisions, now: Moment) -> Floats:
        """The dividends to come."""
        known = self._implied if given.dividends is None else given.dividends
        if not known:
            self.dividends = ()
            return _NO_DIVIDENDS
        self.dividends = known[bisect_right(known, (now.ts_ns, math.inf)) :]
        rows, per_step = [], _QUIET_TO_BUSY / self.calendar.steps_per_year
        for ex_ns, cash in self.dividends:
            years, steps = (
                (ex_ns - now.ts_ns) / YEAR_NS,
                _last_chance(self.calendar, ex_ns) - now.clock,
            )
            rows.append((years, min(years, max(steps, 0.0) * per_step), cash))
        return np.array(rows) if rows else _NO_DIVIDENDS

    def settle(self, book: Book, now: Moment, given: Provisions) -> Settled:
        """Reads the quotes in the style that is given, or else in the one that fits them."""
        if given.exercise and given.exercise is not self.style:
            self._change_style(book)
            self._pairs_tried, self.contradicted = 0, False
        grown = book.is_new and self._ticks and book.size > _GROWN * self._size
        if grown and self.style is Exercise.AMERICAN:
            self.take_over(book)
        reviewing = not self._ticks % _REVIEW_TICKS or book.is_new
        self._ticks += 1
        settled = self._rounds(book, now, given, reviewing)
        if reviewing and self._loses_trial(book, now, given):
            self._change_style(book)
            settled = self._rounds(book, now, given, True)
        self._size, book.is_new = book.size if book.is_new else self._size, False
        return settled

    def settle_again(self, book: Book, now: Moment, given: Provisions) -> Settled:
        """Within the same tick, once more of the expiries are awake."""
        return self._rounds(book, now, given, False)

    def refine(self, book: Book, settled: Settled, s: Floats, waited_ns: int) -> None:
        """Keeps American premia in step with the fair surface, whose deviations are `s`."""
        if settled.afresh:
            self._premia.solve(book, settled.spot, settled.dividends, s, 0.0)
        else:
            self._premia.tend(book, settled.spot, settled.dividends, s, waited_ns)

    def _change_style(self, book: Book) -> None:
        american = self.style is Exercise.AMERICAN
        self.style, self._implied = Exercise.EUROPEAN if american else Exercise.AMERICAN, ()
        self.take_over(book)

    def take_over(self, book: Book) -> None:
        """Has a book read again from the start, whatever terms it was last read in."""
        self._premia.forget(book)
        rest.wake(book.chain.expiries)
        book.chain.expiries["backing"], book.chain.expiries["usual_rate"] = 0, np.nan
        book.chain.quotes["forward"] = np.nan
        book.chain.quotes["stripped"] = 0.0

    def _rounds(self, book: Book, now: Moment, given: Provisions, reviewing: bool) -> Settled:
        chain = book.chain
        if self.style is Exercise.EUROPEAN or not len(chain.expiries):
            return self._read(book, now, self._schedule(given, now))
        solved_forwards = chain.expiries["solved_forward"]
        cold = math.isnan(solved_forwards[-1]) and np.isnan(solved_forwards).all()
        # With the premia still in them, the pairs would imply a rate far too low.
        guess = now._replace(rate=_FIRST_RATE) if cold and math.isnan(now.rate) else now
        settled = self._read(book, guess, self._schedule(given, now), cold)
        for attempt in range(_ROUNDS):
            s = exercise.smooth_deviations(book.kept, not cold)
            implying = attempt in _IMPLYING if cold else reviewing and not attempt
            if implying and given.dividends is None and self._reimply(book, now, s, cold):
                settled = self._read(book, now, self._schedule(given, now))
            bound = DUE if cold else URGENT
            solved = self._premia.solve(book, settled.spot, settled.dividends, s, bound)
            if not solved and (attempt >= _IMPLYING.start or not cold):
                break
            if cold:
                chain.expiries["backing"] = 0  # So that the old quotes are read again too.
            settled = self._read(book, now, settled.dividends)
        return settled._replace(afresh=True) if cold else settled

    def _reimply(self, book: Book, now: Moment, s: Floats, cold: bool) -> bool:
        """True if the dividends have changed by enough to matter."""
        found, old = dividends.implied_dividends(book.chain, now, s), self._implied
        same = len(found) == len(old) and all(
            a.ex_ns > now.ts_ns
            and abs(a.cash - b.cash)
            < (0.01 if cold else 0.02 + (b.ex_ns - now.ts_ns) / YEAR_NS) * a.cash
            and abs(a.ex_ns - b.ex_ns) < DAY_NS
            for a, b in zip(old, found, strict=True)
        )
        self._implied = old if same else found
        return not same

    def _read(self, book: Book, now: Moment, schedule: Floats, pinned: bool = False) -> Settled:
        american = self.style is Exercise.AMERICAN
        spot, adrift, broken = sweeps.read(book.kept, now, schedule, bool(pinned), american)
        return Settled(spot, schedule, adrift, broken, american)

    def _loses_trial(self, book: Book, now: Moment, given: Provisions) -> bool:
        """Tries the other style on a copy, if there is cause. True if that should be taken up."""
        pairs, misses, loss = parity.misfit(book.chain)
        missing, grown = misses > _MISSING * pairs, pairs > 2 * self._pairs_tried
        self.contradicted &= missing
        self._due -= 1
        undecided = grown and not given.exercise and loss > _NOTICEABLE * pairs
        self._pairs_tried = pairs if grown else self._pairs_tried
        if pairs < parity.MIN_PAIRS or not (undecided or (missing and (grown or self._due <= 0))):
            return False
        if self.style is Exercise.EUROPEAN and _undercuts_exercise(book, now):
            return False
        self._due = self._wait = min(2 * self._wait, _RAREST_TRIAL)
        rival, copy = Terms(self.calendar, self.style), book.copy()
        rival._change_style(copy)
        rival._rounds(copy, now, given, True)
        _, rival_misses, rival_loss = parity.misfit(copy.chain)
        loses = rival_loss < min(_BETTER * loss, loss - _MARGIN)
        if rival.style is Exercise.AMERICAN and not given.exercise:
            loses |= (
                rival_loss < _AS_GOOD * loss and copy.chain.expiries[-1]["rate"] > _TELLING_RATE
            )
        self.contradicted = bool(given.exercise) and loses and 2 * rival_misses < misses
        return loses and not given.exercise


@lru_cache(4096)
def _last_chance(calendar: Calendar, ex_ns: int) -> float:
    """The clock when a holder must exercise for a dividend: the close before it goes ex."""
    return calendar.clock(calendar.last_close(ex_ns))


def _undercuts_exercise(book: Book, now: Moment) -> bool:
    """Whether many puts are offered well under their exercise value, as no American one can be."""
    spot = _SPOT_MARGIN * np.fmax(
        np.nanmax(book.chain.expiries["forward"][:2], initial=0), now.spot
    )
    exercise, ask = book.chain.strike - spot, book.chain.quotes["ask"][:, PUT]
    deep = (exercise > 0) & (ask > 0)
    return bool(np.sum(deep & (ask < exercise)) > _UNDERCUTTING * np.sum(deep) + parity.MIN_PAIRS)
