"""The 240-quote tick, compiled for a processor with AVX2 and nothing later."""

import os
import subprocess
import sys

from threadpoolctl import threadpool_limits

from ngarch.daemon._startup import prepare
from tests.benchmarks import markets, peers, tick


def times_faster():
    """Than QuantLib, in a process of its own."""
    target = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "", "OPENBLAS_CORETYPE": "Haswell"}
    return float(subprocess.check_output([sys.executable, "-m", __name__], env=os.environ | target))


if __name__ == "__main__":
    prepare(len)
    with threadpool_limits(1):
        ours, quantlib = peers.beside_quantlib(markets.heston(240, 2000), tick.measure)
    print(quantlib["median"] / ours["median"])
