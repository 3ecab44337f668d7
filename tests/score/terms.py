"""Scores of the dividends, borrow and earnings that the engine implies.

On made-up twins, for any seed: `dividends(play(twins(path, seed)))`, and the same for `earnings`.
Only a stock's next dividend or report is scored, and only if it comes before the last expiry.
Quotes cannot date it more closely than between two expiries, so that is what finding it means.
"""

from typing import NamedTuple

import numpy as np

from tests.stock import YEAR


class Term(NamedTuple):
    """A dividend and its cash, or a report of earnings and its move."""

    at_ns: int
    size: float


def dividends(answers):
    """Returns how many twins' next dividends are found and invented, and the error of borrow."""
    true = [[Term(*each) for each in answer.tick.stock.dividends] for answer in answers]
    implied = [[Term(*each) for each in answer.fit["dividends"]] for answer in answers]
    errors = [_borrow_error(answer) for answer in answers]
    return _compare(answers, true, implied) | {"borrow error": 100 * float(np.median(errors))}


def earnings(answers):
    """Returns how many twins' next reports of earnings are found, and how many are invented."""
    true = [_reports(answer.tick.stock.events, answer.tick.stock.event_move) for answer in answers]
    implied = [_reports(answer.fit["events"], answer.fit["event_move"]) for answer in answers]
    return _compare(answers, true, implied)


def counts(answers):
    """Returns how many real stocks, whose true terms are not known, are given any."""
    return {
        "stocks": len(answers),
        "with a dividend": sum(bool(answer.fit["dividends"]) for answer in answers),
        "with earnings": sum(bool(answer.fit["events"]) for answer in answers),
    }


def _reports(events, move):
    return [Term(at_ns, move or 0.0) for at_ns in events]


def _compare(answers, true_terms, implied_terms):
    found = dict.fromkeys(["with one", "found", "misdated", "with none", "invented"], 0)
    errors = []
    for answer, true, implied in zip(answers, true_terms, implied_terms, strict=True):
        expiries = np.unique(answer.tick.message["expiry_ns"])
        true = _next(true, expiries)
        implied = _next(implied, expiries)
        if true is None:
            found["with none"] += 1
            found["invented"] += implied is not None
            continue
        found["with one"] += 1
        if implied is None:
            continue
        if np.searchsorted(expiries, implied.at_ns) == np.searchsorted(expiries, true.at_ns):
            found["found"] += 1
            errors.append(abs(implied.size / true.size - 1))
        else:
            found["misdated"] += 1
    return found | {"size error": 100 * float(np.median(errors)) if errors else np.nan}


def _next(terms, expiries):
    """Returns the first of the terms, or None if none comes by the last expiry."""
    return min((term for term in terms if term.at_ns <= expiries[-1]), default=None)


def _borrow_error(answer):
    """Returns the error of `borrow` at the expiry nearest to half a year, or infinity with none."""
    published = answer.fit["expiries"]
    borrow = np.array(published["borrow"], float)
    years = (np.array(published["expiry_ns"]) - answer.fit["ts_ns"]) / YEAR
    known = np.isfinite(borrow)
    if not known.any():
        return np.inf
    nearest = np.abs(years[known] - 0.5).argmin()
    return abs(borrow[known][nearest] - answer.tick.stock.borrow)
