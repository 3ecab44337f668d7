"""The daemon as a process, among slow readers, reloads and feeds that send only a part."""

import fcntl
import os
import signal
import socket
import subprocess
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import msgpack
import numpy as np
import psutil
import pytest
import zmq

from ngarch.daemon import Subscriber, Surface
from tests.processes import (
    COMMAND,
    PATIENCE,
    Daemon,
    Feed,
    Process,
    free_endpoint,
    free_port,
    http_get,
    next_message,
    ngarch,
    until,
)
from tests.support import inside_spread, market, read, rows, shared

pytestmark = pytest.mark.process

BASE = market()
ALWAYS = "--calendar=24/7"


@pytest.fixture
def feed():
    with Feed() as feed:
        yield feed


@pytest.fixture
def new_socket():
    with zmq.Context() as context, ExitStack() as sockets:
        context.linger = 0
        yield lambda kind: sockets.enter_context(context.socket(kind))


def stuck_subscriber(new_socket, endpoint):
    stuck = new_socket(zmq.SUB)
    stuck.rcvhwm, stuck.rcvbuf = 1, 4096
    stuck.subscribe(b"prices/")
    stuck.connect(endpoint)
    assert stuck.poll(1000 * PATIENCE)
    return stuck


def test_the_minute_day_with_each_contract_sent_every_tenth_minute(feed):
    minutes = [message for _, message in read(shared("chains/spx_2018-01-05_datashop_1min.csv.gz"))]
    turn, statuses, inside = np.arange(len(minutes[0]["bid"])) % 10, Counter(), []
    with Daemon(feed.endpoint) as daemon, daemon.subscriber(kinds=["prices"]) as out:
        feed.await_subscriptions()
        for minute, true in enumerate(minutes):
            feed.send(rows(true, turn == minute % 10, snapshot=False) if minute else true)
            prices = next_message(out, "prices", quote_seq=true["seq"])
            near = (np.abs(true["strike"] / true["spot"] - 1) < 0.03) & (true["bid"] > 0)
            inside.extend(inside_spread(prices, rows(true, near)))
            statuses[prices["status"]] += 1
    assert np.mean(inside) > 0.95
    assert statuses["ok"] > 0.9 * len(minutes)


def test_messages_with_no_usable_quote_do_not_keep_a_symbol_ok(feed):
    with Daemon(feed.endpoint, ALWAYS, "--stale-seconds=0.3") as daemon, daemon.subscriber() as out:
        feed.await_subscriptions()
        feed.send(BASE)
        seqs = iter(range(2, 10**6))

        def status():
            feed.send(rows(BASE, [], snapshot=False, seq=(seq := next(seqs))))
            return next_message(out, quote_seq=seq)["status"]

        until(lambda: status() == "stale")
        assert [status() for _ in range(5)] == 5 * ["stale"]
        assert daemon.metric("ngarch_quote_age_seconds") > 0.3


@pytest.mark.parametrize("proxied", [False, True])
def test_a_slow_subscriber_delays_nobody_and_ends_with_the_latest(feed, new_socket, proxied):
    book, merged = market(strikes=120), free_endpoint()
    flags = ALWAYS, "--stale-seconds=1"
    with Daemon(feed.endpoint, *flags) as daemon, ExitStack() as stack:
        live = stack.enter_context(daemon.subscriber())
        if proxied:
            stack.enter_context(Process("proxy", "--shard", daemon.publish, "--publish", merged))
        feed.await_subscriptions()
        feed.send(book)
        slow = stuck_subscriber(new_socket, merged if proxied else daemon.publish)
        for seq in range(2, 600):
            feed.send(book | {"seq": seq})
            next_message(live, quote_seq=seq)
        last, held = next_message(live, status="stale", quote_seq=seq), []
        while not held or held[-1] != (last["seq"], "stale"):
            assert slow.poll(1000 * PATIENCE)
            prices = msgpack.unpackb(slow.recv_multipart()[1])
            held.append((prices["seq"], prices["status"]))
    assert len(held) < 500


