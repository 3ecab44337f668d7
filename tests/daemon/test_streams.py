"""Feeds as they really come, against a known market."""

import numpy as np
import pytest

from ngarch.daemon import Flag
from ngarch.daemon._vocabulary import RefusedError
from tests.faults import COUNT, NOTHING, mixed_faults
from tests.support import COLUMNS, DAY, NOW, make_engine, pack, plus, tick
from tests.truth import EXPIRIES, LISTED, SECOND, START, YEAR, contracts, started

with_and_without_spot = pytest.mark.parametrize("told", [{}, {"spot": None}], ids=["spot", "none"])


def share(fraction, seed=0):
    return np.random.default_rng(seed).random(COUNT) < fraction


def doubtful(prices):
    return prices["flags"] & Flag.DOUBTFUL > 0


@pytest.fixture
def engine():
    return started()


def test_a_new_spot_alone_moves_every_price(engine):
    now = START.later(5, 0.001)
    fit, prices = tick(engine, now.update(2, NOTHING))
    assert (fit["status"], doubtful(prices).any()) == ("ok", False)
    np.testing.assert_allclose(fit["expiries"]["forward"], now.forward(EXPIRIES), rtol=2e-6)
    assert now.inside(prices) > 0.99
    assert START.inside(prices) < 0.5


def test_a_large_move_with_no_quotes_is_not_vouched_for(engine):
    fit, prices = tick(engine, START.later(5, -0.05).update(2, NOTHING))
    assert (fit["status"], fit["reasons"]) == ("degraded", ["old_quotes"])
    assert doubtful(prices).mean() > 0.9


@with_and_without_spot
@pytest.mark.parametrize("move", [-0.015, -0.06, 0.03])
def test_a_fifth_requoted_prices_the_rest(told, move):
    now = START.later(60, move, vol=0.17 - move)
    fit, prices = tick(started(**told), now.update(2, share(0.2), **told))
    assert (fit["status"], now.wrong(prices)) == ("ok", 0)
    assert now.inside(prices, ~doubtful(prices)) > 0.95
    assert doubtful(prices).mean() < 0.2


def test_with_no_spot_and_no_fresh_pair_the_level_is_still_followed():
    engine, now = started(spot=None), START
    for seq in range(2, 42):
        now = now.later(10, 2e-4)
        fit, prices = tick(engine, now.update(seq, slice(seq % 10, None, 10), spot=None))
        assert (fit["status"], now.wrong(prices, 1.5)) == ("ok", 0)
    np.testing.assert_allclose(fit["expiries"]["forward"], now.forward(EXPIRIES), rtol=2e-4)


def test_one_quote_at_a_time_follows_a_jump_with_no_spot():
    engine, now = started(spot=None), START.later(0.001, -0.02)
    for seq, row in enumerate(np.random.default_rng(0).permutation(COUNT)[:120], 2):
        fit, prices = tick(engine, now.update(seq, [row], spot=None))
    np.testing.assert_allclose(fit["expiries"]["forward"], now.forward(EXPIRIES), rtol=1e-3)
    assert now.wrong(prices) == 0


def test_time_alone_spoils_no_quote_in_a_still_market(engine):
    rng, live = np.random.default_rng(0), LISTED["expiry_ns"] == EXPIRIES[1]
    for seq in range(2, 400):
        now = START.later(10 * seq)
        update = now.update(seq, live & share(0.2, seq))
        noise = (update["ask"] - update["bid"]) * rng.uniform(-0.2, 0.2, len(update["bid"]))
        fit, prices = tick(engine, update | {side: update[side] + noise for side in ("bid", "ask")})
        assert (fit["status"], doubtful(prices).any()) == ("ok", False)
    assert now.inside(prices) > 0.95


