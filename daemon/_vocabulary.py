"""The fixed lists of the protocol: flags, statuses, reasons and causes of refusal."""

from enum import IntEnum, IntFlag, StrEnum
from typing import Any

from ngarch.surrogate._base.errors import InputError

WIRE_VERSION = 1
MAX_SYMBOL_BYTES = 64
LOWEST_RATE, HIGHEST_RATE = -0.25, 0.5
HIGHEST_YIELD = 1.0  # It includes the cost of borrowing a stock.
LONGEST_YEARS = 100.0  # Of a point on a curve of rates.
SILENCE_SECONDS = 3.0  # Without a heartbeat, after which a reader takes a daemon for dead.

Message = dict[str, Any]


class Flag(IntFlag):
    """The bits of the `flags` column."""

    USED = 1
    """The quote was used in the fit."""
    EXTRAPOLATED = 2
    """The strike or maturity is beyond the surrogate's domain."""
    OUTLIER = 4
    """The quote disagrees with those around it, and was ignored."""
    BAD_QUOTE = 8
    """The quote is crossed, or is not a pair of prices."""
    NO_IMPLIED_VOL = 16
    """The quote's mid is outside the no-arbitrage bounds, or on one."""
    CALENDAR_ARBITRAGE = 32
    """`fair` is below that of an earlier expiry at the same moneyness."""
    NO_PRICE = 64
    """There is no fit or no forward, and the row's numbers are NaN."""
    DOUBTFUL_FORWARD = 128
    """The row cannot be vouched for: it rests on a doubtful forward, or on old quotes."""
    DOUBTFUL = 128
    """The same bit, by a name that covers all its causes."""

    @property
    def ndim(self) -> int:
        """So that pandas takes it for a number, though it can be iterated over."""
        return 0


class Verdict(IntEnum):
    """What became of a contract's quote. From INVALID on, something is wrong with it."""

    UNLISTED = 0
    USED = 1
    NO_MARKET = 2
    TOO_WIDE = 3
    NO_FORWARD = 4
    IN_THE_MONEY = 5
    OLD = 6
    TOO_SHORT = 7
    TOO_LONG = 8
    LOW_DELTA = 9
    TOO_FEW = 10
    INVALID = 11
    CROSSED = 12
    BELOW_INTRINSIC = 13
    ABOVE_BOUND = 14
    OUTLIER = 15


class Exercise(StrEnum):
    EUROPEAN = "european"
    AMERICAN = "american"


class Status(StrEnum):
    OK = "ok"
    DEGRADED = "degraded"
    STALE = "stale"
    NO_FIT = "no_fit"


class Reason(StrEnum):
    """Why a status is not `ok`."""

    SEQUENCE_GAP = "sequence_gap"
    THIN_MARKET = "thin_market"
    UNIDENTIFIED = "unidentified"
    POOR_FIT = "poor_fit"
    OUTSIDE_DOMAIN = "outside_domain"
    NOT_CONVERGED = "not_converged"
    NO_FORWARD = "no_forward"
    SPOT_MISMATCH = "spot_mismatch"
    FORWARD_MISMATCH = "forward_mismatch"
    EXERCISE_MISMATCH = "exercise_mismatch"
    OLD_QUOTES = "old_quotes"
    DOUBTFUL_TIME = "doubtful_time"
    TOO_FEW_QUOTES = "too_few_quotes"
    SILENT_FEED = "silent_feed"
    FIT_FAILED = "fit_failed"


class Cause(StrEnum):
    """Why a quote message was refused."""

    TOPIC = "topic"
    ENCODING = "encoding"
    VERSION = "version"
    HEADER = "header"
    COLUMNS = "columns"
    TIME = "time"
    LIMIT = "limit"
    INTERNAL = "internal"


class RefusedError(InputError):
    """A quote message cannot be used. The fault is the sender's, and the book is as it was."""

    def __init__(self, cause: Cause, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


def check_symbol(symbol: str) -> str:
    if (
        not symbol.isprintable()
        or "/" in symbol
        or not 0 < len(symbol.encode()) <= MAX_SYMBOL_BYTES
    ):
        raise RefusedError(
            Cause.TOPIC,
            f"a symbol is 1 to {MAX_SYMBOL_BYTES} bytes of printable text with no '/', "
            f"not {symbol[:80]!r}",
        )
    return symbol
