"""Every kernel gives the same through plain Numba as through the linker, on any ranks.

It compiles all of them a second time, so it is not in the default run:

python -m pytest tests/compiled/check_plain_numba.py
"""

from importlib.util import find_spec
from pathlib import Path

import numpy as np

from support.loads import write_glass
from support.program import run_program, run_python

TOUR = Path(__file__).with_name("tour.py")
LINKED, PLAIN = ({"PYLPT_PLAIN_NUMBA": value} for value in "01")


def tour(path, env, ranks):
    process = run_python(
        TOUR, path, write_glass(path.with_name("glass.hdf5")), ranks=ranks, env=env, timeout=900
    )
    assert process.returncode == 0, process.stderr
    assert process.stderr.count("plain Numba") == (env is PLAIN)
    assert process.stdout.split() == [], "The tour must use every kernel."
    return np.load(path)


def test_a_tour_of_all_kernels_and_then_the_doctor(tmp_path):
    ranks = 3 if find_spec("mpi4py") else 1
    found = tour(tmp_path / "plain.npz", PLAIN, ranks)
    for name, expected in tour(tmp_path / "linked.npz", LINKED, ranks).items():
        limit = 1e-4 if name.startswith("single") else 1e-9
        assert np.linalg.norm(found[name] - expected) <= limit * np.linalg.norm(expected), name
    doctor = run_program("doctor", cwd=tmp_path, env=PLAIN)
    assert doctor.returncode == 0
    assert "through plain Numba, since PYLPT_PLAIN_NUMBA is set" in doctor.stdout
