"""The model's formulas against random draws, and its counts against real runs."""

import numpy as np
import pytest

from pylpt_mpi._control.mesh import linear_motion
from pylpt_mpi._parallel.idle import on_first_ranks
from pylpt_mpi._parallel.layout import misalignment, rank_grid, share
from pylpt_mpi._scaling.jobs import JOBS
from pylpt_mpi._scaling.model import Model


@pytest.mark.parametrize("count", [2, 16, 1024])
def test_the_expected_maximum_of_normal_numbers(count):
    expected = np.random.default_rng(1).normal(size=(4000, count)).max(axis=1).mean()
    assert linear_motion.expected_maximum(count) == pytest.approx(expected, rel=0.06)


def test_a_cut_follows_the_mean_displacement_of_its_plane():
    """With only the longest waves, Ψ along an axis has the variance 2 P / (k² L³)."""
    k = 2 * np.pi / 10.0
    found = linear_motion.farthest_cuts(lambda q: 3.0 * (q < 1.1 * k), 10.0, (4, 1))
    rms = np.sqrt(2 * 2 * 3.0 / k**2 / 10.0**3)
    assert found == pytest.approx([linear_motion.expected_maximum(4) * rms, 0])


@pytest.mark.parametrize("step", [0.05, 0.5, 5.0])
def test_the_share_that_leaves_a_slab(step):
    random = np.random.default_rng(2)
    ends = random.uniform(0, 2.0, 400_000) + random.normal(0, step, 400_000)
    expected = np.mean((ends < 0) | (ends > 2.0))
    assert linear_motion.share_that_leaves(step, 2.0) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(("grid", "size", "parts"), [(64, 80, 16), (4096, 4500, 64), (30, 50, 7)])
def test_misalignment_covers_every_edge(grid, size, parts):
    ends = [(share(grid, parts, n).stop, share(size, parts, n).stop) for n in range(parts)]
    apart = max(abs(coarse * size / grid - fine) for coarse, fine in ends)
    assert apart + 1 <= misalignment(grid, size, parts) < apart + 2


@pytest.mark.mpi
@pytest.mark.parametrize("name", JOBS)
def test_the_counts_are_those_of_a_real_run(world, name):
    job, grid = JOBS[name], 32
    model = Model(job, on_first_ranks(world, 1, lambda alone: job.run(alone, grid)))
    # The flow decides the reach, the domains and the migration. One small box is no average.
    of_the_flow = "ghost", "exchange"
    for decomposition in ("slab", "pencil"):
        found = job.run(world, grid, decomposition).counts
        predicted = model.predict(grid, rank_grid(grid, world.size, decomposition)).counts
        for count, expected in predicted.items():
            factor = 2 if count.startswith(of_the_flow) else 1.05
            assert expected / factor <= found[count] <= expected * factor, count
