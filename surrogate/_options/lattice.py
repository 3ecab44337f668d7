"""American prices on a lattice, under Black and Scholes, for eight contracts abreast.

Cash dividends are escrowed: the spot is a lognormal part plus the value of the dividends still to
come, so the European price is Black's on the forward. Exercise gives one thing for another. In
units of what is got, what is given moves as exp(s z), where z is a standard Brownian motion. So

    value(z) = max(got - given x exp(s z), the mean of the next values at z - dz, z and z + dz)

Each contract has its own lattice, with a node on its strike, so the nodes do not move with the
spot. The price is read between them from a cubic B-spline, which is itself one more step. Every
step is a mean with positive weights, and so keeps a convex value convex.
"""

import math
from typing import NamedTuple

import numpy as np

from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel
from ngarch.surrogate._base.lanes import (
    LANES,
    Lanes,
    greater,
    load,
    minus,
    plus,
    signs,
    spread,
    store,
    times,
)
from ngarch.surrogate._options.schedule import Steps
from ngarch.surrogate._options.special import exp, log

_ESCROWED, _STRIKE, _S, _CENTRE, _SPREAD = range(5)
"""The rows of a table of lanes. The last two are exp(s z) at the centre node, over its mean; and
what a step adds to the mean of that, for each unit of spill.
"""


class Carry(NamedTuple):
    """What it costs and pays to hold the underlying until one expiry."""

    spot: float
    forward: float
    years: float
    rate: float
    dividends: Floats
    """Rows of years until it goes ex, years of volatility until then, and cash; in order."""
    is_future: bool = False
    """If so, its price does not grow with the rate."""


@kernel
def lattice_prices(
    steps: Steps, escrowed: Floats, strike: Floats, s: Floats, is_call: bool, out: Floats
) -> None:
    """Fills three rows with the value of holding each for a moment, and its derivatives in s z."""
    reach = 0
    widest = 0.0
    for step in steps:
        reach = max(reach, step.reach)
        widest = max(widest, step.spacing)
    tables = np.zeros((3, 2 * reach + 5, LANES))
    lanes = np.empty((_SPREAD + 1, LANES))
    for first in range(0, len(s), LANES):
        for lane in range(LANES):
            i = min(first + lane, len(s) - 1)
            k = log(strike[i] * steps[0].cash / (escrowed[i] * steps[0].stock))
            k = -k if is_call else k
            nodes = np.rint((k / s[i] + 0.5 * s[i]) / widest)  # From the centre to the strike.
            lanes[_ESCROWED, lane] = escrowed[i]
            lanes[_STRIKE, lane] = strike[i]
            lanes[_S, lane] = s[i]
            lanes[_CENTRE, lane] = exp(k - s[i] * widest * nodes)
        _roll_back(steps, is_call, lanes, tables[0], tables[1], tables[2])
        for lane in range(min(LANES, len(s) - first)):
            width = lanes[_S, lane] * steps[-1].spacing
            place = -log(lanes[_CENTRE, lane]) / width - width / 6.0
            _read(tables[0, :, lane], place, width, out[:, first + lane])


@formula
def _roll_back(
    steps: Steps, is_call: bool, lanes: Floats, values: Floats, shocks: Floats, gains: Floats
) -> None:
    """Leaves the values of now in `values`, whose middle row is the centre node."""
    middle = len(values) // 2
    for j in range(middle - steps[0].reach, middle + steps[0].reach + 1):
        store(values, j, spread(0.0))
    for n in range(len(steps)):
        step, last = steps[n], steps[max(n - 1, 0)]
        if n == 0 or step.spacing != last.spacing:
            _lay_out(lanes, step.spacing, step.reach, shocks)
        if step.spacing < last.spacing:
            _fill_in(values, step.reach)
            _grow(lanes, 0.25)
        elif step.spacing > last.spacing:
            _thin_out(values, last.reach, step.reach)
        _grow(lanes, step.spill)
        stock = times(spread(step.stock), load(lanes, _ESCROWED))
        cash = minus(times(spread(step.cash), load(lanes, _STRIKE)), spread(step.owed))
        got = stock if is_call else cash
        given = times(cash if is_call else stock, load(lanes, _CENTRE))
        if step.spill:
            _step(values, shocks, step.reach, step.spill, got, given)
        else:
            _exercise_on_date(values, shocks, step.reach, gains, got, given)


