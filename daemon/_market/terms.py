"""Forwards, spot, dividends and premia, settled together.

For American quotes each rests on the others, so they are found in rounds. A tick in a quiet market
needs only the first.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS, YEAR_NS, Calendar
from ngarch.daemon._conventions.provisions import Dividend, Provisions
from ngarch.daemon._market import dividends, exercise, rest, sweeps
from ngarch.daemon._market.book import Book
from ngarch.daemon._market.chain import Chain, Moment
from ngarch.daemon._market.feed import HOUR_NS
from ngarch.daemon._market.payout import Payout, to_come
from ngarch.daemon._market.premia import DUE, URGENT, Premia
from ngarch.daemon._market.trial import Trial
from ngarch.daemon._vocabulary import Exercise
from ngarch.surrogate._base.arrays import Floats

_ROUNDS, _FIRST_RATE = 10, 0.03
_IMPLYING = range(1, 5)  # The rounds of a first reading in which dividends are implied.
_QUIET_TO_BUSY = 1.5  # The most that a session's volatility is taken to exceed a calendar day's.
_REVIEW_TICKS = 64  # Between two reviews of the style and of the implied dividends.
_NIGHT_NS = HOUR_NS  # After such a pause there is one too: a dividend may have gone ex.
_GROWN = 1.15  # An American book that has grown by this factor is read again from the start.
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
        self.trial = Trial()
        self.dividends: tuple[Dividend, ...] = ()
        """Those to come, given or implied."""
        self._implied: tuple[Dividend, ...] = ()
        self._ticks = self._size = self._ts_ns = 0
        self._read_with: object = None
        self._premia = Premia()
        self._payout = Payout()  # As given when the book was read from the start.

    def _schedule(self, given: Provisions, now: Moment) -> Floats:
        """The dividends to come."""
        known = self._implied if given.dividends is None else given.dividends
        if not known:
            self.dividends = ()
            return _NO_DIVIDENDS
        self.dividends = to_come(known, now.ts_ns)
        rows, per_step = [], _QUIET_TO_BUSY / self.calendar.steps_per_year
        for ex_ns, cash in self.dividends:
            years = (ex_ns - now.ts_ns) / YEAR_NS
            steps = _last_chance(self.calendar, ex_ns) - now.clock
            rows.append((years, min(years, max(steps, 0.0) * per_step), cash))
        return np.array(rows) if rows else _NO_DIVIDENDS

    def settle(self, book: Book, now: Moment, given: Provisions) -> Settled:
        """Reads the quotes in the style that is given, or else in the one that fits them."""
        if restyled := given.exercise not in (None, self.style):
            self._change_style(book)
            self.trial = Trial()
        grown = book.is_new and self._ticks and book.size > _GROWN * self._size
        if self.style is Exercise.AMERICAN and (grown or self._pays_otherwise(given, now)):
            self.take_over(book)
        paused, implied = now.ts_ns - self._ts_ns > _NIGHT_NS, self._implied
        reviewing = not self._ticks % _REVIEW_TICKS or book.is_new or restyled or paused
        self._ticks, self._ts_ns = self._ticks + 1, now.ts_ns
        settled = self._rounds(book, now, given, reviewing)
        if paused and implied and self._implied is not implied:  # The old premia would bias them.
            self._implied = ()
            self.take_over(book)
            settled = self._rounds(book, now, given, True)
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

    def _pays_otherwise(self, given: Provisions, now: Moment) -> bool:
        """If so, the standing quotes were stripped of the wrong premia."""
        return not self._payout.is_like(self._payout.updated(given, now), now.ts_ns)

    def _change_style(self, book: Book) -> None:
        american = self.style is Exercise.AMERICAN
        self.style, self._implied = Exercise.EUROPEAN if american else Exercise.AMERICAN, ()
        self.take_over(book)

    def take_over(self, book: Book) -> None:
        """Has a book read again from the start, whatever terms it was last read in."""
        self._premia.forget(book)
        rest.wake(book.chain.expiries)
        book.chain.expiries["usual_rate"] = np.nan
        _forget_observations(book.chain)

    def _rounds(self, book: Book, now: Moment, given: Provisions, reviewing: bool) -> Settled:
        chain = book.chain
        if self.style is Exercise.EUROPEAN or not len(chain.expiries):
            return self._read(book, now, self._schedule(given, now))
        solved_forwards = chain.expiries["solved_forward"]
        cold = math.isnan(solved_forwards[-1]) and bool(np.isnan(solved_forwards).all())
        if cold:
            self._payout = self._payout.updated(given, now)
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
                _forget_observations(chain)
            settled = self._read(book, now, settled.dividends)
        return settled._replace(afresh=True) if cold else settled

    def _reimply(self, book: Book, now: Moment, s: Floats, cold: bool) -> bool:
        """True if the dividends have changed by enough to matter."""
        found, old = dividends.implied_dividends(book.chain, now, s), self._implied

        def is_alike(a: Dividend, b: Dividend) -> bool:
            share = 0.01 if cold else 0.02 + (b.ex_ns - now.ts_ns) / YEAR_NS
            same_day = a.ex_ns > now.ts_ns and abs(a.ex_ns - b.ex_ns) < DAY_NS
            return same_day and abs(a.cash - b.cash) < share * a.cash

        same = len(found) == len(old) and all(map(is_alike, old, found))
        self._implied = old if same else found
        return not same

    def _read(self, book: Book, now: Moment, schedule: Floats, pinned: bool = False) -> Settled:
        american, given = (
            self.style is Exercise.AMERICAN,
            (self.dividends, now.rate, now.dividend_yield),
        )
        if given != self._read_with:  # A missing rate is always the same NaN, so it compares equal.
            self._read_with = given
            rest.wake(book.chain.expiries)
        spot, adrift, broken = sweeps.read(book.kept, now, schedule, pinned, american)
        return Settled(spot, schedule, adrift, broken, american)

    def _loses_trial(self, book: Book, now: Moment, given: Provisions) -> bool:
        def in_the_other_style() -> Chain:
            rival, copy = Terms(self.calendar, self.style), book.copy()
            rival._change_style(copy)
            rival._rounds(copy, now, given, True)
            return copy.chain

        return self.trial.is_lost(
            book.chain, now, self.style, bool(given.exercise), in_the_other_style
        )


def _forget_observations(chain: Chain) -> None:
    """Has the old quotes turned into volatilities again, before they are next carried."""
    chain.expiries["backing"], chain.quotes["forward"], chain.quotes["stripped"] = 0, np.nan, 0.0


@lru_cache(4096)
def _last_chance(calendar: Calendar, ex_ns: int) -> float:
    """The clock when a holder must exercise for a dividend: the close before it goes ex."""
    return calendar.clock(calendar.last_close(ex_ns))
