"""Rates, dividends, borrow and earnings of a US stock, with nothing given. QuantLib prices it."""

import numpy as np
import pytest

from ngarch.daemon import Engine, Flag
from ngarch.daemon._vocabulary import RefusedError
from tests.daemon.test_exercise import DAYS, chain, rates
from tests.quantlib import Stock
from tests.support import (
    DAY,
    NOW,
    blank,
    fit_of,
    inside_spread,
    make_engine,
    pack_arrays,
    rows,
    tick,
)

USUAL_RATE = 0.0444  # The funds rate of June 2025, ACT/365.
CURVE = [[0.1, 0.03], [0.5, 0.045], [0.8, 0.05]]
WEEKLIES, MONTHLIES = (4, 11, 18, 25, 32, 46, 74, 109, 200), (11, 39, 67, 102, 200)


def widened(message, half):
    return message | {"bid": np.maximum(message["bid"] - half, 0), "ask": message["ask"] + half}


def answer(message, **options):
    return tick(make_engine(**options), message, "XYZ")


@pytest.mark.parametrize("american", [True, False])
def test_wide_quotes_are_american_at_the_usual_rate(american):
    message = widened(chain(Stock(), american), 1.0)
    fit, _ = answer(rows(message, abs(message["strike"] - 100) < 12))
    assert fit["exercise"] == "american"
    np.testing.assert_allclose(rates(fit), USUAL_RATE, atol=0.006)


def test_tight_european_quotes_stay_european_under_any_name():
    fit, _ = answer(chain(Stock(), american=False))
    assert (fit["exercise"], fit["status"]) == ("european", "ok")


def test_tight_quotes_overrule_the_usual_rate():
    fit, _ = answer(chain(Stock(rate=0.01), american=False))
    np.testing.assert_allclose(rates(fit)[-3:], 0.01, atol=0.002)


@pytest.mark.parametrize("source", ["message", "setting"])
def test_a_curve_is_used_as_given_and_comes_before_the_rate(source):
    message = chain(Stock()) | {"rate": 0.01}
    fit, _ = (
        answer(message | {"rates": CURVE}) if source == "message" else answer(message, rates=CURVE)
    )
    expected = np.interp(np.array(DAYS) / 365, *np.transpose(CURVE))
    np.testing.assert_allclose(rates(fit), expected, atol=1e-9)


def test_a_curve_lasts_until_a_snapshot_without_one():
    engine, message = make_engine(), chain(Stock())
    tick(engine, message | {"rates": [[1, 0.03]]}, "XYZ")
    kept, _ = tick(engine, rows(message, [], seq=2, snapshot=False), "XYZ")
    dropped, _ = tick(engine, message | {"seq": 3}, "XYZ")
    assert (rates(kept)[-1], rates(dropped)[-1]) == pytest.approx((0.03, 0.05), abs=0.004)


@pytest.mark.parametrize(
    "bad",
    [
        {"rates": 0.04},
        {"rates": [[1, 4.0]]},
        {"rates": [[-1, 0.04]]},
        {"rates": [[1, float("nan")]]},
        {"rates": [["1y", 0.04]]},
        {"rates": [[1, 0.04], [1, 0.05]]},
        {"on_futures": "yes"},
        {"on_futures": 2},
    ],
    ids=str,
)
def test_bad_terms_are_refused_by_name_and_the_book_stays(bad):
    engine, message = make_engine(), chain(Stock())
    _, before = tick(engine, message, "XYZ")
    with pytest.raises(RefusedError, match=next(iter(bad))):
        engine.accept("XYZ", pack_arrays(rows(message, [0], seq=2) | bad))
    _, after = tick(engine, rows(message, [], seq=2, snapshot=False), "XYZ")
    np.testing.assert_allclose(after["fair"], before["fair"], atol=0.01)


@pytest.mark.parametrize("ex_day", [23, 28, 32])
def test_a_dividend_is_found_wherever_it_falls_between_two_expiries(ex_day):
    fit, _ = answer(chain(Stock(dividends=((ex_day, 1.0),))))
    ((ex_ns, cash),) = fit["dividends"]
    assert ((ex_ns - NOW) / DAY, cash) == (pytest.approx(ex_day, abs=2), pytest.approx(1, abs=0.06))
    assert fit["inside_all"] > 0.97


def test_lopsided_quotes_imply_no_dividend():
    message = chain(Stock())
    deep = message["is_call"] & (message["strike"] < 95)
    assert answer(message | {"bid": message["bid"] - 0.8 * deep})[0]["dividends"] == []


def test_a_large_dividend_on_the_eve_of_an_expiry_is_priced_on_the_first_tick():
    message = chain(Stock(dividends=((6, 5.0),)))
    fit, prices = answer(
        message | {"dividends": [[NOW + 6 * DAY, 5.0]]}, calendar="24/7", exercise="american"
    )
    assert (fit["status"], inside_spread(prices, message).mean() > 0.97) == ("ok", True)


@pytest.mark.parametrize("borrow", [0.0, 0.1, 0.8])
def test_the_borrow_is_published_and_is_no_fault(borrow):
    fit, _ = answer(chain(Stock(dividend_yield=borrow)) | {"rates": [[1, 0.05]]})
    assert (fit["status"], fit["dividends"]) == ("ok", [])
    np.testing.assert_allclose(fit["expiries"]["borrow"][2:], borrow, atol=0.003, rtol=0.03)


