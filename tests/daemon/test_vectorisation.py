"""The hot loops are packed for every common server processor, and not only for this one."""

import json
import os
import platform
import re
import subprocess
import sys

import numba
import numpy as np
import pytest

from ngarch.daemon._engine.ageing import observation, present
from ngarch.daemon._engine.sample import volatilities
from ngarch.daemon._engine.solver import objective
from ngarch.daemon._engine.surface import evidence, valuation
from ngarch.daemon._engine.tick.signatures import late_kernels
from ngarch.daemon._startup import rehearse
from ngarch.surrogate._options import black
from tests.support import ROOT, shipped

ROW, TABLE = np.empty(1), np.empty((1, 1))
# Each kernel, arguments of its types, and how many of its loops over contracts do arithmetic.
KERNELS = {
    "time_values": (black.time_values, (ROW, ROW), 1),
    "implied_deviations": (black.implied_deviations, (ROW, ROW), 2),
    "invert": (observation._invert, (ROW,) * 4, 4),
    "revalue": (present._revalue, (TABLE, 1), 3),
    "measure": (volatilities._measure, (ROW, ROW, ROW, (ROW,) * 3), 2),
    "sensitivities": (valuation._sensitivities, (ROW, ROW, ROW, ROW, TABLE), 1),
    "places": (evidence._place, (ROW, 1.0, TABLE, np.empty(1, np.uint8)), 1),
    "readings": (evidence._read, (ROW, ROW, ROW, ROW, TABLE), 1),
    "mean_loss": (objective.mean_loss, (ROW, 1.0), 1),
    "normal_equations": (objective.normal_equations, (TABLE, True, TABLE), 3),
}


def packed_loops(kernel, arguments):
    """Compiles it, without running it, and counts the loops that work on four numbers or more."""
    signature = tuple(map(numba.typeof, arguments))
    kernel.compile(signature)
    blocks = re.split(r"\n(?=[\w.]+:)", kernel.inspect_llvm(signature))
    packed = r"= f(add|mul|div)[a-z ]* <(4|8|16) x (double|float)>"
    return sum(
        block.startswith("vector.body") and bool(re.search(packed, block)) for block in blocks
    )


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these processors are x86-64")
@pytest.mark.parametrize("processor", ["znver3", "znver4", "haswell", "skylake-avx512"])
@pytest.mark.build
def test_no_hot_loop_is_scalar(processor, tmp_path):
    target = {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": "", "NGARCH_CACHE_DIR": tmp_path}
    command = [sys.executable, "-m", "tests.daemon.test_vectorisation"]
    found = json.loads(subprocess.check_output(command, cwd=ROOT, env=os.environ | target))
    assert [name for name, (*_, loops) in KERNELS.items() if found[name] < loops] == []


def test_what_is_compiled_ahead_is_what_a_tick_calls():
    rehearse(shipped())
    for kernel, arguments in late_kernels(shipped()).items():
        assert tuple(map(numba.typeof, arguments)) in kernel.signatures


if __name__ == "__main__":
    print(json.dumps({name: packed_loops(*kernel[:2]) for name, kernel in KERNELS.items()}))
