"""One symbol's chain as the kernels see it.

A call and a put at one expiry and strike share an implied volatility, so the work is done once for
each such rung of the ladder. Rungs are sorted by expiry, then strike. Throughout, k is
log(strike / forward), s is the total deviation, volatility x sqrt(time), and a level is the log of
the underlying's price, give or take a constant.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Bools, Bytes, Floats, Ints, Singles
from ngarch.surrogate._base.jit import formula
from ngarch.surrogate._model.american import TERMS

PUT, CALL = 0, 1
SOLVED_S = 2 * TERMS

SETTLED, DEFERRED, LATE, REPEATED, CHANGED = range(5)
"""A quote's news: none; it came on an earlier tick, and was not read; it came, from the past; it
came again; it is new.
"""

Records = NDArray[Any]
Record = Any

AGES = 33
"""Classes of a quote's age in ticks: 0, 1, 2 to 3, 4 to 7, and so on."""

LINE = np.dtype(
    [
        ("quoted", np.int64),  # Pairs in the book,
        ("fresh", np.int64),  # those that age has not spoilt,
        ("agreeing", np.int64),  # and those of them that the line is fitted to.
        ("age_error", np.float64),  # The least of any pair, over its strike.
        ("strike", np.float64),  # Their weighted mean, where the line's height and slope
        ("gap", np.float64),  # are independent; and C - P there.
        ("gap_variance", np.float64),
        ("discount", np.float64),  # From the pairs alone.
        ("discount_variance", np.float64),
    ]
)
"""Put-call parity through an expiry's pairs."""

LAST_READ = np.dtype(
    [
        ("ts_ns", np.int64),
        ("level", np.float64),
        ("steps", np.float64),
        ("forward", np.float64),
        ("discount", np.float64),
        ("doubtful", np.int64),
        ("least_s", np.float64),
    ]
)
"""An expiry when its quotes were last read."""

EXPIRY = np.dtype(
    [
        ("first", np.int64),  # Its rungs are first <= rung < end.
        ("end", np.int64),
        ("expiry_ns", np.int64),
        ("clock", np.float64),  # The calendar's reading at expiry, in steps.
        ("steps", np.float64),
        ("years", np.float64),
        ("forward", np.float64),  # NaN while nothing gives one.
        ("discount", np.float64),
        ("rate", np.float64),
        ("usual_rate", np.float64),  # As of when all pairs were last fresh; NaN before that.
        ("error", np.float64),  # The standard error of the log forward, and of the log discount.
        ("discount_error", np.float64),
        ("cash", np.float64),  # The dividends until then, with their interest.
        ("events", np.int64),
        # When its premia were solved: the spot less its dividends, the forward, and as shares of
        # the spot the interest, the payout and the cash.
        ("solved_spot", np.float64),
        ("solved_forward", np.float64),
        ("solved_interest", np.float64),
        ("solved_discount", np.float64),
        ("solved_payout", np.float64),
        ("solved_cash", np.float64),
        ("moved", np.float64),  # The log spot since then,
        ("moved_forward", np.float64),  # and that forward, moved with it.
        ("line", LINE),
        ("pairs", np.int64),  # The call-put pairs behind the forward; 0 if it is not from parity.
        ("backing", np.int64),  # The most that a forward has had behind it: see `forwards`.
        ("revised", np.int64),  # True if its old quotes must be read again, on a better forward.
        ("doubtful", np.int64),  # True if the forward is an old one, or at odds with the others.
        ("disputed_ns", np.int64),  # Since when its quotes have shown a jump alone; or 0.
        ("first_used", np.int64),  # Its part of the sample.
        ("end_used", np.int64),
        ("tally", np.int32, len(Verdict)),  # How many of its contracts have each verdict.
        ("quoted", np.int64),  # Its rungs with a quote, and those that only old quotes are near.
        ("unvouched", np.int64),
        ("arrivals", np.int64),  # Quotes that have come and are yet to be reviewed.
        # See `rest`.
        ("may_rest", np.int64),
        ("resting", np.int64),
        ("read", LAST_READ),
        ("rung_forward", np.float64),  # What its rungs' k and s are stated in.
        ("rung_steps", np.float64),
        ("churn", np.float32, AGES),  # Not yet passed on to its quotes.
    ]
)

