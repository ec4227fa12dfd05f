"""The types that `evolve` takes for its times, which do not depend on the ranks."""

import numpy as np
import pytest
from evolution.problems import Growing

import pylpt_mpi


@pytest.mark.parametrize("a", [1, 1.0, np.float32(1), np.int64(1), np.array(1.0)], ids=repr)
def test_one_time_gives_one_snapshot(a):
    assert pylpt_mpi.evolve(Growing().start(8), a, tolerance=0.1).a == 1.0


@pytest.mark.parametrize("a", [[1], (1.0, 1.0), np.ones(1), range(1, 2)], ids=repr)
def test_a_sequence_gives_a_list(a):
    assert [each.a for each in pylpt_mpi.evolve(Growing().start(8), a, tolerance=0.1)] == [1.0]
