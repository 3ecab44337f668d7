"""What outlives a process of each symbol: its last fit, and the terms that take long to find."""

from typing import NamedTuple, Self

from ngarch.daemon._conventions.reference import Dividend
from ngarch.daemon._conventions.timeline import Timeline, Window
from ngarch.daemon._engine.records.terms import Terms
from ngarch.daemon._engine.solver.calibrator import WarmStart
from ngarch.daemon._vocabulary import Exercise


class Inferred(NamedTuple):
    """What the quotes have shown of an underlying. What the feed gave is left out."""

    exercise: Exercise | None = None
    dividends: tuple[Dividend, ...] | None = None
    """This is None if the terms are all to be reviewed at once."""
    events: tuple[int, ...] = ()
    event_variance: float = 0.0
    event_window: Window = Window()
    dividend_window: Window = Window()

    @classmethod
    def of(cls, terms: Terms) -> Self:
        timeline = terms.timeline
        if terms.contradicted or not terms.exercise:
            return cls(terms.exercise)
        return cls(
            terms.exercise,
            timeline.dividends if terms.given.dividends is None else (),
            timeline.events if terms.given.events is None else (),
            timeline.event_variance,
            timeline.event_window,
            timeline.dividend_window,
        )

    def terms(self, blank: Timeline) -> Terms:
        timeline = blank._replace(
            dividends=self.dividends or (),
            events=self.events,
            event_variance=self.event_variance,
            event_window=self.event_window,
            dividend_window=self.dividend_window,
        )
        return Terms(timeline, self.exercise)


class Memory(NamedTuple):
    """All that a warm start needs."""

    start: WarmStart
    inferred: Inferred = Inferred()
