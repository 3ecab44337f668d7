"""One symbol's chain as the kernels see it.

A call and a put at one expiry and strike share an implied volatility, so the work is done once for
each such rung of the ladder. Rungs are sorted by expiry, then strike. Throughout, k is
log(strike / forward), and s is the total deviation, volatility x sqrt(time).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Bytes, Floats, Ints

PUT, CALL = 0, 1
BID, ASK = 0, 1

Records = NDArray[Any]

EXPIRY = np.dtype(
    [
        ("first", np.int64),  # Its rungs are first <= rung < end.
        ("end", np.int64),
        ("expiry_ns", np.int64),
        ("clock", np.float64),  # The calendar's reading at expiry, in steps.
        ("steps", np.float64),
        ("forward", np.float64),  # NaN while nothing gives one.
        ("discount", np.float64),
        ("pairs", np.int64),  # The call-put pairs behind the forward; 0 if it is not from parity.
        ("doubtful", np.int64),  # True if the forward is an old one, or at odds with parity.
        ("first_used", np.int64),  # Its part of the sample.
        ("end_used", np.int64),
    ]
)


class Chain(NamedTuple):
    expiries: Records
    strike: Floats
    quotes: Floats
    """Shaped (rungs, PUT or CALL, BID or ASK). NaN for a row that was refused."""
    row: Ints
    """Each contract's row in the output, shaped (rungs, PUT or CALL); -1 if it is not listed."""


class Market(NamedTuple):
    """What the quotes say at each rung, rewritten on every tick."""

    k: Floats
    s: Floats
    """Implied by the mid; NaN where no sound quote speaks for the rung."""
    half_spread: Floats
    """In s."""
    verdicts: Bytes
    """Shaped (rungs, PUT or CALL)."""
    tally: Ints
    """How many contracts have each verdict."""


class Sample(NamedTuple):
    """The quotes to fit, packed together; each expiry knows its part."""

    expiries: Records
    k: Floats
    s: Floats


def workspace(chain: Chain) -> tuple[Market, Sample]:
    rungs = len(chain.strike)
    k, s, half_spread, sample_k, sample_s = np.empty((5, rungs))
    market = Market(
        k, s, half_spread, np.zeros((rungs, 2), np.uint8), np.zeros(len(Verdict), np.int64)
    )
    return market, Sample(chain.expiries, sample_k, sample_s)
