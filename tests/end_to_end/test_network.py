"""Keys, and shards behind the proxy."""

import stat

import pytest

from ngarch.daemon import Subscriber
from ngarch.daemon._net.sockets import Network
from ngarch.daemon._options import Keys
from tests.processes import (
    Daemon,
    Feed,
    Process,
    free_endpoint,
    json_lines,
    next_message,
    ngarch,
    refusal,
)
from tests.support import market

pytestmark = pytest.mark.process

BASE = market()


def test_only_listed_keys_get_anything(tmp_path):
    for name in ("feed", "daemon", "desk", "stranger"):
        ngarch("keygen", tmp_path / name)
    assert stat.S_IMODE((tmp_path / "desk.key_secret").stat().st_mode) == 0o600
    assert "never overwritten" in refusal("keygen", tmp_path / "desk")

    def keys(own, server=None, allow=()):
        flags = [
            f"--key={tmp_path / own}.key_secret",
            *(f"--allow={tmp_path / name}.key" for name in allow),
        ]
        return [*flags, f"--server-key={tmp_path / server}.key"] if server else flags

    quotes = free_endpoint()
    with (
        Daemon(quotes, *keys("daemon", "feed", ["desk"])) as daemon,
        Subscriber(
            daemon.publish, key=tmp_path / "stranger.key_secret", server_key=tmp_path / "daemon.key"
        ) as stranger,
        Subscriber(daemon.publish) as keyless,
        Process(
            "record", tmp_path / "no.ngr", "--quotes", quotes, *keys("stranger", "feed")
        ) as shut_out,
        Process("replay", "heston", "--quotes", quotes, *keys("feed", allow=["daemon", "desk"])),
    ):
        shut_out.says("recording")
        watched = ngarch(
            "watch", "--json", "--count=5", "--publish", daemon.publish, *keys("desk", "daemon")
        )
        recorded = ngarch(
            "record", tmp_path / "yes.ngr", "--count=3", "--quotes", quotes, *keys("desk", "feed")
        )
        assert len(json_lines(watched.stdout)) == 5
        assert "recorded 3" in recorded.stderr
        assert stranger.receive(0) is keyless.receive(0) is None
        shut_out.child.terminate()
        shut_out.says("recorded 0 messages")


def test_a_key_alone_is_refused_rather_than_left_open(tmp_path):
    ngarch("keygen", tmp_path / "own")
    assert "together with allow" in refusal("serve", "--check", f"--key={tmp_path}/own.key_secret")


@pytest.mark.parametrize(
    ("endpoint", "exposed"),
    [
        ("tcp://*:1", True),
        ("tcp://0.0.0.0:1", True),
        ("tcp://eth0:1", True),
        ("tcp://127.0.0.1:1", False),
        ("tcp://[::1]:1", False),
        ("ipc:///x", False),
    ],
)
def test_which_binds_get_a_warning(endpoint, exposed):
    with Network(Keys()) as network:
        assert network.is_exposed(endpoint) == exposed


def test_two_shards_make_one_feed_and_outlive_each_other():
    merged, second = free_endpoint(), free_endpoint()
    patient = (
        "--stale-seconds=3600"  # Or a slow start of one shard lets the other's symbol go stale.
    )
    with (
        Feed() as feed,
        Daemon(feed.endpoint, "--symbol=A", "--name=a", patient) as a,
        Process("proxy", "--shard", a.publish, "--shard", second, "--publish", merged) as proxy,
        Subscriber(merged, kinds=["fit"]) as out,
    ):
        with Daemon(feed.endpoint, "--symbol=B", "--name=b", patient, publish=second):
            feed.await_subscriptions(2)
            for symbol in "AB":
                feed.send(BASE, symbol)
            assert {next_message(out)["symbol"] for _ in "AB"} == {"A", "B"}
            with Subscriber(merged, kinds=["fit"]) as late:
                assert {next_message(late)["symbol"] for _ in "AB"} == {"A", "B"}
        for symbol in "BA":
            feed.send(BASE | {"seq": 2}, symbol)
        assert next_message(out)["symbol"] == "A"
        assert a.ticks("received") == 2

        with Daemon(feed.endpoint, "--symbol=B", "--name=b", patient, publish=second):
            feed.await_subscriptions()
            feed.send(BASE | {"seq": 3}, "B")
            event = out.receive(60)
        assert (event.message["quote_seq"], event.restarted) == (3, True)
        proxy.child.terminate()
        proxy.finish()
