"""The controller's record: what it says, and that it is all that a run needs to be made again."""

from dataclasses import dataclass, replace

import msgspec
import numpy as np
import pytest
from evolution.problems import EDS, Generic, Growing

import pylpt_mpi
from pylpt_mpi._api.evolution import drive, first_stepper, restored_stepper
from pylpt_mpi._control.series import orders, working_grid
from pylpt_mpi._control.series.choices import (
    FirstOrder,
    NextOrder,
    Shorten,
    StepChoices,
    WorkingGrid,
)
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._evolution import series_stepper
from pylpt_mpi._evolution.records import Progress, StepRecord
from pylpt_mpi._formats.native.checkpoint import read_checkpoint, write_checkpoint
from pylpt_mpi._formats.native.summary import Summary


class Pancake:
    def start(self, grid):
        wave = np.cos(2 * np.pi * np.indices((grid,) * 3)[0] / grid)
        return pylpt_mpi.from_linear_field(EDS, pylpt_mpi.Box(100.0, grid), wave)


RUNS = {
    "a working grid": (Growing(contrast=0.12), 24, Settings((0.8,), tolerance=1e-4)),
    "a caustic": (Pancake(), 8, Settings((5.0,), tolerance=1e-2)),
    "several steps": (Generic(EDS), 12, Settings((0.8,), True, True, order=2, tolerance=1e-4)),
}


@pytest.fixture(autouse=True)
def small_working_grids(monkeypatch):
    monkeypatch.setattr(working_grid, "LEAST_GRID", 8)


def take_all(stepper):
    steps = []
    while stepper:
        steps.append(stepper.take_step(lambda *_: None))
        stepper = steps[-1].successor()
    return steps


@pytest.mark.any_ranks
@pytest.mark.parametrize("name", RUNS)
def test_a_run_is_replayed_from_its_record_bit_for_bit(monkeypatch, name):
    problem, grid, settings = RUNS[name]
    stepper = first_stepper(problem.start(grid), settings)
    steps = take_all(stepper)
    text = msgspec.json.encode([step.choices for step in steps])
    record = msgspec.json.decode(text, type=list[StepChoices])
    kinds = {type(choice) for step in record for choice in step.series}
    shown = {"a working grid": WorkingGrid, "a caustic": Shorten, "several steps": NextOrder}
    assert shown[name] in kinds and (len(record) > 1 or name != "several steps")

    for owner, function in [
        (orders, "next_choice"),
        (orders, "review"),
        (series_stepper, "choose_end"),
    ]:
        monkeypatch.delattr(owner, function)
    for step, choices in zip(steps, record, strict=True):
        again = stepper.replay(choices)
        found, expected = (each.state(choices.a_end) for each in (again, step))
        np.testing.assert_array_equal(found.delta, expected.delta)
        np.testing.assert_array_equal(found.velocity, expected.velocity)
        assert (again.record, again.caustic) == (step.record, step.caustic)
        assert found.error_estimate == expected.error_estimate
        stepper = again.successor()
    assert stepper is None


def test_the_record_of_a_fixed_order():
    settings = Settings((0.7, 1.0), order=3, steps=2, dealias=True)
    early, late = (x.choices for x in take_all(first_stepper(Growing().start(8), settings)))
    assert (early.a_end, late.a_end, late.crossing) == (0.5, 1.0, None)
    first, *others = late.series
    assert isinstance(first, FirstOrder) and first.dealias and first.a_horizon == 1.0
    assert [(type(x), x.precision) for x in others] == [(NextOrder, "D")] * 2


@pytest.mark.any_ranks
def test_the_record_outlives_a_restart(world, shared_path):
    problem, grid, settings = RUNS["a working grid"]
    start, stages = problem.start(grid), []
    step = first_stepper(start, settings).take_step(lambda stage, _: stages.append(stage))
    write_checkpoint(shared_path / "saved.h5", world, Summary(), stages[1].stored())
    values = read_checkpoint(shared_path / "saved.h5", step.box)
    (resumed,) = take_all(restored_stepper(values, step.box, start.cosmology, settings))
    assert resumed.choices == step.choices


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
