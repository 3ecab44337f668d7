"""Smiles where no expiry is near, as unquoted expiries there would have them."""

import math
from itertools import pairwise

import numpy as np

from ngarch.daemon._engine.records.chain import Tables
from ngarch.daemon._engine.solver.objective import JUMP, jump_variance
from ngarch.daemon._engine.surface.evidence import empty_readings
from ngarch.daemon._engine.surface.fair import borrow, crosses, guides_around, model_spline
from ngarch.daemon._engine.surface.newton import minimise
from ngarch.daemon._engine.surface.spline import COEFFICIENTS
from ngarch.daemon._engine.surface.state import SMILE, WORKSPACE, Fair
from ngarch.surrogate._base.arrays import Floats, Ints, Singles
from ngarch.surrogate._base.jit import entry
from ngarch.surrogate._base.kept import Kept
from ngarch.surrogate._pricing.jumps import add_jumps
from ngarch.surrogate._pricing.smile import Patch, surface_at, tabulate

_WIDE = 2.1  # The ratio of two maturities from which a straight line between them will not do,
_SPACING = 1.5  # and the most that there is between the smiles that fill such a gap.
_SHORTEST = 0.1  # Times the first expiry's,
_LONGEST = 5.0  # and the last one's.
_MOST_NS = 30 * 365 * 86_400 * 10**9


def gap_times(ts_ns: int, expiry_ns: list[int], steps: list[float]) -> Ints:
    left = [each - ts_ns for each in expiry_ns]
    found = [_SHORTEST * left[0], _LONGEST * left[-1]]
    times, clock = [found[0], *left, found[1]], [0.0, *steps, math.inf]
    for (near, far), (fewer, more) in zip(pairwise(times), pairwise(clock), strict=True):
        if more > _WIDE * fewer and far > _WIDE * near:
            parts = math.ceil(math.log(far / near, _SPACING))
            found += [near * (far / near) ** (part / parts) for part in range(1, parts)]
    return np.array([ts_ns + int(each) for each in sorted(found) if each < _MOST_NS], np.int64)


@entry
def gap_smiles(
    patch: Patch, x: Floats, tables: Kept[Tables], kept: Kept[Fair], steps: Floats, events: Ints
) -> Singles:
    """A row for each: its scale, and then its coefficients."""
    expiries, smiles = tables.value.chain.expiries, kept.value.smiles
    surface, no_quotes = surface_at(patch, x, 0), empty_readings(expiries[:0])
    gaps, workspaces = np.zeros(len(steps), SMILE), np.zeros(1, WORKSPACE)
    found, work, following = np.empty((len(steps), 1 + COEFFICIENTS), np.float32), workspaces[0], 0
    work.left = np.inf
    for i in range(len(steps)):
        gap, was_following = gaps[i], following
        while following < len(expiries) and expiries[following].terms.steps < steps[i]:
            following += 1
        tabulate(patch, surface, steps[i])
        if events[i]:
            add_jumps(surface.table, events[i] * jump_variance(x[JUMP])[0])
        found[i, 0] = gap.scale = model_spline(surface.table, work.step, gap.model)
        around = guides_around(expiries, smiles, following - 1, following, steps[i])
        before, after, follows_a_gap = around[0], around[1], i > 0 and following == was_following
        crosses(gap, gaps[i - 1] if follows_a_gap else smiles[before], work)
        borrow(gap, smiles, around, work)
        bounded = follows_a_gap or before >= 0, after >= 0
        minimise(gap, smiles[after], bounded, True, no_quotes, work)
        for j in range(COEFFICIENTS):
            found[i, 1 + j] = gap.coefficients[j]
    return found
