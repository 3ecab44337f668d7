"""The one estimate of carry: the spot, the rates, the borrow and the dividends, together.

At a maturity t, with cash(t) the dividends until then and their interest,

    log(forward + cash(t)) = log spot + rate(t) x t - the borrow until t

The rate and the borrow are random walks in maturity, which start from what the feed gives. Each
expiry's line of parity measures its rate by its slope, and its forward by its height. An expiry
with no line measures nothing, and takes what the curves say.
"""

import math
from typing import NamedTuple

from ngarch.daemon._engine.carry.smoother import (
    HEIGHT,
    SLOPE,
    STEP,
    blank_nodes,
    reweight,
    smooth,
)
from ngarch.daemon._engine.records.chain import Record, Records
from ngarch.daemon._engine.records.terms import Assumptions
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel

RATE = 3
"""The states are this one and the smoother's three. HEIGHT is the log spot less the borrow so far,
SLOPE is minus the borrow, and STEP is the share by which the dividends are larger than listed.
"""
SPOT_NODE, FIRST_EXPIRY_NODE = 1, 2
"""Node 0 holds the borrow to its prior. Each expiry has a node for its rate, then its forward."""

_PASSES = 3
_SETTLED = 1.1  # Weights that change by less than this factor need no further pass.


class Priors(NamedTuple):
    """Most are standard deviations. Those of a random walk are over a year of maturity."""

    unknown: float = 0.1
    """Of a log price of which nothing is known but its scale, such as the next future's."""
    spot: float = 1.5e-3
    """Of a given log spot, which may be of another moment than the quotes."""
    borrow: float = 0.01
    """Of the borrow, from the yield that is given."""
    borrow_walk: float = 0.3
    """Of its walk, as a share of that prior or of the borrow itself, whichever is larger."""
    lumps: float = 1.5e-3
    """Of the walk in the log forward, from payouts that are too small to be told apart."""
    forward: float = 7e-5
    """Of one expiry's log forward, which may have been quoted a moment apart from the others."""
    discount: float = 2e-4
    """Of its log discount, as it is paid for some days after the expiry."""
    rate_walk: float = 0.005
    old_rate: float = 0.002
    """Of an expiry's rate, from what it was when its pairs were last fresh."""
    american_slope: float = 2.0
    """Times the error of a slope, which takes up whatever is wrong with the premia."""
    next_dividend: float = 0.15
    """Of a dividend, as a share of the one before it."""
    given_rate: float = 0.01
    """Of the rate, from the one that is given."""
    unknown_rate: float = 0.05
    """Of the rate, where none is given or usual."""
    dividend: float = 0.015
    """Of a dividend, as a share of the spot."""
    usual_dividend: float = 0.006
    """Its mean, in the same units."""
    least_dividend: float = 8e-4
    """A smaller step is left to the borrow."""
    any_dividend: float = 6.0
    """The cost of there being any dividends."""
    hidden: float = 0.4
    """An expiry on the ex-date hides this share of a dividend until the premia allow for it.
    That is because a call in the money is exercised just before."""
    hiding_years: float = 0.02
    """A later expiry hides less, by a factor of e in this time."""
    first_rate: float = 0.03
    """This stands in for an unknown rate until the premia are off the pairs."""


PRIORS = Priors()


class Payouts(NamedTuple):
    rows: Floats
    """They are as `Carry` has them."""
    sigma: float = 0.0
    """The dividends may all be off by this share."""
    hidden: float = 0.0
    """The lines hide this share of a dividend at first, if their premia did not allow for it."""


class Curves(NamedTuple):
    nodes: Records
    scale: float
    """The price whose log the heights are taken from."""
    deviance: float


@kernel
def fit_curves(
    expiries: Records, assumed: Assumptions, priors: Priors, payouts: Payouts, rate_sigma: float
) -> Curves:
    """Smooths the lines of the expiries that have `terms.has_line`."""
    nodes = blank_nodes(FIRST_EXPIRY_NODE + 2 * len(expiries))
    scale = assumed.spot
    for e in range(len(expiries) - 1, -1, -1):
        scale = expiries[e].parity.strike if expiries[e].terms.has_line else scale
    _set_priors(nodes, assumed, priors, scale)
    nodes[0].walk[RATE] = rate_sigma**2
    nodes[0].walk[STEP] = payouts.sigma**2
    deviance = 0.0
    for attempt in range(_PASSES):
        if attempt and reweight(nodes) < _SETTLED and not payouts.sigma:
            break
        for e in range(len(expiries)):
            _set_walks(nodes, expiries, e, assumed, priors)
            _measure_rate(nodes[FIRST_EXPIRY_NODE + 2 * e], expiries[e], assumed, priors)
            _measure_forward(nodes, expiries[e], e, payouts, scale, priors)
        deviance = smooth(nodes)
    return Curves(nodes, scale, deviance)


