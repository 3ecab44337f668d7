"""The manual's own snippets and commands, run as written but on free ports."""

import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest

from tests.processes import PATIENCE, Daemon, Process, free_endpoint, ngarch, until
from tests.support import COLUMNS, NOW, ROOT, market

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def run(code, **endpoints):
    for port, endpoint in endpoints.items():
        code = code.replace(f"tcp://127.0.0.1:{port[1:]}", endpoint)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(autouse=True)
def _beside_a_chain(tmp_path, monkeypatch):
    message = market(days=(11, 25, 88))
    frame = pd.DataFrame({name: message[name] for name in COLUMNS})
    frame.assign(ts_ns=NOW, spot=100, symbol="XYZ").to_csv(tmp_path / "chain.csv", index=False)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "code",
    [
        pytest.param(code, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, code in enumerate(blocks(page, "python"))
        if "tcp://" not in code
    ],
)
def test_a_snippet_with_no_socket_prints_something(code):
    assert re.search(r"\d\.\d", run(code))


def test_the_guide():
    guide, quotes = ROOT / "docs/guide.md", free_endpoint()
    fit, _, replay, watch = (
        shlex.split(line)[1:] for line in "".join(blocks(guide, "sh")).splitlines()
    )
    assert "UTC: ok" in ngarch(*fit).stdout
    with Daemon(quotes, "--stale-seconds", 600) as daemon:
        ngarch(*replay, "--quotes", quotes)
        assert " XYZ #1 ok " in ngarch(*watch, "--publish", daemon.publish).stdout
        assert run(blocks(guide, "python")[-1], _5556=daemon.publish).startswith("ok 100.0")


def test_the_publisher_feeds_the_subscriber():
    subscribe, publish = (c for c in blocks(ROOT / "docs/python.md", "python") if "tcp://" in c)
    with Daemon(quotes := free_endpoint()) as daemon:
        code = subscribe.replace("tcp://127.0.0.1:5556", daemon.publish)
        with Process(code, command=(sys.executable, "-u", "-c")) as subscriber:
            run(publish, _5555=quotes)
            assert until(
                lambda: subscriber.stdout.endswith("\n") and subscriber.stdout, PATIENCE
            ).startswith("XYZ degraded")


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
