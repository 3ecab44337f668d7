"""What a feed meets only when it is left running."""

from datetime import date

import numpy as np
import pytest

from ngarch.daemon import Flag
from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.replay import fit
from ngarch.replay._feeds.adapter import Listing, Sink
from ngarch.replay._feeds.board import Board
from ngarch.replay._feeds.databento import Databento
from ngarch.replay._heston.day import Day
from ngarch.replay._options import DatabentoOptions, HestonOptions
from tests import gateways
from tests.end_to_end.test_feeds import WITH_KEY, await_quotes, feed, made_up_day, reading
from tests.processes import Daemon, free_endpoint, next_message, refusal, until
from tests.support import inside_spread, market, ns, rows

pytestmark = pytest.mark.process

HOUR = 3600 * 10**9


def session(day, level):
    """Four ticks over a day, on a listing of that day's own."""
    options = HestonOptions(date=date(2025, 6, day), interval=7000, seed=day)
    for message in Day(options, load_exchange("XNYS")).snapshots():
        yield message | {name: level * message[name] for name in ("strike", "bid", "ask")}


def test_no_ok_price_is_of_the_past_in_a_week():
    """With nights, a weekend, expiries, new listings and ids, a halt, skipped records and cuts."""
    days = [list(session(day, 1 + day % 2 / 50)) for day in (3, 4, 5, 6, 9, 10)]
    quotes, answered = free_endpoint(), set()
    with (
        Daemon(quotes, "--stale-seconds", 600) as daemon,
        daemon.subscriber(kinds=["prices"]) as subscriber,
        gateways.Databento(days[0][0]) as gateway,
        feed(gateway, quotes) as process,
    ):

        def play(message):
            """Until its answer, every `ok` one is of this moment or the last, at its prices."""
            gateway.clock_ns = message["ts_ns"]
            gateway.play(message)
            quoted = rows(message, message["bid"] > 0)
            while True:
                prices = next_message(subscriber, "prices")
                if prices["ts_ns"] != message["ts_ns"]:
                    assert prices["ts_ns"] == max(answered)
                    continue
                keys = set(
                    zip(prices["expiry_ns"], prices["strike"], prices["is_call"], strict=True)
                )
                assert len(keys) == len(prices["fair"])
                assert (prices["expiry_ns"] > message["ts_ns"]).all()
                used = set(prices["expiry_ns"][prices["flags"] & Flag.USED > 0])
                assert used <= set(quoted["expiry_ns"])
                if prices["status"] != "ok" or inside_spread(prices, quoted).mean() > 0.95:
                    answered.add(message["ts_ns"])  # Until then, a part of it has yet to come.
                    return prices["status"]

        def reconnect():
            built = process.stderr.count("book built")
            gateway.cut()
            until(lambda: process.stderr.count("book built") > built)

        process.says("book built")
        statuses = []
        for number, (opening, *rest) in enumerate(days):
            if number:
                gateway.clock_ns = opening["ts_ns"] - 6 * HOUR
                gateway.has_history = number != 4
                if number in (1, 4):
                    reconnect()  # By night, so the replay ends with the last close.
                gateway.renumber()
                first = opening["expiry_ns"] == np.unique(opening["expiry_ns"])[3]
                play(rows(opening, first))
            statuses.append(play(opening | {"ts_ns": opening["ts_ns"] + bool(number)}))
            for message in rest:
                statuses.append(play(message))
            if number == 2:
                gateway.fail("SKIPPED_RECORDS_AFTER_SLOW_READING", "records were skipped")
                halted = {"bid": 0 * message["bid"], "ask": 0 * message["ask"]}
                assert play(message | halted | {"ts_ns": message["ts_ns"] + 10**9}) == "stale"
        assert statuses.count("ok") >= 0.7 * len(statuses), statuses
        assert (gateway.connections, daemon.ticks("refused"), process.child.poll()) == (4, 0, None)


