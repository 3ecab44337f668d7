"""`estimate` beside the `arch` package. Alone: `python -m tests.benchmarks.returns`."""

import warnings
from time import process_time

import numpy as np
from arch.data import sp500
from arch.univariate import NGARCH, ConstantMean
from threadpoolctl import threadpool_limits

from ngarch.surrogate import estimate
from tests.benchmarks.report import ms, table

COUNTS = (250, 1000, 5030)  # Returns: a year, four years, and the whole series.
TURNS = 9


def by_arch(closes):
    """Its quickest NGARCH has a constant mean. It makes no standard errors here, and ours does."""
    with warnings.catch_warnings(action="ignore"):  # It warns of a persistence above 1.
        return ConstantMean(100 * np.diff(np.log(closes)), volatility=NGARCH()).fit(disp="off")


def cpu_seconds(fit, closes):
    start = process_time()
    fit(closes)
    return process_time() - start


def measure(closes):
    """Returns our median seconds and those of `arch`. They take turns, after one to warm up."""
    turns = [[cpu_seconds(fit, closes) for fit in (estimate, by_arch)] for _ in range(1 + TURNS)]
    return np.median(turns[1:], axis=0)


def targets():
    closes = sp500.load()["Adj Close"].to_numpy()
    seconds = {count: measure(closes[-count - 1 :]) for count in COUNTS}
    table(
        "NGARCH from the S&P 500's daily closes, in ms of CPU",
        ("returns", "ngarch", "arch"),
        ((f"{count:,}", ms(ours), ms(theirs)) for count, (ours, theirs) in seconds.items()),
    )
    for count, (ours, theirs) in seconds.items():
        yield f"an estimate from {count:,} returns over arch's", ours / theirs, "<=", 1


if __name__ == "__main__":
    with threadpool_limits(1):
        for name, value, sign, limit in targets():
            print(f"{name}: {value:.2f}, target {sign} {limit}")
