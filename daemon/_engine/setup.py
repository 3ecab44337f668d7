"""Settings, in the form that a tick needs them."""

from typing import NamedTuple, Self

from ngarch.daemon._conventions.calendar import Calendar
from ngarch.daemon._market.selection import Selection
from ngarch.daemon._options import FitOptions
from ngarch.daemon._solver.objective import Objective
from ngarch.surrogate._pricing.surrogate import Surrogate


class Setup(NamedTuple):
    """What the fits of all symbols have in common."""

    surrogate: Surrogate
    calendar: Calendar
    selection: Selection
    goal: Objective
    pull: float

    @classmethod
    def of(cls, options: FitOptions, surrogate: Surrogate, calendar: Calendar) -> Self:
        longest = min(options.max_steps, surrogate.domain["steps"][1])
        by_price = options.objective == "price"
        goal = Objective(
            calendar.steps_per_year, by_price, options.loss == "huber" and not by_price
        )
        selection = Selection(options.min_steps, longest, options.min_delta)
        return cls(surrogate, calendar, selection, goal, options.pull)