def test_only_its_own_notice_ends_the_replay_of_quotes():
    day, quotes = made_up_day("SPX"), free_endpoint()
    with gateways.Databento(day[0]) as gateway:
        gateway.ends_replay = False
        with feed(gateway, quotes, "--batch-seconds", 0.001) as process, reading(quotes) as first:
            until(lambda: gateway.connections)
            for number, message in enumerate(day[:5], 1):
                gateway.play(message)
                gateway.tell("END_OF_INTERVAL", "End of interval for cbbo-1s")
                gateway.tell("HEARTBEAT", "Heartbeat")
                gateway.fail("SYMBOL_RESOLUTION_FAILED", "Failed to resolve symbol SPX.OPT")
                until(lambda count=number: process.stderr.count("no options yet") > count)
            gateway.tell("REPLAY_COMPLETED", "Finished cbbo-1s replay")
            book = first()
    assert (book["seq"], book["ts_ns"]) == (1, day[4]["ts_ns"])


@pytest.mark.parametrize("words", ["A live data license is required", "API key deactivated"])
def test_a_refusal_that_no_retry_mends_is_final(words):
    with gateways.Databento(None) as gateway:
        gateway.refusal = words
        flags = "--quotes", free_endpoint(), "--metrics", "off"
        assert words in refusal("feed", *gateway.arguments, *flags, env=WITH_KEY)


def test_a_full_set_of_connections_is_tried_again():
    with gateways.Databento(made_up_day("SPX")[0]) as gateway:
        gateway.refusal = "User has reached their open connection limit"
        with feed(gateway, free_endpoint()) as process:
            process.says("vendor lost")
            gateway.refusal = None
            process.says("book built")


@pytest.mark.parametrize(("root", "expires"), [("BTC", "16:00"), ("SPY", "16:15")])
def test_funds_are_american_in_new_york_and_some_trade_late(root, expires):
    with gateways.Databento(made_up_day("SPX")[0]) as gateway, Daemon(free := free_endpoint()) as d:
        gateway.root, gateway.arguments = root, ("databento", root, *gateway.arguments[2:])
        with feed(gateway, free), d.subscriber() as subscriber:
            message = next_message(subscriber)
    assert message["exercise"] == "american"
    assert message["expiries"]["expiry_ns"][0] == ns(f"2025-06-06T{expires}-04:00")
    assert message["expiries"]["steps"][0] == pytest.approx(4.55, abs=0.01)


