"""The earnings that a surface implies: a step in its total variance at the money, each quarter.

    total variance = the sum of each step's ordinary variance + events x the variance of one

The ordinary variance of a step is a random walk in the log of maturity. Every variance here is in
units of the median one of a step.
"""

from typing import NamedTuple

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS, Calendar
from ngarch.daemon._conventions.timeline import Timeline
from ngarch.daemon._engine.carry.smoother import (
    HEIGHT,
    SLOPE,
    STEP,
    blank_nodes,
    reweight,
    smooth,
)
from ngarch.daemon._engine.carry.steps import HORIZON_NS, Evidence, Search, Steps
from ngarch.daemon._engine.records.chain import Records
from ngarch.daemon._engine.surface.spline import LOWEST, SPACING
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.jit import entry

_MONEY = round(-LOWEST / SPACING) + 1  # The coefficient whose B-spline peaks at the money.
_ANY_SIZE = 30.0  # The first pass lets an event be so many times its prior's deviation.
_AFTER_CLOSE_NS = DAY_NS // 12  # An implied event comes this long after a session.


class Priors(NamedTuple):
    """These are standard deviations, but for the last four."""

    first_step: float = 0.3
    """Of the ordinary variance of the first step."""
    walk: float = 0.12
    """Of its walk, as the log of maturity grows by 1."""
    day: float = 0.17
    """Of any one step's own variance, as from a number that is due on that day."""
    expiry: float = 0.004
    """Of one expiry's total variance, as a share of it, beyond the error of its smile."""
    event: float = 6.0
    """Of an event's variance."""
    next_event: float = 0.15
    """Of an event's variance, as a share of the one before it."""
    usual_event: float = 9.0
    """The mean of an event's variance."""
    least_move: float = 0.025
    """A step is no event under this move. An index's largest days, such as elections, are less."""
    least_event: float = 2.0
    """Nor is it one under this variance."""
    any_event: float = 4.0
    """The cost of there being any events."""


PRIORS = Priors()


def event_steps(timeline: Timeline) -> Steps:
    return Steps(timeline.events, timeline.event_variance, timeline.event_window)


def with_events(timeline: Timeline, steps: Steps) -> Timeline:
    return timeline._replace(
        events=steps.times_ns, event_variance=float(steps.size), event_window=steps.window
    )


def event_search(
    expiries: Records, smiles: Records, calendar: Calendar, ts_ns: int, held: Steps
) -> Search:
    """Returns the search of the smiles that are quoted near the money, and passed their audit."""
    known = (expiries["sample"]["money"][:, 0] > 0) & (smiles["quoted"] > 0)
    known &= expiries["audit"]["failed"] == 0
    measured_ns = expiries["expiry_ns"][known]
    steps = expiries["terms"]["steps"][known]
    around = smiles["coefficients"][known, _MONEY - 1 : _MONEY + 2]
    total = np.exp(2 * around @ [1 / 6, 4 / 6, 1 / 6])
    forward = np.diff(total, prepend=0) / np.maximum(np.diff(steps, prepend=0), 1e-3)
    unit = max(np.sort(forward).item((len(steps) - 1) // 2), 1e-8) if len(steps) else 1.0
    noise = total**2 * (4 * smiles["covariance"][known, _MONEY, 0] + PRIORS.expiry**2)
    curve = np.array([steps, total / unit, noise / unit**2])
    usual = float(held.size) / unit or PRIORS.usual_event
    least = max(PRIORS.least_move**2, PRIORS.least_event * unit)

    def weigh(times_ns: tuple[int, ...]) -> Evidence:
        counts = np.array(times_ns, np.int64).searchsorted(measured_ns, "right")
        deviance, size = weigh_events(curve, counts, usual, PRIORS)
        # After a sell-off, variance falls from each expiry to the next. Before earnings, it rises.
        after = int((counts > 0).argmax()) if counts.any() else 0
        is_rising = not after or forward[after] > forward[after - 1]
        return Evidence(deviance, max(size * unit, 0.0) * is_rising)

    closes_ns = calendar.sessions(ts_ns - _AFTER_CLOSE_NS, HORIZON_NS).closes_ns
    return Search(weigh, closes_ns + _AFTER_CLOSE_NS, measured_ns, held, PRIORS.any_event, least)


@entry
def weigh_events(curve: Floats, counts: Ints, usual: float, priors: Priors) -> tuple[float, float]:
    """Returns the deviance of a curve with so many events by each expiry, and the variance of one.

    The rows of `curve` are the steps, the total variances, and the variances of their errors.
    """
    nodes = blank_nodes(len(counts) + 1)
    nodes[0].walk[SLOPE] = priors.first_step**2
    nodes[0].walk[STEP] = (_ANY_SIZE * priors.event) ** 2
    nodes[0].loads[STEP] = 1.0  # The prior of the size is a measurement, so that it has long tails.
    nodes[0].noise = priors.event**2
    nodes[0].inflation = _ANY_SIZE**2
    deviance = 0.0
    size = usual
    for _ in range(3):
        middle = 0.5 * curve[0, 0] if len(counts) else 0.0
        for e in range(len(counts)):
            node = nodes[e + 1]
            node.apart = curve[0, e] - (curve[0, e - 1] if e else 0.0)
            before, middle = middle, curve[0, e] - 0.5 * node.apart
            later_events = max(counts[e] - max(counts[e - 1] if e else 0, 1), 0)
            node.walk[HEIGHT] = priors.day**2 * node.apart
            node.walk[HEIGHT] += later_events * (priors.next_event * size) ** 2
            node.walk[SLOPE] = (priors.walk * max(1.0 + node.state[SLOPE], 1.0)) ** 2
            node.walk[SLOPE] *= np.log(middle / before)
            node.loads[HEIGHT] = 1.0
            node.loads[STEP] = counts[e]
            node.value = curve[1, e] - curve[0, e] - counts[e] * usual
            node.noise = curve[2, e]
        deviance = smooth(nodes)
        reweight(nodes)
        size = usual + nodes[0].state[STEP]
    return deviance, size
