"""The recipes of docs/architecture.md, as they are written there."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pylpt_mpi
from pylpt_mpi._api.observers import restore_states, states_of
from pylpt_mpi._multistream import run
from pylpt_mpi._run import runner
from support.runs import write_config
from support.web import COSMOLOGY, WEB, web_start

pytestmark = pytest.mark.any_ranks

PAGE = (Path(__file__).parents[2] / "docs/architecture.md").read_text("utf-8")
RECIPES = {}
exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)), RECIPES)


def test_a_uniform_pull_moves_the_whole_box_as_it_should(monkeypatch):
    """In Einstein-de Sitter from rest, x' = 3g (1 - √(a₀/a)). Gravity adds no net force."""
    gravity_alone = run.forces_on

    def forces_on(lattice, *others):
        forces, pull = gravity_alone(lattice, *others), RECIPES["UniformPull"](2 / lattice.spacing)
        return replace(forces, terms=[*forces.terms, pull])

    monkeypatch.setattr(run, "forces_on", forces_on)
    start = web_start(8, 80.0, replace(COSMOLOGY, omega_m=1.0))
    keys = pylpt_mpi.Multistream(particles=8, steps=24, estimate_error=False)
    options = {"at_caustic": "continue", "multistream": keys, "particles": True, "grid": False}
    steps = [x for x in pylpt_mpi.steps(start, 1.0, **options) if x.multistream]
    end = steps[-1].snapshot(1.0)
    flow = end.box.gather(end.particle_velocity).mean(axis=(1, 2, 3)) / 100
    np.testing.assert_allclose(flow, [6 * (1 - steps[0].a_start ** 0.5), 0, 0], 2e-3, 1e-5)


def test_an_observer_sees_each_step_once_however_often_the_run_stops(
    world, shared_path, monkeypatch
):
    usual, made = runner.observers_of, []

    def observers_of(config, journal, checkpoints):
        made.append(RECIPES["PeakDensity"](journal))
        return [made[-1], *usual(config, journal, checkpoints)]

    monkeypatch.setattr(runner, "observers_of", observers_of)
    config = world.on_root(lambda: write_config(shared_path, WEB))
    tiny = "box.grid=8", "box.size=80", "multistream.particles=8", "multistream.steps=2"
    keys = *tiny, "output.a=1", "output.write=grid", f"output.directory={shared_path / 'out'}"
    steps = pylpt_mpi.run(config, keys)["steps"]
    summary = pylpt_mpi.run(config, [*keys, "checkpoint.time_limit=0"], overwrite=True)
    while summary["status"] != "completed":
        summary = pylpt_mpi.run(config, [*keys, "checkpoint.time_limit=0"], restart=True)
    whole, restarted = made[0].state["peaks"], made[-1].state["peaks"]
    assert len(made) > 4 and len(whole) == len(steps)
    np.testing.assert_allclose(restarted, whole, 1e-4)


def test_two_observers_of_one_class_keep_their_own_states():
    before, after = ([RECIPES["PeakDensity"](None) for _ in range(2)] for _ in range(2))
    before[0].state, before[1].state = {"peaks": 1}, {"peaks": 2}
    restore_states(after, states_of(before))
    assert [each.state for each in after] == [{"peaks": 1}, {"peaks": 2}]
