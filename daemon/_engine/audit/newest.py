"""Whether the newest quotes say that the rest of a book is out of date."""

from msgspec import Struct

from ngarch.daemon._engine.audit.passes import Findings

_STRAY = 0.1  # The share of new quotes that may be wild in a sound feed.


class Newest(Struct, frozen=True):
    """A run of new quotes, which lasts while `fair` misses too many of them."""

    quotes: int = 0
    missed: int = 0
    missed_before: int = 0
    """The audit missed so many quotes of the whole book when the run began."""

    def after(self, found: Findings) -> "Newest":
        quotes = self.quotes + found.new
        missed = min(self.missed + found.new_missed, found.missed - self.missed_before)
        # If most of the book is new, there is no rest for it to speak against.
        if missed <= _STRAY * quotes or 2 * found.new > found.current:
            return Newest(0, 0, found.missed)
        return Newest(quotes, missed, self.missed_before)

    @property
    def overtake_the_rest(self) -> bool:
        return self.missed > 1
