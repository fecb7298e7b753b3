import os

import pytest
from hypothesis import settings

from harness.launching.environment import prepare_environment

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")
prepare_environment()


@pytest.fixture
def one_core():
    """Ranks on one core yield it to each other. Beside another test, each wait would lose a time slice."""
    cores = sorted(os.sched_getaffinity(0))
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    os.sched_setaffinity(0, {cores[worker % len(cores)]})
    yield
    os.sched_setaffinity(0, cores)
