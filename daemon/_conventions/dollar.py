"""The usual dollar rate of a date, as a first guess where none is given."""

import math
from bisect import bisect_right
from datetime import UTC, date, time
from typing import NamedTuple

from ngarch.daemon._conventions.calendar import YEAR_NS, Exchange
from ngarch.daemon._conventions.dates import to_ns

# The Federal Reserve's target for the funds rate in percent, or the middle of its range, from a day
# on. Only about every half point of change is listed. Add a line when it has moved by that much.
_TARGETS = """
    1990-01-01 8.25  1991-02-01 6.25  1991-11-06 4.75  1992-07-02 3.25  1994-05-17 4.25
    1994-11-15 5.5   1998-11-17 4.75  1999-11-16 5.5   2000-05-16 6.5   2001-01-31 5.5
    2001-04-18 4.5   2001-06-27 3.75  2001-09-17 3.0   2001-11-06 2.0   2002-11-06 1.25
    2004-11-10 2.0   2005-02-02 2.5   2005-05-03 3.0   2005-08-09 3.5   2005-11-01 4.0
    2006-01-31 4.5   2006-06-29 5.25  2007-10-31 4.5   2008-01-30 3.0   2008-04-30 2.0
    2008-10-29 1.0   2008-12-16 0.125 2016-12-15 0.625 2017-06-15 1.125 2018-03-22 1.625
    2018-09-27 2.125 2019-10-31 1.625 2020-03-16 0.125 2022-05-05 0.875 2022-06-16 1.625
    2022-07-28 2.375 2022-09-22 3.125 2022-11-03 3.875 2022-12-15 4.375 2023-03-23 4.875
    2023-07-27 5.375 2024-09-19 4.875 2024-12-19 4.375 2025-10-30 3.875 2025-12-11 3.625
""".split()  # noqa: SIM905
_FROM_NS = [to_ns(date.fromisoformat(day), time(), UTC) for day in _TARGETS[::2]]
_SIGMA = 0.005  # Of a rate that the table covers.
_YEARLY_SIGMA = 0.005  # More for each year beyond it.
_ZONES = "America/New_York", "America/Chicago"


class Guess(NamedTuple):
    rate: float
    """Continuous, ACT/365."""
    sigma: float


def is_in_dollars(exchange: Exchange) -> bool:
    return exchange.timezone in _ZONES


def usual_rate(ts_ns: int) -> Guess:
    percent = float(_TARGETS[2 * max(bisect_right(_FROM_NS, ts_ns) - 1, 0) + 1])
    beyond = max(_FROM_NS[0] - ts_ns, ts_ns - _FROM_NS[-1], 0) / YEAR_NS
    return Guess(percent / 100 * 365 / 360, math.hypot(_SIGMA, _YEARLY_SIGMA * beyond))


def describe_guess(rate: float) -> str:
    return (
        f"no rate is given, so the first guess is the usual dollar rate of that date, {rate:.1%}; "
        "tight quotes overrule it (--rates sets it)"
    )