@pytest.mark.parametrize("repeats", [False, True], ids=["silent", "repeating"])
@pytest.mark.parametrize("drift", [{"move": -0.001}, {"vol": 0.002}], ids=["spot", "vol"])
@pytest.mark.parametrize(
    "frozen",
    [
        LISTED["expiry_ns"] == EXPIRIES[2],
        LISTED["expiry_ns"] > EXPIRIES[0],
        LISTED["strike"] < 3900,
    ],
    ids=["an expiry", "all but one", "low strikes"],
)
def test_a_frozen_part_is_not_published_as_good(engine, frozen, drift, repeats):
    now, first = START, START.quotes()
    for seq in range(2, 32):
        now = now.later(10, drift.get("move", 0), vol=now.vol + drift.get("vol", 0))
        message = now.snapshot(seq) if repeats else now.update(seq, ~frozen)
        if repeats:
            message |= {
                side: np.where(frozen, first[side], message[side]) for side in ("bid", "ask")
            }
        _, prices = tick(engine, message)
        assert now.wrong(prices, 4) == 0
    assert now.inside(prices, ~frozen) > 0.9
    assert tick(engine, now.snapshot(32))[0]["status"] == "ok"


def test_an_expiry_with_no_fresh_pairs_moves_with_its_neighbours(engine):
    now = START.later(DAY / SECOND, -0.02, rate=0.06)
    fit, _ = tick(engine, now.update(2, LISTED["expiry_ns"] != EXPIRIES[4]))
    terms = fit["expiries"]
    assert terms["pairs"][4] == 0
    np.testing.assert_allclose(terms["forward"], now.forward(EXPIRIES), rtol=2e-4)
    np.testing.assert_allclose(
        terms["discount"], np.exp(-0.06 * (EXPIRIES - now.ts_ns) / YEAR), 1e-3
    )


@pytest.mark.parametrize("unquoted", [0, 3, 5])
def test_an_unquoted_expiry_takes_its_neighbours_forward_and_not_the_spots(unquoted):
    message, hidden = START.snapshot(spot=4020.0), LISTED["expiry_ns"] == EXPIRIES[unquoted]
    message["bid"][hidden] = message["ask"][hidden] = 0
    fit, prices = tick(make_engine(calendar="24/7"), message)
    np.testing.assert_allclose(fit["expiries"]["forward"], START.forward(EXPIRIES), rtol=1.5e-4)
    assert (fit["status"], doubtful(prices)[~hidden].any()) == ("ok", False)
    is_beyond_the_quotes = unquoted in (0, len(EXPIRIES) - 1)
    assert doubtful(prices).any() == is_beyond_the_quotes


def test_rates_form_one_curve_though_short_expiries_are_rounded():
    listed = contracts((1, 2, 3, 5, 7, 30, 90, 365))
    message = START.snapshot(listed=listed)
    message |= {"bid": np.floor(message["bid"] * 5) / 5, "ask": np.ceil(message["ask"] * 5) / 5}
    terms = tick(make_engine(calendar="24/7"), message)[0]["expiries"]
    rates = -np.log(terms["discount"]) * YEAR / (np.array(terms["expiry_ns"]) - NOW)
    np.testing.assert_allclose(rates, 0.04, atol=0.002)


@pytest.mark.parametrize("nothing", [np.nan, -1.0, 0.0])
def test_a_withdrawn_bid_takes_the_old_quote_away(engine, nothing):
    now, week = START.later(1, vol=0.12), LISTED["expiry_ns"] == EXPIRIES[0]
    _, prices = tick(engine, now.update(2, week, bid=nothing))
    assert not (prices["flags"][week] & Flag.USED).any()
    above = prices["fair"][week] > 1.05 * now.quotes()["ask"][week] + 0.1
    assert above.any()
    assert (prices["flags"][week][above] & (Flag.BAD_QUOTE | Flag.DOUBTFUL)).all()


def moving(count):
    truths = [START.later(10 * step, -0.002 * step) for step in range(count)]
    return truths, [START.snapshot(), *(truths[i].update(i + 1) for i in range(1, count))]


