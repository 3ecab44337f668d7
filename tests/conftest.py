import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

pytest_plugins = ["tests.markers"]
pytest.register_assert_rewrite("tests.support", "tests.truth", "tests.processes")

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def small_surrogate(tmp_path_factory):
    """A second surrogate, built by the command, on a small box around `PARAMS`."""
    from tests.processes import ngarch
    from tests.support import ROOT

    path = tmp_path_factory.mktemp("surrogate") / "small.ngs"
    ngarch("build", ROOT / "tests/data/small.toml", "-o", path, "--work", path.parent / "work")
    return path
