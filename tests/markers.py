"""A pytest plugin that keeps the markers true, so that `make quick` stays quick.

A test that starts a process must be marked `process`, `browser` or `build`, or it fails.
"""

import subprocess
from multiprocessing.process import BaseProcess
from pathlib import Path

import pytest

MARKERS = ("process", "browser", "build")
_MARKER_OF_FIXTURE = {"browser": "browser", "small_surrogate": "build"}

# Any test may be the first to fill one of our caches, or to make a library look for its files.
_INCIDENTAL = {
    "ngarch.daemon._startup",
    "ngarch.daemon._conventions.sessions",
    "fc-list",
    "ldconfig",
    "uname",
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        for fixture in _MARKER_OF_FIXTURE.keys() & item.fixturenames:
            item.add_marker(_MARKER_OF_FIXTURE[fixture])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Guards the test's fixtures too, whatever their scope."""
    with pytest.MonkeyPatch.context() as patch:
        if not any(map(item.get_closest_marker, MARKERS)):
            patch.setattr(subprocess.Popen, "__init__", _only_incidental(subprocess.Popen.__init__))
            patch.setattr(BaseProcess, "start", _refuse)
        return (yield)


def _only_incidental(start):
    def guarded(process, args, *others, **options):
        words = args if isinstance(args, list | tuple) else [args]
        if _INCIDENTAL.isdisjoint(Path(str(word)).name for word in words):
            _refuse(args)
        start(process, args, *others, **options)

    return guarded


def _refuse(process):
    pytest.fail(f"this test starts {process}, so mark it with one of: {', '.join(MARKERS)}")
