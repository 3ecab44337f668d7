"""Ticks that read only what changed, against an engine that reads the whole book every time."""

import numpy as np
import pytest

from ngarch.daemon import Flag, Surface
from ngarch.daemon._engine.tick.result import MESSAGES
from ngarch.daemon._wire import encoder
from tests.support import (
    DAY,
    NOW,
    PARAMS,
    beside_whole_refits,
    make_engine,
    market,
    pack,
    rows,
    strike_arbitrage,
    surface_arbitrage,
)

DAYS = (6, 12, 20, 30, 45, 60, 90, 120, 180, 270)
ALL_DAY = {"calendar": "24/7", "exercise": "european"}


def quotes(second, spot=100.0, params=PARAMS):
    """Rounded to a cent, outward."""
    message = market(params, days=DAYS, strikes=30, spot=spot, seq=second + 1)
    bid, ask = np.floor(100 * message["bid"]) / 100, np.ceil(100 * message["ask"]) / 100
    return message | {"ts_ns": NOW + second * 10**9, "bid": bid, "ask": ask}


def stream(seed, ticks=60, size=2):
    rng = np.random.default_rng(seed)
    spots = 100 * np.exp(np.cumsum(rng.normal(0, 5e-5, ticks)))
    updates = (
        rows(quotes(second, spot), rng.choice(600, size, replace=False), snapshot=False)
        for second, spot in enumerate(spots, 1)
    )
    return [quotes(0), *updates]


def after_rest(first, update, **options):
    """The answers to an update that comes once a snapshot has settled: ours before and after it,
    and a whole refit's.
    """
    idle = [rows(first, [], snapshot=False, seq=seq) for seq in (2, 3, 4)]
    messages = [first, *idle, update | {"seq": 5, "snapshot": False}]
    *_, (before, _), (ours, whole) = beside_whole_refits(messages, **ALL_DAY | options)
    return before, ours, whole


def gap_bp(ours, whole, column):
    used = whole.valuation.flags & Flag.USED > 0
    found = (each.prices_message() | each.greeks_message() for each in (ours, whole))
    return 1e4 * np.subtract(*(message[column][used] for message in found))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("spot", [True, False])
def test_resting_expiries_stay_within_a_basis_point_and_free_of_arbitrage(seed, spot):
    messages = [each if spot else each | {"spot": None} for each in stream(seed)]
    resting = []
    for ours, whole in beside_whole_refits(messages, **ALL_DAY):
        resting.append(ours.valuation.findings.resting)
        assert whole.valuation.findings.resting == 0
        for column in ("implied_vol", "fair_vol"):
            assert np.sqrt(np.mean(gap_bp(ours, whole, column) ** 2)) < 1
        assert ours.quality.rmse_vol == pytest.approx(whole.quality.rmse_vol, abs=1e-4)
        assert ours.quality.inside_all == pytest.approx(whole.quality.inside_all, abs=0.01)
        assert ours.header == whole.header
        assert strike_arbitrage(ours.fit_message(), ours.prices_message()) < 1e-9
    assert surface_arbitrage(Surface(ours.surface_message())) < 1e-6
    assert np.mean(resting) > 0.6 * len(DAYS)


def test_what_is_asked_for_changes_no_later_answer():
    curious, other, encode = make_engine(**ALL_DAY), make_engine(**ALL_DAY), encoder()
    for payload in map(pack, stream(0, ticks=20)):
        curious.accept("X", payload), other.accept("X", payload)
        ours, theirs = curious.answer("X"), other.answer("X")
        sent = [encode(message_of(ours)) for message_of in MESSAGES.values()]
    assert ours.valuation.findings.resting
    assert [encode(message_of(theirs)) for message_of in MESSAGES.values()] == sent


def in_the_money(message):
    inside = message["is_call"] & (message["strike"] < 97)
    return np.flatnonzero(inside & (message["expiry_ns"] == NOW + 90 * DAY))[3:4]


