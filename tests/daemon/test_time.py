"""The engine through a stock's life: nights, earnings, ex-dates, and news of them."""

import numpy as np
import pytest

from ngarch.daemon import Engine, Flag
from ngarch.daemon._engine.tick.pricing import ExpiredError
from tests.life import life
from tests.score import lives
from tests.stock import MINUTE, Stock, quotes_around, sessions
from tests.support import DAY, make_engine, pack, rows, tick
from tests.truth import START, contracts

DAYS = sessions()
EVE = 41  # Tuesday 2026-03-03.
FRIDAYS = [44, 49, 54, 59, 73, 92, 135, 178]
EX_DATES = DAYS.ex_dates(EVE + 1)[:3]
REPORTS = DAYS.reports(EVE)[:3]


def stock_at(ts_ns, spot=100.0, **terms):
    return Stock(int(ts_ns), spot, vol=0.28, short_vol=0.28, **terms)


def snapshot(stock, fridays=FRIDAYS):
    """Returns a message with no terms but the spot, and the true prices of its rows."""
    grids = np.meshgrid(DAYS.close_ns[fridays], np.arange(76.0, 126, 3), [0, 1], indexing="ij")
    listed = dict(zip(("expiry_ns", "strike", "is_call"), map(np.ravel, grids), strict=True))
    listed["is_call"] = listed["is_call"] == 1
    true = stock.prices(listed)
    quotes = quotes_around(true, 0.03 + 0.01 * true, np.random.default_rng(0))
    return listed | quotes | {"ts_ns": stock.ts_ns, "spot": stock.spot}, true


def spreads_off(found, stock):
    message, true = snapshot(stock)
    return np.abs(found.prices["fair"] - true) / (message["ask"] - message["bid"])


def after_a_night(eve, morning, **given):
    """Returns the answer to the morning's spot alone, once that time has been confirmed."""
    engine, message = Engine(), snapshot(eve)[0]
    engine.update("XYZ", **message, **given)
    for second in range(2):
        header = {"ts_ns": morning.ts_ns + second, "spot": morning.spot, "snapshot": False}
        found = engine.update("XYZ", **rows(message, slice(0)) | header)
    return found


def doubtful(found):
    return found.prices["flags"] & Flag.DOUBTFUL > 0


@pytest.mark.parametrize("given", [True, False])
def test_old_quotes_lose_the_variance_of_earnings_that_have_passed(given):
    terms = {"events": tuple(REPORTS), "event_move": 0.07}
    eve = stock_at(DAYS.close_ns[EVE] - MINUTE, **terms)
    morning = eve._replace(ts_ns=int(DAYS.open_ns[EVE + 1] + MINUTE))
    found = after_a_night(eve, morning, events=REPORTS if given else None)
    assert (found.message["status"], doubtful(found).mean() > 0.9) == ("degraded", True)
    if given:
        at_the_money = np.flatnonzero(found.prices["strike"] == 100)
        true = snapshot(morning)[1][at_the_money]
        np.testing.assert_allclose(found.prices["fair"][at_the_money], true, rtol=0.1)


def test_the_variance_of_earnings_to_come_does_not_decay_overnight():
    terms = {"events": tuple(DAYS.reports(EVE + 2)[:3]), "event_move": 0.07}
    eve = stock_at(DAYS.close_ns[EVE] - MINUTE, **terms)
    morning = eve._replace(ts_ns=int(DAYS.open_ns[EVE + 1] + MINUTE))
    found = after_a_night(eve, morning, events=terms["events"])
    assert (found.message["status"], spreads_off(found, morning).max() < 1) == ("ok", True)


@pytest.mark.parametrize("given", [True, False])
def test_a_dividend_that_has_gone_ex_is_not_taken_off_twice(given):
    paid = tuple((ex_ns, 0.9) for ex_ns in EX_DATES)
    eve = stock_at(DAYS.close_ns[EVE] - MINUTE, dividends=paid)
    morning = eve._replace(ts_ns=int(DAYS.open_ns[EVE + 1] + MINUTE), spot=99.1)
    found = after_a_night(eve, morning, dividends=paid if given else None)
    if given:
        assert (found.message["status"], doubtful(found).any()) == ("ok", False)
    trusted = ~doubtful(found) & (found.message["status"] == "ok")
    assert (spreads_off(found, morning)[trusted] < 1.5).all()