@pytest.mark.parametrize("order", [[1, 3, 2], [1, 2, 3, 2], [1, 2, 3, 3], [3, 2, 1, 2]])
def test_repeated_and_late_messages_replace_no_newer_quote(engine, order):
    truths, messages = moving(4)
    for index in order:
        fit, prices = tick(engine, messages[index])
    assert (fit["status"], fit["quote_seq"], fit["ts_ns"]) == ("ok", 4, truths[3].ts_ns)
    assert truths[3].inside(prices) == 1


@pytest.mark.parametrize("snapshot", [False, True])
def test_an_old_message_under_a_new_number_replaces_no_newer_quote(engine, snapshot):
    truths, messages = moving(3)
    tick(engine, messages[2] | {"seq": 2})
    fit, prices = tick(engine, messages[1] | {"seq": 3, "snapshot": snapshot})
    assert (fit["status"], fit["ts_ns"], truths[2].inside(prices)) == ("ok", truths[2].ts_ns, 1)


@with_and_without_spot
def test_a_late_message_counts_where_it_is_the_newest(told):
    engine, far = started(**told), LISTED["expiry_ns"] > EXPIRIES[2]
    then, now = START.later(10, -0.03, vol=0.22), START.later(20, -0.031, vol=0.22)
    tick(engine, then.update(2, ~far, **told))
    assert tick(engine, now.update(4, ~far, **told))[0]["status"] == "degraded"
    fit, prices = tick(engine, then.update(3, far, **told))
    assert (fit["status"], doubtful(prices).any(), now.inside(prices)) == ("ok", False, 1)


def test_a_repeat_of_the_first_snapshot_is_doubted_and_costs_nothing(engine):
    truths, messages = moving(3)
    tick(engine, messages[1])
    assert tick(engine, messages[0])[0]["reasons"] == ["doubtful_time"]
    fit, prices = tick(engine, truths[2].update(3, NOTHING, spot=truths[1].spot))
    assert (fit["status"], truths[1].inside(prices)) == ("ok", 1)


@pytest.mark.parametrize("reconnected", [False, True])
def test_a_day_can_be_played_again(reconnected):
    engine, (truths, messages) = make_engine(calendar="24/7"), moving(5)
    for message in messages:
        tick(engine, message)
    if reconnected:
        engine.interrupt(["SPX"])
    for truth, message in zip(truths, messages, strict=True):
        fit, prices = tick(engine, message)
        assert (fit["ts_ns"], truth.inside(prices)) == (truth.ts_ns, 1)
        assert (fit["status"] == "ok") == (reconnected or message["seq"] > 1)


@pytest.mark.parametrize("ahead", [0.3, 1, 9])
@pytest.mark.parametrize("chosen", [slice(-2, None), share(0.3), None], ids=["two", "many", "all"])
def test_one_message_stamped_in_the_future_is_doubted_and_nothing_is_lost(engine, ahead, chosen):
    now = START.later(1, vol=0.1702)
    odd = now.snapshot(2) if chosen is None else now.update(2, chosen)
    fit, _ = tick(engine, odd | {"ts_ns": NOW + int(ahead * DAY)})
    assert fit["status"] != "ok" or (ahead < 1 and chosen is None)
    fit, prices = tick(engine, now.later(1).update(3, [0]))
    assert (fit["status"], fit["ts_ns"], len(prices["fair"])) == ("ok", NOW + 2 * SECOND, COUNT)
    taken = engine.book("SPX").quotes()[slice(None) if chosen is None else chosen]
    np.testing.assert_array_equal(taken[1:, 1], odd["ask"][1:])


def test_a_leap_that_the_next_message_follows_is_believed(engine):
    now = START.later(DAY / SECOND)
    assert "doubtful_time" in tick(engine, now.update(2, [-1]))[0]["reasons"]
    fit, prices = tick(engine, now.later(1).update(3, [-2]))
    assert (fit["status"], now.wrong(prices)) == ("ok", 0)


