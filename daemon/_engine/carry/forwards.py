"""Each expiry's terms: its steps and events, and its forward and discount by the curves."""

import math

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS, YEAR_NS
from ngarch.daemon._engine.ageing.rest import parity_move
from ngarch.daemon._engine.carry.curves import (
    FIRST_EXPIRY_NODE,
    RATE,
    SPOT_NODE,
    Curves,
    Payouts,
    Priors,
    cash_until,
    fit_curves,
)
from ngarch.daemon._engine.carry.screen import Mismatch, screen_lines
from ngarch.daemon._engine.carry.smoother import HEIGHT, find_variances, fitted
from ngarch.daemon._engine.records.chain import (
    PUT,
    Chain,
    Dates,
    Moment,
    Record,
    Records,
    has_market,
    strikes,
)
from ngarch.daemon._engine.records.terms import Assumptions
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel, routine

CLOSED_STEPS_A_DAY = 0.2
"""A closed market still has the night ahead: at least this many steps a day,"""
_CLOSED_STEPS = 0.1  # up to this many.
_NEARLY_ALL = 0.9  # Of the pairs: with so many fresh, the rates need no memory.
_BETTER_BACKED = 1.25  # A forward with so many times the pairs has the old quotes read again.
_SAME_SPOT = 1e-4  # A given spot this near to the estimate, beyond its error, is kept as it is.
_LEAST_FORWARD = 1e-3  # No dividend takes a forward under this share of the grown spot.


@routine
def advance(expiries: Records, now: Moment, move: float) -> None:
    """Brings the expiries to the present, with each forward following a move in the log spot."""
    growth = math.exp(move)
    for expiry in expiries:
        left_ns = expiry.expiry_ns - now.ts_ns
        night = min(CLOSED_STEPS_A_DAY * left_ns / DAY_NS, _CLOSED_STEPS)
        expiry.terms.steps = max(expiry.clock - now.clock, night)
        expiry.terms.years = left_ns / YEAR_NS
        expiry.terms.discount = math.exp(-expiry.terms.rate * expiry.terms.years)
        expiry.parity.gap += expiry.terms.discount * expiry.terms.forward * (growth - 1.0)
        expiry.terms.forward *= growth
        expiry.solved.moved_forward *= growth
        expiry.solved.moved += move


@routine
def count_events(expiries: Records, ts_ns: int, events: Dates, dividends: Dates) -> None:
    """Counts the events until each expiry, and weighs the dates that may be on its other side."""
    for expiry in expiries:
        expiry.terms.events = 0
        for event_ns in events.times_ns:
            expiry.terms.events += ts_ns < event_ns <= expiry.expiry_ns
        expiry.terms.unsure_variance = _likely_error(events, expiry.expiry_ns)
        expiry.terms.unsure_cash = _likely_error(dividends, expiry.expiry_ns)


@formula
def _likely_error(dates: Dates, expiry_ns: int) -> float:
    """Returns the size, times the root of the chance that its date is on the wrong side."""
    early_ns, late_ns = dates.window
    for at in dates.times_ns:
        if at - early_ns < expiry_ns < at + late_ns:
            wrong_ns = expiry_ns - (at - early_ns) if expiry_ns < at else at + late_ns - expiry_ns
            return dates.size * math.sqrt(wrong_ns / (early_ns + late_ns))
    return 0.0


@routine
def set_prior_rates(expiries: Records, rate: float, curve: Floats) -> None:
    """`curve` has rows of years and rates, or none. It is straight between, and flat beyond."""
    point = 0
    for expiry in expiries:
        terms = expiry.terms
        terms.prior_rate = rate
        while point < len(curve) and curve[point, 0] < terms.years:
            point += 1
        if len(curve):
            a, b = max(point - 1, 0), min(point, len(curve) - 1)
            share = (terms.years - curve[a, 0]) / (curve[b, 0] - curve[a, 0]) if b > a else 0.0
            terms.prior_rate = curve[a, 1] + share * (curve[b, 1] - curve[a, 1])


@kernel
def set_forwards(
    chain: Chain, assumed: Assumptions, priors: Priors, dividends: Floats
) -> tuple[float, Mismatch]:
    """Sets each expiry's terms, and returns the spot that the Greeks are in, or NaN.

    `dividends` are as `Carry` has them.
    """
    expiries = chain.expiries
    _move_old_lines(expiries)
    mismatch = screen_lines(expiries, assumed, dividends)
    is_fresh = not (assumed.rate_sigma and _recall_rates(expiries))
    rate_sigma = assumed.rate_sigma if is_fresh else priors.rate_walk
    curves = fit_curves(expiries, assumed, priors, Payouts(dividends, 0.0, 0.0), rate_sigma)
    find_variances(curves.nodes)
    first = -1  # The nearest expiry that has a line.
    for e in range(len(expiries) - 1, -1, -1):
        first = e if expiries[e].terms.has_line else first
    for e in range(len(expiries)):
        terms = expiries[e].terms
        _take_terms(expiries[e], curves, e, dividends, priors)
        terms.usual_rate = terms.rate if is_fresh else terms.prior_rate
        terms.doubtful |= not (terms.has_line or (curves.scale > 0.0 and not assumed.on_futures))
        terms.pairs = expiries[e].parity.agreeing * (
            terms.has_line and not expiries[e].parity.age_error
        )
        backing = max(terms.pairs, 1 if first >= 0 else 0)
        terms.revised = backing > _BETTER_BACKED * terms.backing
        if terms.revised and not expiries[e].ageing.resting:
            terms.backing = backing
    spot = assumed.spot
    if first >= 0 and not assumed.on_futures:
        implied = _implied_spot(chain, first, curves, assumed)
        spot = spot if spot > 0.0 and not assumed.american else implied
    for expiry in expiries:
        terms = expiry.terms
        terms.own_future = assumed.on_futures
        terms.spot = terms.forward if assumed.on_futures else spot
        escrowed = terms.spot - terms.cash * terms.discount
        terms.borrow = terms.rate - math.log(terms.forward / escrowed) / terms.years
    return spot if assumed.american and not assumed.on_futures else assumed.spot, mismatch


