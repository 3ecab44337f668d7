"""What an underlying is said to pay, and when that has changed by enough to matter."""

import math
from bisect import bisect_right
from typing import NamedTuple

from ngarch.daemon._conventions.calendar import DAY_NS
from ngarch.daemon._conventions.provisions import Dividend, Provisions
from ngarch.daemon._market.chain import Moment

_SAME_YIELD, _SAME_CASH = 0.005, 0.01  # As a difference, and as a share.


class Payout(NamedTuple):
    dividends: tuple[Dividend, ...] | None = None
    dividend_yield: float = 0.0

    def updated(self, given: Provisions, now: Moment) -> "Payout":
        """What a message leaves out is no news, or some feeds would change it with each one."""
        return Payout(
            self.dividends if given.dividends is None else given.dividends,
            self.dividend_yield if math.isnan(now.dividend_yield) else now.dividend_yield,
        )

    def is_like(self, other: "Payout", ts_ns: int) -> bool:
        if abs(other.dividend_yield - self.dividend_yield) > _SAME_YIELD:
            return False
        if other.dividends == self.dividends:
            return True
        if other.dividends is None or self.dividends is None:
            return False
        ours, theirs = to_come(self.dividends, ts_ns), to_come(other.dividends, ts_ns)
        return len(ours) == len(theirs) and all(
            abs(a.ex_ns - b.ex_ns) < DAY_NS and abs(a.cash - b.cash) <= _SAME_CASH * a.cash
            for a, b in zip(ours, theirs, strict=True)
        )


def to_come(dividends: tuple[Dividend, ...], ts_ns: int) -> tuple[Dividend, ...]:
    return dividends[bisect_right(dividends, (ts_ns, math.inf)) :]