def test_dividends_are_implied_for_each_quarter_and_dropped_once_they_are_cancelled():
    paid = tuple((ex_ns, 2.0) for ex_ns in DAYS.ex_dates(52)[:3])
    engine, payer = Engine(), stock_at(DAYS.open_ns[EVE] + 60 * MINUTE, dividends=paid)
    found = engine.update("XYZ", **snapshot(payer)[0]).message["dividends"]
    assert [cash for _, cash in found] == pytest.approx([2.0] * 3, rel=0.05)
    assert [ex_ns for ex_ns, _ in found] == pytest.approx([at for at, _ in paid], abs=14 * DAY)
    later = payer._replace(ts_ns=payer.ts_ns + 10**9, dividends=())
    fit = engine.update("XYZ", **snapshot(later)[0]).message
    assert (fit["status"], fit["dividends"]) == ("ok", [])


def test_a_new_weekly_moves_the_date_of_implied_earnings():
    stock = stock_at(DAYS.open_ns[EVE], events=tuple(DAYS.reports(61)[:3]), event_move=0.07)
    engine = Engine()
    before = engine.update("XYZ", **snapshot(stock)[0]).message["events"][0]
    later = stock._replace(ts_ns=stock.ts_ns + MINUTE)
    after = engine.update("XYZ", **snapshot(later, sorted([*FRIDAYS, 63]))[0]).message["events"][0]
    assert DAYS.close_ns[59] < after < DAYS.close_ns[63] < before < DAYS.close_ns[73]


def test_a_day_that_is_played_again_has_none_of_a_later_days_terms():
    late = stock_at(DAYS.open_ns[EVE], events=tuple(DAYS.reports(52)[:3]), event_move=0.07)
    engine = Engine()
    assert engine.update("XYZ", **snapshot(late)[0]).message["events"]
    assert not engine.update("XYZ", **snapshot(stock_at(DAYS.open_ns[0]))[0]).message["events"]


def test_the_fit_message_names_the_terms_that_were_implied():
    message = snapshot(stock_at(DAYS.open_ns[EVE]))[0]
    nothing = Engine().update("XYZ", **message | {"spot": None}).message
    assert nothing["implied"] == ["exercise", "spot", "rates", "dividends", "events"]
    given = {"exercise": "american", "rates": [(1, 0.038)], "dividends": [], "events": []}
    assert Engine().update("XYZ", **message, **given).message["implied"] == []


def test_an_answer_never_changes_and_refuses_what_it_can_no_longer_work_out():
    engine = make_engine(calendar="24/7")
    engine.accept("X", pack(START.snapshot()))
    answer = engine.answer("X")
    before = {name: np.copy(column) for name, column in answer.prices_message().items()}
    tick(engine, START.later(1, 0.02).snapshot(2), "X")
    np.testing.assert_equal(answer.prices_message(), before)
    with pytest.raises(ExpiredError):
        answer.greeks_message()


def test_a_symbol_that_goes_stale_keeps_its_last_reasons():
    engine = make_engine(calendar="24/7")
    assert tick(engine, START.snapshot(spot=4400.0), "X")[0]["reasons"] == ["spot_mismatch"]
    assert engine.silence("X").fit_message()["reasons"] == ["silent_feed", "spot_mismatch"]


def test_expiries_that_are_hours_apart_do_not_crowd_each_other_out():
    listed = contracts(np.linspace(400, 450, 150), strikes=9)
    fit, prices = tick(make_engine(calendar="24/7"), START.snapshot(1, listed))
    assert (fit["status"], START.inside(prices) > 0.99) == ("ok", True)


BESIDE_EARNINGS = pytest.mark.xfail(
    reason="The premium for a special dividend takes the variance of earnings to pass evenly.",
    strict=True,
)


@pytest.mark.parametrize(
    ("seed", "given"), [(1, True), (1, False), pytest.param(3, True, marks=BESIDE_EARNINGS)]
)
def test_no_price_is_wrong_and_trusted_in_a_life_with_a_split_and_changed_dates(seed, given):
    found = lives.figures(lives.play(life(seed, given)))
    assert (found["wrong rows"], found["in a row"] <= 1) == (0, True)
    assert found["trusted: snapshots"] > 85
    assert found["trusted: updates"] > 45
