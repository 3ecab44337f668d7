"""Runs independent tasks on local processes or on a dask.distributed cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import TypeVar

from threadpoolctl import threadpool_limits

from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.errors import InputError

Task = TypeVar("Task", bound=Hashable)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def require_memory(needed: int, what: str) -> None:
    if needed > (installed := os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.0f} GB of memory, "
            f"and this machine has {installed / 1e9:.0f}"
        )


def run(
    work: Callable[[Task], Floats],
    tasks: Sequence[Task],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[Task, Floats]]:
    """Yields each task with its result, as they finish."""
    if scheduler is None:
        return _run_locally(partial(_on_one_thread, work), tasks, jobs or cores())
    return _run_on_cluster(partial(_on_one_thread, work), tasks, scheduler)


def _on_one_thread(work: Callable[[Task], Floats], task: Task) -> Floats:
    with threadpool_limits(1):  # Also makes a result independent of the worker's core count.
        return work(task)


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and exits if the parent is killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


def _run_locally(
    work: Callable[[Task], Floats], tasks: Sequence[Task], jobs: int
) -> Iterator[tuple[Task, Floats]]:
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        pending = {pool.submit(work, task): task for task in tasks}
        for future in as_completed(pending):
            yield pending.pop(future), future.result()
    except BrokenProcessPool:
        raise OSError("a worker process was killed; run the same command again") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _run_on_cluster(
    work: Callable[[Task], Floats], tasks: Sequence[Task], address: str
) -> Iterator[tuple[Task, Floats]]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs dask.distributed: install the cluster extra") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"no dask scheduler answers at {address}") from None
    logging.disable(logging.ERROR)  # It logs tracebacks for what it also raises.
    lost = CancelledError, distributed.KilledWorker, OSError, RuntimeError
    try:
        with client:  # The scheduler runs a dead worker's tasks again on the others.
            futures = client.map(work, tasks, key="ngarch", pure=False)
            pending = {future.key: task for future, task in zip(futures, tasks, strict=True)}
            finished = distributed.as_completed(futures, loop=client.loop)
            del futures  # Lets the cluster forget each result once it is fetched.
            for future in finished:
                yield pending.pop(future.key), future.result()
    except lost as error:
        raise OSError(
            f"the cluster at {address} was lost ({type(error).__name__}); what is done is kept, "
            "so run the same command again"
        ) from None
