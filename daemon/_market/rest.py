"""Which expiries a tick reads, and in what runs.

An expiry *rests* while no quote that matters has come, and the market has moved too little to
change what its quotes say. Its forward follows the level, and its rungs keep their volatilities, as
they would if it were read. The other expiries are read in short *runs*, each of which passes
through several stages while it is in the processor's cache.
"""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._market.chain import Market, Moment, Record, Records, rungs
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.jit import formula, kernel, routine

_RUN_RUNGS = 256
# What wakes an expiry. A move in the level, or one in its forward apart from the level, in standard
# deviations; a change in its log discount; and time, as a share of its life or in nanoseconds.
_MOVE, _BASIS, _DISCOUNT, _SHARE_OF_LIFE, _LONGEST_NS = 0.02, 0.002, 1e-4, 0.002, 60 * 10**9
_FEWEST_USED = 50  # With fewer fitted quotes at rest, there is little to save.


class Scratch(NamedTuple):
    """Room for a number in each row, for every slot of any run."""

    numbers: Floats
    places: Ints


@kernel
def scratch_for(expiries: Records) -> Scratch:
    widest = _RUN_RUNGS
    for e in range(len(expiries)):
        widest = max(widest, expiries[e]["end"] - expiries[e]["first"])
    return Scratch(np.empty((9, 2 * widest + 8)), np.empty((4, 2 * widest + 8), np.int64))


@formula
def next_run(expiries: Records, start: int) -> tuple[int, int]:
    """The bounds of the first run from `start` on. They are equal if there is none."""
    while start < len(expiries) and expiries[start]["resting"]:
        start += 1
    end = min(start + 1, len(expiries))
    while end < len(expiries) and not expiries[end]["resting"]:
        if expiries[end]["end"] - expiries[start]["first"] > _RUN_RUNGS:
            break
        end += 1
    return start, end


@routine
def choose(expiries: Records, now: Moment) -> None:
    """Says which expiries rest on this tick."""
    used = 0
    for expiry in expiries:
        read = expiry["read"]
        still = abs(now.level - read["level"]) < _MOVE * read["least_s"]
        still &= read["steps"] - expiry["steps"] < _SHARE_OF_LIFE * read["steps"]
        still &= 0 <= now.ts_ns - read["ts_ns"] < _LONGEST_NS
        expiry["resting"] = still and expiry["may_rest"] and not expiry["arrivals"]
        used += expiry["resting"] * (expiry["end_used"] - expiry["first_used"])
    for e in range(len(expiries) if used < _FEWEST_USED else 0):
        expiries[e]["resting"] = False


@formula
def is_upset(expiry: Record, now: Moment) -> bool:
    """Whether its terms have changed since it was last read, beyond following the level."""
    read = expiry["read"]
    basis = math.log(expiry["forward"] / read["forward"]) - (now.level - read["level"])
    same = abs(basis) < _BASIS * read["least_s"] and expiry["doubtful"] == read["doubtful"]
    same &= abs(expiry["discount"] / read["discount"] - 1.0) < _DISCOUNT
    return not same or bool(expiry["revised"])


@formula
def drift(expiry: Record) -> float:
    """How far C - P has moved since its quotes were last carried."""
    moved = expiry["discount"] * (expiry["forward"] - expiry["read"]["forward"])
    return float(moved) if expiry["resting"] else 0.0


@routine
def slide(expiries: Records, market: Market) -> None:
    """Brings the rungs of the resting expiries to the present forwards and steps."""
    k, s, half_spread = market.k, market.s, market.half_spread
    for expiry in expiries:
        if expiry["resting"]:
            move = math.log(expiry["forward"] / expiry["rung_forward"])
            decay = math.sqrt(expiry["steps"] / expiry["rung_steps"])
            for rung in rungs(expiry):
                k[rung] -= move
                s[rung] *= decay
                half_spread[rung] *= decay
        expiry["rung_forward"], expiry["rung_steps"] = expiry["forward"], expiry["steps"]


@routine
def note(expiries: Records, now: Moment, market: Market, may_rest: bool) -> None:
    """Records how things stood for the expiries that have just been read."""
    for expiry in expiries:
        expiry["may_rest"] &= may_rest
        if not expiry["resting"]:
            unsettled = is_upset(expiry, now) or expiry["doubtful"] or expiry["unvouched"]
            expiry["may_rest"] = may_rest and not unsettled
            read, least = expiry["read"], np.inf
            for rung in rungs(expiry):
                least = market.s[rung] if market.s[rung] < least else least
            read["ts_ns"], read["level"], read["steps"] = now.ts_ns, now.level, expiry["steps"]
            read["forward"], read["discount"] = expiry["forward"], expiry["discount"]
            read["doubtful"], read["least_s"] = expiry["doubtful"], least if least < np.inf else 0.0


def wake(expiries: Records) -> None:
    expiries["may_rest"] = expiries["resting"] = False