def test_a_halted_book_is_no_market():
    message, quotes = market(), free_endpoint()
    with gateways.Deribit(message) as gateway, feed(gateway, quotes), reading(quotes) as first:
        await_quotes(first, len(message["ask"]))
        one, other = (gateway.name(*each[:3]) for each in list(gateways.contracts(message))[:2])
        about = {"timestamp": message["ts_ns"] // 10**6, "best_bid_price": 1, "best_ask_price": 2}
        for channel, name, state in (
            ("instrument.state", one, "halted"),
            ("ticker.", other, "locked"),
        ):
            gateway.send(gateway.notice(channel, about | {"instrument_name": name, "state": state}))
            assert first(lambda m: not m["snapshot"])["ask"].tolist() == [0]


@pytest.mark.parametrize(
    ("field", "halted", "resumed"),
    [
        ("is_active", False, True),
        ("listed", [], None),
        ("status", {"locked": "true"}, {"locked": "false"}),
        ("status", {"locked": "partial", "locked_indices": ["btc_usd"]}, {"locked": "false"}),
    ],
)
def test_a_feed_that_starts_in_a_halt_waits_for_its_end(field, halted, resumed):
    """No notice tells of the end, so the feed must ask."""
    message = market()
    quotes = free_endpoint()
    with gateways.Deribit(message) as gateway:
        setattr(gateway, field, halted)
        with feed(gateway, quotes) as process, reading(quotes) as first:
            process.says("trading is halted")
            process.says("book built")
            setattr(gateway, field, resumed)
            gateway.play(message | {"ts_ns": message["ts_ns"] + 10**9})
            with gateway.ticking():
                assert first(lambda m: m["ask"].any())["ts_ns"] > message["ts_ns"]
        assert (gateway.connections, gateway.faults) == (1, [])


def test_a_locked_index_is_no_market_until_it_is_unlocked():
    message = market()
    quotes = free_endpoint()
    later = message | {"ts_ns": message["ts_ns"] + 10**9}
    with gateways.Deribit(message) as gateway, feed(gateway, quotes), reading(quotes) as first:
        await_quotes(first, len(message["ask"]))
        gateway.announce(price_index="eth_usd", locked=True)
        gateway.play(later)
        assert first(lambda m: m["ts_ns"] == later["ts_ns"])["ask"].all()

        gateway.status = {"locked": "partial", "locked_indices": ["btc_usd"]}
        gateway.announce(price_index="btc_usd", locked=True)
        withdrawn = set()
        while len(withdrawn) < len(message["ask"]):
            withdrawn.update(each[:3] for each in gateways.contracts(first()) if not each[4])
        gateway.play(later | {"ts_ns": later["ts_ns"] + 10**9})
        assert not first(lambda m: m["ts_ns"] > later["ts_ns"])["ask"].any()

        gateway.status = {"locked": "false"}
        gateway.announce(price_index="btc_usd", locked=False)
        with gateway.ticking():
            await_quotes(first, len(message["ask"]))
        assert gateway.connections == 1


def test_a_break_for_maintenance_ends_the_book():
    with gateways.Deribit(market()) as gateway, feed(gateway, free_endpoint()) as process:
        process.says("book built")
        gateway.announce(maintenance=True)
        process.says("a break for maintenance")
        until(lambda: process.stderr.count("book built") == 2)


def test_databentos_client_does_not_hang_up_before_the_silence_is_over(monkeypatch):
    """Its own patience is cut from 15 s to none, so that the test need not wait so long."""
    monkeypatch.setattr("databento.live.session.CLIENT_TIMEOUT_MARGIN_SECONDS", -5)
    monkeypatch.setenv("DATABENTO_API_KEY", gateways.KEY)
    with gateways.Databento(made_up_day("SPX")[0]) as gateway:
        adapter = Databento(["SPX"], DatabentoOptions(gateway=f"127.0.0.1:{gateway.port}"))
        with pytest.raises(ConnectionError, match="silent for 2 s"):
            adapter.stream(Sink(), 2.0)


def test_a_later_mapping_replaces_an_earlier_in_a_file(tmp_path):
    today, tomorrow = next(session(3, 1)), next(session(4, 1))
    records = gateways.dbn_records(today, {}) + gateways.dbn_records(
        rows(tomorrow, slice(None, None, -1)), {}
    )
    (tmp_path / "live.dbn").write_bytes(gateways.dbn_header() + records)
    prices = fit(str(tmp_path / "live.dbn"))[-1].prices
    assert inside_spread(prices, rows(tomorrow, tomorrow["bid"] > 0)).mean() > 0.95


def test_spxo_is_spx_and_settles_at_the_open():
    names = [f"{root}261216C06000000" for root in ("SPXO", "SPXW")]
    (found,) = fit({"option": names, "bid": [50, 52], "ask": [51, 53]}, time="2026-12-01 12:00")
    assert found.message["symbol"] == "SPX"
    expected = [ns(f"2026-12-16T{clock}-05:00") for clock in ("09:30", "16:00")]
    assert found.prices["expiry_ns"].tolist() == expected


@pytest.mark.parametrize(("vendors", "ours", "sent"), [(50, 50, 1), (70, 0, 0), (0, 70, 0)])
def test_a_new_daemon_gets_no_book_that_is_over_a_minute_old(vendors, ours, sent):
    board, sink = Board(snapshot_seconds=30), Sink()
    sink.list(1, Listing("X", 2 * HOUR, 100.0, True))
    sink.quote((1, HOUR, 1.0, 1.1))
    sink.ready()
    board.drain(sink)
    assert len(list(board.messages(0.0, ()))) == 1
    sink.clock(HOUR + vendors * 10**9)
    board.drain(sink)
    assert len(list(board.messages(ours, (b"",)))) == sent


@pytest.mark.parametrize(("silent_seconds", "asks"), [(200, [1.2, 2.1]), (600, [1.2, 0])])
def test_one_quote_after_a_halt_does_not_bring_back_the_rest(silent_seconds, asks):
    board, sink = Board(snapshot_seconds=30), Sink()
    for key in (1, 2):
        sink.list(key, Listing("X", 2 * HOUR, 100.0 * key, True))
        sink.quote((key, HOUR, key, key + 0.1))
    sink.ready()
    board.drain(sink)
    assert len(list(board.messages(0.0, ()))) == 1
    sink.quote((1, HOUR + silent_seconds * 10**9, 1.0, 1.2))
    board.drain(sink)
    ((_, message),) = board.messages(silent_seconds, ())
    assert (message["snapshot"], message["ask"].tolist()) == (True, asks)
