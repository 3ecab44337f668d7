"""Scores on real quotes that the engine is not shown.

Each tick's truth holds the withheld quotes. Its column `plain` is what a monotone cubic through
the mids that the engine did see gives for each, or NaN where there is no mid on one side.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from tests.score.feeds import books, in_last_third, is_opening
from tests.score.tally import column_for, outside, percent, spread, unflagged_for
from tests.score.ticks import KEY, Tick, live_contracts, two_sided
from tests.support import COLUMNS, blank, matching, rows

_PARTS = 5


def strikes(snapshots):
    """Yields each snapshot with no market in every fourth strike of each expiry."""
    for each in snapshots():
        message = live_contracts(each.message)
        ranks = pd.Series(message["strike"]).groupby(message["expiry_ns"]).rank(method="dense")
        yield from _withhold(each, message, ranks.to_numpy() % 4 == 2, along="strike")


def expiries(snapshots):
    """Yields each snapshot with no market in every third expiry, but for the first and last."""
    for each in snapshots():
        message = live_contracts(each.message)
        listed = np.unique(message["expiry_ns"])
        hidden = np.isin(message["expiry_ns"], listed[1:-1:3])
        yield from _withhold(each, message, hidden, along="expiry_ns")


def _withhold(each, message, hidden, along):
    if hidden.any():
        shown = blank(message, hidden)
        truth = _quotes(message, hidden)
        truth["plain"] = _cubic(shown, truth, along)
        yield each._replace(message=shown, truth=truth)


def next_ticks(path):
    """Yields each tick of a stream twice: as its spot alone, which is scored, and then whole.

    The score is on the quotes that are new at that tick, of contracts that were already listed.
    """
    for symbol, day in books(path).items():
        yield Tick(symbol, day[0].snapshot, None)
        for number, (before, book) in enumerate(pairwise(day), 1):
            snapshot = book.snapshot
            held_out = in_last_third(number, day)
            if snapshot["spot"] and not is_opening(before.snapshot, snapshot):
                listed = np.zeros(len(book.is_new), bool)
                listed[matching(before.snapshot, snapshot)[1]] = True
                truth = _quotes(snapshot, book.is_new & listed)
                truth["plain"] = _moved_with_the_spot(before.snapshot, truth, snapshot["spot"])
                yield Tick(symbol, rows(snapshot, slice(0), snapshot=False), truth, held_out)
            yield Tick(symbol, snapshot, None, held_out)


def fifths(path):
    """Yields a stream that sends each contract on one tick in five, and all after a night.

    The score is on the quotes that have changed since their contracts were last sent.
    """
    for symbol, day in books(path).items():
        sent = pd.DataFrame()
        for number, book in enumerate(day):
            snapshot = book.snapshot
            held_out = in_last_third(number, day)
            quotes = pd.DataFrame({name: snapshot[name] for name in COLUMNS})
            contract = pd.util.hash_pandas_object(quotes[KEY], index=False).to_numpy()
            quotes = quotes[["bid", "ask"]].set_index(contract)
            if number == 0 or is_opening(day[number - 1].snapshot, snapshot):
                sent = quotes
                yield Tick(symbol, snapshot, None, held_out)
                continue
            due = contract % _PARTS == number % _PARTS
            sent = pd.concat([sent[~sent.index.isin(contract[due])], quotes[due]])
            known = sent.reindex(contract).to_numpy()
            changed = np.isfinite(known[:, 0]) & (known != quotes.to_numpy()).any(axis=1)
            update = rows(snapshot, due, snapshot=False)
            yield Tick(symbol, update, _quotes(snapshot, changed), held_out)


def _quotes(message, chosen):
    """Returns the two-sided quotes among the chosen rows."""
    return {name: message[name][chosen & two_sided(message)] for name in COLUMNS}


def _cubic(shown, wanted, along):
    """Interpolates the mids of each right along strikes at one expiry, or the other way about."""
    across = "expiry_ns" if along == "strike" else "strike"
    known = _quotes(shown, True)
    mid = (known["bid"] + known["ask"]) / 2
    plain = np.full(len(wanted["strike"]), np.nan)
    for place, is_call in set(zip(wanted[across], wanted["is_call"], strict=True)):
        line = (known[across] == place) & (known["is_call"] == is_call)
        points, first = np.unique(known[along][line], return_index=True)
        if len(points) > 1:
            here = (wanted[across] == place) & (wanted["is_call"] == is_call)
            cubic = PchipInterpolator(points, mid[line][first], extrapolate=False)
            plain[here] = cubic(wanted[along][here])
    return plain


def _moved_with_the_spot(before, wanted, spot):
    """Interpolates the earlier mids at the same strike over spot, and scales them with the spot."""
    if not before["spot"]:
        return np.full(len(wanted["strike"]), np.nan)
    growth = spot / before["spot"]
    return growth * _cubic(before, wanted | {"strike": wanted["strike"] / growth}, "strike")


def figures(answers):
    """Returns the scores of `fair` on the withheld quotes, and of the cubic where there is one."""
    quotes = pd.concat([_judged(answer) for answer in answers])
    trusted = quotes[quotes["trusted"]]
    found = {
        "quotes": len(quotes),
        "inside": percent(quotes["miss"] <= 0, len(quotes)),
        "trusted": percent(len(trusted), len(quotes)),
        "wrong": percent(trusted["miss"] > spread(trusted), len(trusted)),
        "over 3 errors": percent(~(trusted["miss"] <= 3 * trusted["fair_error"]), len(trusted)),
    }
    if "plain" in quotes:
        between = quotes[quotes["plain"].notna()]
        found["between: fair"] = percent(between["miss"] <= 0, len(between))
        found["between: cubic"] = percent(outside(between["plain"], between) <= 0, len(between))
    return found


def _judged(answer):
    """Returns a frame of one answer's withheld quotes, with what the engine said of each."""
    truth = answer.tick.truth
    said = {
        "miss": outside(column_for(truth, answer.prices, "fair"), truth),
        "fair_error": column_for(truth, answer.prices, "fair_error"),
        "trusted": unflagged_for(truth, answer.prices) & (answer.prices["status"] == "ok"),
    }
    return pd.DataFrame(truth | said)
