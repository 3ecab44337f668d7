import csv
import json
import shutil
import sys

import numpy as np
import psutil
import pytest

from ngarch.surrogate import InputError, load, reference_price
from ngarch.surrogate._pricing.recipe import read_recipe
from tests.processes import Process, free_port, has_ended, json_lines, ngarch, refusal, until
from tests.support import PARAMS, ROOT, implied_vol

SMALL = ROOT / "tests/data/small.toml"
MODEL = [f"--{name}={value}" for name, value in PARAMS._asdict().items()]


def edited(tmp_path, old, new):
    assert old in SMALL.read_text()
    (path := tmp_path / "recipe.toml").write_text(SMALL.read_text().replace(old, new))
    return path


@pytest.fixture
def solved(tmp_path, small_surrogate):
    """Flags for a build whose solves are already done."""
    work = shutil.copytree(small_surrogate.parent / "work", tmp_path / "work")
    return "--work", work, "-o", tmp_path / "out.ngs"


@pytest.mark.parametrize("reduction", ["train", "hierarchical"])
def test_either_reduction_prices_and_fits(solved, reduction):
    ngarch("build", SMALL, *solved, "--reduction", reduction)
    described = json.loads(ngarch("info", solved[-1], "--json").stdout)
    assert described["recipe"]["reduction"] == reduction
    assert 0 < described["accuracy"]["rms_bp"] < 3

    grid = {"steps": np.array([3, 21, 60]), "strike": np.array([0.99, 0.93, 0.9])}
    ours, exact = (
        implied_vol(price(PARAMS, **grid, forward=1, is_call=False), **grid)
        for price in (load(solved[-1]).price, reference_price)
    )
    np.testing.assert_allclose(ours, exact, atol=5e-4)
    (fit,) = json_lines(
        ngarch("fit", "heston", "--ticks=1", "--json", "--surrogate", solved[-1]).stdout
    )
    assert fit["surrogate"] == described["id"]
    assert fit["rmse_vol"] < 0.02


def test_a_killed_build_resumes_to_the_same_bytes(tmp_path, small_surrogate):
    output, work = tmp_path / "out.ngs", tmp_path / "out.ngs.work"
    with Process("build", SMALL, "-o", output, "--jobs=1") as first:
        until(lambda: len(list(work.glob("*.npz"))) >= 5)
        workers = psutil.Process(first.child.pid).children()
    until(lambda: all(map(has_ended, workers)))
    assert not output.exists()
    damaged, *sound = work.glob("*.npz")
    damaged.write_bytes(damaged.read_bytes()[:-50])
    assert f"resuming: {len(sound)} of 46" in ngarch("build", SMALL, "-o", output).stderr
    assert output.read_bytes() == small_surrogate.read_bytes()
    assert not work.exists()


def test_a_cluster_survives_a_killed_worker(tmp_path, small_surrogate):
    address, work = f"tcp://127.0.0.1:{free_port()}", tmp_path / "work"
    local = ("--no-dashboard", "--dashboard-address=127.0.0.1:0")

    def dask(role, *flags):
        command = (sys.executable, "-m", f"distributed.cli.dask_{role}")
        return Process(
            *flags, *local, command=command, env={"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
        )

    worker = ("worker", address, "--host=127.0.0.1", "--no-nanny", "--nthreads=1")
    with dask("scheduler", "--host", address), dask(*worker) as doomed, dask(*worker) as survivor:
        doomed.says("Registered to")
        survivor.says("Registered to")
        output = tmp_path / "out.ngs"
        with Process("build", SMALL, "-o", output, "--work", work, "--scheduler", address) as build:
            until(lambda: len(list(work.glob("*.npz"))) >= 4)
            doomed.kill()
            assert len(list(work.glob("*.npz"))) < 46
            build.finish()
    assert output.read_bytes() == small_surrogate.read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [("h0 = 6", "h0 = 2", "h0 needs more nodes than 2"), ("1e-4", "3e-2", "lower the tolerance")],
)
def test_a_missed_target_names_the_cause(tmp_path, solved, old, new, advice):
    assert advice in refusal("build", edited(tmp_path, old, new), *solved)
    assert not solved[-1].exists()


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("[0.18, 0.28]", "[0.18, 0.98]", "invalid models"),
        ("[5e-5, 3e-4]", "[3e-4, 5e-5]", "domain.h0 must run from low to high"),
        ("[1e-6, 4e-6]", "[0, 4e-6]", "domain.beta0 must be positive"),
        ("[1, 64]", "[5, 64]", "domain.steps"),
        ("d = 12", "d = 1", "nodes.d = 1"),
        ("d = 12", "", "nodes.d is missing"),
        ("tolerance", "tolerence", "unknown key 'tolerence'"),
        ("1e-4", "nan", "tolerance"),
        ("[target]", "[target", "not valid TOML"),
    ],
)
def test_a_bad_recipe_is_named(tmp_path, old, new, named):
    with pytest.raises(InputError, match=named):
        read_recipe(str(edited(tmp_path, old, new)))


@pytest.mark.build
def test_a_dry_run_estimates_and_writes_nothing(tmp_path):
    assert "GB of memory" in ngarch("build", "crypto", "--dry-run", "-o", tmp_path / "x").stderr
    assert not list(tmp_path.iterdir())


def test_price_agrees_between_surrogate_and_reference():
    grid = "price", *MODEL, "--steps=10,60", "--strike=90:110:5", "--forward=100"
    fast = list(csv.DictReader(ngarch(*grid).stdout.splitlines()))
    exact = json_lines(ngarch(*grid, "--reference", "--json").stdout)
    assert len(fast) == 10
    for ours, theirs in zip(fast, exact, strict=True):
        assert float(ours["call"]) == pytest.approx(theirs["call"], abs=1e-3)
        assert theirs["call"] - theirs["put"] == pytest.approx(100 - theirs["strike"])
    assert "'9:1:1' is not" in refusal(*grid, "--strike=9:1:1")


@pytest.mark.build
def test_a_lost_scheduler_is_one_line_of_error(tmp_path):
    address, work = f"tcp://127.0.0.1:{free_port()}", tmp_path / "work"
    flags = "--host", address, "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    with Process("scheduler", *flags, command=(sys.executable, "-m", "dask")) as scheduler:
        scheduler.says("Scheduler at")
        with Process(
            "build", SMALL, "-o", tmp_path / "out", "--work", work, "--scheduler", address
        ) as build:
            scheduler.says("Receive client connection")
            until(
                lambda: build.child.poll() is not None or "Starting established" in scheduler.stderr
            )
            scheduler.kill()
            assert build.child.wait(120) == 1
            assert "Traceback" not in build.stderr
            assert address in build.stderr.splitlines()[-1]