QUOTE = np.dtype(
    [
        ("bid", np.float64),  # NaN for a row that was refused.
        ("ask", np.float64),
        # When it came. Quotes are ordered by time, and then by their messages' serial numbers.
        ("ts_ns", np.int64),
        ("serial", np.int64),
        ("clock", np.float64),
        ("level", np.float64),
        # When its prices last changed.
        ("first_level", np.float64),
        ("churn", np.float32),  # The sum of the other quotes' changes in log volatility since.
        ("first_tick", np.int32),
        # The observation, made once: the terms that it came under, and its volatility in them.
        ("forward", np.float64),
        ("discount", np.float64),
        ("vol", np.float64),  # A step's; NaN until it is needed, and 0 if there is none.
        ("width", np.float32),  # Its half spread over that; infinite for a stub.
        ("stripped", np.float32),  # Its early-exercise premium then,
        ("premium", np.float32),  # and now.
        # What turns its prices into European ones of the present, and how far that can be trusted.
        ("shift", np.float64),
        ("vol_error", np.float32),  # In price, as is the next.
        ("forward_error", np.float32),
        ("stir", np.float32),  # How far the other quotes' log volatility has moved since.
        ("news", np.uint8),
        ("changed", np.uint8),  # CHANGED or LATE, from new prices until they have been weighed.
        ("slight", np.uint8),  # True if they say much the same as those that were last read.
    ],
    align=True,
)


class Chain(NamedTuple):
    expiries: Records
    strike: Floats
    quotes: Records
    """Shaped (rungs, PUT or CALL)."""
    row: Ints
    """Each contract's row in the output, shaped (rungs, PUT or CALL); -1 if it is not listed."""
    last_vol: Floats
    """At each rung, a step's volatility when it was last quoted; NaN if it never was."""
    premia: Singles
    """At each rung, the put's and the call's `exercise_premia`, and the s that they are for."""


class Moment(NamedTuple):
    """The market's time and levels. NaN stands for what the feed has not given."""

    ts_ns: int
    clock: float
    level: float
    vol_move: float
    """In log volatility, as this tick's new quotes show it against the old."""
    correction: float
    """What those quotes added to the level."""
    spot: float
    rate: float
    dividend_yield: float


class Market(NamedTuple):
    """What the quotes say at each rung, rewritten whenever its expiry is read."""

    k: Floats
    s: Floats
    """Implied by the mid; NaN where no sound quote speaks for the rung."""
    half_spread: Floats
    """In s."""
    move: Floats
    """The likely error in log s from the level's move since the quote came, with its sign."""
    age: Floats
    """The same from time, and from the other quotes' volatility."""
    worth: Floats
    """What the quote comes to now: the rows that `speakers` names."""
    right: Bytes
    """Whose quote speaks for the rung; the next two are that quote's."""
    changed: Bytes
    first_tick: NDArray[np.int32]
    unvouched: Bools
    """True where only old quotes are near."""
    verdicts: Bytes
    """Shaped (rungs, PUT or CALL)."""
    tally: Ints
    """How many contracts have each verdict."""


class Sample(NamedTuple):
    """The quotes to fit, packed together; each expiry knows its part."""

    expiries: Records
    k: Floats
    s: Floats
    trust: Floats
    """Multiplies each residual. Its mean square is 1."""

    def copy(self) -> "Sample":
        return Sample(*map(np.copy, self))


class Tables(NamedTuple):
    chain: Chain
    market: Market
    sample: Sample


def tables_for(chain: Chain) -> Tables:
    count = len(chain.strike)
    numbers, (right, changed) = np.zeros((11, count)), np.zeros((2, count), np.uint8)
    k, s, half_spread, move, age, *packed = numbers[:8]
    speaker = numbers[8:], right, changed, np.zeros(count, np.int32)
    verdicts = np.zeros(count, bool), np.zeros((count, 2), np.uint8), np.zeros(len(Verdict), int)
    market = Market(k, s, half_spread, move, age, *speaker, *verdicts)
    return Tables(chain, market, Sample(chain.expiries, *packed))


@formula
def indexes(first: int, end: int) -> range:
    """A range that the compiler knows is not negative, so that it indexes with no test for that."""
    return range(first & 0x7FFF_FFFF, end & 0x7FFF_FFFF)


@formula
def rungs(expiry: Record) -> range:
    return indexes(expiry["first"], expiry["end"])


@formula
def slots(expiry: Record) -> range:
    """A slot is 2 x rung + is_call."""
    return indexes(2 * expiry["first"], 2 * expiry["end"])
