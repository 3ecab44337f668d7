"""The daemon as a process, when things go wrong around it."""

import resource
import signal
import socket
import sys

import msgpack
import numpy as np
import psutil
import pytest

from ngarch.daemon import Publisher, Subscriber
from ngarch.daemon._service import checkpoint
from ngarch.surrogate import InputError, load
from tests.processes import (
    ANY_PORT,
    COMMAND,
    PATIENCE,
    Daemon,
    Feed,
    Process,
    free_endpoint,
    free_port,
    has_ended,
    http_get,
    next_message,
    refusal,
    until,
)
from tests.support import COLUMNS, NOW, PARAMS, blank, market, pack, pack_arrays, plus, rows

pytestmark = pytest.mark.process

BASE = market()
ALWAYS = "--calendar=24/7"
FAILING = """
from ngarch.daemon._commands.main import main
from ngarch.daemon._engine.tick.underlying import Underlying
fit = Underlying._fit
Underlying._fit = lambda self, *now: 1 / 0 if self.symbol == "BAD" else fit(self, *now)
main()
"""
COUNTING_COMPILES = """
import sys
from numba.core import event
from ngarch.daemon._commands.main import main
from ngarch.daemon._service.service import Service
run = Service.run
def watched(*arguments):
    with event.install_recorder("numba:compiler_lock") as compiles:  # Cache loads too.
        run(*arguments)
    print(len(compiles.buffer))
Service.run = watched
main()
"""


@pytest.fixture
def feed():
    with Feed() as feed:
        yield feed


@pytest.fixture
def daemon(feed, request):
    """Its indirect parameter, if it has one, is the command that starts it."""
    with Daemon(feed.endpoint, ALWAYS, command=getattr(request, "param", None)) as daemon:
        feed.await_subscriptions()
        yield daemon