@formula
def _step(
    values: Floats, shocks: Floats, reach: int, spill: float, got: Lanes, given: Lanes
) -> None:
    middle = len(values) // 2
    stay, aside = spread(1.0 - 2.0 * spill), spread(spill)
    _extend(values, reach)
    before, here = load(values, middle - reach - 1), load(values, middle - reach)
    for j in range(middle - reach, middle + reach + 1):
        after = load(values, j + 1)
        held = plus(times(stay, here), times(aside, plus(before, after)))
        store(values, j, greater(held, minus(got, times(given, load(shocks, j)))))
        before, here = here, after


@formula
def _exercise_on_date(
    values: Floats, shocks: Floats, reach: int, gains: Floats, got: Lanes, given: Lanes
) -> None:
    """Exercise at expiry, or for a dividend, leaves a kink between two nodes.

    A sum over nodes would miss its integral by an amount that swings with where the kink falls.
    Euler and Maclaurin's formula gives that amount, and those two nodes share it.
    """
    middle = len(values) // 2
    for j in range(middle - reach, middle + reach + 1):
        held = load(values, j)
        exercised = minus(got, times(given, load(shocks, j)))
        store(gains, j, minus(exercised, held))
        store(values, j, greater(held, exercised))
    for j in range(middle - reach + 1, middle + reach - 1):
        crossings = signs(load(gains, j)) ^ signs(load(gains, j + 1))
        for lane in range(LANES if crossings else 0):
            if crossings >> lane & 1:
                for node in range(j, j + 2):
                    own, other = gains[node, lane], gains[2 * j + 1 - node, lane]
                    slopes = (own - gains[node - 1, lane]) * (gains[node + 1, lane] - own)
                    share = other / (other - own)
                    values[node, lane] += (
                        math.sqrt(abs(slopes)) * share * (2.0 * share**2 - 1.0) / 12.0
                    )


@formula
def _grow(lanes: Floats, spill: float) -> None:
    """The lattice's own mean of exp(s z) is used, so that it prices a forward exactly."""
    growth = plus(spread(1.0), times(spread(spill), load(lanes, _SPREAD)))
    store(lanes, _CENTRE, times(growth, load(lanes, _CENTRE)))


@formula
def _lay_out(lanes: Floats, spacing: float, reach: int, shocks: Floats) -> None:
    """Fills `shocks` with exp(s z) at each node, over that at the centre."""
    middle = len(shocks) // 2
    for lane in range(LANES):
        ratio = exp(lanes[_S, lane] * spacing)
        shocks[middle + 1, lane] = ratio
        shocks[middle - 1, lane] = 1.0 / ratio
        lanes[_SPREAD, lane] = (ratio - 1.0) ** 2 / ratio
    rise, fall = load(shocks, middle + 1), load(shocks, middle - 1)
    up = down = spread(1.0)
    for j in range(reach + 1):
        store(shocks, middle + j, up)
        store(shocks, middle - j, down)
        up, down = times(up, rise), times(down, fall)


@formula
def _fill_in(values: Floats, reach: int) -> None:
    """Halves the spacing. Each new node has the mean of its neighbours."""
    middle = len(values) // 2
    for j in range(reach // 2 + 1, 0, -1):
        for side in (-1, 1):
            outer, inner = load(values, middle + side * j), load(values, middle + side * (j - 1))
            store(values, middle + side * 2 * j, outer)
            store(values, middle + side * (2 * j - 1), times(spread(0.5), plus(outer, inner)))


@formula
def _thin_out(values: Floats, old_reach: int, reach: int) -> None:
    """Doubles the spacing, by dropping every other node."""
    middle = len(values) // 2
    for j in range(1, old_reach // 2 + 1):
        for side in (-1, 1):
            store(values, middle + side * j, load(values, middle + side * 2 * j))
    for j in range(old_reach // 2, reach):
        _extend(values, j)


@formula
def _extend(values: Floats, reach: int) -> None:
    """Adds a node at each end, in line with the two before it."""
    for side in (-1, 1):
        end = len(values) // 2 + side * reach
        outer = load(values, end)
        store(values, end + side, plus(outer, minus(outer, load(values, end - side))))


@formula
def _read(values: Floats, place: float, width: float, out: Floats) -> None:
    """Fills `out` with the B-spline and its derivatives, so many nodes from the centre."""
    middle = len(values) // 2
    node = math.floor(place) if abs(place) < middle - 2 else 0
    t = place - node
    j = middle + node
    first = 0.5 * (values[j + 1] - values[j - 1])
    second = values[j + 1] - 2.0 * values[j] + values[j - 1]
    third = values[j + 2] - values[j - 1] - 3.0 * (values[j + 1] - values[j])
    out[0] = values[j] + second / 6.0 + t * (first + t * (0.5 * second + t * third / 6.0))
    out[1] = (first + t * (second + 0.5 * t * third)) / width
    out[2] = (second + t * third) / width**2
