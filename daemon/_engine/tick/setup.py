"""Settings, in the form that a tick needs them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from ngarch.daemon._conventions.calendar import Calendar
from ngarch.daemon._conventions.reference import ReferenceData
from ngarch.daemon._conventions.roots import underlier
from ngarch.daemon._engine.sample.selection import Selection
from ngarch.daemon._engine.solver.objective import Objective
from ngarch.daemon._options import FitOptions
from ngarch.daemon._vocabulary import Exercise
from ngarch.surrogate._pricing.surrogate import Surrogate


class Setup(NamedTuple):
    """One symbol's."""

    surrogates: Sequence[Surrogate]
    """It is fitted on whichever serves it best."""
    calendar: Calendar
    selection: Selection
    goal: Objective
    pull: float
    reference: ReferenceData
    in_dollars: bool

    @property
    def usual_exercise(self) -> Exercise:
        return Exercise.AMERICAN if self.in_dollars else Exercise.EUROPEAN

    @classmethod
    def of(
        cls,
        options: FitOptions,
        surrogates: Sequence[Surrogate],
        calendar: Calendar,
        reference: ReferenceData,
        in_dollars: bool,
    ) -> Self:
        by_price = options.objective == "price"
        goal = Objective(
            calendar.steps_per_year, by_price, options.loss == "huber" and not by_price
        )
        selection = Selection(options.min_steps, options.max_steps, options.min_delta)
        return cls(surrogates, calendar, selection, goal, options.pull, reference, in_dollars)


class Setups(NamedTuple):
    default: Setup
    by_venue: Mapping[str, Setup]
    """For the symbols that are known to trade on these calendars."""
    by_symbol: Mapping[str, Setup]

    def of(self, symbol: str, exercise: Exercise | None = None) -> Setup:
        known = underlier(symbol, exercise)
        setup = self.by_symbol.get(symbol) or self.by_venue.get(known.calendar or "", self.default)
        listed = ReferenceData(known.exercise, on_futures=known.on_futures)
        return setup._replace(reference=setup.reference.over(listed))
