"""Our tick, from the bytes of a quote message to the bytes of its answers."""

import gc
import tracemalloc
from time import perf_counter

import numpy as np

from ngarch.daemon._engine.tick.engine import Engine
from ngarch.daemon._engine.tick.result import MESSAGES
from ngarch.daemon._options import FitOptions, Limits
from ngarch.daemon._wire import encoder
from tests.support import pack, setup_for

STAGES = ("book", "select", "fit", "price", "encode")


def percentiles(seconds):
    return dict(
        zip(("median", "p99", "p99.9"), np.quantile(seconds, (0.5, 0.99, 0.999)), strict=True)
    )


def _play(engine, payloads, symbols, kind="prices"):
    """Yields the stage times and the fit of each tick, going round the symbols."""
    encode, names = encoder(), [f"S{number}" for number in range(symbols)]
    for payload in payloads:
        for name in names:
            started = perf_counter()
            engine.accept(name, payload)
            booked = perf_counter()
            answer = engine.answer(name)
            priced = perf_counter()
            encode(fit := answer.fit_message()), encode(MESSAGES[kind](answer))
            ended = perf_counter()
            yield (ended - started, booked - started, *answer.stages, ended - priced), fit


def measure(messages, symbols=1, kind="prices"):
    """The first tick of each symbol is its cold start; every later one counts, audits included."""
    payloads = list(map(pack, messages))
    gc.collect()
    gc.freeze()  # As the daemon does.
    engine, times, errors = Engine(setup_for(FitOptions()), Limits(), perf_counter), [], []
    for seconds, fit in _play(engine, payloads, symbols, kind):
        times.append(seconds)
        errors.append(fit["rmse_vol"])
    gc.unfreeze()
    cold, warm = np.split(np.array(times), [symbols])
    return percentiles(warm[:, 0]) | {
        "mean": warm[:, 0].mean(),
        "cold": np.median(cold[:, 0]),
        "stages": dict(zip(STAGES, np.median(warm[:, 1:], axis=0), strict=True)),
        "fit alone": warm[:, 1 + STAGES.index("fit")].mean(),
        "rmse_vol": np.median(errors),
        "used": fit["n_used"],
        "ticks": len(warm),
    }


def held_bytes(messages, symbols=1):
    """What the engine keeps between ticks."""
    payloads, setup = list(map(pack, messages[:2])), setup_for(FitOptions())
    tracemalloc.start()
    engine = Engine(setup, Limits())
    sum(1 for _ in _play(engine, payloads, symbols))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held
