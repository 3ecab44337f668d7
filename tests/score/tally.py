"""Counts of `fair` against true quotes. They owe nothing to the product's own scores."""

from typing import NamedTuple

import numpy as np

from ngarch.daemon import Flag
from tests.score.ticks import two_sided
from tests.support import matching

_HARMLESS = np.uint8(Flag.USED | Flag.EXTRAPOLATED)
_CENT = 0.01
_ROUNDING = 1e-9


class Tally(NamedTuple):
    """One tick's counts of two-sided quotes."""

    ok: bool
    quoted: int
    inside: int
    unflagged: int
    wrong: int
    """Those that are unflagged, and over a spread outside. A spread counts as at least a cent."""


def column_for(truth, prices, name):
    """Returns a column of the prices, in the rows of the truth. It is NaN where one is missing."""
    here, there = matching(prices, truth)
    column = np.full(len(truth["strike"]), np.nan)
    column[there] = prices[name][here]
    return column


def unflagged_for(truth, prices):
    """Returns whether each row of the truth is published with no flag that warns."""
    here, there = matching(prices, truth)
    unflagged = np.zeros(len(truth["strike"]), bool)
    unflagged[there] = prices["flags"][here] & ~_HARMLESS == 0
    return unflagged


def outside(price, quotes):
    """Returns how far each price is outside its quote: at most zero inside, infinite for NaN."""
    distance = np.maximum(quotes["bid"] - price, price - quotes["ask"]) - _ROUNDING
    return np.where(np.isnan(distance), np.inf, distance)


def spread(quotes):
    """Returns the width of each quote, counted as at least a cent."""
    return np.maximum(quotes["ask"] - quotes["bid"], _CENT)


def tally(prices, truth):
    """Counts the true quotes by how they were priced. One with no price is not inside."""
    quoted = two_sided(truth)
    unflagged = quoted & unflagged_for(truth, prices)
    miss = outside(column_for(truth, prices, "fair"), truth)
    return Tally(
        ok=prices["status"] == "ok",
        quoted=int(quoted.sum()),
        inside=int(np.sum(quoted & (miss <= 0))),
        unflagged=int(unflagged.sum()),
        wrong=int(np.sum(unflagged & (miss > spread(truth)))),
    )


def tallies(answers):
    """Returns one `Tally` of arrays, with an element for each answer."""
    each = [tally(answer.prices, answer.tick.truth) for answer in answers]
    return Tally(*map(np.array, zip(*each, strict=True)))


def percent(part, whole):
    """Returns the sum of `part` as a percentage of the sum of `whole`, or NaN if that is zero."""
    total = np.sum(whole)
    return float(100 * np.sum(part) / total) if total else np.nan
