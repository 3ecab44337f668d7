"""Gets an engine ready: its files read, and every kernel compiled before the first real tick."""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from subprocess import DEVNULL, PIPE, Popen

import numpy as np
from threadpoolctl import threadpool_limits

from ngarch.daemon._conventions.calendar import DAY_NS, Calendar
from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.daemon._engine.engine import Engine
from ngarch.daemon._engine.setup import Setup
from ngarch.daemon._market.carry import move_late
from ngarch.daemon._market.quotes import EARLIEST_NS
from ngarch.daemon._options import FitOptions, Limits
from ngarch.daemon._wire import encoder, quote_message
from ngarch.surrogate._base.files import cache_folder
from ngarch.surrogate._base.jit import on_compile
from ngarch.surrogate._pricing.surrogate import Surrogate, load


def load_setup(options: FitOptions) -> Setup:
    return Setup.of(options, load(options.surrogate), load_exchange(options.calendar).calendar)


def start(options: FitOptions, announce: Callable[[str], object]) -> Setup:
    threadpool_limits(1)  # BLAS threads only add jitter to products this small.
    with on_compile(lambda: _compile_elsewhere(announce)):
        setup = load_setup(options)
        rehearse(setup.surrogate)
    return setup


def _compile_elsewhere(announce: Callable[[str], object]) -> None:
    """Lets a child fill the cache, so that the compiler's 120 MB do not stay in this process."""
    announce("compiling the numerical kernels; only the first start does this")
    kernels = cache_folder() / "kernels"
    with suppress(OSError):
        kernels.mkdir(parents=True, exist_ok=True)
        if os.access(kernels, os.W_OK):
            command = [sys.executable, "-P", "-m", __name__]
            with Popen(command, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL) as child:
                child.wait()


def rehearse(surrogate: Surrogate) -> None:
    """Runs a made-up tick through a spare engine, with quotes bad enough to reach every kernel."""
    engine = Engine(Setup.of(FitOptions(min_steps=1, min_delta=0), surrogate, Calendar()), Limits())
    params = surrogate._domain.params_from_unit(np.zeros(5))
    strike = np.exp(np.sqrt(params.h0) * np.arange(5.0))
    price = np.sqrt(params.h0) * np.array([0.9, 9.0, 0.23, 0.09, np.nan])
    rows = {"strike": strike, "is_call": [1] * 5, "bid": price, "ask": price}
    header = {"seq": 1, "ts_ns": EARLIEST_NS, "spot": 1.0, "snapshot": True}
    message = quote_message(header | rows | {"expiry_ns": [EARLIEST_NS + 5 * DAY_NS] * 5})
    engine.accept("rehearsal", encoder()(message))
    engine.answer("rehearsal")
    move_late(engine.book("rehearsal").chain, 0.0)


def _exit_with_parent() -> None:
    os.read(0, 1)  # The parent never writes, so this returns when it is gone.
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    rehearse(load())
