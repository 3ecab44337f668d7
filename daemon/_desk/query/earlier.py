"""An American option may be exercised at any earlier expiry, so it is worth at least as much."""

import math

import numpy as np

from ngarch.daemon._desk.query.contracts import Contracts, Pricer
from ngarch.daemon._desk.query.curves import Shift, Terms
from ngarch.surrogate._base.arrays import Bools, Floats, Ints
from ngarch.surrogate._base.jit import kernel
from ngarch.surrogate._options.black import black
from ngarch.surrogate._options.special import log

LEAST_VOL = 1e-4
_ROOT_YEARS, _RISE, _MOST_STOCK, _LEAST_STOCK, _MOST_CASH, _LEAST_CASH = range(6)
"""Of a scenario and an expiry. The last four are what delivery by then is worth now."""


def raise_to_earlier(
    price: Floats,
    expiries_ns: Ints,
    vols: Floats,
    strike: Floats,
    is_call: Bools,
    shift: Shift,
    pricer: Pricer,
) -> None:
    """Raises each `price`, which is flat, for the contracts under each scenario.

    `vols` has a last axis for the listed `expiries_ns`. It holds each contract's volatility there,
    before any rise, or 0 from its own expiry on. Only what a cheap ceiling allows is priced.
    """
    shape = vols.shape[:-1]
    vols = vols.reshape(-1, len(expiries_ns))
    strike = np.broadcast_to(strike, shape).flatten()
    is_call = np.broadcast_to(is_call, shape).flatten()
    shift = Shift._make(np.broadcast_arrays(*shift))
    numbered = (np.arange(math.prod(each)).reshape(each) for each in (shape, shift.spot.shape))
    contract, scenario = (each.flatten() for each in np.broadcast_arrays(*numbered))
    shift = Shift._make(each.reshape(-1, 1) for each in shift)
    terms = Terms._make(np.broadcast_arrays(*pricer.curves.terms(expiries_ns, shift)))
    rise = shift.vol + 0 * terms.years
    extremes = [
        extreme(extreme.accumulate(later, axis=1), now)
        for later, now in ((terms.forward * terms.discount, terms.spot), (terms.discount, 1.0))
        for extreme in (np.maximum, np.minimum)
    ]
    table = np.stack([np.sqrt(terms.years), rise, *extremes], axis=-1)
    row, expiry = np.nonzero(
        _may_be_dearer(price, contract, scenario, table, vols, strike, is_call)
    )
    contract = contract[row]
    at = scenario[row], expiry
    vol = np.maximum(vols[contract, expiry] + rise[at], LEAST_VOL)
    chosen = Terms._make(each[at] for each in terms)
    floors = pricer.price(Contracts(chosen, strike[contract], is_call[contract], vol))
    np.maximum.at(price, row, floors)


@kernel
def _may_be_dearer(
    price: Floats,
    contract: Ints,
    scenario: Ints,
    table: Floats,
    vols: Floats,
    strike: Floats,
    is_call: Bools,
) -> Bools:
    """The ceiling is the European price, were the stock and the cash each to change hands on their
    best dates, at the largest deviation so far. It never falls with time, so few are looked at.
    """
    found, s = np.zeros((len(price), vols.shape[1]), np.bool_), np.empty(vols.shape[1])
    for row in range(len(price)):
        i, at, count, largest = contract[row], scenario[row], 0, 0.0
        while count < vols.shape[1] and vols[i, count]:
            vol = max(vols[i, count] + table[at, count, _RISE], LEAST_VOL)
            s[count] = largest = max(largest, vol * table[at, count, _ROOT_YEARS])
            count += 1
        for e in range(count - 1, -1, -1):
            got = table[at, e, _MOST_STOCK] if is_call[i] else strike[i] * table[at, e, _MOST_CASH]
            given = (
                strike[i] * table[at, e, _LEAST_CASH] if is_call[i] else table[at, e, _LEAST_STOCK]
            )
            ceiling = max(got - given, 0.0) + min(got, given) * black(log(given / got), s[e])[0]
            if not (s[e] > 0.0 and ceiling > price[row]):
                break
            found[row, e] = True
    return found
