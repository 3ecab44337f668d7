"""`ngarch feed`, with the real client libraries, against our own gateways."""

import json
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.daemon._wire import decode_output
from ngarch.replay._heston.day import Day
from ngarch.replay._options import HestonOptions
from tests import gateways
from tests.processes import (
    PATIENCE,
    Daemon,
    Process,
    free_endpoint,
    free_port,
    http_get,
    next_message,
    ngarch,
    refusal,
    until,
)
from tests.support import NOW, inside_spread, market, ns, rows, shared

pytestmark = pytest.mark.process

WITH_KEY = {"DATABENTO_API_KEY": gateways.KEY}
VENDORS = {"BTC": gateways.Deribit, "SPX": gateways.Databento}


def made_up_day(symbol):
    if symbol == "SPX":
        day = Day(HestonOptions(interval=1, ticks=12, seed=4), load_exchange("XNYS"))
        return list(day.snapshots())
    return [market(spot=100 * 1.001**i, ts_ns=NOW + i * 10**9) for i in range(12)]


def feed(gateway, quotes, *flags, metrics="off"):
    arguments = *gateway.arguments, "--quotes", quotes, "--metrics", metrics, *flags
    return Process("feed", *arguments, env=WITH_KEY)


@contextmanager
def reading(quotes):
    """A function that waits for the next quote message of which something is true."""
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        with socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED) as monitor:
            socket.connect(quotes)
            assert monitor.poll(1000 * PATIENCE)  # What the feed sends before then is lost.
            socket.disable_monitor()

        def first(condition=bool):
            while socket.poll(1000 * PATIENCE):
                if condition(message := decode_output(socket.recv_multipart()[1])):
                    return message
            raise AssertionError("no such message")

        yield first


def await_quotes(first, count):
    """A first snapshot may go out before the last subscription's tickers have come."""
    seen = set()
    first(lambda m: seen.update(c[:3] for c in gateways.contracts(m) if c[4]) or len(seen) == count)


def await_prices(subscriber, market):
    """Reads on until the whole of this market is priced."""
    quoted = rows(market, market["bid"] > 0)
    while True:
        prices = next_message(subscriber, "prices", status="ok")
        inside = inside_spread(prices, quoted)
        if prices["ts_ns"] == market["ts_ns"] and inside.sum() > 0.98 * len(quoted["bid"]):
            return


@pytest.mark.parametrize("symbol", VENDORS)
@pytest.mark.parametrize("trouble", ["cut", "send_error", "silence"])
def test_a_day_is_priced_and_nothing_is_ok_across_trouble(symbol, trouble):
    day, quotes, address = made_up_day(symbol), free_endpoint(), f"127.0.0.1:{free_port()}"
    with (
        Daemon(quotes, "--stale-seconds", 0.5) as daemon,
        daemon.subscriber(kinds=["prices"]) as subscriber,
        VENDORS[symbol](day[0]) as gateway,
        feed(
            gateway, quotes, "--silence-seconds", 3, "--snapshot-seconds", 0.1, metrics=address
        ) as f,
    ):
        for message in day[:6]:
            gateway.play(message)
            await_prices(subscriber, message)
        gateway.muted = True
        gateway.play(day[-1])
        if trouble != "silence":
            getattr(gateway, trouble)()
        next_message(subscriber, "prices", status="stale")
        assert next_message(subscriber, "prices", status="ok")["ts_ns"] == day[-1]["ts_ns"]
        gateway.muted = False
        until(lambda: "book built" in f.stderr.partition("vendor lost")[2])
        gateway.play(day[-1])
        await_prices(subscriber, day[-1])
        assert "ngarch_vendor_cuts_total 1.0" in http_get(f"http://{address}/metrics")[1]
        assert (gateway.connections, daemon.ticks("lost"), daemon.ticks("refused")) == (2, 0, 0)
        f.child.terminate()
        f.finish()
        assert gateways.KEY not in f.stderr


@pytest.mark.parametrize("symbol", VENDORS)
def test_changes_are_updates_and_a_late_daemon_gets_a_snapshot(symbol):
    day, quotes = made_up_day(symbol), free_endpoint()
    whole = len(day[0]["bid"])
    with VENDORS[symbol](day[0]) as gateway, feed(gateway, quotes):
        with reading(quotes) as first:
            await_quotes(first, np.count_nonzero(day[0]["ask"]))
        with reading(quotes) as first:
            snapshot = first()
            assert (snapshot["snapshot"], len(snapshot["bid"])) == (True, whole)
            assert set(snapshot["expiry_ns"]) == set(day[0]["expiry_ns"])
            gateway.play(rows(day[1], slice(40, 41)))
            update = first(lambda message: message["ts_ns"] == day[1]["ts_ns"])
            assert not update["snapshot"]
            np.testing.assert_allclose(update["ask"], day[1]["ask"][40:41])


