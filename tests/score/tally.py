"""`fair` against the true quotes. It owes nothing to the product's own scores."""

from typing import NamedTuple

import numpy as np

from ngarch.daemon import Flag
from tests.support import make_engine, matching, tick
from tests.truth import Truth

HEADERS = "ticks", "ok", "inside", "flagged", "wrong", "wrong and ok", "least ok", "false alarms"
_HARMLESS = np.uint8(Flag.USED | Flag.EXTRAPOLATED)
_CENT, _SOUND = 0.01, 0.95


class Tally(NamedTuple):
    """One tick's counts of two-sided quotes."""

    ok: bool
    quoted: int
    inside: int
    flagged: int
    wrong: int
    """Unflagged, and over a spread outside. A spread counts as at least a cent."""


def tally(prices, truth):
    truth = truth.quotes(prices) if isinstance(truth, Truth) else truth
    here, there = matching(prices, truth)
    fair, bid, ask = prices["fair"][here], truth["bid"][there], truth["ask"][there]
    quoted, flagged = (bid > 0) & (ask >= bid), prices["flags"][here] & ~_HARMLESS > 0
    miss = (np.maximum(bid - fair, fair - ask) - 1e-9) / np.maximum(ask - bid, _CENT)
    kinds = quoted, miss <= 0, flagged, ~flagged & (miss > 1)
    return Tally(prices["status"] == "ok", *(int(np.sum(quoted & kind)) for kind in kinds))


def play(ticks, **settings):
    """Yields each tick, its fit and its tally."""
    engine = make_engine(**settings)
    for each in ticks:
        fit, prices = tick(engine, each.message, each.symbol)
        yield each, fit, tally(prices, each.truth)


def summary(tallies):
    """The cells under `HEADERS`."""
    ok, quoted, inside, flagged, wrong = np.array(tallies).T
    ok, shares, unflagged = ok > 0, inside / np.maximum(quoted, 1), max(sum(quoted - flagged), 1)
    return (
        len(ok),
        f"{ok.mean():.1%}",
        f"{inside.sum() / quoted.sum():.2%}",
        f"{flagged.sum() / quoted.sum():.1%}",
        f"{wrong.sum() / unflagged:.3%}",
        f"{wrong[ok].sum() / unflagged:.3%}",
        f"{shares[ok].min():.0%}" if ok.any() else "",
        f"{np.mean(~ok & (shares >= _SOUND) & (wrong == 0)):.1%}",
    )
