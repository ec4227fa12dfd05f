"""The model's formulas against random draws, and its counts against real runs."""

import numpy as np
import pytest

from pylpt_mpi._control.mesh import clustering
from pylpt_mpi._parallel.idle import on_first_ranks
from pylpt_mpi._parallel.layout import misalignment, rank_grid, share
from pylpt_mpi._scaling.jobs import JOBS
from pylpt_mpi._scaling.model import Model


@pytest.mark.parametrize("ranks", [(8, 1), (4, 4)])
def test_white_noise_has_the_variance_of_counts_in_cells(ranks):
    """σ² = P (1 / V_block - 1 / V_box), less the window's far lobes."""
    found = clustering.block_variance(lambda k: 3.0 * (k > 0), 10.0, 1024, ranks)
    assert found == pytest.approx(3.0 * (np.prod(ranks) - 1) / 10.0**3, rel=0.03)


@pytest.mark.parametrize("ranks", [2, 16, 1024])
def test_the_fullest_of_lognormal_blocks(ranks):
    draws = np.exp(0.1 * np.random.default_rng(1).normal(size=(1000, ranks)))
    loads = draws / draws.mean(axis=1, keepdims=True)
    expected = loads.max(axis=1).mean() - 1
    assert clustering.fullest_load(loads.var(), ranks) - 1 == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("step", [0.05, 0.5, 5.0])
def test_the_share_that_leaves_a_slab(step):
    random = np.random.default_rng(2)
    ends = random.uniform(0, 2.0, 400_000) + random.normal(0, step, 400_000)
    expected = np.mean((ends < 0) | (ends > 2.0))
    assert clustering.share_that_leaves(step, 2.0) == pytest.approx(expected, rel=0.03)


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
    # The flow decides the regrid's reach and the migration, and one small box is no average.
    of_the_flow = "ghost" if name == "series" else "exchange"
    for decomposition in ("slab", "pencil"):
        found = job.run(world, grid, decomposition).counts
        predicted = model.predict(grid, rank_grid(grid, world.size, decomposition)).counts
        for count, expected in predicted.items():
            factor = 2 if count.startswith(of_the_flow) else 1.05
            assert expected / factor <= found[count] <= expected * factor, count
