"""The commands as a user runs them."""

import csv
import json
import re
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from rich.console import Console

from ngarch.daemon import Event
from ngarch.daemon._desk.terminal.screen import Screen
from tests.processes import (
    COMMAND,
    Daemon,
    Process,
    free_endpoint,
    has_ended,
    json_lines,
    next_message,
    ngarch,
    refusal,
    until,
)
from tests.support import ROOT, make_engine, market, pack, shared

MINUTES = "chains/spx_2018-01-05_datashop_1min.csv.gz"
HOSTILE = "=1+<img src=x>[red]"


def fitted_errors(fits):
    return [fit["rmse_vol"] for fit in fits if fit["status"] in ("ok", "degraded")]


@pytest.mark.process
def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "ngarch.daemon", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert {"serve", "replay", "paper"} <= set(done.stdout.split())
    assert not re.search(r"\| +(numpy|numba|zmq|matplotlib)$", done.stderr, re.MULTILINE)


@pytest.mark.process
def test_the_demo_shows_fits():
    lines = ngarch("demo", "--ticks", 5, command=COMMAND).stdout.splitlines()
    assert "13:30:04 HESTON" in lines[-1]
    assert " ok " in lines[-1]


@pytest.mark.process
def test_a_heston_day_plays_through_the_daemon_to_watch():
    quotes = free_endpoint()
    with Daemon(quotes) as daemon, Process("watch", "--json", "--publish", daemon.publish) as watch:
        ngarch(
            "replay", "heston", "--quotes", quotes, "--ticks=150", "--feed=updates", "--speed=20"
        )
        until(lambda: '"quote_seq": 150' in watch.stdout)
        assert {fit["status"] for fit in json_lines(watch.stdout.rpartition("\n")[0])} == {"ok"}
        assert daemon.metric("ngarch_tick_seconds_count") == daemon.ticks("fitted") > 0
        assert (
            daemon.metric("ngarch_tick_seconds_sum")
            > daemon.metric("ngarch_stage_seconds_sum", stage="fit")
            > 0
        )
        assert daemon.ticks("fitted") + daemon.ticks("skipped") == 150
        assert daemon.metric("ngarch_fit_rmse_vol", symbol="HESTON") < 0.003


@pytest.mark.process
def test_a_one_tick_replay_arrives_though_it_exits_at_once():
    quotes = free_endpoint()
    with Daemon(quotes) as daemon, daemon.subscriber() as feed:
        ngarch("replay", "heston", "--quotes", quotes, "--ticks=1", "--flat-out", command=COMMAND)
        assert next_message(feed)["quote_seq"] == 1


def test_the_real_minute_day_offline():
    errors = fitted_errors(json_lines(ngarch("fit", shared(MINUTES), "--json").stdout))
    assert len(errors) >= 385
    assert np.median(errors) <= 0.0025


@pytest.mark.process
def test_the_real_minute_day_over_the_sockets():
    path, quotes, fits = shared(MINUTES), free_endpoint(), []
    with (
        Daemon(quotes) as daemon,
        daemon.subscriber() as feed,
        Process("replay", path, "--quotes", quotes),
    ):
        while not fits or fits[-1]["quote_seq"] < 405:
            fits.append(next_message(feed))
    assert len(fitted_errors(fits)) >= 385
    assert np.median(fitted_errors(fits)) <= 0.0025


@pytest.mark.process
def test_a_recording_fits_as_the_day_did_every_time(tmp_path):
    quotes, path, day = (
        free_endpoint(),
        tmp_path / "day.ngr",
        ("heston", "--ticks=30", "--symbol=A", "--symbol=B"),
    )
    with Process("record", path, "--quotes", quotes, "--count=60") as recorder:
        ngarch("replay", *day, "--quotes", quotes, "--flat-out")
        recorder.finish()
    runs = [json_lines(ngarch("fit", *source, "--json").stdout) for source in (day, [path])]
    runs.append(json_lines(ngarch("fit", path, "--json", command=COMMAND).stdout))
    direct, *replayed = ([fit | {"fit_seconds": 0} for fit in run] for run in runs)
    assert len(direct) == 60
    assert replayed == [direct, direct]


