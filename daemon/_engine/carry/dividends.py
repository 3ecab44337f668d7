"""The dividends of a timeline: as the kernels take them, and as the forwards imply them."""

import math
from bisect import bisect_right
from functools import lru_cache

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS, YEAR_NS, Calendar
from ngarch.daemon._conventions.reference import Dividend
from ngarch.daemon._conventions.timeline import Timeline
from ngarch.daemon._engine.book.book import Book
from ngarch.daemon._engine.carry.curves import PRIORS, Payouts, Priors, fit_curves
from ngarch.daemon._engine.carry.parity import MIN_PAIRS
from ngarch.daemon._engine.carry.smoother import STEP
from ngarch.daemon._engine.carry.steps import HORIZON_NS, Evidence, Search, Steps
from ngarch.daemon._engine.records.chain import Moment, Tables
from ngarch.daemon._engine.records.terms import Assumptions
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import entry
from ngarch.surrogate._base.kept import Kept

_SAME_CASH = 0.01  # A dividend that changes by less than this share leaves the premia as they were.
_QUIET_TO_BUSY = 1.5  # The most that a session's volatility is taken to exceed a calendar day's.
_BEFORE_OPEN_NS = DAY_NS // 4  # An implied dividend goes ex this long before a session.
_NO_LINE = 30.0  # Pairs that make no line count as much as a wild one would.
_NO_DIVIDENDS = np.empty((0, 3))


def schedule(dividends: tuple[Dividend, ...], calendar: Calendar, now: Moment) -> Floats:
    """Returns those that are to come, as `Carry` has them."""
    if not dividends:
        return _NO_DIVIDENDS
    rows = []
    per_step = _QUIET_TO_BUSY / calendar.steps_per_year
    for ex_ns, cash in to_come(dividends, now.ts_ns):
        years = (ex_ns - now.ts_ns) / YEAR_NS
        steps = max(_last_chance(calendar, ex_ns) - now.clock, 0.0)
        rows.append((years, min(years, steps * per_step), cash))
    return np.array(rows) if rows else _NO_DIVIDENDS


def to_come(dividends: tuple[Dividend, ...], ts_ns: int) -> tuple[Dividend, ...]:
    return dividends[bisect_right(dividends, (ts_ns, math.inf)) :]


def are_alike(ours: tuple[Dividend, ...], theirs: tuple[Dividend, ...], ts_ns: int) -> bool:
    """Says whether two lists of dividends give much the same early-exercise premia."""
    ours, theirs = to_come(ours, ts_ns), to_come(theirs, ts_ns)
    return len(ours) == len(theirs) and all(
        abs(a.ex_ns - b.ex_ns) < DAY_NS // 2 and abs(a.cash - b.cash) <= _SAME_CASH * a.cash
        for a, b in zip(ours, theirs, strict=True)
    )


def dividend_steps(timeline: Timeline) -> Steps:
    times_ns = tuple(each.ex_ns for each in timeline.dividends)
    return Steps(
        times_ns, timeline.dividends[0].cash if times_ns else 0.0, timeline.dividend_window
    )


def with_dividends(timeline: Timeline, steps: Steps) -> Timeline:
    dividends = tuple(Dividend(ex_ns, float(steps.size)) for ex_ns in steps.times_ns)
    return timeline._replace(dividends=dividends, dividend_window=steps.window)


def dividend_search(
    book: Book, assumed: Assumptions, calendar: Calendar, ts_ns: int, held: Steps
) -> Search:
    """Returns the search of the forwards that the book was last read with."""
    expiries = book.chain.expiries
    measured = expiries["parity"]["quoted"] >= MIN_PAIRS
    spot = expiries["terms"]["spot"].item(0)
    usual = held.size or PRIORS.usual_dividend * spot

    hidden = 0.0 if to_come(book.terms.timeline.dividends, ts_ns) else PRIORS.hidden

    def weigh(times_ns: tuple[int, ...]) -> Evidence:
        rows = np.array([((at - ts_ns) / YEAR_NS, 0.0, usual) for at in times_ns]).reshape(-1, 3)
        payouts = Payouts(rows, PRIORS.dividend * spot / usual, hidden)
        deviance, share = weigh_dividends(book.kept, assumed, PRIORS, payouts)
        return Evidence(deviance, share * usual)

    opens_ns = calendar.sessions(ts_ns + _BEFORE_OPEN_NS, HORIZON_NS).opens_ns
    measured_ns = expiries["expiry_ns"][measured]
    return Search(
        weigh,
        opens_ns - _BEFORE_OPEN_NS,
        measured_ns,
        held,
        PRIORS.any_dividend,
        PRIORS.least_dividend * spot,
    )


def deviance_of_forwards(book: Book, assumed: Assumptions, dividends: Floats) -> float:
    """Returns that of the curves with these very dividends, which are as `Carry` has them."""
    expiries = book.chain.expiries
    lost = (expiries["parity"]["quoted"] >= MIN_PAIRS) & (expiries["terms"]["has_line"] == 0)
    deviance, _ = weigh_dividends(book.kept, assumed, PRIORS, Payouts(dividends))
    return deviance + _NO_LINE * int(lost.sum())


@entry
def weigh_dividends(
    kept: Kept[Tables], assumed: Assumptions, priors: Priors, payouts: Payouts
) -> tuple[float, float]:
    """Returns the deviance of the curves, and what they would multiply the dividends by."""
    curves = fit_curves(kept.value.chain.expiries, assumed, priors, payouts, assumed.rate_sigma)
    return curves.deviance, 1.0 + curves.nodes[0].state[STEP]


@lru_cache(4096)
def _last_chance(calendar: Calendar, ex_ns: int) -> float:
    """Returns the clock when a holder must exercise for a dividend: the close before it goes ex."""
    return calendar.clock(calendar.last_close(ex_ns))
