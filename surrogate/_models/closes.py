"""Turns daily closes into log returns, and refuses by name whatever is not a series of them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ngarch.surrogate._base.arrays import Bools, Floats
from ngarch.surrogate._base.errors import InputError

_FEWEST = 100  # Closes. Fewer span only a few lifetimes of a shock to the variance.
_LONGEST_CLOSURE = 14  # Days between closes. The lunar new year shuts some exchanges for 13.
_LONGEST_UNCHANGED = 10  # Returns of zero in a row: the same two weeks, filled with the last close.
_USUAL_SPACING = (0.5, 2.0)  # Days. The median from one daily close to the next is 1.
_LEAST_MEMORY = 0.5  # The correlation of neighbours: nearly 1 for prices, and nearly 0 for returns.
_ROUNDING = 1e-12  # In log return. Returns that differ by less differ only by rounding.
_DAY = np.timedelta64(1, "D")

Dates = NDArray[np.datetime64]


def log_returns(closes: ArrayLike) -> Floats:
    """Returns the log of each close over the one before. A Series' dates are checked too."""
    prices = _as_column(closes)
    if len(prices) < _FEWEST:
        raise InputError(f"too few closes: {len(prices)}, where at least {_FEWEST} are needed")
    dates = _dates(closes)
    _check_prices(prices, dates)
    if dates is not None:
        _check_dates(dates)
    log_prices = np.log(prices)
    returns = np.diff(log_prices)
    if returns.std() < _ROUNDING:
        raise InputError(
            "the closes are constant, or grow at a constant rate: there is no variance"
        )
    _check_unfilled(returns, dates)
    correlation = 1 - returns.var() / (2 * log_prices.var())
    if correlation < _LEAST_MEMORY:
        raise InputError(
            "the closes look like returns, not prices: each is unrelated to the one before"
        )
    return returns


def _as_column(closes: ArrayLike) -> Floats:
    try:
        prices = np.ma.filled(np.asanyarray(closes, float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"the closes must be numbers: {error}") from None
    if prices.shape[1:] == (1,):
        prices = prices[:, 0]
    if prices.ndim != 1:
        raise InputError(f"the closes must be one column of prices, not of shape {prices.shape}")
    return np.asarray(prices)


def _dates(closes: ArrayLike) -> Dates | None:
    """Returns the index of a Series, if it holds times, dates, or texts such as 2025-06-02."""
    index: Any = getattr(closes, "index", None)
    if not hasattr(index, "dtype"):  # A list's `index` is a method.
        return None
    if index.dtype.kind == "M":
        return np.asarray(index.tz_localize(None))
    if index.dtype.kind != "O":
        return None
    texts = np.array([str(label)[: len("2025-06-02")] for label in index])
    try:
        dates = texts.astype("datetime64[D]")
    except ValueError:
        return None
    return dates if (dates.astype(str) == texts).all() else None


def _check_prices(prices: Floats, dates: Dates | None) -> None:
    def place(rows: Bools) -> str:
        return f"{rows.sum()} of {len(rows)}, the first {_where(int(rows.argmax()), dates)}"

    # This comes first, because returns made by differencing also begin with a NaN.
    if (negative := prices < 0).any():
        raise InputError(
            f"some closes are negative ({place(negative)}): give prices, and not returns"
        )
    if (missing := np.isnan(prices)).any():
        raise InputError(f"the closes have a gap: some are missing or NaN ({place(missing)})")
    if (infinite := np.isinf(prices)).any():
        raise InputError(f"some closes are infinite ({place(infinite)})")
    if (zero := prices == 0).any():
        raise InputError(f"some closes are zero ({place(zero)}): a price must be positive")


def _check_dates(dates: Dates) -> None:
    if (undated := np.isnat(dates)).any():
        raise InputError(f"the close at position {undated.argmax()} has no date")
    days = np.diff(dates) / _DAY
    if (days <= 0).any():
        first = int((days <= 0).argmax())
        raise InputError(
            "the closes must be in order of date, oldest first and one a day: "
            f"{_day(dates[first + 1])} comes after {_day(dates[first])}"
        )
    shortest, longest = _USUAL_SPACING
    if not shortest <= np.median(days) <= longest:
        raise InputError(f"the closes must be daily, not {np.median(days):.3g} days apart")
    if np.rint(days.max()) > _LONGEST_CLOSURE:
        widest = int(days.argmax())
        raise InputError(
            f"the closes have a gap of {days[widest]:.0f} days, "
            f"from {_day(dates[widest])} to {_day(dates[widest + 1])}"
        )


def _check_unfilled(returns: Floats, dates: Dates | None) -> None:
    """A long run of equal closes would draw the estimate to a variance of zero."""
    moves = np.concatenate([[-1], np.flatnonzero(returns), [len(returns)]])
    unchanged = np.diff(moves) - 1
    if unchanged.max() > _LONGEST_UNCHANGED:
        first = int(moves[unchanged.argmax()]) + 1
        raise InputError(
            f"the closes seem to have a gap that was filled: the close {_where(first, dates)} "
            f"is repeated {unchanged.max()} times"
        )


def _where(position: int, dates: Dates | None) -> str:
    return f"at position {position}" if dates is None else f"on {_day(dates[position])}"


def _day(time: np.datetime64) -> str:
    return str(time.astype("datetime64[D]"))
