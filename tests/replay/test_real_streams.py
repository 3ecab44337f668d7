"""Real chains that are sent once, and then only in part, with faults."""

import numpy as np
import pytest

from ngarch.daemon._options import FitOptions, Limits
from tests.benchmarks.markets import real_chain
from tests.support import inside_spread, make_engine, ns, rows, setup_for, snapshots, tick

SPX, SPY = "spx_2023-06-09_cboe.csv", "american/spy_2023-09-14.csv.gz"  # The eve of a dividend.
EX_DATES = "2023-09-15", "2023-12-15", "2024-03-15", "2024-06-21", "2024-09-20", "2024-12-20"


class Standing:
    """A market that does not move after its snapshot."""

    def __init__(self, name):
        self.chain, self.engine, self._seq = snapshots(name)[0], make_engine(), 1
        style = "american" if name == SPY else "european"
        tick(self.engine, self.chain | {"seq": 1, "exercise": style})

    def send(self, chosen=(), factor=1.0, **header):
        """Returns the fit, and the share of all the true quotes that have `fair` inside."""
        self._seq += 1
        order = {"seq": self._seq, "ts_ns": self.chain["ts_ns"] + self._seq * 10**8}
        update = rows(self.chain, list(chosen), snapshot=False, **order) | header
        fit, prices = tick(self.engine, update | {s: factor * update[s] for s in ("bid", "ask")})
        return fit, inside_spread(prices, rows(self.chain, self.chain["bid"] > 0)).mean()


@pytest.mark.parametrize("name", [SPX, SPY])
@pytest.mark.parametrize("count", [6, 10])
def test_wild_quotes_in_the_last_expiry_do_not_move_the_others(name, count):
    market = Standing(name)
    chain = market.chain
    last = np.flatnonzero((chain["expiry_ns"] == chain["expiry_ns"].max()) & (chain["bid"] > 0))
    chosen = last[np.argsort(np.abs(chain["strike"][last] - chain["spot"]))[:count]]
    assert market.send(chosen, 0.5)[1] > 0.95
    fit, inside = market.send(chosen)
    assert (fit["status"], inside > 0.975) == ("ok", True)


@pytest.mark.parametrize(
    "news",
    [
        {"dividends": [(ns(f"{day}T04:00Z"), 1.58) for day in EX_DATES]},
        {"dividend_yield": 0.015},
        {"dividend_yield": 0.1},
    ],
)
def test_standing_american_quotes_are_read_again_in_new_terms(news):
    market = Standing(SPY)
    market.send()
    for fit, inside in (market.send(**news), market.send()):
        assert (fit["status"], inside > 0.975) == ("ok", True)


def test_standing_american_quotes_survive_a_reload_and_a_bad_print_of_the_spot():
    market = Standing(SPY)
    market.engine.configure(setup_for(FitOptions()), Limits())
    assert market.send()[1] > 0.975
    assert market.send(spot=1.03 * market.chain["spot"])[0]["status"] == "degraded"
    market.send()
    fit, inside = market.send()
    assert (fit["status"], inside > 0.975) == ("ok", True)


@pytest.mark.parametrize(
    ("name", "news", "reason"),
    [
        (SPX, {"exercise": "american"}, "exercise_mismatch"),
        (SPY, {"exercise": "european"}, "exercise_mismatch"),
        (SPY, {"dividends": [(ns("2023-09-23T04:00Z"), 9.0)]}, "poor_fit"),
    ],
)
def test_wrong_terms_in_an_update_are_noticed_at_once(name, news, reason):
    assert reason in Standing(name).send(**news)[0]["reasons"]


@pytest.mark.parametrize("expiries", [2, 54])
def test_calls_doubled_in_several_expiries_and_then_corrected(expiries):
    market = Standing(SPX)
    chain = market.chain
    late = chain["expiry_ns"] >= np.unique(chain["expiry_ns"])[-expiries]
    chosen = np.flatnonzero(late & (np.abs(chain["strike"] - chain["spot"]) < 250))
    market.send(chosen, 1.0 + chain["is_call"][chosen])
    market.send(chosen)
    fit, inside = market.send()
    assert (fit["status"], inside > 0.98) == ("ok", True)


@pytest.mark.parametrize("name", [SPX, "american/aapl_2025-06-06.json.gz"])
def test_a_book_built_in_small_parts_comes_to_the_snapshots(name):
    chain = snapshots(name)[0]
    engine = make_engine(exercise="european" if name == SPX else "american")
    for seq, part in enumerate(np.array_split(np.arange(len(chain["bid"])), 150), 1):
        order = {"seq": seq, "ts_ns": chain["ts_ns"] + seq * 10**7}
        fit, prices = tick(engine, rows(chain, part, snapshot=False, **order))
    assert fit["status"] == "ok"
    assert inside_spread(prices, rows(chain, chain["bid"] > 0)).mean() > 0.98


def test_an_american_chain_sent_a_tenth_at_a_time():
    engine, rng, shares = make_engine(exercise="american"), np.random.default_rng(0), []
    for number, truth in enumerate(real_chain(130, SPY)):
        part = rows(truth, rng.random(len(truth["bid"])) < 0.1, snapshot=False)
        fit, prices = tick(engine, part if number else truth)
        assert fit["status"] == "ok"
        shares.append(inside_spread(prices, rows(truth, truth["bid"] > 0)).mean())
    assert min(shares) > 0.92
    assert fit["dividends"][0][1] == pytest.approx(1.58, abs=0.15)
