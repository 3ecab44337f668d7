"""The container is read-only, so the Dockerfile must compile every kernel that a command needs.

numba names each entry of the cache that it reads or writes. Comparing those names needs no engine
for containers, and no second compilation.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.processes import Process, http_get, ngarch, until
from tests.support import PARAMS, ROOT

TRACED = {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}


def kernels_in(trace):
    return set(re.findall(r"data (?:loaded from|saved to) '.*?([^/']+/[^/']+)\.nbc'", trace))


def kernels_of_the_image():
    """Runs the Dockerfile's own commands, on this processor and with the tests' own cache."""
    lines = (ROOT / "deploy/container/Dockerfile").read_text().replace("\\\n", "").splitlines()
    (line,) = (each for each in lines if each.startswith("RUN") and "NGARCH_CACHE_DIR" in each)
    choose_processor, *commands, _chmod = line.split("&&")
    assert "NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=;" in choose_processor
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    shell = ["sh", "-c", "&&".join(commands)]
    return kernels_in(subprocess.check_output(shell, env=os.environ | TRACED | path, text=True))


def trace_of_the_demo():
    """The demo runs the daemon, the replay of three kinds of market, the view and the page."""
    with Process("demo", env=TRACED) as demo:
        demo.says("the page is at")
        url = re.search(r"the page is at (\S+)", demo.stderr)[1]
        try:
            until(lambda: '"at_the_money"' in http_get(f"{url}api/symbol?name=STOCK")[1])
        finally:
            demo.child.send_signal(signal.SIGHUP)
        return demo.finish()


@pytest.mark.process
def test_no_command_needs_a_kernel_that_the_image_lacks(tmp_path, monkeypatch, small_surrogate):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(small_surrogate.parent / "work", "work")
    recipe = ROOT / "tests/data/small.toml"
    model = [f"--{name}={value}" for name, value in PARAMS._asdict().items()]
    outputs = "--prices=prices.csv", "--grid=grid.csv", "--report=report.html"
    commands = [
        ("build", recipe, "--work=work", "-o", "train.ngs"),
        ("build", recipe, "--work=work", "-o", "tree.ngs", "--reduction=hierarchical"),
        ("fit", "heston", "--scenario=stock", "--ticks=2", "--surrogate=tree.ngs", *outputs),
        ("price", *model, "--forward=100", "--steps=10,60", "--strike=90:110:5", "--reference"),
    ]
    traces = [ngarch(*command, env=TRACED).stdout for command in commands] + [trace_of_the_demo()]
    needed = [kernels_in(trace) for trace in traces]
    assert all(needed)
    assert set.union(*needed) - kernels_of_the_image() == set()
