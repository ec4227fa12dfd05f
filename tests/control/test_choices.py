"""What is chosen for a step, and the loop that takes any stepper's steps."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from evolution.problems import Growing

import pylpt_mpi
from pylpt_mpi._api.evolution import drive, first_stepper, restored_stepper
from pylpt_mpi._control.series import working_grid
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._evolution import series_stepper
from pylpt_mpi._evolution.records import Progress, StepRecord
from pylpt_mpi._formats.native.checkpoint import read_checkpoint, write_checkpoint
from pylpt_mpi._formats.native.summary import Summary


@pytest.fixture(autouse=True)
def small_working_grids(monkeypatch):
    monkeypatch.setattr(working_grid, "LEAST_GRID", 8)


def take_all(stepper):
    steps = []
    while stepper:
        steps.append(stepper.take_step(lambda *_: None))
        stepper = steps[-1].successor()
    return steps


def test_the_choices_for_a_fixed_order():
    settings = Settings((0.7, 1.0), order=3, steps=2, dealias=True)
    early, late = take_all(first_stepper(Growing().start(8), settings))
    assert (early.end.a_end, late.end.a_end, late.end.crossing) == (0.5, 1.0, None)
    assert late.found.series.dealias and late.found.series.timeline.a_end == 1.0
    assert [x.precision for x in late.found.partial.added] == ["D"] * 2


@pytest.mark.any_ranks
def test_a_restart_makes_the_same_choices(world, shared_path):
    start, settings, stages = Growing(contrast=0.12).start(24), Settings((0.8,), tolerance=1e-4), []
    step = first_stepper(start, settings).take_step(lambda stage, _: stages.append(stage))
    write_checkpoint(shared_path / "saved.h5", world, Summary(), stages[1].stored())
    values = read_checkpoint(shared_path / "saved.h5", step.box)
    (resumed,) = take_all(restored_stepper(values, step.box, start.cosmology, settings))
    assert resumed.record == step.record and step.record.grid < 24
    assert resumed.found.partial.added == step.found.partial.added[1:]


@dataclass
class Freeze:
    """A second kind of stepper and of step, after which nothing moves."""

    before: object
    caustic = None

    def take_step(self, on_progress):
        self.settings, self.record = self.before.settings, StepRecord(0.5, 1.0, order=0)
        on_progress(self, Progress(1, (0.5, 1.0)))
        return self

    def state(self, a):
        return replace(self.before.state(0.5), a=a)

    def warnings(self, state=None):
        return [] if state else ["Frozen."]

    def successor(self):
        return None


def test_another_kind_of_stepper_can_follow_the_series(monkeypatch):
    monkeypatch.setattr(series_stepper.SeriesStep, "successor", lambda step: Freeze(step))
    start = Growing(contrast=0.01).start(8)
    series, frozen = drive(first_stepper(start, Settings((0.5,), tolerance=0.1)))
    assert isinstance(frozen, pylpt_mpi.Step) and frozen.snapshot(0.9).warnings == ("Frozen.",)
    np.testing.assert_array_equal(frozen.snapshot(0.9).delta, series.snapshot(0.5).delta)