def test_deribit_follows_listings_within_the_rate_limits():
    message, quotes = market(days=(10, 30, 60, 90, 250), strikes=60), free_endpoint()
    early, last = rows(message, slice(-1)), [message[n][-1].item() for n in gateways.COLUMNS[:3]]
    with gateways.Deribit(early) as gateway, feed(gateway, quotes), reading(quotes) as first:
        await_quotes(first, len(early["ask"]))
        name, news = gateway.name(*last), "instrument.state.option.BTC"
        gateway.message, gateway.refuse_once = message, {f"ticker.{name}.100ms"}
        gateway.send(gateway.notice(news, {"instrument_name": name, "state": "open"}))
        first(lambda m: (m["ask"] > 0)[m["strike"] == last[1]].any() and not m["snapshot"])
        gateway.send(gateway.notice(news, {"instrument_name": name, "state": "delivered"}))
        gateway.play(message)
        assert len(first(lambda m: m["snapshot"])["ask"]) == len(early["ask"])
        assert (gateway.faults, gateway.tests, gateway.connections) == ([], 1, 1)


def test_deribits_capture():
    listed = json.loads(
        shared("chains/feeds/DERIBIT.0").read_text().split("\n")[0].split(": ", 1)[1]
    )
    lines = shared("chains/feeds/DERIBIT.ws.1.0").read_text().splitlines()
    notices = [line.split(": ", 1)[1] for line in lines if '"method":"subscription"' in line]
    tickers = [json.loads(text)["params"]["data"] for text in notices if '"ticker.BTC' in text]
    last, quotes = max(tickers[::-1], key=lambda each: each["timestamp"]), free_endpoint()
    with gateways.Deribit(None, listed["result"]) as gateway, feed(gateway, quotes) as process:
        process.says("book built")
        with reading(quotes) as first:
            for text in notices:
                gateway.send(text)
            first(lambda m: m["ts_ns"] == last["timestamp"] * 10**6)
        with reading(quotes) as first:
            gateway.send(gateway.notice("ticker.", last))
            book = first(lambda m: m["snapshot"])
    assert book["spot"] == last["index_price"]
    assert last["best_ask_price"] * last["index_price"] in book["ask"]
    assert np.count_nonzero(book["ask"]) == len({each["instrument_name"] for each in tickers})
    assert set(book["expiry_ns"] // 10**9 % 86_400) == {8 * 3600}


def test_databentos_capture():
    import databento

    files = (shared(f"chains/feeds/test_data.{n}.dbn.zst") for n in ("definition", "cbbo-1s"))
    records = [
        record for file in files for record in databento.DBNStore.from_bytes(file.read_bytes())
    ]
    with gateways.Databento(None, b"".join(map(bytes, records))) as gateway:
        gateway.arguments = "databento", "AAPL", *gateway.arguments[2:]
        with feed(gateway, quotes := free_endpoint()), reading(quotes) as first:
            book = first()
    assert (book["expiry_ns"].tolist(), book["strike"].tolist()) == (
        [ns("2025-02-21T21:00Z")],
        [250],
    )
    assert (book["ts_ns"], book["ask"][0]) == (records[-1].ts_recv, records[-1].pretty_ask_px_00)


def test_an_underlying_brings_its_roots_and_a_key_may_be_in_a_file(tmp_path):
    (tmp_path / "key").write_text(f"{gateways.KEY}\n")
    flags = "--quotes", free_endpoint(), "--metrics", "off", "--api-key-file", tmp_path / "key"
    with (
        gateways.Databento(made_up_day("SPX")[0]) as gateway,
        Process("feed", *gateway.arguments, *flags, env={"DATABENTO_API_KEY": ""}) as process,
    ):
        process.says("book built")
    assert gateway.requests == [
        (s, "parent", "SPX.OPT,SPXW.OPT,SPXO.OPT") for s in ("definition", "cbbo-1s")
    ]


@pytest.mark.parametrize(
    ("symbol", "name", "key", "named"),
    [
        ("BTC", "DOGE", "", "no currency DOGE"),
        ("BTC", "XYZ_BTC", "", "no options on XYZ_BTC"),
        ("SPX", "NOSUCH", gateways.KEY, "resolve symbol NOSUCH"),
        ("SPX", "SPX", "db-" + "Wrong" * 6, "Authentication failed"),
        ("SPX", "SPX", "", "DATABENTO_API_KEY"),
    ],
)
def test_a_wrong_key_or_symbol_gets_one_line(symbol, name, key, named):
    with VENDORS[symbol](made_up_day(symbol)[0]) as gateway:
        vendor, _, *address = gateway.arguments
        flags = "--quotes", free_endpoint(), "--metrics", "off"
        line = refusal("feed", vendor, name, *address, *flags, env={"DATABENTO_API_KEY": key})
    assert named in line
    assert "Wrong" not in line


def test_curve_lets_in_only_the_allowed(tmp_path):
    for name in ("feed", "daemon"):
        ngarch("keygen", tmp_path / name)
    (public,), (secret,) = (tmp_path.glob(f"feed.{end}") for end in ("key", "key_secret"))
    own = "--key", secret, "--allow", tmp_path / "daemon.key"
    theirs = "--key", tmp_path / "daemon.key_secret", "--server-key", public
    with (
        gateways.Deribit(market()) as gateway,
        Daemon(quotes := free_endpoint(), *theirs) as daemon,
        Daemon(quotes) as stranger,
        feed(gateway, quotes, *own),
    ):
        until(lambda: daemon.ticks("fitted"))
        assert stranger.ticks("received") == 0