@with_and_without_spot
@pytest.mark.parametrize("snapshot", [True, False])
def test_a_split_that_reaches_only_some_expiries(told, snapshot):
    engine, now = started(**told), START.later(10)._replace(spot=2000.0)
    halved = LISTED | {"strike": LISTED["strike"] / 2}
    reached = LISTED["expiry_ns"] <= EXPIRIES[3]
    new, old = now.update(2, reached, halved, **told), START.later(10).update(2, ~reached)
    if snapshot:
        new = plus(new, *zip(*(old[name] for name in COLUMNS), strict=True)) | {"snapshot": True}
    fit, prices = tick(engine, new)
    assert fit["status"] == "degraded"
    assert doubtful(prices)[prices["expiry_ns"] > EXPIRIES[3]].all()
    good = (prices["expiry_ns"] <= EXPIRIES[3]) & (prices["strike"] < 2500)
    assert now.inside(prices, good) > 0.98


@pytest.mark.parametrize("ask", [lambda true: 8 * true + 5, lambda true: 0 * true + 3000])
@pytest.mark.parametrize("stubs", [LISTED["expiry_ns"] == EXPIRIES[2], share(0.6)])
def test_stub_quotes_say_nothing(engine, stubs, ask):
    message = START.snapshot(2)
    message["bid"][stubs], message["ask"][stubs] = 0.01, ask(message["ask"][stubs])
    fit, prices = tick(engine, message)
    assert not (prices["flags"][stubs] & Flag.USED).any()
    np.testing.assert_allclose(fit["expiries"]["forward"], START.forward(EXPIRIES), rtol=1e-4)
    assert (fit["status"], START.wrong(prices, 2)) == ("ok", 0)


@pytest.mark.parametrize("spell", [np.float32, lambda strike: np.round(strike, 2)])
def test_one_strike_under_two_roundings_is_one_contract(spell):
    listed, engine = LISTED | {"strike": LISTED["strike"] + 1 / 3}, make_engine(calendar="24/7")
    other, now = spell(listed["strike"]).astype(float), START.later(5, vol=0.2)
    tick(
        engine,
        START.snapshot(1, listed, strike=np.where(listed["is_call"], other, listed["strike"])),
    )
    fit, prices = tick(engine, now.update(2, listed=listed, strike=other))
    assert (len(prices["fair"]), min(fit["expiries"]["pairs"]) > 20) == (COUNT, True)
    assert now.inside(prices) == 1


def test_a_book_built_quote_by_quote_is_the_snapshots():
    whole = tick(make_engine(calendar="24/7", pull=0), START.snapshot())[1]
    engine = make_engine(calendar="24/7", pull=0)
    for seq, row in enumerate(np.random.default_rng(0).permutation(COUNT), 1):
        engine.accept("SPX", pack(START.update(seq, [row])))
        if seq % 7 == 0 or seq == COUNT:
            built = engine.answer("SPX").prices_message()
    assert (built["status"], engine.contracts) == ("ok", COUNT)
    quotes = START.quotes()
    assert (np.abs(built["fair"] - whole["fair"]) < 0.2 * (quotes["ask"] - quotes["bid"])).all()


def test_only_a_usable_quote_ends_a_silence(engine):
    engine.silence("SPX")
    unusable = [
        START.update(2, NOTHING),
        START.update(3, [30], bid=0.0),
        START.update(4, [30], bid=1e-3),
    ]
    for message in unusable:
        fit, _ = tick(engine, message)
        assert (fit["status"], fit["reasons"]) == ("stale", ["silent_feed"])
    assert tick(engine, START.update(5, [30]))[0]["status"] == "ok"


@pytest.mark.parametrize("seed", range(12))
def test_no_stream_of_mixed_faults_publishes_a_wrong_price_as_good(seed):
    engine, good, rows_in_all = make_engine(calendar="24/7"), 0, 0
    for now, message in mixed_faults(seed):
        try:
            _, prices = tick(engine, message)
        except RefusedError as refusal:
            pytest.fail(f"a message was lost: {refusal}")
        assert now.wrong(prices, 4) == 0
        trusted = ~doubtful(prices) & (prices["status"] == "ok")
        good, rows_in_all = good + np.sum(trusted & (now.misses(prices) < 0.5)), rows_in_all + COUNT
    assert good > 0.5 * rows_in_all
