"""The made-up stocks are priced rightly, and hold what the scoreboard says that they hold."""

from itertools import pairwise

import numpy as np
import pytest

from tests import quantlib, stock
from tests.life import life, plot
from tests.score.feeds import STOCKS, stock_chains
from tests.score.ticks import live_contracts
from tests.stock import Stock, sessions
from tests.support import DAY
from tests.twins import twins


@pytest.mark.parametrize(
    ("borrow", "dividends"),
    [(0.0, ()), (0.08, ()), (0.0, ((20, 1.0), (111, 1.0))), (0.02, ((55, 3.0),))],
)
@pytest.mark.parametrize("days", [60, 180])
def test_true_prices_are_quantlibs(monkeypatch, borrow, dividends, days):
    """QuantLib's variance passes evenly, so the stock is put on that clock."""
    monkeypatch.setattr(stock, "trading_years", lambda start, end: (end - start) / stock.YEAR)
    now = int(sessions().close_ns[20])
    paid = tuple((now + day * DAY, cash) for day, cash in dividends)
    ours = Stock(now, 100.0, vol=0.3, short_vol=0.3, rate=0.05, borrow=borrow, dividends=paid)
    theirs = quantlib.Stock(100.0, 0.05, borrow, dividends)
    expiry_ns = now + days * DAY
    strike = np.repeat([80.0, 100.0, 120.0], 2)
    is_call = np.tile([False, True], 3)
    vol = ours.deviation(expiry_ns, np.log(strike / theirs.forward(days))) / np.sqrt(days / 365)
    expected = [
        theirs.price(days, *each, grid=200) for each in zip(strike, vol, is_call, strict=True)
    ]
    listed = {"expiry_ns": np.full(6, expiry_ns), "strike": strike, "is_call": is_call}
    assert ours.prices(listed) == pytest.approx(expected, abs=0.015)


def test_every_quote_of_a_life_holds_its_true_price():
    for each in life(0, given=False):
        assert (each.truth["bid"] <= each.truth["true"]).all()
        assert (each.truth["true"] <= each.truth["ask"]).all()
        assert not {"dividends", "events"} & set(each.message)


def test_a_life_holds_all_that_its_plot_tells():
    ticks = life(0, given=True)
    story = plot(0)
    days = sessions()

    def sessions_that_change(read):
        changed = [new for old, new in pairwise(ticks) if read(old) != read(new)]
        return set(np.searchsorted(days.close_ns, [each.message["ts_ns"] for each in changed]))

    assert sessions_that_change(lambda each: each.truth["strike"].max()) == {story.split}
    assert sessions_that_change(lambda each: each.message["events"][0]) == {
        story.report_changed,
        story.report + 1,
    }
    assert sessions_that_change(lambda each: each.message["dividends"]) == {
        story.ex_date_changed,
        story.ex_date,
        story.special_declared,
        story.special_ex_date,
        story.split,
    }
    assert len(sessions_that_change(lambda each: each.truth["expiry_ns"].min())) == 12


def test_a_twin_has_the_real_contracts_and_spreads_around_its_true_prices():
    path = STOCKS["52 stocks, Cboe"]
    chains = stock_chains(path)
    made = list(twins(path))
    assert len(made) > 45
    for each in made:
        real = live_contracts(chains[each.symbol])
        quoted = each.message["ask"] > 0
        truth = {name: column[quoted] for name, column in each.truth.items()}
        width = (real["ask"] - real["bid"])[quoted]
        assert np.array_equal(each.message["strike"], real["strike"])
        assert truth["ask"] - truth["bid"] == pytest.approx(width, abs=0.0101)
        assert ((truth["bid"] <= truth["true"]) & (truth["true"] <= truth["ask"])).all()
