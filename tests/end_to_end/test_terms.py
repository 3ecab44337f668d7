"""Rates and futures as an operator gives them, and real streams through a daemon."""

import signal

import numpy as np
import pytest

from tests.daemon.test_exercise import PAYER, chain, rates
from tests.processes import PATIENCE, Daemon, Feed, next_message, refusal, until
from tests.quantlib import Stock
from tests.score.feeds import STREAMS, stream
from tests.support import market, rows

pytestmark = pytest.mark.process


def test_the_usual_rate_is_named_and_a_reload_brings_a_curve(tmp_path):
    (config := tmp_path / "ngarch.toml").write_text("")
    with (
        Feed() as feed,
        Daemon(feed.endpoint, "--config", config) as daemon,
        daemon.subscriber() as out,
    ):
        feed.await_subscriptions()
        feed.send(chain(Stock()), "XYZ")
        assert rates(next_message(out))[-1] == pytest.approx(0.05, abs=0.004)
        until(lambda: daemon.logged("usual rate assumed"))
        config.write_text('rates = ["0.5=0.04", "1=0.045"]\n[symbol.NG]\non_futures = true')
        daemon.child.send_signal(signal.SIGHUP)
        until(lambda: daemon.logged("reloaded"))
        for symbol in ("XYZ", "NG"):
            feed.send(chain(Stock()) | {"seq": 2}, symbol)
            fit = next_message(out, symbol=symbol, quote_seq=2)
            np.testing.assert_allclose(rates(fit)[[0, -1]], (0.04, 0.045))
            assert fit["on_futures"] is (symbol == "NG")


@pytest.mark.parametrize("curve", ["1=4", "0.04", "soon=0.04"])
def test_a_bad_curve_stops_the_start(curve):
    assert "rates" in refusal("serve", "--check", "--rates", curve)


@pytest.mark.parametrize(
    ("name", "flags", "inside"),
    [
        ("GOOG by the minute", (), 0.998),
        ("FOXA by the minute", (), 0.99),
        ("ES by the minute", ("--on-futures",), 0.987),
    ],
)
def test_a_real_day_is_ok_and_its_rate_is_steady(name, flags, inside):
    ticks, fits = list(stream(STREAMS[name])), []
    with (
        Feed() as feed,
        Daemon(feed.endpoint, "--stale-seconds=3600", *flags) as daemon,
        daemon.subscriber() as out,
    ):
        feed.await_subscriptions()
        for each in ticks:
            feed.send(each.message, each.symbol)
            fits.append(next_message(out, quote_seq=each.message["seq"]))
    ok = [fit for fit in fits if fit["status"] == "ok"]
    assert len(ok) >= 0.9 * len(fits)
    assert min(fit["inside_all"] for fit in ok) >= 0.9
    assert np.mean([fit["inside_all"] for fit in fits]) >= inside
    last = [
        (f["expiries"]["discount"][-1], f["expiries"]["expiry_ns"][-1] - f["ts_ns"]) for f in fits
    ]
    assert np.abs(np.diff([np.log(d) * 365 * 86_400e9 / left for d, left in last])).max() < 0.005


def test_first_fits_give_way_to_a_symbol_that_is_ticking_and_lose_no_quote():
    small, stock = market(), chain(PAYER)
    with Feed() as feed, Daemon(feed.endpoint) as daemon, daemon.subscriber() as fits:
        feed.await_subscriptions()
        feed.send(small)
        next_message(fits, symbol="SPX")
        for number in range(40):
            feed.send(stock, f"S{number}")
        feed.send(small | {"seq": 2})
        before = []
        while (event := fits.receive(PATIENCE)).message.get("symbol") != "SPX":
            before.append(event.kind)
        assert before.count("fit") < 20
        for seq in range(2, 50):
            feed.send(rows(stock, [seq], seq=seq, snapshot=False), "S39")
        assert next_message(fits, symbol="S39", quote_seq=49)["status"] == "ok"
        assert daemon.ticks("received") == daemon.ticks("fitted") + daemon.ticks("skipped") == 90