@pytest.mark.parametrize(
    ("bid", "ask", "flag"),
    [
        (1.001, 1.001, 0),
        (1.002, 0.998, Flag.BAD_QUOTE),
        (1.5, 1.5, Flag.OUTLIER),
        (1.0, 50.0, Flag.NO_IMPLIED_VOL),
    ],
)
def test_a_quote_in_the_money_waits_only_if_it_says_nothing_new(bid, ask, flag):
    update = rows(quotes(1), row := in_the_money(quotes(1)), snapshot=False)
    mid = (update["bid"] + update["ask"]) / 2
    update |= {
        "bid": (mid if flag else update["bid"]) * bid,
        "ask": (mid if flag else update["ask"]) * ask,
    }
    _, ours, _ = after_rest(quotes(0), update)
    assert ours.valuation.flags[row] == flag
    assert ours.valuation.findings.resting == len(DAYS) - bool(flag)


@pytest.mark.parametrize(
    "change",
    [
        {"spot": 101.0},
        {"params": PARAMS._replace(h0=2 * PARAMS.h0, beta0=2 * PARAMS.beta0)},
        {"second": 90},
    ],
    ids=["spot", "volatility", "time"],
)
def test_a_change_seen_in_one_expiry_reaches_the_others_on_the_same_tick(change):
    moved = quotes(**{"second": 1} | change)
    update = rows(moved, moved["expiry_ns"] == NOW + 30 * DAY, snapshot=False)
    before, ours, whole = after_rest(quotes(0), update)
    assert before.valuation.findings.resting == len(DAYS)
    assert (ours.valuation.findings.resting, ours.reasons) == (0, whole.reasons)
    np.testing.assert_array_equal(ours.valuation.flags, whole.valuation.flags)
    np.testing.assert_allclose(ours.valuation.fair, whole.valuation.fair, atol=1e-5)


def test_after_a_failure_what_was_never_priced_is_not_made_up():
    engine = make_engine(**ALL_DAY)
    for payload in map(pack, stream(0, ticks=2)):
        engine.accept("X", payload)
        assert engine.answer("X").header.status == "ok"
    prices = engine.recover("X").prices_message()
    assert np.isnan(prices["fair"]).all()
    assert (prices["flags"] == Flag.NO_PRICE).all()


@pytest.mark.parametrize(
    "news",
    [{"dividends": [(NOW + 25 * DAY, 1.0), (NOW + 100 * DAY, 1.0)]}, {"dividend_yield": 0.05}],
    ids=["dividends", "yield"],
)
def test_new_terms_reach_every_american_expiry_at_once(news):
    first = quotes(0) | {"rate": 0.0, "dividends": []}
    before, ours, whole = after_rest(first, rows(first, []) | news, exercise="american")
    assert before.valuation.findings.resting == len(DAYS)
    # A yield is only the prior of the borrow, so it leaves alone an expiry whose pairs are tight.
    assert ours.valuation.findings.resting == 0 or "dividend_yield" in news
    np.testing.assert_allclose(ours.valuation.fair, whole.valuation.fair, atol=2e-3)


@pytest.mark.parametrize(("days", "variance"), [(270, 0.5), (45, 1.7)])
def test_a_smile_that_a_wild_neighbour_pushed_comes_back_with_it(days, variance):
    params = PARAMS._replace(h0=variance * PARAMS.h0, beta0=variance * PARAMS.beta0)
    sound, wild = quotes(0), quotes(0, params=params)
    chosen = sound["expiry_ns"] == NOW + days * DAY
    first = sound | {side: np.where(chosen, wild[side], sound[side]) for side in ("bid", "ask")}
    before, ours, whole = after_rest(first, rows(sound, chosen))
    assert 0 < before.valuation.findings.resting < len(DAYS)
    np.testing.assert_allclose(ours.valuation.fair, whole.valuation.fair, atol=2e-3)
