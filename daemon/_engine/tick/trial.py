"""The one way to try other terms: read and price a copy of the book in them, and score that.

The score is -2 log of the hypothesis's posterior,

    independent quotes x log(the audit's mean loss) + the deviance of the forwards
        + what events take off the deviance of the total variances + the cost of its priors

and a trial takes the book's place if that is clearly lower.
"""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._conventions.timeline import Timeline
from ngarch.daemon._engine.book.book import Book
from ngarch.daemon._engine.carry import dividends
from ngarch.daemon._engine.carry.steps import Search
from ngarch.daemon._engine.records.terms import Terms
from ngarch.daemon._engine.solver.calibrator import Calibrator
from ngarch.daemon._engine.surface import earnings
from ngarch.daemon._engine.tick import reader
from ngarch.daemon._engine.tick.pricing import Buffers, Priced, price
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.work import Work

CLEARLY = 2.0
"""The score must fall by this much for the terms to be changed."""

_CORRELATION = 0.0125  # Quotes are off together, so any number say no more than eighty would.
_LEAST_LOSS = 0.03  # No mid is nearer the truth than this, in squared half spreads.
_UNUSUAL_STYLE = 20.0  # Its cost. Wide quotes fit either style, so the usual one must stand.
_SIZE = 5.0  # The cost of choosing the size of a dividend.


class Trial(NamedTuple):
    """A book, priced in the terms that it holds."""

    book: Book
    priced: Priced
    score: float
    deviance: float
    """This is the part of the score that comes from the forwards and the dividends."""


class Trials:
    """The trials of one review. What the book held at its start is the prior of them all."""

    def __init__(self, book: Book, priced: Priced, calibrator: Calibrator) -> None:
        self.tick = priced.reading.tick
        self._calibrator = calibrator
        self._held = book.terms.timeline
        quotes = priced.findings.current
        self._independent = quotes / (1 + quotes * _CORRELATION)
        self.first = self._scored(book, priced)

    def with_timeline(self, start: Trial, timeline: Timeline) -> Work[Trial]:
        terms = start.book.terms._replace(timeline=timeline)
        return self.attempt(start.book.copy(), terms, start.priced.buffers.fair.s)

    def attempt(self, book: Book, terms: Terms, s: Floats | None = None) -> Work[Trial]:
        """Prices a book with the model as it stands, and with no expiry under suspicion.

        `s` is the fair surface that the book had, unless it is to be read from the start.
        """
        no_suspects = np.zeros(len(book.chain.expiries), np.int64)
        reading = yield from reader.read(book, self.tick, terms, no_suspects, s)
        priced = yield from price(book, Buffers(book), self._calibrator, reading)
        if reading.is_first:
            reading = yield from reader.read_again(book, priced.reading, priced.buffers.fair.s)
            priced = yield from price(book, priced.buffers, self._calibrator, reading)
        if self.tick.budget.is_spent:  # It may have been cut short.
            return Trial(book, priced, math.inf, 0.0)
        return self._scored(book, priced)

    def dividend_search(self, book: Book, priced: Priced) -> Search:
        held = dividends.dividend_steps(self._held)
        calendar, ts_ns = self.tick.setup.calendar, self.tick.now.ts_ns
        return dividends.dividend_search(book, priced.reading.assumed, calendar, ts_ns, held)

    def event_search(self, book: Book, priced: Priced) -> Search:
        held = earnings.event_steps(self._held)
        calendar, ts_ns = self.tick.setup.calendar, self.tick.now.ts_ns
        smiles = priced.buffers.fair.smiles
        return earnings.event_search(book.chain.expiries, smiles, calendar, ts_ns, held)

    def _scored(self, book: Book, priced: Priced) -> Trial:
        terms, found, reading = book.terms, priced.findings, priced.reading
        ts_ns = self.tick.now.ts_ns
        score = self._independent * math.log(found.loss / max(found.current, 1) + _LEAST_LOSS)
        deviance = dividends.deviance_of_forwards(book, reading.assumed, reading.carried.dividends)
        paid_ns = dividends.dividend_steps(terms.timeline).after(ts_ns)
        if paid_ns and terms.implies_dividends:
            deviance += self.dividend_search(book, priced).cost(paid_ns) + _SIZE
        events_ns = earnings.event_steps(terms.timeline).after(ts_ns)
        if events_ns and terms.implies_events:
            search = self.event_search(book, priced)
            score += search.weigh(events_ns).deviance - search.weigh(()).deviance
            score += search.cost(events_ns)
        if terms.exercise is not (terms.given.exercise or self.tick.setup.usual_exercise):
            score += _UNUSUAL_STYLE
        return Trial(book, priced, score + deviance, deviance)


def better(held: Trial, rival: Trial) -> Trial:
    """The two styles measure the forwards with other errors, so their deviances do not compare."""
    gain = held.score - rival.score
    if rival.book.terms.exercise is not held.book.terms.exercise:
        gain -= held.deviance - rival.deviance
    return rival if gain > CLEARLY else held
