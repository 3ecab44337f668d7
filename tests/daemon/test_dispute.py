"""Wild quotes that look like a jump in the underlying, and true jumps that few quotes show."""

import numpy as np
import pytest

from ngarch.daemon import Flag
from tests.faults import NEAR_MONEY, WILD
from tests.support import tick
from tests.truth import EXPIRIES, LISTED, START, started

feeds = pytest.mark.parametrize("spot", [START.spot, None], ids=["still spot", "no spot"])


def block(place):
    return NEAR_MONEY & (LISTED["expiry_ns"] == EXPIRIES[place])


@feeds
@pytest.mark.parametrize("wild", WILD)
@pytest.mark.parametrize("place", [0, 3, 5])
def test_wild_quotes_that_are_corrected_leave_no_trace(spot, wild, place):
    engine, now = started(spot=spot), START.later(1)
    _, prices = tick(engine, WILD[wild](now, 2, block(place)) | {"spot": spot})
    assert now.wrong(prices) == 0
    now = now.later(1)
    fit, prices = tick(engine, now.update(3, block(place), spot=spot))
    assert (fit["status"], now.inside(prices)) == ("ok", 1)


@feeds
def test_another_expiry_refutes_a_false_jump(spot):
    engine, now = started(spot=spot), START.later(1)
    tick(engine, WILD["another level"](now, 2, block(5)) | {"spot": spot})
    now = now.later(1, vol=0.1701)
    fit, prices = tick(engine, now.update(3, block(2), spot=spot))
    np.testing.assert_allclose(fit["expiries"]["forward"][:5], now.forward(EXPIRIES[:5]), rtol=1e-4)
    assert now.inside(prices, LISTED["expiry_ns"] < EXPIRIES[4]) > 0.99


@feeds
@pytest.mark.parametrize("order", [(1, 2), (5, 0), (0, 5)])
def test_a_true_jump_waits_for_a_second_expiry(spot, order):
    engine, now = started(spot=spot), START.later(0.1, -0.01)
    fit, prices = tick(engine, now.update(2, block(order[0]), spot=spot))
    assert (fit["status"], fit["reasons"]) == ("degraded", ["forward_mismatch"])
    assert (prices["flags"][block(order[0])] & Flag.DOUBTFUL).all()
    now = now.later(0.1)
    fit, prices = tick(engine, now.update(3, block(order[1]), spot=spot))
    np.testing.assert_allclose(fit["expiries"]["forward"], now.forward(EXPIRIES), rtol=2e-4)
    assert ("forward_mismatch" in fit["reasons"], now.wrong(prices)) == (False, 0)


@pytest.mark.parametrize("false", [0.003, 0.02])
def test_one_expiry_is_enough_to_belie_a_print_of_the_spot(false):
    engine, now = started(), START.later(1, vol=0.1701)
    fit, prices = tick(engine, now.update(2, block(3), spot=START.spot * (1 + false)))
    assert (fit["status"], now.inside(prices)) == ("ok", 1)


def test_disputed_quotes_do_not_move_again_when_a_late_spot_bears_them_out():
    engine, now = started(), START.later(0.1, -0.01)
    tick(engine, now.update(2, block(4), spot=START.spot))
    fit, prices = tick(engine, now.later(0.1).update(3, block(2)))
    np.testing.assert_allclose(fit["expiries"]["forward"], now.forward(EXPIRIES), rtol=2e-4)
    assert now.inside(prices, block(4)) == 1


@feeds
def test_an_expiry_that_alone_is_quoted_is_believed_in_the_end(spot):
    engine, now, disputed = started(spot=spot), START.later(0, -0.01), []
    for seq in range(2, 10):
        now = now.later(1, 1e-5)
        fit, _ = tick(engine, now.update(seq, block(2), spot=spot))
        disputed.append("forward_mismatch" in fit["reasons"])
    assert disputed == 5 * [True] + 3 * [False]
    np.testing.assert_allclose(fit["expiries"]["forward"], now.forward(EXPIRIES), rtol=2e-4)
