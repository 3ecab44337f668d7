"""Connects to a dask.distributed cluster, and explains one that cannot run our tasks."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib import metadata
from typing import Any

from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.extras import library

_POLL_SECONDS = 1.0


@contextmanager
def connect(address: str, warn: Callable[[str], object]) -> Iterator[Any]:
    """Yields a client. The scheduler runs a dead worker's tasks again on the others.

    `warn` is called, on another thread, whenever the cluster is left with no worker.
    """
    distributed = library("distributed", "--scheduler", "cluster")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"no dask scheduler answers at {address}") from None
    for handler in logging.getLogger("distributed").handlers:
        handler.setLevel(logging.CRITICAL)  # It logs tracebacks for what it also raises.
    try:
        with client:
            _require_ngarch(client, address)
            with _watching_workers(client, address, warn):
                yield client
    except (CancelledError, distributed.KilledWorker, OSError, RuntimeError) as error:
        if getattr(error, "filename", None) or isinstance(error, BrokenPipeError):
            raise  # Our own output.
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise OSError(f"the cluster at {address} failed ({cause})") from None


def _version() -> str:
    return metadata.version("ngarch")


def _require_ngarch(client: Any, address: str) -> None:
    """Checks the scheduler as well as the workers, because it too unpickles the tasks."""
    try:
        found = {f"scheduler at {address}": client.run_on_scheduler(_version)}
    except (ImportError, AttributeError) as error:  # It cannot unpickle a function of ours.
        found = {f"scheduler at {address}": error}
    for worker, answer in client.run(_version, on_error="return").items():
        found[f"worker at {worker}"] = answer
    ours = _version()
    advice = f"install ngarch {ours} on the scheduler and on every worker"
    for place, answer in found.items():
        if isinstance(answer, OSError):  # A worker has just left, which the others make up for.
            continue
        if isinstance(answer, Exception):
            raise InputError(f"the dask {place} cannot load ngarch ({answer}): {advice}")
        if answer != ours:
            raise InputError(f"the dask {place} has ngarch {answer}: {advice}")


@contextmanager
def _watching_workers(client: Any, address: str, warn: Callable[[str], object]) -> Iterator[None]:
    """Holds no task back meanwhile, since an adaptive cluster starts workers only for tasks."""
    done = threading.Event()

    def watch() -> None:
        had_workers = True
        with suppress(Exception):  # The thread that waits for results reports a lost cluster.
            while not done.wait(_POLL_SECONDS):
                has_workers = bool(client.nthreads())
                if had_workers and not has_workers:
                    warn(f"the cluster at {address} has no worker; waiting for one with ngarch")
                had_workers = has_workers

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()