@formula
def _move_old_lines(expiries: Records) -> None:
    """Moves each old line as the nearest fresh ones have just moved, beyond the log spot."""
    before = after = -1
    for e in range(len(expiries)):
        line, terms = expiries[e].parity, expiries[e].terms
        before = e if _is_fresh(expiries[e]) else before
        while after < e or (after < len(expiries) and not _is_fresh(expiries[after])):
            after += 1
        if not line.age_error or (before < 0 and after == len(expiries)):
            continue
        left = expiries[before if before >= 0 else after]
        right = expiries[after if after < len(expiries) else before]
        share = (terms.years - left.terms.years) / (right.terms.years - left.terms.years + 1e-300)
        move = left.parity.move + min(max(share, 0.0), 1.0) * (right.parity.move - left.parity.move)
        line.gap += (line.gap + line.strike * terms.discount) * math.expm1(move)
    for expiry in expiries:
        expiry.parity.move = 0.0


@formula
def _is_fresh(expiry: Record) -> bool:
    is_sound = not (expiry.suspect or expiry.terms.doubtful)
    return bool(is_sound and expiry.terms.has_line and not expiry.parity.age_error)


@formula
def _recall_rates(expiries: Records) -> bool:
    """While many pairs are old, takes the last whole curve for the prior, and returns True."""
    quoted = fresh = 0
    usual = np.nan
    for expiry in expiries:
        quoted += expiry.parity.quoted
        fresh += expiry.parity.fresh
        usual = expiry.terms.usual_rate if math.isnan(usual) else usual
    if fresh >= _NEARLY_ALL * quoted or math.isnan(usual):
        return False
    for expiry in expiries:  # A new expiry takes after the one before it.
        usual = usual if math.isnan(expiry.terms.usual_rate) else expiry.terms.usual_rate
        expiry.terms.prior_rate = usual
    return True


@formula
def _take_terms(expiry: Record, curves: Curves, e: int, dividends: Floats, priors: Priors) -> None:
    """Reads them off the curves. What is peculiar to a line's own expiry stays in its forward."""
    terms = expiry.terms
    node = curves.nodes[FIRST_EXPIRY_NODE + 2 * e + 1]
    terms.rate = terms.prior_rate + node.state[RATE]
    terms.discount = math.exp(-terms.rate * terms.years)
    terms.discount_error = math.sqrt(abs(curves.nodes[FIRST_EXPIRY_NODE + 2 * e].variance))
    terms.discount_error *= terms.years
    terms.cash = cash_until(terms.years, terms.rate, dividends)
    height = node.state[HEIGHT]
    variance = abs(node.variance) + priors.forward**2
    if terms.has_line:
        line = expiry.parity
        own = line.gap_variance / (line.strike + line.gap + terms.cash) ** 2
        shrunk = own / (node.noise * node.inflation)
        height += (1.0 - shrunk) * (node.value - fitted(node))
        variance = (1.0 - shrunk) * own + shrunk**2 * abs(node.variance) + line.age_error**2
    grown = curves.scale * math.exp(height + terms.rate * (terms.years + expiry.delay))
    if grown > 0.0:
        terms.forward = max(grown - terms.cash, _LEAST_FORWARD * grown)
        terms.error = math.sqrt(variance)
    terms.discount = terms.discount if terms.forward > 0.0 else np.nan


@formula
def _implied_spot(chain: Chain, first: int, curves: Curves, assumed: Assumptions) -> float:
    """Returns the spot behind the quotes, and leads the forwards before `first` from it.

    Otherwise an expiring call would be priced off one log spot, and its put exercised at another.
    """
    known = chain.expiries[first].terms
    grown = known.forward + known.cash
    borrowed = curves.nodes[SPOT_NODE].state[HEIGHT]
    borrowed -= curves.nodes[FIRST_EXPIRY_NODE + 2 * first].state[HEIGHT]
    spot = grown * math.exp(borrowed - known.rate * known.years)
    if assumed.american:
        spot = _within_exercise_values(chain, chain.expiries[first], spot)
    if abs(math.log(spot / assumed.spot)) < _SAME_SPOT + 2.0 * known.error:
        spot = assumed.spot
    for e in range(first):
        terms = chain.expiries[e].terms
        led = spot * (grown / spot) ** (terms.years / known.years)
        terms.forward = max(led - terms.cash, _LEAST_FORWARD * led)
    return float(spot)


@formula
def _within_exercise_values(chain: Chain, expiry: Record, spot: float) -> float:
    """Raises the spot until no two puts are offered under their exercise values.

    Around a weekend, interest runs by settlement days and not by the calendar's.
    """
    highest = second = spot
    for i in strikes(expiry):
        put = chain.quotes[i, PUT]
        offer = 0.75 * put.ask + 0.25 * put.bid + put.carried.shift + put.carried.premium
        floor = chain.strike[i] - offer + parity_move(expiry)
        if has_market(put) and second < floor < expiry.terms.forward + expiry.terms.cash:
            highest, second = max(highest, floor), min(highest, floor)
    return second


def forget_backing(expiries: Records) -> None:
    """Has every expiry's quotes read again, on its next forward."""
    expiries["terms"]["backing"] = 0


def forget_rates(expiries: Records) -> None:
    expiries["terms"]["usual_rate"] = np.nan
