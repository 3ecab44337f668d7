"""Scores on the life of a made-up stock. For any seed: `figures(play(life(seed, given)))`."""

from itertools import groupby

import numpy as np

from ngarch.daemon import Engine
from tests.score.tally import column_for, percent, spread, tally, unflagged_for
from tests.score.ticks import send

_WRONG_SPREADS = 2
# A fit is clearly worse than another if it has fewer quotes inside by this share of them,
_FEWER_INSIDE = 0.05
# or trusts fewer by this share,
_FEWER_TRUSTED = 0.25
# or if its model's error is so many times as large, and this much volatility more.
_ERROR_TIMES = 1.5
_ERROR_MORE = 0.002


def play(ticks):
    """Returns a long-running engine's answers, and a new engine's to each snapshot after updates.

    That is once a day, because fresh fits take most of the time.
    """
    engine = Engine()
    answers = []
    after_update = False
    for each in ticks:
        is_snapshot = each.message["snapshot"]
        fresh = send(Engine(), each) if is_snapshot and after_update else None
        answers.append(send(engine, each)._replace(fresh=fresh))
        after_update = not is_snapshot
    return answers


def trusted_rows(answer):
    """Returns whether each row of the truth is published as `ok` and unflagged."""
    return unflagged_for(answer.tick.truth, answer.prices) & (answer.prices["status"] == "ok")


def wrong_rows(answer):
    """Returns whether each row of the truth is trusted, and over two spreads from its price."""
    truth = answer.tick.truth
    miss = np.abs(column_for(truth, answer.prices, "fair") - truth["true"])
    return trusted_rows(answer) & ~(miss <= _WRONG_SPREADS * spread(truth))


def is_clearly_worse(answer):
    """Returns whether the answer to a snapshot is clearly worse than a new engine's."""
    ours = tally(answer.prices, answer.tick.truth)
    fresh = tally(answer.fresh.prices, answer.tick.truth)
    fewer_trusted = fresh.ok * fresh.unflagged - ours.ok * ours.unflagged
    return bool(
        fresh.inside - ours.inside > _FEWER_INSIDE * ours.quoted
        or fewer_trusted > _FEWER_TRUSTED * ours.quoted
        or _model_error(answer) > _ERROR_TIMES * _model_error(answer.fresh) + _ERROR_MORE
    )


def _model_error(answer):
    error = answer.fit["rmse_vol"]
    return np.inf if error is None else error


def figures(answers):
    """Returns the scores of a life against its true prices, and against fresh fits."""
    snapshots = [answer for answer in answers if answer.tick.message["snapshot"]]
    updates = [answer for answer in answers if not answer.tick.message["snapshot"]]
    wrong = np.array([wrong_rows(answer).sum() for answer in answers])
    worse = [is_clearly_worse(answer) for answer in snapshots if answer.fresh]
    runs = [len(list(run)) for is_worse, run in groupby(worse) if is_worse]
    return {
        "rows": sum(len(answer.tick.truth["true"]) for answer in answers),
        "wrong rows": int(wrong.sum()),
        "wrong ticks": int(np.count_nonzero(wrong)),
        "trusted: snapshots": _percent_trusted(snapshots),
        "trusted: updates": _percent_trusted(updates),
        "worse than fresh": sum(worse),
        "in a row": max(runs, default=0),
    }


def _percent_trusted(answers):
    trusted = np.concatenate([trusted_rows(answer) for answer in answers])
    return percent(trusted, len(trusted))
