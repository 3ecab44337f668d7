"""The steps of a lattice, from expiry back to now.

Time is the share of the variance that has passed, from 0 now to 1 at expiry. A whole step of dt has
nodes sqrt(3 dt) apart. The spacing is halved where the value bends sharply: near now, when exercise
is worth much, and near an ex-date, for a call. The steps depend on neither the spot, the strike nor
the volatility, so a price cannot jump as those move.

To halve or double the spacing is to average over five nodes with the weights (1, 4, 6, 4, 1) / 16.
That is two steps with a spill of 1/4, and it uses up three of the shorter dt.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._options.special import exp

# These are empirical, and keep a price within a basis point of the spot.
_FEWEST_STEPS = 32.0  # Until expiry; and an ex-date is at least so many of its own steps from now.
_STEPS_PER_STAKE = 1800.0  # A put's error is about a tenth of what is at stake in a step.
_MOST_STEPS = 1000.0  # This bounds the work, at stakes of about a half.
_LAST_STAKE = 3e-5  # The steps near now are cut until no more than this is at stake in one.
_LEAD = 5.0  # Within so many steps of now, or of expiry, they may be cut.
_HALVINGS = 5  # Of the spacing, at most. The shortest step is then minutes for a month's option.
_HASTE = 0.3  # Exercise is dated this share of a step early, for the chances between two steps.
_REACH = 4.2  # In deviations. Cutting the lattice off there moves a price by about 0.0002 bp.

STEP = np.dtype(
    [
        ("spacing", np.float64),
        ("reach", np.int64),  # The nodes on each side of the centre.
        ("spill", np.float64),  # The weight of each neighbour. It is 0 at expiry and an ex-date.
        ("cash", np.float64),  # What 1 paid at the step's date is worth now,
        ("stock", np.float64),  # the same for the escrowed spot, as a share of it,
        ("owed", np.float64),  # and for the dividends still to come then.
    ]
)
Steps = NDArray[Any]


class Expiry(NamedTuple):
    """What the contracts of one expiry share, whatever the spot."""

    years: float
    rate: float
    growth: float
    """This rate takes the escrowed spot to the forward."""
    dividends: Floats
    """The rows hold the years until it goes ex, the years of volatility until then, and cash."""
    is_future: bool


@formula
def to_come(dividends: Floats, growth: float) -> float:
    """Returns what the dividends take off the spot now."""
    value = 0.0
    for i in range(len(dividends)):
        value += dividends[i, 2] * exp(-growth * dividends[i, 0])
    return value


@kernel
def schedule(expiry: Expiry, stakes: float, is_call: bool) -> Steps:
    """`stakes` is the share of the strike that exercising now rather than at expiry could earn."""
    dividends = expiry.dividends
    wanted = _FEWEST_STEPS + len(dividends) + _STEPS_PER_STAKE * stakes
    longest = 1.0 / (wanted if wanted < _MOST_STEPS else _MOST_STEPS)
    shortest = longest / 4**_HALVINGS
    dt = longest
    if is_call and len(dividends):  # An ex-date just before expiry puts two kinks side by side.
        while dt > longest / 16 and 1.0 - dividends[-1, 1] / expiry.years < _LEAD * dt:
            dt /= 4
    # Each interval, and the approach to now, takes only a few steps at each finer spacing.
    steps = np.empty(int(1 / longest) + 16 * _HALVINGS * (len(dividends) + 2), STEP)
    count = 0
    time = 1.0
    for paid in range(len(dividends), -1, -1):
        start_years = dividends[paid - 1, 0] if paid else 0.0
        years = dividends[paid, 0] if paid < len(dividends) else expiry.years
        start = min(dividends[paid - 1, 1] / expiry.years, time) if paid else 0.0
        pace = (years - start_years) / (time - start)
        owed = to_come(dividends[paid:], expiry.growth)
        may_widen = paid < len(dividends) or not is_call
        spill = 0.0
        smoothing = 0  # The steps that are left before every other node is dropped.
        while True:
            step = steps[count]
            step.spacing = math.sqrt(3.0 * dt)
            step.spill = spill
            step.cash = exp(-expiry.rate * years)
            step.stock = exp((expiry.growth - expiry.rate) * years)
            step.owed = owed * step.stock
            to_spot = 0.5 * math.sqrt(3.0 * longest)  # The most from the centre node.
            step.reach = 2 + int((_REACH * math.sqrt(time) + to_spot) / step.spacing)
            count += 1
            dt *= 4.0 if smoothing == 1 else 1.0
            smoothing = max(smoothing - 1, 0)
            left = time - max(start, dt)  # Reading the lattice at the spot takes the last step.
            if not left > 1e-9 * dt:
                break
            is_ex_date_near = is_call and 0.0 < start < _FEWEST_STEPS * dt and left < 1.75 * dt
            wants_finer = is_ex_date_near or _is_too_long(dt, time, stakes)
            wide = 4.0 * dt  # It is taken up only if it would then last for a few steps.
            has_room = left > 4.0 * wide and not _is_too_long(wide, time - wide, stakes)
            if wants_finer and dt > shortest and left >= 0.75 * dt and not smoothing:
                dt /= 4
                span = 3.0 * dt
                spill = 0.25
            elif smoothing or (may_widen and has_room and dt < longest):
                smoothing = smoothing or 2
                span = 1.5 * dt
                spill = 0.25
            else:
                span = min(dt, left)
                spill = span / dt / 6.0
            time -= span
            years = start_years + pace * max(time - start - _HASTE * span, 0.0)
        if not time > (1.0 + 1e-6) * dt:
            break
    return steps[:count]


@formula
def _is_too_long(dt: float, time: float, stakes: float) -> bool:
    """Says whether a step so near to now would place the exercise boundary too roughly."""
    return stakes * dt > _LAST_STAKE and time < _LEAD * dt
