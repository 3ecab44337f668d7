"""Measures how much of the fair surface's variance the next event takes with it.

The message's `event_move` is the model's. In the week before an event, the expiries that precede it
are too short for the model's fit, which then cannot tell the event from a high volatility today.
The fair surface has those expiries, and so shows the step itself.
"""

import numpy as np

from ngarch.daemon._conventions.timeline import Timeline
from ngarch.surrogate._base.arrays import Floats, Ints


def event_variance(timeline: Timeline, now_ns: int, expiry_ns: Ints, variance: Floats) -> float:
    """Returns the rise in `variance` over the next event, less that at its neighbours' pace.

    The neighbours are the intervals between expiries on either side, if they have no event. With
    neither, the timeline's own variance stands.
    """
    start_ns = np.append(now_ns, expiry_ns)[:-1]
    events = timeline.events_between(start_ns, expiry_ns)
    if not events.any():
        return timeline.event_variance
    own = np.flatnonzero(events)[0]
    is_neighbour = (np.abs(np.arange(len(events)) - own) == 1) & (events == 0)
    steps = timeline.steps_between(start_ns, expiry_ns)
    rise = np.diff(variance, prepend=0.0)
    if not is_neighbour.any():
        return timeline.event_variance
    pace = rise[is_neighbour].sum() / steps[is_neighbour].sum()
    return float(max(rise[own] - pace * steps[own], 0.0) / events[own])
