"""Reads the columns and the timeline of a surface's message."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ngarch.daemon._conventions.calendar import YEAR_NS
from ngarch.daemon._conventions.reference import Dividend
from ngarch.daemon._conventions.timeline import Timeline
from ngarch.daemon._wire import as_column
from ngarch.surrogate._base.arrays import Floats, Ints

_LEAST_PACE = 1e-3  # In steps a year. It is added to the clock, so that no interval is empty.


def column(message: Mapping[str, Any], name: str) -> Any:
    """Returns a column as an array, which is empty if an older daemon did not send it."""
    return as_column(name, message.get(name, ()))


def years_between(start_ns: int | Ints, end_ns: int | Ints) -> Floats:
    """Returns the calendar time, ACT/365, in which rates and volatilities are quoted."""
    return np.asarray((end_ns - start_ns) / YEAR_NS)


def timeline_of(message: Mapping[str, Any]) -> Timeline:
    now_ns = int(message["ts_ns"])
    knots = years_between(now_ns, column(message, "clock_ns"))
    ex_ns = column(message, "dividend_ns").tolist()
    cash = column(message, "dividend_cash").tolist()
    return Timeline(
        clock=partial(_steps, now_ns, knots, column(message, "clock_steps").astype(float)),
        events=tuple(column(message, "event_ns").tolist()),
        event_variance=message.get("event_variance") or (message["event_move"] or 0.0) ** 2,
        dividends=tuple(map(Dividend, ex_ns, cash)),
    )


def _steps(now_ns: int, knots: Floats, steps: Floats, ts_ns: int | Ints) -> Floats:
    """The steps are straight between the knots, and keep their mean pace after the last."""
    years = years_between(now_ns, ts_ns)
    beyond = np.maximum(years - knots[-1], 0) * steps[-1] / knots[-1]
    return np.asarray(np.interp(years, knots, steps) + beyond + _LEAST_PACE * years)
