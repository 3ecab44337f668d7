"""Settings, checkpoints and logs, without a process."""

import threading
from unittest.mock import Mock

import msgpack
import pytest
import structlog

from ngarch.daemon._conventions.timeline import Window
from ngarch.daemon._desk.page.market import Market
from ngarch.daemon._engine.solver.calibrator import WarmStart
from ngarch.daemon._engine.tick.memory import Inferred, Memory
from ngarch.daemon._service import checkpoint, logs
from ngarch.daemon._service.settings import Settings, read_settings, unused_variables
from ngarch.surrogate import InputError
from tests.support import NOW, PARAMS, ROOT, fit_of, market

FIRST_VERSION = ROOT / "tests/data/v1/checkpoint.json"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_beat_variables_and_variables_the_file(tmp_path, monkeypatch, encoding):
    text = 'pull = 1\r\nmin_steps = 1\r\nmin_delta = 0.1\r\ncheckpoint = "state.json"\r\n'
    (path := tmp_path / "ngarch.toml").write_bytes(text.encode(encoding))
    for name, value in {
        "PULL": "2",
        "MIN_STEPS": "2",
        "SYMBOLS": "A, B",
        "SERVICE_HOST": "x",
    }.items():
        monkeypatch.setenv(f"NGARCH_{name}", value)
    settings = read_settings(path, {"pull": "3"})
    assert (settings.pull, settings.min_steps, settings.min_delta) == (3, 2, 0.1)
    assert (settings.symbols, settings.checkpoint) == (("A", "B"), tmp_path / "state.json")
    assert "NGARCH_SERVICE_HOST" in unused_variables()


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("calender = 'XNYS'", "unknown key 'calender'; did you mean calendar"),
        ("[serve]\npull = 1", "unknown key 'serve'"),
        ("pull = -1", "pull = -1"),
        ("pull = true", "pull cannot be"),
        ("metrics = '9464'", "HOST:PORT"),
        ("symbols = ['A/B']", "a symbol is"),
        ("quotes = '127.0.0.1:5555'", "give tcp://HOST:PORT"),
        ("publish = 'tcp://127.0.0.1:5555'", "quotes and publish are both"),
        ("checkpoint = 'no/state.json'", "a folder that exists"),
        ("min_steps = 600", "above max_steps"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, named):
    (path := tmp_path / "ngarch.toml").write_text(text)
    with pytest.raises(InputError, match=named):
        read_settings(path, {})


def test_a_misspelt_variable_is_refused(monkeypatch):
    monkeypatch.setenv("NGARCH_QUOTE", "x")
    with pytest.raises(InputError, match="NGARCH_QUOTE; did you mean quotes"):
        read_settings(None, {})


def test_every_setting_is_in_the_manual():
    manual = (ROOT / "docs/settings.md").read_text()
    assert [
        key
        for key in Settings.model_fields
        if f"`{key}`" not in manual and f"`[{key}." not in manual
    ] == []


def test_a_checkpoint_of_version_1_still_opens(tmp_path):
    memories = checkpoint.read(FIRST_VERSION)
    assert memories == {"SPX": Memory(WarmStart(PARAMS, 1e-6, NOW))}
    checkpoint.write(tmp_path / "again", memories)
    assert checkpoint.read(tmp_path / "again") == memories


def test_a_checkpoint_of_version_2_still_opens():
    start = WarmStart(PARAMS, 1e-6, NOW, event_move=0.05, surrogate="0123456789abcdef")
    memories = checkpoint.read(ROOT / "tests/data/v2/checkpoint.json")
    assert memories == {"XYZ": (start, Inferred("american"))}


def test_a_checkpoint_of_version_3_still_opens():
    start = WarmStart(PARAMS, 1e-6, NOW, event_move=0.05, surrogate="0123456789abcdef")
    inferred = Inferred("american", ((NOW + 10**15, 0.5),), (NOW + 2 * 10**15,), 0.002)
    assert checkpoint.read(ROOT / "tests/data/v3/checkpoint.json") == {"XYZ": (start, inferred)}


def test_a_checkpoint_of_version_4_still_opens():
    start = WarmStart(PARAMS, 1e-6, NOW, event_move=0.05, surrogate="0123456789abcdef")
    dates = ((NOW + 10**15, 0.5),), (NOW + 2 * 10**15,)
    inferred = Inferred("american", *dates, 0.002, Window(10**14, 0), Window(0, 2 * 10**14))
    assert checkpoint.read(ROOT / "tests/data/v4/checkpoint.json") == {"XYZ": (start, inferred)}


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [("0.75", "0.76", "damaged"), ("}}", "", "damaged"), ('"version": 1', '"version": 9', "newer")],
)
def test_a_bad_checkpoint_is_named(tmp_path, old, new, named):
    (path := tmp_path / "state").write_text(FIRST_VERSION.read_text().replace(old, new))
    with pytest.raises(InputError, match=named):
        checkpoint.read(path)


def test_any_failure_to_save_is_reported_and_saving_goes_on(tmp_path):
    memories = checkpoint.read(FIRST_VERSION)
    remember = Mock(side_effect=[MemoryError(), memories])
    failures = []
    writer = checkpoint.Writer(remember, failures.append)
    for _ in range(3):  # The third has nothing new to save.
        writer.finish(tmp_path / "state", fits=1, seconds=60)
    assert [type(each) for each in failures] == [MemoryError]
    assert checkpoint.read(tmp_path / "state") == memories


def test_a_last_checkpoint_that_outlasts_the_stop_is_reported(tmp_path):
    release = threading.Event()
    failures = []
    writer = checkpoint.Writer(lambda: release.wait() and {}, failures.append)
    writer.finish(tmp_path / "state", fits=1, seconds=0.01)
    assert [type(each) for each in failures] == [TimeoutError]
    release.set()


def test_a_flood_of_one_event_is_counted_and_hides_no_other(monkeypatch):
    limit, passed = logs.RateLimit(), []
    for now, cause in [*[(0, "a")] * 100, (1, "b"), (11, "a")]:
        monkeypatch.setattr(logs.time, "monotonic", lambda now=now: now)
        try:
            passed.append(limit(None, "warning", {"event": "refused", "cause": cause}))
        except structlog.DropEvent:
            continue
    assert [event["cause"] for event in passed] == [*"a" * 10, "b", "a"]
    assert passed[-1]["suppressed"] == 90


def test_the_page_trusts_no_price_from_before_a_silence():
    page, fit = Market(), fit_of(market(), calendar="24/7").message | {"run": "a"}

    def status_after(name, message, now):
        page.take(name, msgpack.packb(message), now)
        return page.rows(now)[0].status

    assert status_after(b"fit/X/", fit, 0.0) == "ok"
    assert status_after(b"heartbeat/a/", {"run": "a"}, 2.0) == "ok"
    assert page.rows(6.0)[0].status == "down"
    assert status_after(b"heartbeat/a/", {"run": "a"}, 7.0) == "down"
    assert status_after(b"fit/X/", fit, 8.0) == "ok"
    page.take(b"heartbeat/a/", msgpack.packb({"run": "a"}), 1e6)
    page.sample(1e6)
    assert page.rows(1e6) == []


def test_the_page_hears_two_daemons_of_one_name():
    page = Market()
    for run in "ab":
        page.take(b"heartbeat/main/", msgpack.packb({"run": run}), 0.0)
    page.sample(0.0)
    assert page.daemons(0.0) == 2
