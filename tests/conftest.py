import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from ngarch.surrogate._base import jit

pytest.register_assert_rewrite("tests.support", "tests.truth", "tests.processes")

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session", autouse=True)
def _entries_keep_their_types():
    """An `entry` takes that on trust, and would misread an argument of another type."""

    def checked(entry, *arguments):
        result = jit._Kernel.__call__(entry, *arguments)
        assert len(entry.signatures) == 1, entry.signatures
        return result

    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(jit._Entry, "__call__", checked)
        yield


@pytest.fixture(scope="session")
def small_surrogate(tmp_path_factory):
    """A second surrogate, built by the command, on a small box around `PARAMS`."""
    from tests.processes import ngarch
    from tests.support import ROOT

    path = tmp_path_factory.mktemp("surrogate") / "small.ngs"
    ngarch("build", ROOT / "tests/data/small.toml", "-o", path, "--work", path.parent / "work")
    return path
