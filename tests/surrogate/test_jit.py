import os
import subprocess
import sys

import pytest

from ngarch.surrogate._base.cache import runs_portable_kernels

pytestmark = pytest.mark.build

CALLEE = "from ngarch.surrogate._base.jit import kernel\n@kernel\ndef value(): return {}\n"
CALLER = (
    "from ngarch.surrogate._base.jit import kernel\n{}\n@kernel\ndef double(): return 2 * {}()\n"
)
MAIN = (
    "from ngarch.surrogate._base.jit import on_compile\nimport ngarch_caller\n"
    "with on_compile(lambda: print('compiled')): print(ngarch_caller.double())"
)
WITHOUT_AVX2 = """
from llvmlite import binding
features = binding.get_host_cpu_features()
features["avx2"] = False
binding.get_host_cpu_features = lambda: features
"""


@pytest.mark.parametrize(
    "naming",
    [("from ngarch_callee import value", "value"), ("import ngarch_callee", "ngarch_callee.value")],
)
def test_the_cache_follows_callees_and_survives_damage_and_no_folder(tmp_path, naming):
    def run(value, cache=tmp_path / "cache"):
        (tmp_path / "ngarch_callee.py").write_text(CALLEE.format(value))
        (tmp_path / "ngarch_caller.py").write_text(CALLER.format(*naming))
        env = os.environ | {
            "NGARCH_CACHE_DIR": str(cache),
            "NUMBA_CACHE_LOCATOR_CLASSES": "InTreeCacheLocator",
        }
        return subprocess.check_output([sys.executable, "-Bc", MAIN], cwd=tmp_path, env=env).split()

    assert run(1) == [b"compiled", b"2"]
    assert run(1) == [b"2"]
    assert run(4) == [b"compiled", b"8"]
    for path in tmp_path.glob("cache/**/*.nb?"):
        path.write_bytes(b"junk")
    assert run(4) == [b"compiled", b"8"]
    assert run(4, tmp_path / "ngarch_callee.py" / "not a folder") == [b"compiled", b"8"]


@pytest.mark.skipif(not runs_portable_kernels(), reason="this processor is not x86-64-v3")
def test_a_kernel_for_x86_64_v3_serves_every_processor_that_can_run_it(tmp_path):
    (tmp_path / "ngarch_caller.py").write_text(CALLER.format("", "(lambda: 1)"))

    def compiles(processor=None, prelude=""):
        env = os.environ | {"NGARCH_CACHE_DIR": str(tmp_path / "cache")}
        if processor:
            env |= {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": ""}
        command = [sys.executable, "-Bc", prelude + MAIN]
        said = subprocess.check_output(command, cwd=tmp_path, env=env).split()
        assert said[-1] == b"2"
        return b"compiled" in said

    assert compiles("x86-64-v3")
    assert not compiles()
    assert not compiles("haswell")
    assert compiles("nehalem", WITHOUT_AVX2)
