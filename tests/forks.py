"""Starts `ngarch` commands by forking a server that has already loaded the code and the kernels.

A new interpreter spends over two seconds on those, which is more than most tests take. A fork is
still a process of its own, with its own sockets, signals, environment and exit status.
"""

import multiprocessing
import os
import signal
import subprocess
import sys
from contextlib import suppress
from functools import cache
from multiprocessing import forkserver
from unittest import mock

from tests.support import ROOT


@cache
def _context():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.preloaded"])
    # The server does not inherit sys.path. Without BLAS's threads it is safe to fork.
    with mock.patch.dict(os.environ, PYTHONPATH=str(ROOT), OPENBLAS_NUM_THREADS="1"):
        forkserver.ensure_running()
    return context


def _run(arguments, env, stdout, stderr):
    from ngarch.daemon._commands.main import main

    for descriptor, path in ((1, stdout), (2, stderr)):
        with path.open("w") as file:
            os.dup2(file.fileno(), descriptor)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = ["ngarch", *arguments]
    main()


class Fork:
    """Runs a command with its output in two files, and has the methods of `Popen` that we use."""

    def __init__(self, arguments, env, stdout, stderr):
        self._process = _context().Process(target=_run, args=(arguments, env, stdout, stderr))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("ngarch", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):  # It has only just ended.
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)