@formula
def _set_priors(nodes: Records, assumed: Assumptions, priors: Priors, scale: float) -> None:
    borrow = nodes[0]
    borrow.walk[HEIGHT] = priors.unknown**2
    borrow.walk[SLOPE] = 1.0
    borrow.loads[SLOPE] = 1.0
    borrow.value = -assumed.dividend_yield
    borrow.noise = priors.borrow**2
    borrow.inflation = priors.unknown**2 / borrow.noise  # The first pass lets it be anything.
    spot = nodes[SPOT_NODE]
    spot.loads[HEIGHT] = 1.0
    if assumed.spot > 0.0:
        spot.value = math.log(assumed.spot / scale) - assumed.rate * assumed.delay
        spot.noise = priors.spot**2
        spot.inflation = borrow.inflation


@formula
def _set_walks(
    nodes: Records, expiries: Records, e: int, assumed: Assumptions, priors: Priors
) -> None:
    node = nodes[FIRST_EXPIRY_NODE + 2 * e]
    node.apart = expiries[e].terms.years - (expiries[e - 1].terms.years if e else 0.0)
    borrow = max(priors.borrow * math.sqrt(nodes[0].inflation), abs(node.state[SLOPE]))
    node.walk[HEIGHT] = priors.unknown**2 if assumed.on_futures else priors.lumps**2 * node.apart
    node.walk[SLOPE] = (priors.borrow_walk * borrow) ** 2 * node.apart
    node.walk[RATE] = priors.rate_walk**2 * node.apart if assumed.rate_sigma else 0.0


@formula
def _measure_rate(node: Record, expiry: Record, assumed: Assumptions, priors: Priors) -> None:
    line = expiry.parity
    node.loads[RATE] = 1.0
    if expiry.terms.has_line and line.discount > 0.0 and not line.age_error:
        doubt = priors.american_slope if assumed.american else 1.0
        noise = abs(line.discount_variance) * (doubt / line.discount) ** 2 + priors.discount**2
        node.value = -math.log(line.discount) / expiry.terms.years - expiry.terms.prior_rate
        node.noise = noise / expiry.terms.years**2
        node.unit = (priors.discount / expiry.terms.years) ** 2
    elif expiry.terms.has_line and line.age_error and not math.isnan(expiry.terms.usual_rate):
        node.value = expiry.terms.usual_rate - expiry.terms.prior_rate
        node.unit = (priors.discount / expiry.terms.years) ** 2
        node.noise = priors.old_rate**2 + node.unit


@formula
def _measure_forward(
    nodes: Records, expiry: Record, e: int, payouts: Payouts, scale: float, priors: Priors
) -> None:
    """Linearises the line's height about the last pass's estimate."""
    node = nodes[FIRST_EXPIRY_NODE + 2 * e + 1]
    line = expiry.parity
    years = expiry.terms.years
    rate = expiry.terms.prior_rate + node.state[RATE]
    cash = cash_until(years, rate, payouts.rows)
    node.loads[HEIGHT] = 1.0
    node.loads[RATE] = years
    for paid in range(len(payouts.rows) if payouts.sigma else 0):
        since = years - payouts.rows[paid, 0]
        listed = payouts.rows[paid, 2]
        if since >= 0.0:
            cash -= listed * payouts.hidden * math.exp(-since / priors.hiding_years)
        if paid and 0.0 <= since < nodes[FIRST_EXPIRY_NODE + 2 * e].apart:
            size = (1.0 + node.state[STEP]) * listed / scale
            node.walk[HEIGHT] = (priors.next_dividend * size) ** 2
    if not expiry.terms.has_line:
        return
    gap = line.gap * math.exp(rate * years)
    grown = line.strike + gap + max(1.0 + node.state[STEP], 0.0) * cash
    node.loads[RATE] -= years * gap / grown
    node.loads[STEP] = -cash / grown
    node.value = math.log(grown / scale) - rate * (years + expiry.delay)
    node.value += node.loads[RATE] * node.state[RATE]
    node.value += node.loads[STEP] * max(node.state[STEP], -1.0)
    node.noise = line.gap_variance / grown**2 + priors.forward**2
    node.unit = priors.discount**2


@formula
def cash_until(years: float, rate: float, dividends: Floats) -> float:
    """Returns the dividends that go ex by then, with their interest."""
    cash = 0.0
    for i in range(len(dividends)):
        left = years - dividends[i, 0]
        if left >= 0.0:
            cash += dividends[i, 2] * math.exp(rate * left)
    return cash
