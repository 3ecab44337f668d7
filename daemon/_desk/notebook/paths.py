"""Paths of the fitted model, under the risk-neutral measure.

A share f of a step, as from now to the close, has the variance f h. It moves h by

    next h = f beta0 + h [(1 - f) (1 - beta2 leverage^2) + f beta1 + beta2 (sqrt(f) z - leverage)^2]

which is the model's own rule when f is 1, and has f times its drift.
"""

import logging
import math
from bisect import bisect_left, bisect_right
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS, Calendar
from ngarch.daemon._conventions.timeline import Timeline
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._models.ngarch.params import Params

_MOST_VARIANCE = 100.0  # A step's. A path that has exploded is worth nothing by then.
_LARGEST_MISS = 0.02  # Of the forward by the paths' mean, beyond which a warning is due;
_ENOUGH_PATHS = 1000  # unless they are so few that nobody would take their mean for it.


class Paths(NamedTuple):
    time_ns: Ints
    """Now, each close, and the end."""
    price: Floats
    """Of the underlying, shaped (paths, times)."""
    variance: Floats
    """h, that of the step to come, in the same shape."""


def path_times(calendar: Calendar, now_ns: int, until_ns: int) -> Ints:
    closes = calendar.closes_ns
    between = closes[bisect_right(closes, now_ns) : bisect_left(closes, until_ns)]
    midnights = range((now_ns // DAY_NS + 1) * DAY_NS, until_ns, DAY_NS)
    return np.array([now_ns, *(between if closes else midnights), until_ns])


def simulate(
    params: Params, timeline: Timeline, time_ns: Ints, forward: Floats, count: int, seed: int | None
) -> Paths:
    """Draws `count` paths whose mean at each of the times is its `forward`."""
    rng = np.random.default_rng(seed)
    returns = np.zeros((len(time_ns), count))
    variance = np.full((len(time_ns), count), params.h0)
    for t, (start_ns, end_ns) in enumerate(pairwise(time_ns.tolist())):
        share = timeline.steps_between(start_ns, end_ns)
        h = variance[t]
        shock = math.sqrt(share) * rng.standard_normal(count)
        returns[t + 1] = returns[t] + np.sqrt(h) * shock - share * h / 2
        if events := timeline.events_between(start_ns, end_ns):
            jump = events * timeline.event_variance
            returns[t + 1] += rng.normal(-jump / 2, math.sqrt(jump), count)
        kept = (1 - share) * (1 - params.beta2 * params.leverage**2) + share * params.beta1
        grown = share * params.beta0 + h * (kept + params.beta2 * (shock - params.leverage) ** 2)
        variance[t + 1] = np.minimum(grown, _MOST_VARIANCE)
    price = np.exp(returns, out=returns)
    if count >= _ENOUGH_PATHS and abs(miss := price[-1].mean() - 1) > _LARGEST_MISS:
        logging.getLogger("ngarch").warning(
            "the paths' mean is %.1f%% off the forward, which rests on rare high ones: "
            "value puts on them, and calls by parity",
            100 * miss,
        )
    price *= forward[:, None]
    return Paths(time_ns, price.T, variance.T)
