"""Runs independent tasks on local processes or on a dask.distributed cluster."""

import atexit
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import cache, partial
from importlib import import_module
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from ngarch.surrogate._base import cluster
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.terminal import note

Task = TypeVar("Task", bound=Hashable)
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

_AHEAD = 3  # Tasks in hand for each worker, so that one slow task idles none.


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


def _on_one_thread(work: Callable[[Any], Any], task: Any) -> Any:
    _keep_to_one_thread(len(sys.modules))
    return work(task)


@cache
def _keep_to_one_thread(_modules: int) -> None:
    """So that a result does not depend on a worker's cores. An import may load another BLAS."""
    threadpool_limits(1)


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and exits if the parent is killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
    atexit.register(os._exit, 0)  # Its parent would wait half a second for it to free numba.


@contextmanager
def in_order(
    jobs: int, scheduler: str | None, warn: Callable[[str], object]
) -> Iterator[Map | None]:
    """A `map` that keeps few tasks in hand; or None, if the work is best done in this process."""
    if scheduler:
        with cluster.connect(scheduler, warn) as client:
            submit = partial(client.submit, _on_one_thread, pure=False)
            yield partial(_map, submit, lambda: sum(client.nthreads().values()))
    elif jobs > 1:
        with _processes(jobs) as pool:
            yield partial(_map, lambda *job: pool.submit(_on_one_thread, *job), lambda: jobs)
    else:
        yield None


def _map(
    submit: Callable[..., Any],
    workers: Callable[[], int],
    work: Callable[[Any], Any],
    tasks: Iterable[Any],
) -> Iterator[Any]:
    pending: deque[Any] = deque()
    for task in tasks:
        pending.append(submit(work, task))
        if len(pending) > _AHEAD * max(workers(), 1):
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


class _Worker(SpawnProcess):
    def start(self) -> None:
        """Starts without the user's script, which a spawned process would otherwise run again.

        No task needs it, and one with no `__main__` guard would start workers of its own.
        """
        script = sys.modules["__main__"]
        sys.modules["__main__"] = ModuleType("__main__")
        try:
            super().start()
        finally:
            sys.modules["__main__"] = script


class _WorkerContext(SpawnContext):
    Process = _Worker


@contextmanager
def _processes(jobs: int) -> Iterator[ProcessPoolExecutor]:
    pool = ProcessPoolExecutor(jobs, _WorkerContext(), _follow_parent)
    try:
        yield pool
    except BrokenProcessPool:
        raise OSError("a worker process was killed; run the same command again") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _run_locally(
    work: Callable[[Task], Floats], tasks: Sequence[Task], jobs: int
) -> Iterator[tuple[Task, Floats]]:
    with _processes(jobs) as pool:
        pending = {pool.submit(work, task): task for task in tasks}
        for future in as_completed(pending):
            yield pending.pop(future), future.result()


def _run_on_cluster(
    work: Callable[[Task], Floats], tasks: Sequence[Task], address: str
) -> Iterator[tuple[Task, Floats]]:
    with cluster.connect(address, note) as client:
        futures = client.map(work, tasks, key="ngarch", pure=False)
        pending = {future.key: task for future, task in zip(futures, tasks, strict=True)}
        finished = import_module("distributed").as_completed(futures, loop=client.loop)
        del futures  # Lets the cluster forget each result once it is fetched.
        for future in finished:
            yield pending.pop(future.key), future.result()
