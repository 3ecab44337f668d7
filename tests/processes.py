"""Real `ngarch` commands on loopback, for tests and benchmarks. Everything polls."""

import io
import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

import psutil
import zmq
from prometheus_client.parser import text_string_to_metric_families

from ngarch.daemon import Subscriber
from ngarch.daemon._commands.main import main
from tests.forks import Fork
from tests.support import pack

COMMAND = (sys.executable, "-P", "-m", "ngarch.daemon")
ANY_PORT = "tcp://127.0.0.1:*"
PATIENCE = 120  # Seconds; a first start compiles.
_IN_PROCESS = ("fit", "info", "keygen", "price")  # These open no socket, and leave nothing behind.
_READ_AFTER_IMPORT = {"DATABENTO_API_KEY"}
_PORTS = itertools.count(20_000 + os.getpid() % 100 * 100)
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def ngarch(*arguments, status=0, **options):
    """Runs a command to its end. It runs in this process, unless it needs one of its own."""
    words = [str(each) for each in arguments]
    has_workers = any(word.startswith(("--jobs", "--scheduler")) for word in words)
    if words[0] in _IN_PROCESS and not has_workers and not options:
        done = _run_here(words)
    else:
        with Process(*words, **options) as process:
            code = process.child.wait(600)
            done = subprocess.CompletedProcess(words, code, process.stdout, process.stderr)
    assert done.returncode == status, done.stderr
    return done


def _run_here(words):
    stdout = io.StringIO()
    stderr = io.StringIO()
    code = 0
    handler = signal.getsignal(signal.SIGTERM)
    try:
        with (
            mock.patch.object(sys, "argv", ["ngarch", *words]),
            redirect_stdout(stdout),
            redirect_stderr(stderr),
        ):
            main()
    except SystemExit as ended:
        code = ended.code
    finally:
        signal.signal(signal.SIGTERM, handler)
    return subprocess.CompletedProcess(words, code, stdout.getvalue(), stderr.getvalue())


def refusal(*arguments, **options):
    """The one line of error that a command ends with."""
    lines = ngarch(*arguments, status=1, **options).stderr.splitlines()
    assert "Traceback" not in "".join(lines)
    assert lines[-1].startswith("error: ")
    return lines[-1]


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def until(condition, seconds=PATIENCE):
    """Polls less and less often, since asking a daemon or a browser takes its processor time."""
    deadline = time.monotonic() + seconds
    pause = 0.005
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {condition}"
        time.sleep(pause)
        pause = min(1.2 * pause, 0.1)
    return result


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def free_port():
    """From below the range that the system picks from, so that no wildcard bind takes it first."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port := next(_PORTS)))
            return port


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def http_get(url):
    try:
        with _DIRECT.open(url, timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, ""
    except OSError:
        return None, ""


class Process:
    """A background command whose output goes to files.

    Under pytest, `ngarch` is forked from a warm server. Pass `command=COMMAND` for a new
    interpreter, as a test of imports, memory or the exit must. Setting a variable gives one too,
    since some are read on import.
    """

    def __init__(self, *arguments, env=None, command=None):
        self._folder = tempfile.TemporaryDirectory()
        self._out, self._err = (Path(self._folder.name, name) for name in ("out", "err"))
        words = [str(each) for each in arguments]
        environment = os.environ | (env or {})
        is_test = "PYTEST_CURRENT_TEST" in os.environ  # A benchmark measures the real thing.
        with self._out.open("w") as out, self._err.open("w") as err:
            if is_test and not command and _READ_AFTER_IMPORT.issuperset(env or {}):
                self.child = Fork(words, environment, self._out, self._err)
            else:
                line = [*(command or COMMAND), *words]
                self.child = subprocess.Popen(line, stdout=out, stderr=err, env=environment)

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    def says(self, text):
        until(lambda: text in self.stderr or self.child.poll() is not None)
        assert text in self.stderr, self.stderr

    def finish(self):
        assert self.child.wait(PATIENCE) == 0, self.stderr
        return self.stdout

    def kill(self):
        self.child.kill()
        self.child.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self._folder.cleanup()


class Daemon(Process):
    def __init__(self, quotes, *flags, publish=ANY_PORT, metrics="127.0.0.1:0", **options):
        super().__init__(
            "serve",
            "--quotes",
            quotes,
            "--publish",
            publish,
            "--metrics",
            metrics,
            *flags,
            **options,
        )

    def __enter__(self):
        try:
            self.says('"event": "ready"')
        except BaseException:
            self.__exit__()
            raise
        (ready,) = self.logged("ready")
        self.publish, self.address = ready["publish"], ready["metrics"]
        return self

    def logged(self, event):
        entries = json_lines(self.stderr.rpartition("\n")[0])
        return [entry for entry in entries if entry["event"] == event]

    def samples(self):
        families = text_string_to_metric_families(http_get(f"http://{self.address}/metrics")[1])
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        found = [s for s in self.samples() if s.name == name and labels.items() <= s.labels.items()]
        assert found, f"no {name} {labels}"
        return sum(sample.value for sample in found)

    def ticks(self, outcome, **labels):
        return self.metric(f"ngarch_ticks_{outcome}_total", **labels)

    def megabytes(self):
        return self.metric("process_resident_memory_bytes") / 1e6

    def subscriber(self, **options):
        """One that is known to be connected, because it has had a heartbeat."""
        kinds = (*options.pop("kinds", ("fit",)), "heartbeat")
        feed = Subscriber(self.publish, kinds=kinds, **options)
        assert feed.receive(PATIENCE)
        return feed


def next_message(feed, kind="fit", **fields):
    deadline = time.monotonic() + PATIENCE
    while event := feed.receive(deadline - time.monotonic()):
        if event.kind == kind and fields.items() <= event.message.items():
            return event.message
        assert time.monotonic() < deadline
    raise AssertionError(f"no {kind} with {fields}")


class Feed:
    """A bare XPUB that sends whatever it is given, and blocks rather than drop."""

    def __init__(self, endpoint=ANY_PORT):
        self._context = zmq.Context()
        self.socket = self._context.socket(zmq.XPUB)
        self.socket.xpub_verbose = self.socket.xpub_nodrop = 1
        self.socket.linger, self.socket.sndtimeo = 0, 1000 * PATIENCE
        until(lambda: self._bind(endpoint))
        self.endpoint = self.socket.last_endpoint.decode()

    def _bind(self, endpoint):
        with suppress(zmq.ZMQError):
            return self.socket.bind(endpoint)

    def await_subscriptions(self, count=1):
        while count:
            assert self.socket.poll(1000 * PATIENCE)
            count -= self.socket.recv()[0]

    def send(self, message, symbol="SPX"):
        payload = message if isinstance(message, bytes) else pack(message)
        self.socket.send_multipart([f"quotes/{symbol}/".encode(), payload])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._context.destroy()
