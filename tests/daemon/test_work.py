"""No input makes a symbol's ticks cost many times what its size warrants. Work is counted."""

import numpy as np
import pytest

from ngarch.daemon import Flag
from ngarch.daemon._engine.carry.steps import Search
from ngarch.daemon._engine.solver.cold import ColdFit
from ngarch.daemon._engine.tick import budget
from ngarch.surrogate._base.work import finish
from tests.daemon.test_exercise import PAYER, chain
from tests.daemon.test_terms import before_earnings
from tests.support import DAY, NOW, inside_spread, make_engine, pack, rows, tick
from tests.truth import SECOND, Truth

BASE = Truth(spot=4000.0).snapshot()


def wild(rng, seq):
    """A snapshot that is wild in a few ways, and unlike the last."""
    count = len(BASE["bid"])
    message = BASE | {"seq": seq, "ts_ns": NOW + seq * SECOND // 10}
    ways = [
        lambda: {
            side: message[side] * factor
            for factor in [rng.lognormal(0, 0.5, count)]
            for side in ("bid", "ask")
        },
        lambda: {
            side: message[side] * factor
            for factor in [rng.lognormal(0, 1)]
            for side in ("bid", "ask")
        },
        lambda: {"ask": message["bid"]},
        lambda: {"spot": 4000 * rng.lognormal(0, 0.1)},
        lambda: {"rate": rng.uniform(-0.2, 0.45), "dividend_yield": rng.uniform(-0.2, 0.9)},
        lambda: {"exercise": str(rng.choice(["american", "european"]))},
        lambda: {"dividends": [[NOW + day * DAY, rng.uniform(0, 100)] for day in range(3, 99, 9)]},
        lambda: {"events": [NOW + 9 * DAY] * int(rng.integers(2))},
        lambda: rows(message, rng.random(count) < rng.uniform(0.5, 1)),
    ]
    for way in sorted(rng.choice(len(ways), 3, replace=False)):
        message |= ways[way]()
    return message


@pytest.mark.parametrize("seed", range(6))
def test_wild_ticks_cost_a_few_usual_ones_each_beyond_one_reserve(seed):
    rng, engine, counts = np.random.default_rng(seed), make_engine(), []
    tick(engine, BASE, "X")
    usual = budget.usual_work(engine.book("X"))
    for seq in range(2, 402):
        tick(engine, wild(rng, seq), "X")
        counts.append(engine.work_done("X"))
    assert sum(counts) < 900_000 + 4 * usual * len(counts)
    assert np.median(counts[200:]) < 4 * usual


def test_a_sound_tick_does_about_the_usual_work_and_never_pauses():
    engine, counts = make_engine(), []
    tick(engine, BASE, "X")
    for seq in range(2, 30):
        engine.accept("X", pack(Truth().later(seq, 1e-4 * seq).snapshot(seq)))
        assert list(engine.answering("X")) == []
        counts.append(engine.work_done("X"))
    assert 0.3 < np.median(counts) / budget.usual_work(engine.book("X")) < 1.5


def test_what_is_left_for_want_of_work_is_flagged_and_settles_later(monkeypatch):
    monkeypatch.setattr(budget, "_LEAST_RESERVE", 0.0)
    monkeypatch.setattr(budget, "_RESERVE_TICKS", 1.0)
    engine, message = make_engine(calendar="24/7", exercise="american"), chain(PAYER)
    message = message | {"dividends": [[NOW + 28 * DAY, 1.0]]}
    fit, prices = tick(engine, message, "X")
    assert "not_converged" in fit["reasons"]
    assert (prices["flags"] & Flag.DOUBTFUL).any()
    for seq in range(2, 200):
        fit, prices = tick(engine, message | {"seq": seq, "ts_ns": NOW + seq * SECOND}, "X")
    assert (fit["status"], inside_spread(prices, message).mean() > 0.95) == ("ok", True)


def test_pausing_a_first_fit_for_another_symbols_ticks_changes_neither():
    alone, engine, message = make_engine(), make_engine(), chain(PAYER)
    engine.accept("BIG", pack(message))
    work = engine.answering("BIG")
    for seq in range(1, 5):
        next(work)
        ours, theirs = (tick(each, BASE | {"seq": seq})[1]["fair"] for each in (engine, alone))
        np.testing.assert_array_equal(ours, theirs)
    np.testing.assert_array_equal(
        finish(work).valuation.fair, tick(alone, message, "BIG")[1]["fair"]
    )


@pytest.mark.parametrize(
    "make",
    [lambda: chain(PAYER), lambda: before_earnings(0, 17, 0.08) | {"seq": 1, "snapshot": True}],
    ids=["dividend", "earnings"],
)
def test_a_restart_searches_for_nothing_and_finds_the_same(make, monkeypatch):
    first, again, message = make_engine(), make_engine(), make()
    before, _ = tick(first, message, "X")
    assert before["dividends"] or before["events"]
    again.recall(first.remember())
    monkeypatch.delattr(ColdFit, "best")
    monkeypatch.delattr(Search, "best")
    after, prices = tick(again, message | {"ts_ns": message["ts_ns"] + 60 * SECOND}, "X")
    assert [after[key] for key in ("status", "dividends", "events")] == [
        before[key] for key in ("status", "dividends", "events")
    ]
    assert inside_spread(prices, message).mean() > before["inside_all"] - 0.02
    assert again.work_done("X") < 0.5 * first.work_done("X")