def test_no_price_is_under_an_earlier_expirys_or_depends_on_other_strikes():
    found = fit_of(chain(Stock(dividends=((28, 1.0),))), "XYZ")
    expiry_ns, strikes = NOW + np.array(DAYS)[:, None] * DAY, np.arange(60.0, 150.0, 5.0)
    for is_call in (False, True):
        prices = found.surface.price(expiry_ns, strikes, is_call)
        assert (np.diff(prices, axis=0) >= 0).all()
        alone = [found.surface.price(expiry_ns[4, 0], strike, is_call) for strike in strikes]
        np.testing.assert_allclose(alone, prices[4], rtol=1e-12)


def test_a_put_with_no_dividend_ahead_has_no_positive_theta():
    prices = fit_of(chain(Stock()), "XYZ").prices
    assert (prices["fair_theta"][~prices["is_call"]] <= 0).all()


def before_earnings(days_on, event_day, move):
    """A stock at 25% volatility, which reports on `event_day` and every 91 days after."""

    def vol(day):
        events = sum(days_on < at < day for at in range(event_day, day, 91))
        return np.sqrt(0.25**2 + events * move**2 / ((day - days_on) / 365))

    return quoted(Stock(rate=USUAL_RATE), WEEKLIES, vol, days_on)


def quoted(stock, days, vol_to, days_on=0):
    listed = []
    for day in (d for d in days if d > days_on):
        years, vol = (day - days_on) / 365, vol_to(day)
        for strike in np.unique(np.round(100 * np.exp(vol * years**0.5 * np.linspace(-2, 2, 13)))):
            for is_call in (False, True):
                price = stock.price(day - days_on, strike, vol, is_call, grid=100)
                listed.append(
                    (NOW + day * DAY, strike, is_call, max(price - 0.02, 0), price + 0.02)
                )
    names = "expiry_ns", "strike", "is_call", "bid", "ask"
    columns = dict(zip(names, map(np.array, zip(*listed, strict=True)), strict=True))
    return columns | {"ts_ns": NOW + days_on * DAY, "spot": 100.0}


def test_implied_earnings_hold_still_until_they_have_come():
    engine, fits = Engine(), {}
    for days_on in (0, 1, 7, 8, 14, 15, 16, 17, 21):
        fits[days_on] = engine.update("XYZ", **before_earnings(days_on, 17, 0.08)).message
    days = {days_on: (fit["events"][0] - NOW) / DAY for days_on, fit in fits.items()}
    assert 11 < days[0] == days[1] == days[7] == days[8] < 18
    assert all(days_on < days[days_on] < 18 for days_on in (14, 15, 16))
    assert min(days[17], days[21]) > 90
    assert [fit["event_move"] for fit in fits.values()] == pytest.approx([0.08] * 9, rel=0.15)
    assert {fit["status"] for fit in fits.values()} == {"ok"}


@pytest.mark.parametrize(("move", "given"), [(0.0, {}), (0.08, {"events": []})])
def test_none_are_implied_without_a_step_or_against_the_feeds_word(move, given):
    found = Engine().update("XYZ", **before_earnings(0, 17, move), **given)
    assert (found.message["events"], found.message["event_move"]) == ([], None)
    assert not (found.prices["flags"] & Flag.DOUBTFUL).any()


def test_none_are_implied_from_variance_that_dies_away():
    def vol(day):
        return np.sqrt(0.25**2 + (0.45**2 - 0.25**2) * -np.expm1(-day / 10) / (day / 10))

    found = Engine().update("XYZ", **quoted(Stock(rate=USUAL_RATE), WEEKLIES, vol))
    assert found.message["events"] == []


@pytest.mark.parametrize("given", [False, True])
def test_an_unquoted_expiry_is_doubtful_if_earnings_may_come_either_side_of_it(given):
    message, told = before_earnings(0, 17, 0.08), {"events": [NOW + 17 * DAY]} if given else {}
    unquoted = np.isin(message["expiry_ns"], NOW + np.array([18, 46]) * DAY)
    prices = Engine().update("XYZ", **blank(message, unquoted), **told).prices
    doubtful = prices["expiry_ns"][prices["flags"] & Flag.DOUBTFUL > 0]
    assert set(doubtful.tolist()) == (set() if given else {NOW + 18 * DAY})


@pytest.mark.parametrize("ex_day", [16, 28, 50])
def test_monthly_expiries_show_a_dividend(ex_day):
    stock = Stock(rate=USUAL_RATE, dividends=((ex_day, 1.0),))
    fit = Engine().update("XYZ", **quoted(stock, MONTHLIES, lambda _: 0.2)).message
    ((ex_ns, cash),) = fit["dividends"]
    assert ((ex_ns - NOW) / DAY, cash) == (pytest.approx(ex_day, abs=5), pytest.approx(1, abs=0.15))
    assert fit["status"] == "ok"


def test_a_dividend_is_kept_when_the_expiry_before_it_has_gone():
    engine = Engine()
    for days_on in (0, 7, 8):
        stock = Stock(rate=USUAL_RATE, dividends=((9 - days_on, 1.0),))
        fit = engine.update("XYZ", **quoted(stock, WEEKLIES, lambda _: 0.25, days_on)).message
        assert [cash for _, cash in fit["dividends"]] == pytest.approx([1], abs=0.15)
        assert fit["spot"] == pytest.approx(100, abs=0.15)


def test_an_expiry_before_the_first_pairs_has_its_forward_from_the_spot():
    message = quoted(Stock(rate=USUAL_RATE), (1, 46, 74, 109, 200), lambda _: 0.25)
    lean = np.where(message["is_call"], 0.6, 0.0) * (message["expiry_ns"] == NOW + 46 * DAY)
    message = widened(message | {side: message[side] + lean for side in ("bid", "ask")}, 0.5)
    fit = Engine().update("XYZ", **blank(message, message["expiry_ns"] == NOW + DAY)).message
    assert fit["expiries"]["forward"][0] == pytest.approx(fit["spot"], abs=0.03)
