"""Many days and symbols, on any number of workers."""

import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.processes import COMMAND, Process, free_port, json_lines, ngarch, refusal
from tests.support import COLUMNS, DAY, market

DAYS, SYMBOLS = (0, 1, 2), ("AAA", "BBB")
WITHOUT_NGARCH = "import sys; sys.modules['ngarch'] = None"
OLD_NGARCH = """
from importlib import metadata
version = metadata.version
metadata.version = lambda name: "0.1" if name == "ngarch" else version(name)
"""


def frame_of(day, symbols=SYMBOLS):
    message = market(days=(11, 25, 88, 200))
    frame = pd.DataFrame({name: message[name] for name in COLUMNS})
    frame["expiry_ns"] += day * DAY
    times = (message["ts_ns"] + day * DAY - minutes * 60 * 10**9 for minutes in (30, 0))
    return pd.concat(frame.assign(ts_ns=t, spot=100, symbol=s) for t in times for s in symbols)


@pytest.fixture
def folder(tmp_path):
    """The calls and the puts of each day are in files apart, whose names are not in order."""
    (chains := tmp_path / "chains").mkdir()
    for day in DAYS:
        for is_call, rows in frame_of(day).groupby("is_call"):
            rows.to_csv(chains / f"{is_call}-{9 - day}.csv", index=False)
    return chains


def results(folder, *flags, status=0):
    outputs = {name: folder.parent / f"{name}.csv" for name in ("prices", "grid")}
    named = [word for name, path in outputs.items() for word in (f"--{name}", path)]
    done = ngarch("fit", folder, "--json", *named, *flags, status=status)
    fits = [each | {"fit_seconds": 0} for each in json_lines(done.stdout)]
    return fits, [path.read_text() for path in outputs.values()], done.stderr


def dask(role, *flags, prelude=""):
    """Starts a scheduler or a worker on loopback, once some code has run in its process."""
    program = f"{prelude}\nfrom distributed.cli.dask_{role} import main; main()"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    return Process(*flags, *local, command=(sys.executable, "-c", program))


@pytest.mark.process
def test_workers_change_no_result_and_fits_come_in_order(folder):
    alone, address = results(folder, "--jobs", 1), f"tcp://127.0.0.1:{(port := free_port())}"
    assert [(fit["symbol"], fit["seq"]) for fit in alone[0]] == [
        (symbol, seq) for seq in range(1, 7) for symbol in SYMBOLS
    ]
    assert {fit["status"] for fit in alone[0]} == {"ok"}
    assert results(folder, "--jobs", 2) == alone
    with (
        dask("scheduler", "--port", port),
        Process("fit", folder, "--scheduler", address) as early,
    ):
        early.says("has no worker; waiting for one")
        with dask("worker", address, "--nthreads", 2, "--no-nanny"):
            assert "6 snapshots: 6 ok" in early.finish()
            assert results(folder, "--scheduler", address) == alone


@pytest.mark.process
@pytest.mark.parametrize(
    ("role", "prelude", "named"),
    [
        ("scheduler", WITHOUT_NGARCH, "cannot load ngarch"),
        ("worker", WITHOUT_NGARCH, "cannot load ngarch"),
        ("worker", OLD_NGARCH, "has ngarch 0.1"),
    ],
    ids=["scheduler", "worker", "old worker"],
)
def test_a_part_of_the_cluster_without_this_release_is_named(folder, role, prelude, named):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    preludes = {"scheduler": "", "worker": ""} | {role: prelude}
    with (
        dask("scheduler", "--port", port, prelude=preludes["scheduler"]),
        dask("worker", address, "--no-nanny", prelude=preludes["worker"]) as worker,
    ):
        worker.says("Registered to")
        line = refusal("fit", folder, "--scheduler", address)
    assert f"the dask {role} at" in line
    assert named in line


@pytest.mark.process
def test_a_script_with_no_main_guard_can_use_workers(folder):
    """It runs once, and may pass frames of a class of its own."""
    script = folder.parent / "script.py"
    script.write_text(
        "import pathlib, sys, pandas\n"
        "from ngarch.replay import fit\n"
        "class Chain(pandas.DataFrame): pass\n"
        "print('began')\n"
        "frames = [Chain(pandas.read_csv(each)) for each in pathlib.Path(sys.argv[1]).iterdir()]\n"
        "print(len(fit(sys.argv[1], jobs=2)), len(fit(frames, jobs=2)))\n"
    )
    with Process(script, folder, command=(sys.executable,)) as process:
        assert process.finish() == "began\n12 12\n"