def test_what_all_stuck_subscribers_hold_is_bounded_in_bytes(feed, new_socket):
    book, seq = market(days=range(6, 400, 4), strikes=100), 1
    with (
        Daemon(feed.endpoint, ALWAYS, f"--send-bytes={2**26}", command=COMMAND) as daemon,
        daemon.subscriber() as live,
    ):
        feed.await_subscriptions()
        feed.send(book)
        next_message(live)
        before, stuck, peak = daemon.megabytes(), [], 0
        for _ in range(4):  # Each could hold 100 MB of prices.
            stuck.append(stuck_subscriber(new_socket, daemon.publish))
            for _ in range(80):
                feed.send(rows(book, [0], snapshot=False, seq=(seq := seq + 1)))
                next_message(live, quote_seq=seq)
                peak = max(peak, psutil.Process(daemon.child.pid).memory_info().rss / 1e6)
        assert peak < before + 120
        assert daemon.metric("ngarch_subscribers_cut_total") == 4
        while msgpack.unpackb(stuck[0].recv_multipart()[1])["quote_seq"] < seq:
            assert stuck[0].poll(1000 * PATIENCE)


@pytest.mark.parametrize("leaves", [False, True])
def test_a_log_reader_that_stalls_or_leaves_costs_only_counted_lines(feed, leaves):
    (reader, writer), publish, address = os.pipe(), free_endpoint(), f"127.0.0.1:{free_port()}"
    fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
    config = f"--quotes={feed.endpoint}", f"--publish={publish}", f"--metrics={address}"
    small = "from ngarch.daemon._service import logs; logs._MOST_WAITING = 5\n"
    main = small + "from ngarch.daemon._commands.main import main; main()"
    command = [COMMAND[0], "-c", main, "serve", ALWAYS, *config]
    with subprocess.Popen(command, stderr=writer) as daemon, Subscriber(publish) as out:
        try:
            os.close(writer)
            if leaves:
                os.close(reader)
            feed.await_subscriptions()
            for number in range(20):
                for fault in ({"spot": 0}, {"ts_ns": 1}, {"bid": -BASE["bid"]}):
                    feed.send(BASE | fault, f"S{number}")
            feed.send(BASE)
            assert next_message(out, symbol="SPX")["status"] == "ok"
            page = f"http://{address}/metrics"
            until(lambda: "ngarch_log_lines_dropped_total 0.0" not in http_get(page)[1])
            daemon.terminate()
            assert daemon.wait(10) == 0
        finally:
            daemon.kill()
    if not leaves:
        os.close(reader)


def test_ticks_go_on_while_a_reload_waits_and_systemd_is_told(feed, tmp_path):
    (config := tmp_path / "ngarch.toml").write_text("")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0reload{free_port()}")
        systemd.settimeout(PATIENCE)
        env = {"NOTIFY_SOCKET": f"@{systemd.getsockname()[1:].decode()}"}
        with (
            Daemon(feed.endpoint, ALWAYS, "--config", config, env=env) as daemon,
            daemon.subscriber() as out,
        ):
            feed.await_subscriptions()
            config.unlink()
            os.mkfifo(config)  # Reading it takes until we write.
            daemon.child.send_signal(signal.SIGHUP)
            assert systemd.recv(99) == b"READY=1"
            assert systemd.recv(99).startswith(b"RELOADING=1\nMONOTONIC_USEC=")
            feed.send(BASE)
            assert "too_short" not in next_message(out)["left_out"]
            config.write_text("min_steps = 20")
            assert systemd.recv(99) == b"READY=1"
            feed.send(BASE | {"seq": 2})
            assert next_message(out)["left_out"]["too_short"] == 15


def test_blas_starts_no_threads():
    with Daemon(free_endpoint(), ALWAYS, env={"OPENBLAS_NUM_THREADS": "2"}) as daemon:
        tasks = Path(f"/proc/{daemon.child.pid}/task")
        names = Counter(path.read_text().strip() for path in tasks.glob("*/comm"))
    assert (
        sum(n for name, n in names.items() if not name.startswith("ZMQ")) == 3
    )  # Ticks, log, web.


def test_a_busy_proxy_stops_when_told():
    with (
        Daemon(quotes := free_endpoint()) as daemon,
        Process("replay", "heston", "--quotes", quotes, "--flat-out"),
    ):
        for _ in range(3):
            merged = free_endpoint()
            with (
                Process("proxy", "--shard", daemon.publish, "--publish", merged) as proxy,
                Subscriber(merged) as out,
            ):
                assert all(out.receive(PATIENCE) for _ in range(50))
                proxy.child.terminate()
                assert proxy.child.wait(5) == 0


