"""The fair surface as it is kept from tick to tick, and the scratch space of its fit."""

from typing import NamedTuple

import numpy as np

from ngarch.daemon._engine.records.chain import Chain, Records
from ngarch.daemon._engine.solver.objective import PARAMETERS
from ngarch.daemon._engine.surface.arbitrage import PADDED_POINTS
from ngarch.daemon._engine.surface.bands import ROWS, SIDE
from ngarch.surrogate._base.arrays import Floats

BUTTERFLY, CALENDAR = 1, 2
"""The bits of a smile's faults."""

_BAND = (ROWS, SIDE + 1)

SMILE = np.dtype(
    [
        ("scale", np.float64),
        ("coefficients", np.float64, ROWS),
        ("model", np.float64, ROWS),  # The coefficients of the model's smile.
        ("system", np.float64, _BAND),  # Of the prior and the mids.
        ("covariance", np.float64, _BAND),
        ("pressure", np.float64),  # Its penalty for not being under the next smile.
        ("quoted", np.int64),
        ("trust", np.float64),  # In its quotes.
        ("faults", np.int64),
        ("strained", np.int64),  # True if it has faults, or a neighbour holds it off its quotes.
        ("unsettled", np.int64),  # True if it was left with faults for want of work.
        ("resting", np.int64),  # True if it was only moved along on this tick, and not priced.
        ("forward", np.float64),  # What it is stated in.
        ("steps", np.float64),
        ("x", np.float64, PARAMETERS),  # The model when it was last fitted.
        ("events", np.int64),
        ("squares", np.float64),  # Over the used quotes: the sum of the model's squared errors,
        ("vols", np.float64),  # and that of the volatilities.
    ]
)

WORKSPACE = np.dtype(
    [
        ("penalised", np.float64, _BAND),  # A smile's system, with the penalties.
        ("factors", np.float64, _BAND),
        ("step", np.float64, ROWS),
        ("own", np.float64, (3, PADDED_POINTS)),  # The smile's `sample`,
        ("below", np.float64, (3, PADDED_POINTS)),  # and the `trace` of each neighbour.
        ("above", np.float64, (3, PADDED_POINTS)),
        ("border", np.float64, (8, ROWS)),  # For the errors that old quotes share.
        ("corner", np.float64, (4, 5)),
        ("left", np.float64),  # Of the tick's budget.
    ]
)
"""A record, so that the compiler knows the shapes."""


class Fair(NamedTuple):
    smiles: Records
    model: Floats
    """At each strike, as `model_smile` has it. This and the next lag where a smile rests."""
    s: Floats


def fair_for(chain: Chain) -> Fair:
    count = len(chain.strike)
    return Fair(np.zeros(len(chain.expiries), SMILE), np.zeros((3, count)), np.zeros(count))
