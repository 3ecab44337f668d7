"""The records that `_terms` writes, each of an expiry."""

from typing import NamedTuple

import numpy as np

TERMS = np.dtype(
    [
        ("steps", np.float64),
        ("years", np.float64),
        ("forward", np.float64),  # NaN while nothing gives one.
        ("discount", np.float64),
        ("rate", np.float64),
        ("prior_rate", np.float64),  # Before the quotes have their say.
        ("usual_rate", np.float64),  # As of when all pairs were last fresh; NaN before that.
        ("error", np.float64),  # The standard error of the log forward, and of the log discount.
        ("discount_error", np.float64),
        ("cash", np.float64),  # The dividends until then, with their interest.
        ("spot", np.float64),  # Of its underlying, behind the quotes.
        ("borrow", np.float64),  # The yield that its forward implies beyond those dividends.
        ("own_future", np.int64),  # True if its underlying is a future, and no other expiry's.
        ("events", np.int64),
        ("pairs", np.int64),  # The call-put pairs behind the forward; 0 if it is not from parity.
        ("backing", np.int64),  # The most that a forward has had behind it: see `forwards`.
        ("revised", np.int64),  # True if its old quotes must be read again, on a better forward.
        ("doubtful", np.int64),  # True if nothing bears the forward out. Its quotes are not used.
    ]
)

PARITY = np.dtype(
    [
        ("markets", np.int64),  # Straddles with any two-sided quote.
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
"""The line of put-call parity through its pairs."""

SOLVED = np.dtype(
    [
        ("spot", np.float64),  # Less its dividends.
        ("forward", np.float64),
        ("discount", np.float64),
        ("interest", np.float64),  # This and the next two are shares of the spot.
        ("payout", np.float64),
        ("cash", np.float64),
        ("moved", np.float64),  # The log spot since then,
        ("moved_forward", np.float64),  # and that forward, moved with it.
        ("overdue", np.int64),  # True while they are too far off, and wait to be solved again.
    ]
)
"""The terms in which its early-exercise premia were solved."""


class Assumptions(NamedTuple):
    """What a chain is read under."""

    american: bool
    on_futures: bool
    rate: float
    """Where there is no curve."""
    rate_sigma: float
    """How far the quotes may move the rate or the curve; 0 if not at all."""
    rate_is_given: bool