def test_the_client_both_ways_with_array_columns():
    with (
        Publisher(ANY_PORT) as quotes,
        Daemon(quotes.endpoint, ALWAYS, "--columns=array") as daemon,
    ):
        columns = {name: BASE[name] for name in COLUMNS}
        with daemon.subscriber(kinds=["prices"], symbols=["SPX"]) as out:
            for symbol in ("SPXW", "SPX"):
                assert quotes.publish(symbol, ts_ns=NOW, **columns)
            prices = next_message(out, "prices")
        with pytest.raises(InputError, match="looks like seconds"):
            quotes.publish("SPX", ts_ns=NOW // 10**9, **columns)
    assert prices["symbol"] == "SPX"
    np.testing.assert_allclose(prices["price"], (BASE["bid"] + BASE["ask"]) / 2, atol=1e-3)


def test_bad_messages_are_counted_logged_and_harmless(feed, daemon):
    feed.send(BASE)
    for _ in range(300):
        feed.send(b"junk")
    feed.send(BASE | {"seq": 2, "rate": 4.5})
    feed.socket.send_multipart([b"quotes/SPX/"])
    feed.send(rows(BASE, [], seq=2, snapshot=False))
    with daemon.subscriber() as out:
        feed.send(rows(BASE, [], seq=3, snapshot=False))
        assert next_message(out, quote_seq=3)["rmse_vol"] < 1e-4
    assert (daemon.ticks("refused", cause="encoding"), daemon.ticks("refused", cause="header")) == (
        301,
        1,
    )
    logged = daemon.logged("message refused")
    assert len(logged) < 30
    assert "percentage" in next(entry for entry in logged if entry["cause"] == "header")["detail"]


@pytest.mark.parametrize("daemon", [COMMAND], ids=["new interpreter"], indirect=True)
def test_under_overload_every_update_counts_and_no_symbol_starves(feed, daemon):
    book = market(days=range(6, 400, 4), strikes=60)
    feed.send(book, "BUSY")
    with daemon.subscriber() as out:
        next_message(out)
        before, seq = daemon.megabytes(), 1
        for lap in range(1, 5):  # The last lap withdraws each quote of the first 10,000.
            for row in range(10_000):
                update = rows(book, [row], seq=(seq := seq + 1), snapshot=False)
                feed.send(blank(update, lap == 4), "BUSY")
                if row == 5000:
                    feed.send(BASE | {"seq": lap}, "QUIET")
        fits = {"BUSY": [], "QUIET": []}
        for symbol, last in (("BUSY", seq), ("QUIET", 4)):  # Either may be answered first.
            while not fits[symbol] or fits[symbol][-1]["quote_seq"] < last:
                fit = next_message(out)
                fits[fit["symbol"]].append(fit)
    assert fits["BUSY"][-1]["left_out"]["no_market"] == 10_000
    assert [fit["quote_seq"] for fit in fits["QUIET"]] == [1, 2, 3, 4]
    until(lambda: daemon.ticks("fitted") + daemon.ticks("skipped") == seq + 4)
    assert daemon.ticks("skipped") > 9 * daemon.ticks("fitted")
    assert daemon.ticks("lost") == 0
    assert daemon.megabytes() < 1.15 * before


def test_a_gap_silence_and_a_restarted_feed():
    update = rows(BASE, [0], snapshot=False)
    with Daemon(
        endpoint := free_endpoint(), ALWAYS, "--stale-seconds=1", "--heartbeat-seconds=0.1"
    ) as daemon:
        with daemon.subscriber(kinds=["fit", "prices"]) as out:
            with Feed(endpoint) as feed:
                feed.await_subscriptions()
                feed.send(BASE)
                feed.send(update | {"seq": 4})
                assert next_message(out, quote_seq=4)["reasons"] == ["sequence_gap"]
            assert next_message(out, status="stale")["reasons"] == ["silent_feed", "sequence_gap"]
            assert np.isfinite(next_message(out, "prices", status="stale")["price"]).all()
            assert next_message(out, "heartbeat", feed_connected=False)["symbols"] == 1
            assert daemon.metric("ngarch_status", symbol="SPX", status="stale") == 1
            with Feed(endpoint) as feed:
                feed.await_subscriptions()
                feed.send(BASE)
                assert next_message(out, quote_seq=1)["status"] == "ok"
        assert (daemon.ticks("lost"), daemon.metric("ngarch_feed_restarts_total")) == (2, 1)


def test_a_late_subscriber_gets_the_state_and_others_no_repeat(feed, daemon):
    with daemon.subscriber() as early:
        feed.send(BASE)
        first = next_message(early)
        with Subscriber(daemon.publish) as late:
            state = dict(late.receive(PATIENCE)[:2] for _ in range(2))
        assert (state["fit"], state["prices"]["seq"]) == (first, 1)
        feed.send(BASE | {"seq": 2})
        assert next_message(early)["seq"] == 2


def test_a_late_subscriber_gets_every_one_of_many_symbols(feed, daemon):
    for number in range(200):
        feed.send(blank(BASE, True), f"S{number}")
    until(lambda: daemon.ticks("fitted") == 200)
    with Subscriber(daemon.publish) as late:
        events = [late.receive(PATIENCE) for _ in range(400)]
    assert len({(event.kind, event.message["symbol"]) for event in events}) == 400


def test_a_long_silent_symbol_gives_up_its_place(feed):
    flags = ALWAYS, "--max-symbols=1", "--stale-seconds=0.1", "--forget-seconds=0.2"
    with Daemon(feed.endpoint, *flags) as daemon, daemon.subscriber() as out:
        feed.await_subscriptions()
        feed.send(BASE, "OLD")
        daemon.says("symbol dropped")
        feed.send(BASE, "NEW")
        assert next_message(out, symbol="NEW")["status"] == "ok"


def test_limits_refuse_under_a_memory_cap_and_the_feed_goes_on(feed):
    with (
        Daemon(feed.endpoint, ALWAYS, "--max-symbols=2", command=COMMAND) as daemon,
        daemon.subscriber() as out,
    ):
        feed.await_subscriptions()
        cap = int(daemon.metric("process_virtual_memory_bytes")) + 400 * 2**20
        resource.prlimit(daemon.child.pid, resource.RLIMIT_AS, (cap, cap))
        feed.send(b"\xdf\xff\xff\xff\xff")
        feed.send(msgpack.packb({"bid": [[[]] * 90_000] * 80}))
        feed.send(rows(BASE, np.zeros(100_001, int)))
        feed.send(bytes(9 * 2**20))
        for symbol in ('"{a}\\', "B", "C", "D" * 65):
            feed.send(BASE, symbol)
        feed.send(bytes(40 * 2**20))
        feed.await_subscriptions()
        feed.send(BASE | {"seq": 2}, "B")
        assert next_message(out, quote_seq=2)["status"] == "ok"
        assert (daemon.ticks("refused", cause="limit"), daemon.ticks("refused", cause="topic")) == (
            6,
            1,
        )
        assert {sample.labels.get("symbol") for sample in daemon.samples()} == {None, '"{a}\\', "B"}


def test_one_symbols_failure_touches_no_other(feed):
    with (
        Daemon(feed.endpoint, ALWAYS, command=(sys.executable, "-c", FAILING)) as daemon,
        daemon.subscriber() as out,
    ):
        feed.await_subscriptions()
        for symbol in ("BAD", "GOOD"):
            feed.send(BASE, symbol)
        assert next_message(out, symbol="BAD")["reasons"] == ["fit_failed"]
        assert next_message(out, symbol="GOOD")["status"] == "ok"
        assert "ZeroDivisionError" in daemon.logged("fit failed")[0]["exception"]


def test_a_killed_daemon_restarts_warm_and_a_damaged_checkpoint_cold(feed, tmp_path):
    state, publish, events = tmp_path / "state.json", free_endpoint(), []
    flags = ALWAYS, "--checkpoint", state, "--checkpoint-seconds=0.05"
    with Subscriber(publish, kinds=["fit"]) as out:
        for life in range(3):
            if life == 2:
                state.write_bytes(state.read_bytes()[:-9])
            with Daemon(feed.endpoint, *flags, publish=publish) as daemon:
                feed.await_subscriptions()
                feed.send(BASE)
                events.append(out.receive(PATIENCE))
                until(state.exists)
                assert bool(daemon.logged("checkpoint unusable; starting cold")) == (life == 2)
    cold, warm, again = (event.message["iterations"] for event in events)
    assert warm <= 2 < cold == again
    assert [event.restarted for event in events] == [False, True, True]
    assert (tmp_path / "state.json.unread").exists()


@pytest.mark.parametrize("seconds", [0.05, 3600])
def test_a_failed_checkpoint_is_written_again_in_time_or_at_the_stop(feed, tmp_path, seconds):
    """A first, short period brings the failure about. The reload then sets the one to be tried."""
    state = tmp_path / "state.json"
    config = tmp_path / "ngarch.toml"
    config.write_text("checkpoint_seconds = 0.05")
    with Daemon(feed.endpoint, ALWAYS, "--checkpoint", state, "--config", config) as daemon:
        feed.await_subscriptions()
        resource.prlimit(daemon.child.pid, resource.RLIMIT_FSIZE, (100, -1))  # As on a full disk.
        feed.send(BASE)
        until(lambda: daemon.metric("ngarch_checkpoint_failures_total"))
        config.write_text(f"checkpoint_seconds = {seconds}")
        daemon.child.send_signal(signal.SIGHUP)
        until(lambda: daemon.metric("ngarch_reloads_total"))
        resource.prlimit(daemon.child.pid, resource.RLIMIT_FSIZE, (-1, -1))
        if seconds > PATIENCE:
            daemon.child.terminate()
            daemon.finish()
        until(state.exists)
    assert checkpoint.read(state)["SPX"].start.ts_ns == NOW


def test_a_reload_loses_no_tick_and_a_bad_one_changes_nothing(feed, tmp_path, small_surrogate):
    (config := tmp_path / "ngarch.toml").write_text("")
    edits = {
        20: (f"surrogate = '{small_surrogate}'\nmin_steps = 20", "ngarch_reloads_total", 1),
        40: (f"surrogate = '{config}'", "ngarch_reload_failures_total", 1),
        60: ("send_queue = 5", "ngarch_reload_failures_total", 2),
    }
    with Daemon(feed.endpoint, ALWAYS, "--config", config) as daemon, daemon.subscriber() as out:
        feed.await_subscriptions()
        feed.send(BASE)
        for seq in range(2, 81):
            feed.send(rows(BASE, [seq], seq=seq, snapshot=False))
            if seq in edits:
                text, counter, count = edits[seq]
                config.write_text(text)
                daemon.child.send_signal(signal.SIGHUP)
            if seq - 10 in edits:
                until(lambda counter=counter, count=count: daemon.metric(counter) == count)
        fit = next_message(out, quote_seq=80)
        assert (daemon.ticks("received"), daemon.ticks("lost")) == (80, 0)
    assert fit["surrogate"] == load(small_surrogate).id
    assert fit["left_out"]["too_short"] == 15
    assert fit["params"]["h0"] == pytest.approx(PARAMS.h0, rel=0.1)


def test_a_reload_can_change_the_symbols(feed, tmp_path):
    (config := tmp_path / "ngarch.toml").write_text("symbols = ['A']")
    with Daemon(feed.endpoint, ALWAYS, "--config", config) as daemon, daemon.subscriber() as out:
        feed.await_subscriptions()
        feed.send(BASE, "A")
        next_message(out, symbol="A")
        config.write_text("symbols = ['B']")
        daemon.child.send_signal(signal.SIGHUP)
        feed.await_subscriptions()
        feed.send(BASE, "B")
        assert [
            (fit["symbol"], fit["status"]) for fit in (next_message(out), next_message(out))
        ] == [("A", "stale"), ("B", "ok")]


def test_systemd_hears_ready_watchdog_and_stopping(feed, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{tmp_path.name}{free_port()}")
        systemd.settimeout(PATIENCE)
        env = {"NOTIFY_SOCKET": f"@{systemd.getsockname()[1:].decode()}", "WATCHDOG_USEC": "300000"}
        with Daemon(feed.endpoint, ALWAYS, env=env) as daemon, daemon.subscriber():
            assert [systemd.recv(99) for _ in range(3)] == [
                b"READY=1",
                b"WATCHDOG=1",
                b"WATCHDOG=1",
            ]
            assert [
                http_get(f"http://{daemon.address}/{path}")[0]
                for path in ("healthz", "readyz", "x")
            ] == [200, 200, 404]
            daemon.child.terminate()
            until(lambda: systemd.recv(99) == b"STOPPING=1")
            assert daemon.child.wait(2) == 0


def test_a_first_start_says_it_is_compiling_is_not_ready_and_can_be_stopped(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    flags = ALWAYS, "--quotes", free_endpoint(), "--publish", ANY_PORT, "--metrics", address
    with Process("serve", *flags, env={"NGARCH_CACHE_DIR": str(tmp_path)}) as daemon:
        daemon.says("compiling")
        assert [http_get(f"http://{address}/{path}")[0] for path in ("healthz", "readyz")] == [
            200,
            503,
        ]
        compilers = until(psutil.Process(daemon.child.pid).children)
        daemon.child.terminate()
        assert daemon.child.wait(2) == 0
        until(lambda: all(map(has_ended, compilers)), 10)


def test_nothing_compiles_once_it_is_ready(feed):
    wild = plus(
        BASE, (NOW + 50 * 86_400 * 10**9, 95.0, False, 20.0, 21.0), (1, 1.0, True, 1.0, 1.0)
    )
    messages = [
        blank(BASE, True),
        BASE,
        rows(BASE, []),
        wild,
        rows(BASE, [1], snapshot=False, spot=100),
        rows(BASE, [0, 1]),
        large := market(days=(10, 30, 60, 90), strikes=40),
        rows(large, [1], snapshot=False),  # The other expiries rest.
        large | {"exercise": "american", "events": [NOW + 10**15]},
    ]
    with (
        Daemon(feed.endpoint, command=(sys.executable, "-c", COUNTING_COMPILES)) as daemon,
        daemon.subscriber(kinds=("fit", "prices", "greeks", "surface", "smile")) as out,
    ):
        feed.await_subscriptions()
        for seq, message in enumerate(2 * messages, 1):
            feed.send((pack if seq % 2 else pack_arrays)(message | {"seq": seq}))
            next_message(out, quote_seq=seq)
        daemon.child.terminate()
        assert daemon.finish() == "0\n"


@pytest.mark.parametrize("flag", ["--metrics", "--publish"])
def test_a_taken_port_is_named(flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        value = address if flag == "--metrics" else f"tcp://{address}"
        assert address in refusal(
            "serve",
            "--quotes",
            free_endpoint(),
            "--publish",
            ANY_PORT,
            "--metrics=off",
            flag,
            value,
        )


def test_an_ipc_path_in_use_is_not_taken_over(tmp_path_factory):
    endpoint = f"ipc://{tmp_path_factory.mktemp('ipc')}/feed"
    with Publisher(endpoint), pytest.raises(InputError, match="already in use"):
        Publisher(endpoint)
