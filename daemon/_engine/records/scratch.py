"""Working space for the kernels that pass over a run of expiries."""

from typing import NamedTuple

import numpy as np

from ngarch.daemon._engine.records.chain import Records
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.jit import kernel

RUN_STRIKES = 256
"""Neighbouring expiries are worked on together up to this size, which fits the first cache."""


class Scratch(NamedTuple):
    """A number in each row, for every slot of any run."""

    numbers: Floats
    places: Ints


@kernel
def scratch_for(expiries: Records) -> Scratch:
    widest = RUN_STRIKES
    for e in range(len(expiries)):
        widest = max(widest, expiries[e].end - expiries[e].first)
    return Scratch(np.empty((9, 2 * widest + 8)), np.empty((4, 2 * widest + 8), np.int64))
