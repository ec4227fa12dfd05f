"""The caustic that the linear field foresees, against those that are known."""

import re

import numpy as np
import pytest

import pylpt_mpi
from pylpt_mpi import Box, CausticError, Cosmology
from pylpt_mpi._cli.plan import plan
from pylpt_mpi._control.caustic.foresight import UNCERTAINTY, Foresight, about_coming_caustic
from pylpt_mpi._run.config import load_config
from support.runs import write_config
from support.web import COSMOLOGY, WEB, web_start

STOPS = WEB.replace('at_caustic = "continue", ', "").replace("multistream = ", "# ")


@pytest.mark.any_ranks
@pytest.mark.parametrize(("axes", "threshold"), [(1, 1.0), (2, 1.466), (3, 1.686)])
@pytest.mark.parametrize("a_start", [None, 0.01])
def test_planes_cylinders_and_spheres(axes, threshold, a_start):
    """Crossed waves collapse at their common crest as these do."""
    box = Box(2 * np.pi, 8)
    delta = sum(np.cos(q) for q in box.coordinates()[:axes]) * np.ones(box._box.shape) * 5 / axes
    start = pylpt_mpi.from_linear_field(Cosmology(1.0), box, delta, a=a_start)
    assert 1 / UNCERTAINTY < Foresight(start._start, 1.0).time() / (threshold / 5) < UNCERTAINTY


def test_a_random_field_is_warned_and_the_smoothing_that_it_is_told_works():
    with pytest.raises(CausticError) as caustic:
        pylpt_mpi.evolve(web_start(), 1.0, tolerance=1e-2)
    (warning,) = (x for x in caustic.value.snapshots[-1].warnings if "foresees" in x)
    assert 'at_caustic = "continue"' in warning
    assert float(re.search(r"by about a = ([\d.]+)", warning)[1]) == pytest.approx(
        caustic.value.a, rel=0.15
    )
    length = float(re.search(r"on ([\d.]+) Mpc/h", warning)[1])
    start = pylpt_mpi.from_spectrum(COSMOLOGY, Box(160.0, 16), seed=3, smoothing=length)
    assert not any("foresees" in x for x in pylpt_mpi.evolve(start, 1.0, tolerance=1e-2).warnings)
    less = pylpt_mpi.from_spectrum(COSMOLOGY, Box(160.0, 16), seed=3, smoothing=length / 2)
    assert about_coming_caustic([less._start], 1.0)


def test_a_run_warns_before_its_second_order(tmp_path):
    keys = ["checkpoint.time_limit=0", f"output.directory={tmp_path / 'out'}"]
    summary = pylpt_mpi.run(write_config(tmp_path, STOPS), keys)
    assert summary["steps"] == [] and "foresees a caustic" in summary["warnings"][0]


@pytest.mark.parametrize("grid", [16, 512])
def test_the_plan_warns(tmp_path, capsys, grid):
    keys = [f"box.grid={grid}", "evolution.order=2", "evolution.steps=1"]
    plan(load_config(write_config(tmp_path, STOPS), keys), 4)
    assert re.search(r'foresees a caustic.*"continue".*smooth', capsys.readouterr().out)
