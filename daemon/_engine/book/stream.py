"""One symbol's messages into its book, whatever their order.

A message that jumps in time, forward or back, may start a new day or may be a mistake, and only the
next one can tell. So it is taken as a detour: the state before it is kept for one more message.
"""

import math
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np

from ngarch.daemon._conventions.calendar import Calendar
from ngarch.daemon._engine.book.book import Book
from ngarch.daemon._engine.book.feed import HOUR_NS, Feed, Place
from ngarch.daemon._engine.book.quotes import Quotes
from ngarch.daemon._engine.book.rows import Stamp, describe_refused
from ngarch.daemon._engine.book.spots import Spots
from ngarch.daemon._engine.records.chain import USUAL_VOL
from ngarch.daemon._vocabulary import RefusedError
from ngarch.surrogate._base.arrays import Floats

_MATERIAL = 0.02  # The share of the nearest expiry's life that a leap may take unquestioned.
_LONGEST_PAUSE = 1.5  # Steps, between two updates.
_FEWEST_DECAYED = 5  # Contracts that should have decayed, for them to tell whether time has passed.
_UNMOVED_UPDATE = 0.5  # The share of those that belies a leap, if they stand where they were.
_UNMOVED_SNAPSHOT = 0.8  # A snapshot may repeat quotes that nobody has refreshed.
# Looked up once, because an enum is slow to give its members.
_NEXT, _LATE, _REPEAT = Place.NEXT, Place.LATE, Place.REPEAT


class Receipt(NamedTuple):
    """What a message that was taken in came to."""

    usable: bool
    """Whether it gave any contract a two-sided quote."""
    lost: int = 0
    """Messages missing before it."""
    restarted: bool = False
    late: bool = False
    bad_rows: int = 0
    first_bad_row: str = ""


CLEAN = Receipt(usable=True)


class State(NamedTuple):
    feed: Feed
    spots: Spots
    book: Book

    @classmethod
    def empty(cls, calendar: Calendar) -> Self:
        return cls(Feed(), Spots(), Book(calendar))

    def copy(self) -> "State":
        return State(self.feed.copy(), self.spots.copy(), self.book.copy())


class _Detour(NamedTuple):
    before: State
    quotes: Quotes
    doubted: bool

    def is_undone_by(self, quotes: Quotes) -> bool:
        """Whether a message goes on from the time before."""
        feed = self.before.feed
        step_ns, leap_ns = quotes.ts_ns - feed.ts_ns, self.quotes.ts_ns - feed.ts_ns
        if feed.seq is None or quotes.seq <= feed.seq or step_ns < 0:
            return False
        if leap_ns < 0:
            return True
        return quotes.seq > self.quotes.seq and (
            step_ns < leap_ns // 2 if leap_ns > HOUR_NS // 2 else 0 < step_ns < leap_ns // 4
        )


