"""Tests marked `mpi` run under a launcher with --only-mpi; all others run in one process."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from pylpt_mpi._parallel.world import World

# Whether the kernels' cache is full must not change what a test sees on stderr.
os.environ["PYLPT_QUIET"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def world():
    """All the ranks that run the tests: one, or those of the launcher."""
    return World()


@pytest.fixture
def shared_path(world):
    """A scratch folder that is the same on every rank."""
    folder = Path(world.on_root(tempfile.mkdtemp))
    yield folder
    world.sum(0)
    world.on_root(lambda: shutil.rmtree(folder))


@pytest.fixture
def single_precision_on_any_grid(monkeypatch):
    """Lets a small grid take the path of a large one."""
    monkeypatch.setattr("pylpt_mpi._control.series.precision.LEAST_GRID_FOR_SINGLE", 8)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """A failure on one rank ends all: the others may be waiting for it in a collective call."""
    report = yield
    mpi = sys.modules.get("mpi4py.MPI")
    if report.failed and mpi is not None and mpi.COMM_WORLD.size > 1:
        capture = item.config.pluginmanager.getplugin("capturemanager")
        with capture.global_and_fixture_disabled():
            message = f"\nFAILED {item.nodeid} on rank {mpi.COMM_WORLD.rank}\n{report.longrepr}\n"
            os.write(2, message.encode())
        mpi.COMM_WORLD.Abort(1)
    return report


def pytest_configure(config):
    config.addinivalue_line("markers", "any_ranks: runs in one process, and again under MPI")


def pytest_itemcollected(item):
    if item.get_closest_marker("any_ranks") and item.config.getoption("--only-mpi"):
        item.add_marker(pytest.mark.mpi)
