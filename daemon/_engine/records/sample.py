"""The records that `_sample` writes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Bools, Bytes, Floats, Ints

AGES = 33
"""Classes of a quote's age in ticks: 0, 1, 2 to 3, 4 to 7, and so on."""

SAMPLE = np.dtype(
    [
        ("first", np.int64),  # Its part of the `Sample`.
        ("end", np.int64),
        ("quoted", np.int64),  # Its strikes with a quote,
        ("stale", np.int64),  # and those that only old quotes are near.
        ("money", np.float64, 2),  # A step's volatility at the money, bid and ask; or NaN.
        ("forward", np.float64),  # What its strikes' k and s are stated in.
        ("steps", np.float64),
        ("tally", np.int32, len(Verdict)),  # How many of its contracts have each verdict.
        ("vol_changes", np.float32, AGES),  # Not yet passed on to its quotes' `changes`.
    ],
    align=True,
)
"""Of an expiry."""

DRIFT = np.dtype(
    [
        ("first_tick", np.int32),  # When its prices last changed.
        ("changes", np.float32),  # The sum of the other quotes' changes in log volatility since,
        ("vol", np.float32),  # and their mean, at its maturity.
    ]
)
"""Of a quote."""


class Market(NamedTuple):
    """What the quotes say at each strike, rewritten whenever its expiry is read."""

    k: Floats
    s: Floats
    """Implied by the mid; NaN where the strike has no sound quote."""
    half_spread: Floats
    """In s."""
    move: Floats
    """The likely error in log s from the log spot's move since the quote came, with its sign."""
    age: Floats
    """The same from time, and from the other quotes' volatility."""
    worth: Floats
    """What the quote comes to now: the rows that `volatilities` names."""
    right: Bytes
    """Which quote is its reference: the one that gives `s`, and the next two."""
    changed: Bytes
    first_tick: NDArray[np.int32]
    stale: Bools
    """True where only old quotes are near."""
    verdicts: Bytes
    """Shaped (strikes, PUT or CALL)."""
    tally: Ints
    """How many contracts have each verdict."""


class Sample(NamedTuple):
    """The quotes to fit, packed together; each expiry knows its part."""

    expiries: NDArray[Any]
    k: Floats
    s: Floats
    trust: Floats
    """Multiplies each residual. Its mean square is 1."""

    def copy(self) -> "Sample":
        return Sample(*map(np.copy, self))


def empty_market(count: int) -> Market:
    numbers, (right, changed) = np.zeros((8, count)), np.zeros((2, count), np.uint8)
    k, s, half_spread, move, age = numbers[:5]
    reference = numbers[5:], right, changed, np.zeros(count, np.int32)
    verdicts = np.zeros(count, bool), np.zeros((count, 2), np.uint8), np.zeros(len(Verdict), int)
    return Market(k, s, half_spread, move, age, *reference, *verdicts)
