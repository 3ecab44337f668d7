"""Gets an engine ready: its files read, and every kernel compiled before the first real tick."""

import gc
import os
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen

import numpy as np
from threadpoolctl import threadpool_limits

from ngarch.daemon._conventions.calendar import DAY_NS, Calendar
from ngarch.daemon._conventions.dollar import is_in_dollars
from ngarch.daemon._conventions.reference import UNSAID, read_reference_data
from ngarch.daemon._conventions.roots import UNDERLIERS, underlier
from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.daemon._engine.book.quotes import EARLIEST_NS
from ngarch.daemon._engine.solver.objective import PARAMETERS
from ngarch.daemon._engine.tick.engine import Engine
from ngarch.daemon._engine.tick.result import MESSAGES
from ngarch.daemon._engine.tick.setup import Setup, Setups
from ngarch.daemon._engine.tick.signatures import late_kernels
from ngarch.daemon._options import FitOptions, Limits
from ngarch.daemon._wire import encoder, quote_message
from ngarch.surrogate._base.files import cache_folder
from ngarch.surrogate._base.jit import compile_for, is_compiled, on_compile
from ngarch.surrogate._base.workers import cores
from ngarch.surrogate._pricing.surrogate import SHIPPED, Surrogate, load

_VENUES = sorted({each.calendar for each in UNDERLIERS.values() if each.calendar})


def load_setups(options: FitOptions, tables: Mapping[str, FitOptions] | None = None) -> Setups:
    """A symbol is on its own venue's calendar, unless the settings name one."""

    @cache
    def surrogates(path: Path | None) -> list[Surrogate]:
        return [load(path)] if path else _shipped()

    def setup(own: FitOptions, venue: str | None) -> Setup:
        exchange = load_exchange(own.calendar_for(venue))
        reference = read_reference_data(own, exchange)
        calendar = exchange.calendar.with_night(own.night_share)
        return Setup.of(
            own, surrogates(own.surrogate), calendar, reference, is_in_dollars(exchange)
        )

    with ThreadPoolExecutor(2) as pool:  # Each that is not cached yet takes a child process.
        list(pool.map(load_exchange, {options.calendar_for(venue) for venue in _VENUES}))
    return Setups(
        setup(options, None),
        {venue: setup(options, venue) for venue in _VENUES},
        {name: setup(own, underlier(name).calendar) for name, own in (tables or {}).items()},
    )


def start(
    options: FitOptions, tables: Mapping[str, FitOptions], announce: Callable[[str], object]
) -> Setups:
    threadpool_limits(1)  # BLAS threads only add jitter to products this small.
    with on_compile(lambda: _compile_elsewhere(announce)):
        setups = load_setups(options, tables)
        rehearse(setups.default.surrogates[0])
        for surrogate in setups.default.surrogates[1:]:
            surrogate._expand(np.zeros(PARAMETERS))  # Its first patch lays its cores out, in 30 ms.
    return setups


@cache
def prepare(announce: Callable[[str], object]) -> None:
    """The same for a program of someone else's, whose threads are its own affair."""
    with on_compile(lambda: _compile_elsewhere(announce)):
        rehearse(_shipped()[0])


@cache
def _shipped() -> list[Surrogate]:
    return [load(each) for each in SHIPPED.values()]


def _compile_elsewhere(announce: Callable[[str], object]) -> None:
    """Lets children fill the cache, so that the compiler's 120 MB do not stay in this process."""
    announce("compiling the numerical kernels; only the first start does this")
    kernels = cache_folder() / "kernels"
    with suppress(OSError):
        kernels.mkdir(parents=True, exist_ok=True)
        if os.access(kernels, os.W_OK):
            halves = ["all", "late"][: cores()]
            commands = ([sys.executable, "-P", "-m", __name__, half] for half in halves)
            for child in [Popen(c, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL) for c in commands]:
                with child:
                    child.wait()


def rehearse(surrogate: Surrogate) -> None:
    """Runs a made-up tick through a spare engine, and compiles what that does not reach."""
    setup = Setup.of(FitOptions(min_steps=1, min_delta=0), [surrogate], Calendar(), UNSAID, False)
    engine = Engine(Setups(setup, {}, {}), Limits())
    params = surrogate._domain.params_from_unit(np.zeros(5))
    strike = np.exp(np.sqrt(params.h0) * np.arange(5.0))
    price = np.sqrt(params.h0) * np.array([0.9, 9.0, 0.23, 0.09, np.nan])
    rows = {"strike": strike, "is_call": [1] * 5, "bid": price, "ask": price}
    header = {"seq": 1, "ts_ns": EARLIEST_NS, "spot": 1.0, "snapshot": True, "exercise": "american"}
    message = quote_message(header | rows | {"expiry_ns": [EARLIEST_NS + 5 * DAY_NS] * 5})
    engine.accept("rehearsal", encoder()(message))
    answer = engine.answer("rehearsal")
    for message_of in MESSAGES.values():
        message_of(answer)
    for late, arguments in late_kernels(surrogate).items():
        if not is_compiled(late):
            compile_for(late, arguments)


def _exit_with_parent() -> None:
    os.read(0, 1)  # The parent never writes, so this returns when it is gone.
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    gc.freeze()  # At its usual pace, the collector would take a fifth of the compiler's time.
    gc.set_threshold(300_000, 3, 1000)
    if sys.argv[1:] == ["late"]:
        for late, arguments in late_kernels(load()).items():
            compile_for(late, arguments)
    else:
        rehearse(load())
    os._exit(0)  # Freeing the compiler's objects would take another second.
