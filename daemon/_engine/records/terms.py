"""What a chain is read under, and the records that `carry` writes for each expiry."""

from typing import NamedTuple

import numpy as np

from ngarch.daemon._conventions.reference import UNSAID, ReferenceData
from ngarch.daemon._conventions.timeline import Timeline
from ngarch.daemon._vocabulary import Exercise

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
        ("unsure_variance", np.float64),  # The likely errors from events and from dividends
        ("unsure_cash", np.float64),  # whose dates could be on either side of it.
        ("has_line", np.int64),  # True if its line of parity counts, however old.
        ("pairs", np.int64),  # The call-put pairs behind the forward, if they are fresh.
        ("backing", np.int64),  # The most that a forward has had behind it: see `forwards`.
        ("revised", np.int64),  # True if its old quotes must be read again, on a better forward.
        ("doubtful", np.int64),  # True if nothing bears the forward out. Its quotes are not used.
    ]
)

PARITY = np.dtype(
    [
        ("quoted", np.int64),  # Pairs in the book,
        ("fresh", np.int64),  # those that age has not spoilt,
        ("agreeing", np.int64),  # and those of them that the line is fitted to.
        ("age_error", np.float64),  # Of its log forward, if it is kept from an earlier tick; or 0.
        ("move", np.float64),  # In its log forward when it was last fitted, beyond the log spot's.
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


class Terms(NamedTuple):
    """What a book is read in. Whatever is not `given` has been implied from its quotes."""

    timeline: Timeline
    exercise: Exercise | None = None
    """This is None until the book has been read."""
    given: ReferenceData = UNSAID
    contradicted: bool = False
    """This says whether the quotes belie a style that was given."""

    @property
    def on_futures(self) -> bool:
        return bool(self.given.on_futures)

    @property
    def implies_dividends(self) -> bool:
        is_a_stock = self.exercise is Exercise.AMERICAN and not self.on_futures
        return is_a_stock and self.given.dividends is None

    @property
    def implies_events(self) -> bool:
        return self.given.events is None and not self.on_futures


class Assumptions(NamedTuple):
    """The same for the kernels, with the means of the priors that the feed gives."""

    american: bool
    on_futures: bool
    rate: float
    """This serves where there is no curve."""
    rate_sigma: float
    """The quotes may move the rate or the curve by about this much, which may be 0."""
    spot: float
    delay: float
    """This is the calendar's `settlement_delay` now."""
    dividend_yield: float
