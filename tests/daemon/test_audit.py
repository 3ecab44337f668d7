"""The quotes have the last word: what the audit flags, and what it need not."""

import numpy as np
import pytest

from ngarch.daemon import Flag
from ngarch.daemon._engine.audit.passes import Findings
from ngarch.daemon._engine.tick.schedule import Schedule
from tests import faults
from tests.score.tally import tally
from tests.support import DAY, NOW, blank, fit_of, make_engine, rows, tick
from tests.truth import EXPIRIES, LISTED, START, Truth, contracts, started

WARNINGS = np.uint8(Flag.OUTLIER | Flag.DOUBTFUL)
OUTSIDE = (LISTED["strike"] > START.forward(LISTED["expiry_ns"])) == LISTED["is_call"]


def played(feed):
    engine = make_engine(calendar="24/7")
    return [(now, *tick(engine, message)) for now, message in feed]


def first_fit(message):
    return tick(make_engine(calendar="24/7"), message)


def moved(message, chosen, spreads):
    shift = chosen * spreads * (message["ask"] - message["bid"])
    return message | {side: message[side] + shift for side in ("bid", "ask")}


def calls_in_the_money(place):
    return np.flatnonzero(faults.expiry(place) & LISTED["is_call"] & ~OUTSIDE)


@pytest.mark.parametrize(("count", "flag"), [(1, Flag.OUTLIER), (5, Flag.DOUBTFUL)])
def test_a_missed_quote_is_an_outlier_only_if_its_neighbours_side_with_fair(count, flag):
    run = calls_in_the_money(3)[4 : 4 + count]
    chosen = np.isin(np.arange(faults.COUNT), run)
    fit, prices = first_fit(moved(START.snapshot(), chosen, 3))
    assert prices["flags"][run[count // 2]] == flag
    np.testing.assert_array_equal(prices["flags"] & WARNINGS > 0, chosen)
    assert fit["expiries"]["inside"] == [1, 1, 1, 1 - count / 62, 1, 1]


@pytest.mark.parametrize("seed", range(20))
def test_no_unflagged_price_is_over_a_spread_from_its_quote_whatever_the_quotes(seed):
    rng, engine = np.random.default_rng(seed), make_engine(calendar="24/7")
    for seq in range(1, 4):
        wild = rng.random(faults.COUNT) < rng.choice([0.02, 0.2, 0.6])
        message = moved(START.later(seq).snapshot(seq), wild, rng.exponential(5, faults.COUNT))
        fit, prices = tick(engine, message | {"exercise": ("european", "american")[seed % 4 == 0]})
        found = tally(prices, message)
        assert found.wrong == 0
        assert fit["status"] != "ok" or found.inside >= 0.75 * found.quoted


@pytest.mark.parametrize("kind", [faults.Earnings, faults.Takeover])
def test_quotes_that_agree_are_the_market_however_far_the_model_is(kind):
    feed = ((now, message | {"events": []}) for now, message in faults.unusual_market(kind))
    for now, fit, prices in played(feed):
        assert (now.inside(prices), fit["left_out"].get("outlier")) == (1, None)
        assert fit["rmse_vol"] > 0.02


def test_earnings_that_are_priced_rightly_are_ok():
    for now, fit, prices in played(faults.unusual_market(faults.Earnings)):
        assert (fit["status"], now.inside(prices)) == ("ok", 1)
        assert fit["event_move"] == pytest.approx(0.1, rel=0.05)


def test_a_kink_in_a_smile_is_followed():
    class Kinked(Truth):
        def deviation(self, expiry_ns, strike):
            s = super().deviation(expiry_ns, strike)
            return s + 0.25 * np.abs(np.log(strike / self.forward(expiry_ns)))

    fit, prices = first_fit(Kinked().snapshot())
    assert (Kinked().inside(prices) > 0.95, fit["n_rejected"]) == (True, 0)


@pytest.mark.parametrize(
    ("place", "feed"),
    [
        *((e, faults.wild_expiry(e, vol=vol)) for e in (1, 2, 4) for vol in (0.07, 0.4)),
        *((e, faults.wild_expiry(e, spot=spot)) for e in (0, 2, -1) for spot in (2000, 6000)),
        *((e, faults.before_a_split(e, ratio)) for e in (0, 2, -1) for ratio in (2, 10)),
    ],
)
def test_a_bad_expiry_is_flagged_and_harms_no_other(place, feed):
    for now, _, prices in played(feed):
        bad = prices["expiry_ns"] == EXPIRIES[place]
        assert (prices["flags"][bad] & Flag.DOUBTFUL).all()
        assert (now.inside(prices, ~bad), (prices["flags"][~bad] & WARNINGS).any()) == (1, False)


def test_a_bad_expiry_is_trusted_again_once_it_is_mended():
    engine = make_engine(calendar="24/7")
    tick(engine, next(faults.wild_expiry(2, vol=0.4))[1])
    now = START.later(2)
    _, prices = tick(engine, now.update(2, faults.expiry(2)))
    assert (now.inside(prices), (prices["flags"] & WARNINGS).any()) == (1, False)


@pytest.mark.parametrize("times", [3, 5, 50])
def test_an_expiry_of_stubs_is_priced_as_if_unquoted(times):
    now, _, prices = played(faults.stubs(2, times))[0]
    unquoted = first_fit(blank(now.snapshot(), faults.expiry(2)))[1]
    np.testing.assert_allclose(prices["fair"], unquoted["fair"], rtol=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_more_sound_quotes_never_take_others_out_of_the_fit(seed):
    rng, message = np.random.default_rng(seed), START.snapshot()
    twins = ~OUTSIDE & faults.NEAR_MONEY & faults.expiry(seed) & (rng.random(faults.COUNT) < 0.7)
    (fewer, before), (more, after) = (first_fit(rows(message, OUTSIDE | t)) for t in (False, twins))
    assert (more["status"], more["expiries"]["pairs"][seed] >= 3) == ("ok", True)
    assert more["n_used"] >= fewer["n_used"] - 2  # A forward moves the cut in delta a little.
    assert START.inside(after) >= START.inside(before)


def test_closing_prices_with_no_spreads_raise_no_alarm():
    close = np.round(START.price(LISTED), 2)
    fit, prices = first_fit(START.snapshot(bid=close, ask=close))
    assert (fit["status"], (prices["flags"] & WARNINGS).any()) == ("ok", False)


def test_a_lopsided_far_expiry_does_not_drag_the_near_ones():
    for now, fit, prices in played(faults.lopsided_far_expiry()):
        near = np.array(fit["expiries"]["forward"][:-1])
        np.testing.assert_allclose(near, now.forward(EXPIRIES[:-1]), rtol=0.007)
        assert fit["inside_all"] > 0.95
        assert now.wrong(prices, 2) == 0


@pytest.mark.parametrize("seconds", [3600, 6 * 3600])
def test_a_steady_slow_feed_is_not_doubted_after_its_first_step(seconds):
    assert [fit["reasons"] for _, fit, _ in played(faults.steady_updates(seconds))[2:]] == 5 * [[]]


@pytest.mark.parametrize("spot", [START.spot, None])
@pytest.mark.parametrize("change", [{"move": -0.02}, {"move": 0.01}, {"vol": 0.22}])
def test_a_move_that_only_one_sided_quotes_show_is_not_ok_once_two_have(spot, change):
    missed = 0
    _, *ticks = played(faults.move_seen_by_few(spot, True, **change))
    for now, _, prices in ticks:
        missed = max(missed, np.count_nonzero(prices["flags"] & Flag.DOUBTFUL))
        assert missed < 2 or now.wrong(prices) == 0
    assert ticks[-1][1]["status"] == "degraded"


def test_a_change_in_a_few_forwards_is_followed_an_expiry_at_a_time():
    ticks = played(faults.an_expiry_at_a_time(faults.NewDividend))
    assert [now.wrong(prices, 1) for now, _, prices in ticks[4:]] == [0] * len(ticks[4:])
    now, fit, prices = ticks[-1]
    assert (fit["status"], (prices["flags"] & WARNINGS).any()) == ("ok", False)
    assert now.inside(prices) > 0.995


@pytest.mark.parametrize("drift", [1e-4, -1e-4])
def test_a_spot_that_lags_by_half_a_minute_misleads_no_expiry(drift):
    for now, _, prices in played(faults.an_expiry_at_a_time(drift=drift, lag=30)):
        assert now.wrong(prices) == 0


def test_fair_error_grows_away_from_the_quotes_and_covers_the_truth():
    listed = contracts((2, 5, 21, 45, 90, 200), 41)
    message, years = START.snapshot(1, listed), (listed["expiry_ns"] - NOW) / (365 * DAY)
    wings = np.abs(np.log(listed["strike"] / 4000)) > 0.18 * np.sqrt(years)
    for hidden in (listed["expiry_ns"] < NOW + 14 * DAY, wings):
        prices = fit_of(blank(message, hidden), calendar="24/7").prices
        errors = (np.abs(prices["fair"] - START.price(listed)) / prices["fair_error"])[hidden]
        assert np.mean(errors < 2) > 0.9
        assert np.median(errors) > 0.05


def reviews(shares, errors=None):
    """Returns the ticks on which a review is due, if none mends anything."""
    schedule, due = Schedule(), []
    for number, share in enumerate(shares):
        found = Findings(1000, round(1000 * share), 0, 0, 1000, 0, 0, 0, 0, 0.0)
        error = errors[number] if errors else 0.01
        schedule = schedule.after_tick(found, error, has_news=False, awaited=0)
        if schedule.is_due:
            schedule = schedule.after_review(found, error)
            due.append(number)
    return due


def test_reviews_grow_rare_while_nothing_changes():
    shares = np.random.default_rng(0).uniform(0.99, 1, 4000)
    assert np.diff(reviews(shares)).tolist() == [64, 128, 256, 512, 1024, 1024]


@pytest.mark.parametrize(("share", "error"), [(0.5, 0.01), (1.0, 0.03)])
def test_a_worse_answer_is_reviewed_at_once_and_ever_more_rarely(share, error):
    due = reviews(10 * [1.0] + 2000 * [share], 10 * [0.01] + 2000 * [error])
    assert due[:3] == [0, 10, 11]
    assert len(due) < 16


def test_a_book_that_wild_quotes_have_led_astray_is_read_afresh():
    engine, now = started(), START.later(1)
    tick(engine, faults.scaled(now.update(2, faults.NEAR_MONEY), 2.0, 1.0))
    tick(engine, now.later(1).update(3, faults.NEAR_MONEY))
    fit, prices = tick(engine, now.later(2).update(4, faults.NOTHING))
    assert (fit["status"], now.inside(prices)) == ("ok", 1)
