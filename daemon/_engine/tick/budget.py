"""How much work one symbol's ticks may do, whatever its quotes.

It has a reserve for first fits and jumps, which each tick and the passing of market time refill.
Once that is spent, a tick makes one pass of each stage and flags what has not settled.
"""

from collections.abc import Callable
from typing import cast

from ngarch.daemon._engine.book.book import Book
from ngarch.surrogate._base.work import Budget, Result, Work

_PER_TICK = 3.0  # Usual ticks' work that each tick earns,
_PER_NS = 2e-7  # and the work that market time does: an hour fills a stock's reserve.
_RESERVE_TICKS = 100.0  # Usual ticks' work in a full reserve: a few first fits.
_LEAST_RESERVE = 600_000.0  # A special dividend's lattices take this, however small the chain.
_PAUSE = 1000.0  # The work between two pauses, beyond that of a usual tick.


def usual_work(book: Book) -> float:
    """About that of a warm tick on sound quotes."""
    return 100.0 + 0.4 * book.size + 15.0 * len(book.chain.expiries)


class TickBudget(Budget):
    def __init__(self) -> None:
        super().__init__()
        self.spent = self.idle = 0.0
        """The latest tick's work, and the seconds for which it paused."""
        self._owed, self._ts_ns = 0.0, 0

    def meter(
        self, tick: Work[Result], book: Book, ts_ns: int, timer: Callable[[], float]
    ) -> Work[Result]:
        """Runs a tick on the budget. A usual one never pauses."""
        usual = usual_work(book)
        earned = _PER_TICK * usual + _PER_NS * abs(ts_ns - self._ts_ns)
        self._owed, self._ts_ns = max(self._owed - earned, 0.0), ts_ns
        self.left = _LEAST_RESERVE + _RESERVE_TICKS * usual - self._owed
        self.spent, self.idle, paused_at = 0.0, 0.0, usual
        try:
            while True:
                count = next(tick)
                self.left, self.spent = self.left - count, self.spent + count
                if self.spent > paused_at + _PAUSE:
                    since = timer()
                    yield self.spent - paused_at
                    self.idle, paused_at = self.idle + timer() - since, self.spent
        except StopIteration as done:
            return cast(Result, done.value)
        finally:
            self._owed += self.spent
