"""The runs that are chosen for clusters that are not here."""

import pytest

from pylpt_mpi import InputError
from pylpt_mpi._scaling.jobs import JOBS, USUAL_JOBS
from pylpt_mpi._scaling.plan import Cluster, plan_runs


def cluster(ranks_by_node, gib=200):
    return Cluster(tuple(ranks_by_node), (gib * 2**30,) * len(ranks_by_node), 1)


def planned(machine, block=None, grid=None, decomposition="auto"):
    return plan_runs(machine, USUAL_JOBS, block, grid, decomposition)


def test_ranks_double_within_a_node_and_then_by_whole_nodes():
    machine = cluster([6, 6, 6, 6, 5])
    assert machine.rank_counts() == [1, 2, 4, 6, 12, 24, 29]
    assert (machine.placed(4), machine.placed(12)) == ([4], [6, 6])


@pytest.mark.parametrize(("gib", "block"), [(100, 64), (500, 128)])
def test_the_defaults_fit_and_reach_every_rank(gib, block):
    plan = planned(cluster([64] * 64, gib))
    assert plan.block == block
    assert all(run.memory * min(run.ranks, 64) <= gib * 2**30 for run in plan.runs)
    weak, strong = ([x for x in plan.runs if x.kind == kind] for kind in ("weak", "strong"))
    assert {run.ranks for run in weak} == {2**n for n in range(13)}
    assert all(0.9 < run.grid**3 / run.ranks / plan.block**3 < 1.3 for run in weak)
    assert len({run.grid for run in strong}) == 1 and strong[-1].ranks == 4096


def test_runs_that_cannot_be_made_are_left_out_with_the_reason():
    plan = planned(cluster([16] * 64), grid=1024, decomposition="slab")
    series = [run.ranks for run in plan.runs if (run.job, run.kind) == (JOBS["series"], "strong")]
    assert series[0] == 128
    assert "on 1 of the ranks needs 750 GiB" in plan.left_out[0]
    assert "cannot use 1024 ranks" in " ".join(planned(cluster([16] * 64), grid=16).left_out)


@pytest.mark.parametrize("option", ["block", "grid"])
def test_a_size_that_fits_nowhere_is_refused(option):
    with pytest.raises(InputError, match=f"--{option}"):
        planned(cluster([4, 4], 8), **{option: 2048})
