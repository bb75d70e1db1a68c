import hypothesis
import pytest
from processes import Processes
from sweeps import Gate

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def scheduler(processes):
    return processes.scheduler()


@pytest.fixture
def gate(tmp_path):
    return Gate(tmp_path)
