"""Static arbitrage in the fair prices: removed across strikes, flagged across expiries."""

import math

import numpy as np

from ngarch.daemon._market.chain import Records
from ngarch.surrogate._base.arrays import Bools, Floats
from ngarch.surrogate._base.jit import kernel
from ngarch.surrogate._model.black import black, implied_deviations

_MATERIAL = 1e-8  # The least calendar arbitrage that is flagged, in time value.


@kernel
def make_convex(expiries: Records, strike: Floats, k: Floats, s: Floats, value: Floats) -> None:
    """Lowers each expiry's time values, and their s, to the greatest curve free of arbitrage.

    That is the lower convex hull of the put prices and the point (0, 0), with calls never rising.
    """
    rungs = len(strike)
    x, y, corner = np.zeros(rungs + 1), np.zeros(rungs + 1), np.empty(rungs + 1, np.int64)
    lowered, count = np.empty(rungs, np.int64), 0
    for expiry in expiries:
        forward = expiry["forward"]
        if math.isnan(forward):
            continue
        top, corner[0] = 0, expiry["first"] - 1
        for i in range(expiry["first"], expiry["end"]):
            put = value[i] * min(strike[i], forward) + max(strike[i] - forward, 0.0)
            while top > 0 and (y[top] - y[top - 1]) * (strike[i] - x[top]) > (put - y[top]) * (
                x[top] - x[top - 1]
            ):
                top -= 1
            top += 1
            x[top], y[top], corner[top] = strike[i], put, i
        least_call = forward
        for side in range(top):
            for i in range(corner[side] + 1, corner[side + 1] + 1):
                scale, call_intrinsic = min(strike[i], forward), max(forward - strike[i], 0.0)
                own = price = value[i] * scale
                if i < corner[side + 1]:
                    t = (strike[i] - x[side]) / (x[side + 1] - x[side])
                    put = y[side] + t * (y[side + 1] - y[side])
                    price = min(own, max(put - max(strike[i] - forward, 0.0), 0.0))
                if price + call_intrinsic > least_call:
                    price = max(least_call - call_intrinsic, 0.0)
                least_call = price + call_intrinsic
                if price < own:
                    value[i], lowered[count] = price / scale, i
                    count += own - price > _MATERIAL * scale
    for j in range(count):
        x[j], y[j] = k[lowered[j]], value[lowered[j]]
    implied = implied_deviations(x[:count], y[:count])
    for j in range(count):
        s[lowered[j]] = implied[j] if implied[j] > 0.0 else 1e-12


@kernel
def calendar_arbitrage(expiries: Records, k: Floats, s: Floats, value: Floats) -> Bools:
    """True at each rung whose s is below that of some earlier expiry at the same k.

    The earlier expiries are carried as one envelope of points (k, s), with straight lines between.
    """
    flagged = np.zeros(len(k), np.bool_)
    old, new, size = np.empty((2, len(k))), np.empty((2, len(k))), 0
    for expiry in expiries:
        if math.isnan(expiry["forward"]):
            continue
        at = 0
        while at < size and old[0, at] < k[expiry["first"]]:
            new[0, at], new[1, at] = old[0, at], old[1, at]
            at += 1
        count = at
        for i in range(expiry["first"], expiry["end"]):
            while at < size and old[0, at] < k[i]:
                at += 1
            floor = 0.0
            if at < size and old[0, at] == k[i]:
                floor = old[1, at]
                at += 1
            elif 0 < at < size and s[i] < max(old[1, at - 1], old[1, at]):
                t = (k[i] - old[0, at - 1]) / (old[0, at] - old[0, at - 1])
                floor = old[1, at - 1] + t * (old[1, at] - old[1, at - 1])
            flagged[i] = s[i] < floor and black(k[i], floor)[0] - value[i] > _MATERIAL
            new[0, count], new[1, count] = k[i], max(s[i], floor)
            count += 1
        for rest in range(at, size):
            new[0, count], new[1, count] = old[0, rest], old[1, rest]
            count += 1
        old, new, size = new, old, count
    return flagged
