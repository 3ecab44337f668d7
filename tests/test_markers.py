"""No test can start a process without being marked."""

import multiprocessing
import subprocess
import sys

import pytest


def test_an_unmarked_test_cannot_start_a_program():
    with pytest.raises(pytest.fail.Exception, match="mark it"):
        subprocess.run([sys.executable, "-c", "pass"], check=False)


def test_an_unmarked_test_cannot_start_a_worker():
    with pytest.raises(pytest.fail.Exception, match="mark it"):
        multiprocessing.get_context("spawn").Process(target=int).start()
