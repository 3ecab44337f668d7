"""What a reader may tell the book: that it has seen a quote, or knows better when it was true."""

from ngarch.daemon._engine.records.chain import DEFERRED, SETTLED, Record
from ngarch.surrogate._base.jit import formula


@formula
def restamp(quote: Record, log_spot: float, first_log_spot: float) -> None:
    quote.log_spot, quote.first_log_spot = log_spot, first_log_spot


@formula
def shift_log_spot(quote: Record, correction: float, is_new: bool) -> None:
    """If its prices are new, they were first seen at the corrected log spot too."""
    restamp(
        quote, quote.log_spot + correction, quote.first_log_spot + (correction if is_new else 0.0)
    )


@formula
def mark_reviewed(expiry: Record) -> None:
    expiry.arrivals = 0


@formula
def mark_unreviewed(expiry: Record) -> None:
    expiry.arrivals = 1


@formula
def mark_deferred(quote: Record) -> None:
    quote.news = DEFERRED


@formula
def mark_read(quote: Record, believed: bool) -> None:
    """A quote that was not `believed` is news again on the next tick."""
    quote.news, quote.changed = SETTLED if believed else quote.news, False