@pytest.mark.parametrize("proxied", [False, True])
def test_a_key_that_is_allowed_later_gets_in_and_is_told_meanwhile(tmp_path, caplog, proxied):
    for name in ("daemon", "desk"):
        ngarch("keygen", tmp_path / name)
    (allowed := tmp_path / "allowed").mkdir()
    keys = {"key": tmp_path / "desk.key_secret", "server_key": tmp_path / "daemon.key"}
    flags = ALWAYS, f"--key={tmp_path}/daemon.key_secret", f"--allow={allowed}"
    with Daemon(free_endpoint(), *flags) as daemon, ExitStack() as stack:
        if proxied:
            own = (f"--{name.replace('_', '-')}={path}" for name, path in keys.items())
            flags = "--shard", daemon.publish, "--publish", (merged := free_endpoint()), *own
            stack.enter_context(Process("proxy", *flags)).says("handshake was refused")
            out = stack.enter_context(Subscriber(merged, kinds=["heartbeat"]))
        else:
            out = stack.enter_context(Subscriber(daemon.publish, kinds=["heartbeat"], **keys))
            until(lambda: out.receive(0.05) is None and "handshake was refused" in caplog.text)
        (allowed / "desk.key").write_text((tmp_path / "desk.key").read_text())
        daemon.child.send_signal(signal.SIGHUP)
        assert out.receive(PATIENCE)


def test_every_one_of_many_named_symbols_is_subscribed_to(new_socket):
    server = new_socket(zmq.XPUB)
    with Subscriber(endpoint := free_endpoint(), symbols=[f"S{n}" for n in range(1500)]):
        server.bind(endpoint)
        for _ in range(3000):
            assert server.poll(1000 * PATIENCE)
            server.recv()


def test_a_name_is_looked_up_apart_and_may_have_only_an_ipv6_address(new_socket, monkeypatch):
    server, (held, release), real = new_socket(zmq.XPUB), os.pipe(), socket.getaddrinfo
    server.ipv6 = True
    try:
        port = server.bind_to_random_port("tcp://[::1]")
    except zmq.ZMQError:
        pytest.skip("this machine has no IPv6 loopback")

    def slowly(host, *arguments, **options):
        os.read(held, 1)
        return real({"six.test": "::1"}[host], *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", slowly)
    with Subscriber(f"tcp://six.test:{port}") as out:
        assert out.receive(0.05) is None
        os.close(release)
        until(lambda: out.receive(0.01) or server.poll(0))
    os.close(held)


def test_a_late_subscriber_gets_each_kind_that_nobody_had_asked_for():
    with Feed() as feed, Daemon(feed.endpoint, "--calendar", "24/7") as daemon:
        feed.await_subscriptions()
        feed.send(message := market())
        until(lambda: daemon.ticks("fitted"))
        got = {}
        for kind in ("surface", "greeks", "smile", "prices"):
            with Subscriber(daemon.publish, kinds=[kind]) as late:
                got[kind] = next_message(late, kind, seq=1)
    contracts = (got["greeks"][name] for name in ("expiry_ns", "strike", "is_call"))
    np.testing.assert_allclose(
        Surface(got["surface"]).price(*contracts), got["prices"]["fair"], atol=1e-5
    )
    assert (np.sign(got["greeks"]["fair_delta"]) == np.where(message["is_call"], 1, -1)).all()
    assert (got["smile"]["bid_vol"] < got["smile"]["fair_vol"]).all()


def test_parts_share_the_symbols_out():
    symbols = [*(f"S{number}" for number in range(12)), 'A"\\B']
    with (
        Feed() as feed,
        Daemon(feed.endpoint, "--part", "0/2") as first,
        Daemon(feed.endpoint, "--part", "1/2") as second,
    ):
        feed.await_subscriptions(2)
        for symbol in symbols:
            feed.send(market(), symbol)
        until(lambda: first.ticks("fitted") + second.ticks("fitted") == len(symbols))
        served = [
            [s.labels["symbol"] for s in each.samples() if s.name == "ngarch_fit_quotes_used"]
            for each in (first, second)
        ]
    assert all(served)
    assert sorted(served[0] + served[1]) == sorted(symbols)
    assert "I from 0" in ngarch("serve", "--check", "--part", "2/2", status=1).stderr
