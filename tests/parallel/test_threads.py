"""The level of thread support that is asked of MPI, and that it is enough."""

import threading

import numpy as np
import pytest

import pylpt_mpi
from pylpt_mpi._parallel.stopwatch import Stopwatch
from support.program import run_python

SCRIPT = """
import os, threading, mpi4py, pylpt_mpi
def box(): pylpt_mpi.Box(1.0, 8)
{start}
from mpi4py import MPI
assert MPI.Query_thread() == MPI.THREAD_{level}, MPI.Query_thread()
"""


@pytest.mark.parametrize(
    ("start", "level"),
    [
        ("box()", "FUNNELED"),
        ("mpi4py.rc.thread_level = 'multiple'; box()", "MULTIPLE"),
        ("os.environ['MPI4PY_RC_THREAD_LEVEL'] = 'serialized'; box()", "SERIALIZED"),
        ("from mpi4py import MPI; box()", "MULTIPLE"),
        ("thread = threading.Thread(target=box); thread.start(); thread.join()", "MULTIPLE"),
        ("import pylpt_mpi._parallel.launcher as x; x._is_bare_srun = lambda: True;"
         "x._open_mpi_needs_pmix = lambda: False; box()", "FUNNELED"),
    ],
    ids=["default", "rc", "variable", "started by the user", "in a thread", "bare srun"],
)  # fmt: skip
def test_the_level(start, level):
    process = run_python("-c", SCRIPT.format(start=start, level=level), ranks=2)
    assert process.returncode == 0, process.stderr


@pytest.mark.mpi
@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
def test_only_the_calling_thread_communicates(monkeypatch, shared_path, decomposition):
    callers, timing = set(), Stopwatch.timing

    def watched(self, activity):
        if activity in ("communication", "output"):
            callers.add(threading.current_thread())
        return timing(self, activity)

    monkeypatch.setattr(Stopwatch, "timing", watched)
    box = pylpt_mpi.Box(100.0, 16, decomposition=decomposition, threads=3)
    waves = 0.1 * np.cos(2 * np.pi * sum(box.coordinates()) / 100)
    start = pylpt_mpi.from_linear_field(pylpt_mpi.Cosmology(0.3), box, waves)
    pylpt_mpi.evolve(start, 1.0).save(shared_path / "waves.h5")
    assert callers == {threading.main_thread()}