class Stream:
    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self.state = State.empty(calendar)
        self._detour: _Detour | None = None

    @property
    def time_is_doubted(self) -> bool:
        return self._detour is not None and self._detour.doubted

    @property
    def states(self) -> tuple[State, ...]:
        """The present one, and any that may yet come back."""
        return (self.state, self._detour.before) if self._detour else (self.state,)

    def replace_book(self, book: Book) -> None:
        """With a copy of it."""
        self.state = self.state._replace(book=book)

    def set_calendar(self, calendar: Calendar) -> None:
        if calendar is not self._calendar:
            self._calendar = calendar
            for state in self.states:
                state.book.set_calendar(calendar)
                state.spots.set_calendar(calendar, state.feed.ts_ns)

    def take(self, quotes: Quotes, capacity: int) -> Receipt:
        """Raises `RefusedError` for a message that cannot be used, and loses nothing to it."""
        if self._detour and self._detour.is_undone_by(quotes):
            return self._turn_back(self._detour, quotes, capacity)
        state, detour = self.state, None
        feed, place = state.feed, state.feed.place(quotes)
        if place is _NEXT and not self._detour:
            return self._apply(state, quotes, place, capacity)
        if place is Place.LEAP:
            detour = _Detour(state.copy(), quotes, self._belies_its_time(quotes))
        elif place is Place.AFRESH:
            again = (quotes.seq, quotes.ts_ns) == feed.first and not feed.interrupted
            detour, state = _Detour(state, quotes, again), State.empty(self._calendar)
        receipt = self._apply(
            state, quotes, Place.NEXT if place is Place.AFRESH else place, capacity
        )
        if place is Place.AFRESH:
            receipt = receipt._replace(restarted=quotes.seq <= (feed.seq or 0))
        if not receipt.late:
            self.state, self._detour = state, detour
        return receipt

    def _apply(self, state: State, quotes: Quotes, place: Place, capacity: int) -> Receipt:
        feed, spots, book = state
        if place is _REPEAT:
            feed.advance(quotes, place)
            return Receipt(usable=False, late=True)
        ts_ns, late = quotes.ts_ns, place is _LATE
        clock = spots.clock if ts_ns == feed.ts_ns else self._calendar.clock(ts_ns)
        log_spot = spots.log_spot_of(quotes, late, book.terms.timeline)
        now_ns = ts_ns if ts_ns > feed.ts_ns else feed.ts_ns
        stamp = Stamp(
            ts_ns, feed.serial(quotes, place), clock, log_spot, log_spot - spots.corrections, now_ns
        )
        survey = book.apply(quotes.columns, stamp, quotes.snapshot, capacity)
        bad, usable = survey.bad, survey.usable
        lost, restarted = feed.advance(quotes, place)
        if not late:
            spots.advance(quotes, log_spot, clock)
        elif math.isnan(quotes.spot):
            spots.guessed_ns = max(spots.guessed_ns, feed.ts_ns - ts_ns)
        if usable and not (lost or restarted or late or bad):
            return CLEAN
        first_bad = describe_refused(quotes.rows, ts_ns) if bad else ""
        return Receipt(bool(usable), lost, restarted, late, bad, first_bad)

    def _turn_back(self, detour: _Detour, quotes: Quotes, capacity: int) -> Receipt:
        """The quotes of a message stamped in the future are good, at the time before it."""
        self.state, self._detour = detour.before, None
        ts_ns = self.state.feed.ts_ns
        self.state.feed.skip(detour.quotes.seq)
        receipt = self.take(quotes, capacity)
        if detour.quotes.ts_ns > ts_ns:
            with suppress(RefusedError):  # Over the limits now; the message in hand still counts.
                self._apply(self.state, detour.quotes._replace(ts_ns=ts_ns), Place.LATE, capacity)
        return receipt

    def _belies_its_time(self, quotes: Quotes) -> bool:
        """Whether a leap would change prices, and the message does not bear it out.

        Some contracts would have decayed by more than their spreads in that time. If those are
        quoted where they were, the time has not passed. An update with none is doubted too.
        """
        feed, _, book = self.state
        book.settle()
        chain, rows, timeline = book.chain, quotes.rows, book.terms.timeline
        if (
            timeline.steps_between(feed.ts_ns, quotes.ts_ns) > _LONGEST_PAUSE
            and not quotes.snapshot
        ):
            return True
        spent = _share_spent(book, feed.ts_ns, quotes.ts_ns)
        if not (spent > _MATERIAL).any():
            return False
        before = self._calendar.clock(feed.ts_ns)
        slots = book.locate(quotes.columns, Stamp(feed.ts_ns, 0, before, 0.0, 0.0, feed.ts_ns))
        found = (slots >= 0) & (rows.bid > 0) & (rows.ask > 0)
        index, right = np.divmod(slots[found], 2)
        bids, asks = chain.quotes["bid"], chain.quotes["ask"]
        bid, ask, twin = bids[index, right], asks[index, right], asks[index, 1 - right]
        expiry = np.searchsorted(chain.expiries["end"], index, "right")
        decay = np.where(twin > 0, np.minimum(bid, twin), bid) * (1 - np.sqrt(1 - spent[expiry]))
        decayed = (bid > 0) & (decay > ask - bid)
        unmoved = ((rows.bid[found] <= ask) & (rows.ask[found] >= bid))[decayed]
        if len(unmoved) < _FEWEST_DECAYED:
            return not quotes.snapshot
        return bool(unmoved.mean() > (_UNMOVED_SNAPSHOT if quotes.snapshot else _UNMOVED_UPDATE))


def _share_spent(book: Book, start_ns: int, end_ns: int) -> Floats:
    """Returns the share of each expiry's variance at the money that passes between two times."""
    expiries = book.chain.expiries
    vols = expiries["sample"]["money"].mean(axis=1)
    variances = np.where(vols > 0, vols, USUAL_VOL) ** 2 * np.maximum(
        expiries["terms"]["steps"], 1e-9
    )
    left = [
        book.terms.timeline.variance_left(variance, start_ns, end_ns, expiry_ns)
        for variance, expiry_ns in zip(variances, expiries["expiry_ns"].tolist(), strict=True)
    ]
    return np.asarray(np.maximum(1 - left / variances, 0.0))