def test_fit_writes_sheets_and_a_report_in_which_text_stays_text(tmp_path):
    message, source = market(), tmp_path / "<b>.csv"
    message["bid"][40] = 99
    columns = (message[name].tolist() for name in ("expiry_ns", "strike", "is_call", "bid", "ask"))
    lines = [
        f"{HOSTILE},{message['ts_ns'] + i},{e},{k},{c},{b},{a}"
        for e, k, c, b, a in zip(*columns, strict=True)
        for i in (0, 10**9)
    ]
    source.write_text("\n".join(["symbol,time,expiry,strike,is_call,bid,ask", *lines]))
    prices, history, report = (tmp_path / name for name in ("p.csv", "h.csv", "r.html"))
    summary = ngarch(
        "fit",
        source,
        "--calendar=24/7",
        "--prices",
        prices,
        "--history",
        history,
        "--report",
        report,
    ).stdout
    assert HOSTILE in summary
    assert "2 snapshots: 2 ok" in summary

    rows, fits = (list(csv.DictReader(path.read_text().splitlines())) for path in (prices, history))
    assert (len(rows), len(fits), rows[40]["quote"]) == (240, 2, "crossed")
    assert rows[0]["symbol"] == fits[0]["symbol"] == f"'{HOSTILE}"
    assert float(rows[7]["bid"]) < float(rows[7]["fair"]) < float(rows[7]["ask"])
    assert float(fits[1]["h0"]) == pytest.approx(1.2e-4, rel=0.01)
    page = report.read_text()
    assert page.count("<svg") == 4
    assert "the bid is above the ask" in page
    assert not re.search(r'<img|<b>|<script|href="[^#]', page)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (("fit", "missing.csv"), "missing.csv: No such file"),
        (("fit", "heston", "--pull=x"), "pull = 'x'"),
        (("fit", "heston", "--premium=coin"), "--premium is for files"),
        (("fit", "heston", "--ticks=1", "--min-steps=500"), "nothing could be fitted"),
        (("fit", __file__, "--prices", __file__), "a file of its own"),
        (("fit", ".", "--prices", "chain.csv"), "a file of its own"),
        (("fit", "heston", "--prices", "."), "Is a directory"),
        (("info", __file__), "not a surrogate file"),
        pytest.param(
            ("replay", "heston", "--quotes=nowhere"),
            "an endpoint looks like",
            marks=pytest.mark.process,
        ),
        pytest.param(
            ("serve", "--check", "--calendar=MARS"),
            "unknown calendar 'MARS'",
            marks=pytest.mark.process,
        ),
    ],
)
def test_mistakes_get_one_line(arguments, named):
    assert named in refusal(*arguments)


@pytest.mark.process
def test_a_terminated_fit_leaves_no_partial_file(tmp_path):
    with Process("fit", "heston", "--json", "--prices", tmp_path / "p.csv") as fit:
        until(lambda: fit.stdout)
        fit.child.terminate()
        fit.child.wait()
    assert not list(tmp_path.iterdir())


@pytest.mark.process
def test_the_next_fit_clears_away_what_a_killed_one_left(tmp_path):
    with Process("fit", "heston", "--json", "--prices", tmp_path / "p.csv") as fit:
        until(lambda: fit.stdout)
    assert [each.suffix for each in tmp_path.iterdir()] == [".partial"]
    ngarch("fit", "heston", "--ticks=1", "--prices", tmp_path / "p.csv")
    assert [each.name for each in tmp_path.iterdir()] == ["p.csv"]


def test_the_manuals_plain_layout_fits(tmp_path):
    example = re.search(r"```csv\n(.*?)```", (ROOT / "docs/files.md").read_text(), re.DOTALL)[1]
    (tmp_path / "plain.csv").write_text(example)
    assert json.loads(ngarch("fit", tmp_path / "plain.csv", "--json").stdout)["n_used"] == 3


def test_the_live_view_draws_parameters_smile_and_latency():
    screen, console = Screen(), Console(width=100, record=True)
    engine = make_engine(calendar="24/7")
    engine.accept(HOSTILE, pack(market()))
    answer = engine.answer(HOSTILE)
    for kind, message in (("fit", answer.fit_message()), ("smile", answer.smile_message())):
        screen.take(Event(kind, message, 0, False))
    console.print(screen.draw(100, 30))
    text = console.export_text()
    assert all(part in text for part in (HOSTILE, "0.00012", "ms p99", "30 days", "bid to ask"))
    assert len(re.findall("[\u2801-\u28ff]", text)) > 100


@pytest.mark.build
def test_the_paper_at_degree_3():
    from ngarch.replay._paper.tables import render

    result = json.loads(ngarch("paper", "--degree=3", "--json").stdout)
    assert 6.918e-5 / 2 < result["interpolant_mse"] < 6.918e-5 * 2  # The paper's figure.
    assert result["step_one"][-1]["mse"] == pytest.approx(result["interpolant_mse"])
    assert result["reduced"]["T1"]["bytes"] < result["reduced"]["Q3"]["bytes"] < 4**8 * 8
    assert result["calibration"]["reference"]["out_mean"] < 3e-4
    assert result["shipped"]["mse"] < 1e-10
    assert "(6.92e-5)" in "".join(render(result))


@pytest.mark.process
def test_a_closed_terminal_ends_the_demos_daemon():
    with Process("demo") as demo:
        until(lambda: " ok " in demo.stdout)
        (daemon,) = psutil.Process(demo.child.pid).children()
        demo.child.send_signal(signal.SIGHUP)
        until(lambda: has_ended(daemon), 10)