def test_a_bad_file_or_day_is_named_and_the_rest_is_kept(folder):
    (folder / "broken.csv").write_text("nothing,of,use\n1,2,3\n")
    frame_of(3).assign(strike=-1.0).to_csv(folder / "wild.csv", index=False)
    fits, _, said = results(folder, status=3)
    assert len(fits) == 12
    for named in ("broken.csv: no header", "skipped AAA on 2025-06-05", "skipped: 3"):
        assert named in said


def test_a_bad_member_of_an_archive_and_a_last_day_with_no_fit_lose_nothing_else(folder):
    (folder / "0.csv").write_text("nothing,of,use\n1,2,3\n")
    (folder / "1.csv.gz").write_bytes(b"\x1f\x8b and no more of it")
    frame_of(3).assign(bid=0.0, ask=0.0).to_csv(folder / "empty.csv", index=False)
    archive = Path(shutil.make_archive(str(folder.parent / "all"), "zip", folder))
    fits, _, said = results(archive, status=3)
    assert sum(fit["status"] == "ok" for fit in fits) == 12
    for named in ("zip/0.csv: no header", "1.csv.gz: cannot", "2025-06-05: too few", "skipped: 3"):
        assert named in said


def test_swapped_bids_and_asks_name_the_flags_that_mend_them(tmp_path):
    swapped = frame_of(0).rename(columns={"bid": "ask", "ask": "bid"})
    swapped.to_csv(path := tmp_path / "chain.csv", index=False)
    assert "--column bid=" in ngarch("fit", path, status=1).stderr
    fits = ngarch("fit", path, "--json", "--column", "bid=ask", "--column", "ask=bid").stdout
    assert {fit["status"] for fit in json_lines(fits)} == {"ok"}


def test_the_grid_has_the_usual_points_and_says_which_are_extrapolated(folder):
    results(folder)
    grid = pd.read_csv(folder.parent / "grid.csv")
    assert list(grid) == "symbol time days delta strike vol forward extrapolated".split()  # noqa: SIM905
    one = grid[:42].set_index(["days", "delta"])
    assert (len(grid), one.index.is_unique) == (12 * 42, True)
    assert one["extrapolated"][[10, 365, 730]].all()
    assert not one["extrapolated"][30][[-0.25, 0.5]].any()
    at = one.loc[60, 0.25]
    s = at["vol"] * np.sqrt(60 / 365)
    assert np.log(at["forward"] / at["strike"]) / s + s / 2 == pytest.approx(-0.6745, abs=0.01)


def test_many_symbols_get_a_line_each(tmp_path):
    frame_of(0, "ABCDE").to_csv(path := tmp_path / "market.csv", index=False)
    lines = ngarch("fit", path).stdout.splitlines()
    assert [(line[0], line.split()[-1]) for line in lines] == [(name, "ok") for name in "ABCDE"]


@pytest.mark.process
def test_a_terminal_shows_progress(folder):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen([*COMMAND, "fit", folder], stderr=theirs, stdout=theirs, env=environment):
        os.close(theirs)
        shown = b""
        while b"snapshots" not in shown:
            shown += os.read(ours, 2**16)
    os.close(ours)
    assert b"fitting" in shown


@pytest.mark.process
def test_fitting_needs_nothing_that_windows_lacks_and_the_service_says_what_it_needs(folder):
    without = (
        "import os, signal, sys, sysconfig, subprocess, numba, scipy.special\n"
        "sysconfig.get_config_vars()\n"
        "sys.modules.update(dict.fromkeys(['fcntl', 'termios', 'resource', 'pwd', 'grp']))\n"
        "del sys.abiflags, os.sched_getaffinity, os.sysconf, signal.SIGHUP\n"
        "from ngarch.daemon._commands.main import main; main()"
    )
    for arguments in (["--help"], ["fit", folder, "--grid", folder.parent / "grid.csv"]):
        with Process(without, *arguments, command=(sys.executable, "-c")) as process:
            assert process.finish()
    for command in ("serve", "demo"):
        with Process(without, command, command=(sys.executable, "-c")) as process:
            assert process.child.wait() == 1
            assert process.stderr.startswith("error: the service needs Linux")
