"""When a symbol's terms are reviewed.

Reviews grow rarer while nothing changes. News brings the next one forward, once enough quotes have
come to judge by. An answer that is clearly worse than usual brings it forward at once.
"""

from msgspec import Struct

from ngarch.daemon._engine.audit.passes import Findings

_USUAL_WAIT = 64  # In ticks. Each wait is twice the last,
_LONGEST_WAIT = 1024  # up to this.
_FEWER_INSIDE = 0.02  # A clear fall in the share inside, beyond what two quotes would make.
_LARGER_ERROR = 1.3  # A clear rise in the model's error is by this factor,
_LEAST_ERROR = 0.001  # and by this much volatility.


class Schedule(Struct, frozen=True):
    wait: int = 0
    """The next review comes so many ticks after the last."""
    ticks: int = 0
    awaited: int = 0
    """After a pause, so many more quotes must come before there is enough to judge by."""
    best_share: float = 0.0
    least_error: float = float("inf")
    is_worse: bool = False

    def after_tick(self, found: Findings, error: float, has_news: bool, awaited: int) -> "Schedule":
        """`error` is the model's. News is a change in the listing, or in what the feed gives.

        `awaited` is 0 unless the market has paused.
        """
        is_worse = error > _LARGER_ERROR * self.least_error + _LEAST_ERROR
        is_worse |= found.inside + 2 < (self.best_share - _FEWER_INSIDE) * found.current
        return Schedule(
            0 if has_news or awaited or is_worse > self.is_worse else self.wait,
            self.ticks + 1,
            max(self.awaited, awaited) - max(found.new, 1),
            max(self.best_share, found.share),
            min(self.least_error, error),
            is_worse,
        )

    @property
    def is_due(self) -> bool:
        return self.ticks >= self.wait and (self.is_worse or self.awaited <= 0)

    def after_review(self, found: Findings, error: float) -> "Schedule":
        """What a review could not mend is half taken for the market's new habit."""
        wait = min(max(2 * self.wait, 1 if self.is_worse else _USUAL_WAIT), _LONGEST_WAIT)
        share = (self.best_share + found.share) / 2 if found.current else self.best_share
        return Schedule(wait, 0, 0, share, (self.least_error + error) / 2, self.is_worse)


RECALLED = Schedule(_USUAL_WAIT)
"""Terms that were found before a restart need no review at once."""
