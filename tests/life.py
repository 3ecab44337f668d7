"""A quarter in the life of a made-up American stock, whose true prices are known at every tick.

Each session opens with a new spot and a few quotes, sent as updates, so that the engine must carry
the rest of its book over the night. Snapshots follow at noon and just before the close. Weeklies
are listed and expire, a dividend goes ex, and the spot jumps on earnings.

There are four surprises. The date of earnings is changed, and so is that of the dividend. A special
dividend is declared, and the strikes are not adjusted for it. Each of these becomes known with a
noon snapshot. The fourth is a split of two for one, whose session opens with a snapshot.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from tests.score.ticks import Tick
from tests.stock import (
    MINUTE,
    SESSIONS_A_QUARTER,
    Stock,
    quotes_around,
    sessions,
    trading_years,
)
from tests.support import COLUMNS, rows

_FIRST = 20  # Monday 2026-02-02. The quarter has two holidays, and a change of the clocks.
_UPDATES = 1, 2, 10  # Minutes after the opening.
_NOON = 150
_LAST = 385
_QUOTES_IN_AN_UPDATE = 4
_STRIKES = np.arange(64.0, 150.0, 3.0)
_WEEKLIES = 4
_MONTHLIES = 3
_QUARTERLIES = 3


class Plot(NamedTuple):
    """What happens in one life. Each date is the number of a session in `sessions()`."""

    vol: float
    cash: float
    ex_date: int
    event_move: float
    report: int
    special_cash: float
    special_ex_date: int
    special_declared: int
    expected_ex_date: int
    """The market expects this ex-date at first, and learns the true one at `ex_date_changed`."""
    ex_date_changed: int
    expected_report: int
    """The market expects earnings then at first, and learns the true date at `report_changed`."""
    report_changed: int
    split: int


def plot(seed):
    """Returns what happens in the life with that seed."""
    rng = np.random.default_rng([seed, 0])

    def session(earliest, latest):
        return _FIRST + int(rng.integers(earliest, latest + 1))

    def another_week(date):
        return date + int(rng.choice([-5, 5]))

    ex_date = session(18, 55)
    report = session(18, 55)
    special_ex_date = session(15, 58)
    return Plot(
        vol=rng.uniform(0.2, 0.36),
        cash=round(rng.uniform(0.35, 1.0), 2),
        ex_date=ex_date,
        event_move=rng.uniform(0.05, 0.09),
        report=report,
        special_cash=round(rng.uniform(1.5, 3.0), 2),
        special_ex_date=special_ex_date,
        special_declared=special_ex_date - 10,
        expected_ex_date=another_week(ex_date),
        ex_date_changed=ex_date - 12,
        expected_report=another_week(report),
        report_changed=report - 12,
        split=session(5, 58),
    )


def life(seed, given, surprises=True):
    """Returns the ticks of one life. With `given`, each message states dividends and earnings.

    A tick's `truth` has a row for each live contract that the feed has listed: its quote at that
    instant, whether sent or not, and its `true` price. Its `stock` has the true terms.
    """
    ticks = _ticks(seed, surprises)
    if not given:
        return list(ticks)
    return [each._replace(message=each.message | _terms(each.stock)) for each in ticks]


def _terms(stock):
    return {"dividends": list(stock.dividends), "events": list(stock.events)}


@cache
def _ticks(seed, surprises):
    rng = np.random.default_rng([seed, 1])
    ticks = []
    for stock, shares, is_snapshot in _path(plot(seed), surprises, rng):
        if is_snapshot:
            listed = _listing(stock.ts_ns, shares)
        live = listed["expiry_ns"] > stock.ts_ns
        contracts = {name: column[live] for name, column in listed.items()}
        price = stock.prices(contracts)
        width = np.minimum(0.02 + 0.02 * price, 0.005 * stock.spot)
        quotes = contracts | quotes_around(price, width, rng)
        message = quotes | {"ts_ns": stock.ts_ns, "spot": stock.spot, "snapshot": is_snapshot}
        if not is_snapshot:
            message = rows(message, rng.choice(len(price), _QUOTES_IN_AN_UPDATE, replace=False))
        ticks.append(Tick("XYZ", message, quotes | {"true": price}, stock=stock))
    return tuple(ticks)


def _path(story, surprises, rng):
    """Yields the stock at each tick, the shares that one has become, and if a snapshot is due."""
    days = sessions()
    before = _expected(story, surprises, int(days.open_ns[_FIRST]), 100.0)
    shares = 1
    for session in range(_FIRST, _FIRST + SESSIONS_A_QUARTER):
        for minute in (*_UPDATES, _NOON, _LAST):
            now = int(days.open_ns[session]) + minute * MINUTE
            before = _expected(story, surprises, now, _next_spot(before, now, rng))
            opening = minute == _UPDATES[0]
            splits = surprises and opening and session == story.split
            if splits:
                shares = 2
            is_snapshot = minute >= _NOON or splits or (opening and session == _FIRST)
            yield _for_each_share(before, shares), shares, is_snapshot


def _next_spot(stock, now, rng):
    """Returns the spot at a later instant, after any earnings and any dividend."""
    variance = stock.vol**2 * trading_years(stock.ts_ns, now) + stock.jumps(now)
    paid = sum(cash for ex_ns, cash in stock.dividends if ex_ns <= now)
    return float(stock.spot * np.exp(np.sqrt(variance) * rng.normal() - variance / 2) - paid)


def _expected(story, surprises, now, spot):
    """Returns the stock, as if it never split, with the terms that are known at that instant."""
    days = sessions()

    def before_noon_of(session):
        return now < days.open_ns[session] + _NOON * MINUTE

    ex_date = story.ex_date
    if surprises and before_noon_of(story.ex_date_changed):
        ex_date = story.expected_ex_date
    report = story.report
    if surprises and before_noon_of(story.report_changed):
        report = story.expected_report
    dividends = [(ex_ns, story.cash) for ex_ns in days.ex_dates(ex_date)[:6]]
    if surprises and not before_noon_of(story.special_declared):
        dividends.append((int(days.open_ns[story.special_ex_date]), story.special_cash))
    return Stock(
        ts_ns=now,
        spot=spot,
        vol=story.vol,
        short_vol=story.vol,
        dividends=tuple(sorted((ex_ns, cash) for ex_ns, cash in dividends if ex_ns > now)),
        events=tuple(event for event in days.reports(report)[:6] if event > now),
        event_move=story.event_move,
    )


def _for_each_share(stock, shares):
    dividends = tuple((ex_ns, cash / shares) for ex_ns, cash in stock.dividends)
    return stock._replace(spot=stock.spot / shares, dividends=dividends)


def _listing(now, shares):
    """Returns the contracts that are listed at an instant: weeklies, monthlies and quarterlies."""
    days = sessions()
    fridays = np.arange(days.day[0], days.day[-1], 7)
    # When a Friday is a holiday, its options expire on the day before.
    closes = days.close_ns[np.searchsorted(days.day, fridays, side="right") - 1]
    months = fridays.astype("M8[M]")
    live = closes > now
    third = live & ((fridays - months).astype(int) // 7 == 2)
    monthlies = closes[third][:_MONTHLIES]
    quarterly = third & (months.astype(int) % 3 == 2) & (closes > monthlies[-1])
    expiries = np.unique([*closes[live][:_WEEKLIES], *monthlies, *closes[quarterly][:_QUARTERLIES]])
    grids = np.meshgrid(expiries, _STRIKES / shares, [False, True], indexing="ij")
    return {name: grid.ravel() for name, grid in zip(COLUMNS[:3], grids, strict=True)}
