"""The manual's own snippets and commands, run as written but on free ports."""

import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from collections import defaultdict
from contextlib import ExitStack

import pandas as pd
import pytest

from ngarch.surrogate._pricing.surrogate import SHIPPED
from tests.processes import (
    PATIENCE,
    Daemon,
    Feed,
    Process,
    free_endpoint,
    free_port,
    json_lines,
    ngarch,
    until,
)
from tests.support import COLUMNS, DAY, NOW, ROOT, market

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def run(code, **endpoints):
    for port, endpoint in endpoints.items():
        code = code.replace(f"tcp://127.0.0.1:{port[1:]}", endpoint)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


def commands(page, number):
    """The arguments of each `ngarch` command in a page's shell block, with free ports."""
    text = blocks(ROOT / "docs" / page, "sh")[number].replace("\\\n", " ").replace("&", "\n")
    ports = defaultdict(free_port)
    text = re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda port: str(ports[port[0]]), text)
    lines = (shlex.split(line, comments=True) for line in text.splitlines())
    return [words[1:] for words in lines if words[:1] == ["ngarch"]]


@pytest.fixture(autouse=True)
def _beside_a_chain(tmp_path, monkeypatch):
    message = market(days=(11, 25, 88))
    frame = pd.DataFrame({name: message[name] for name in COLUMNS})
    frame.assign(ts_ns=NOW, spot=100, symbol="XYZ").to_csv(tmp_path / "chain.csv", index=False)
    monkeypatch.chdir(tmp_path)


@pytest.mark.process
@pytest.mark.parametrize(
    "code",
    [
        pytest.param(code, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, code in enumerate(blocks(page, "python"))
        if "tcp://" not in code and page.stem != "risk"
    ],
)
def test_a_snippet_with_no_socket_prints_something(code):
    assert re.search(r"\d\.\d", run(code))


@pytest.mark.process
def test_the_worked_page_from_a_chain_to_a_history(tmp_path):
    (tmp_path / "days").mkdir()
    for day in range(3):
        frame = pd.read_csv("chain.csv")
        frame[["ts_ns", "expiry_ns"]] += day * DAY
        frame.to_csv(f"days/{day}.csv", index=False)
    checks = """
        assert np.allclose(greeks.fair_delta, book.delta, atol=1e-4)
        assert abs(gains[2, 1]) < 1e-9 < gains[2, 2]
        assert abs(call.mean() / surface.price("60d", strike, "call") - 1) < 0.05
        assert 0 < knocked_out.mean() < call.mean()
        assert len(rows) == 3 and all(0.1 < vol < 0.4 and skew > 0 for _, vol, skew in rows)
    """
    page = blocks(ROOT / "docs/risk.md", "python")
    assert "skew_25_delta" in run("".join(page) + textwrap.dedent(checks))


@pytest.mark.process
def test_the_guide():
    guide, quotes = ROOT / "docs/guide.md", free_endpoint()
    fit, _, replay, watch = commands("guide.md", 0) + commands("guide.md", 1)
    assert "UTC: ok" in ngarch(*fit).stdout
    with Daemon(quotes, "--stale-seconds", 600) as daemon:
        ngarch(*replay, "--quotes", quotes)
        assert " XYZ #1 ok " in ngarch(*watch, "--publish", daemon.publish).stdout
        assert run(blocks(guide, "python")[-1], _5556=daemon.publish).startswith("ok 100.0")


@pytest.mark.process
def test_the_publisher_feeds_the_subscriber():
    subscribe, publish = (c for c in blocks(ROOT / "docs/python.md", "python") if "tcp://" in c)
    with Daemon(quotes := free_endpoint()) as daemon:
        code = subscribe.replace("tcp://127.0.0.1:5556", daemon.publish)
        with Process(code, command=(sys.executable, "-u", "-c")) as subscriber:
            run(publish, _5555=quotes)
            assert until(
                lambda: subscriber.stdout.endswith("\n") and subscriber.stdout, PATIENCE
            ).startswith("XYZ degraded")


@pytest.mark.process
def test_the_commands_for_files(tmp_path):
    summary, folder, day, replay = commands("files.md", 0)
    (tmp_path / "chains").mkdir()
    shutil.copy("chain.csv", "chains")
    pd.read_csv("chain.csv").to_csv("day.csv.gz", index=False)
    assert "UTC: ok" in ngarch(*summary).stdout
    assert [fit["status"] for fit in json_lines(ngarch(*folder).stdout)] == ["ok"]
    ngarch(*day)
    assert [len(pd.read_csv(name)) for name in ("prices.csv", "history.csv")] == [90, 1]

    (history,) = commands("files.md", 1)
    ngarch(*history)
    assert len(pd.read_parquet("grid.parquet")) == 42

    record, fit = commands("files.md", 2)
    with Process(*record) as recorder:
        ngarch(*replay, *record[-2:])
        until(lambda: (tmp_path / "day.ngr").stat().st_size > 1000)
        recorder.child.terminate()
        recorder.finish()
    assert [fit["symbol"] for fit in json_lines(ngarch(*fit).stdout)] == ["XYZ"]


@pytest.mark.process
def test_the_commands_for_keys():
    *keygens, replay, serve, watch = commands("operations.md", 2)
    for keygen in keygens:
        ngarch(*keygen)
    with (
        Process(*replay, "--quotes", quotes := free_endpoint()),
        Daemon(quotes, *serve[1:]) as daemon,
    ):
        assert " HESTON " in ngarch(*watch, "--publish", daemon.publish, "--count", 1).stdout


@pytest.mark.process
def test_the_commands_for_shards():
    *serves, proxy = commands("operations.md", 3)
    with Feed() as feed, ExitStack() as running:
        for serve in serves:
            running.enter_context(Process(*serve, "--quotes", feed.endpoint))
        running.enter_context(Process(*proxy, "--publish", merged := free_endpoint()))
        feed.await_subscriptions(2)
        for symbol in ("A", "D"):  # One for each part.
            feed.send(market(), symbol)
        for symbol in ("A", "D"):
            watch = "watch", "--publish", merged, "--symbol", symbol, "--count", 1
            assert f" {symbol} #1 ok " in ngarch(*watch).stdout


@pytest.mark.process
def test_the_commands_for_surrogates(tmp_path):
    """The build takes minutes, so it is only planned, and a shipped file stands in for its own."""
    info, build, serve, price = commands("surrogates.md", 0)
    assert "persistence" in ngarch(*info).stdout
    ngarch(*build, "--dry-run")
    shutil.copy(SHIPPED["wide"], "crypto.ngs")
    assert "crypto.ngs" in ngarch(*serve, "--check").stdout
    assert len(ngarch(*price).stdout.splitlines()) >= 10


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
            anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            if not path.exists() or (anchor and anchor not in anchors):
                broken.append((page.name, target, anchor))
    assert broken == []
