"""The series' part of a run that goes past its caustic, and the hand-over to the particle mesh.

It has up to two legs. The first gives the early outputs, to the series' own tolerance. If that ends
well before the hand-over, a last leg of low order takes its last step again, and goes on to there.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.mesh.hand_over import HandOver, leg_settings, plan_hand_over
from pylpt_mpi._control.mesh.linear_bands import linear_bands
from pylpt_mpi._control.series.schedule import Schedule
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._control.step_start import StepStart
from pylpt_mpi._evolution.series_step import SeriesStep
from pylpt_mpi._evolution.series_stepper import SeriesStepper
from pylpt_mpi._evolution.stepping import Caustic, OnProgress, Progress, Stepper, StepRecord
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.coarsen import resampled
from pylpt_mpi._multistream.stepper import MeshRun, MeshStepper
from pylpt_mpi._parallel.thread_pool import one_blas_thread
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.patches import COLUMNS, DISPLACEMENT, MASS, RATE
from pylpt_mpi._particles.table import new_table, set_columns
from pylpt_mpi._state.state import State


@dataclass(frozen=True, eq=False)
class Approach:
    """A `Stepper`: one leg's `series`, in a run of these `settings`.

    `outputs_before` were written by an earlier leg, which also took the `steps_repeated`.
    """

    settings: Settings
    plan: HandOver
    series: SeriesStepper
    is_last_leg: bool
    steps_repeated: int = 0
    outputs_before: int = 0

    @classmethod
    def begin(cls, start: StepStart, settings: Settings) -> Self:
        """Collective."""
        plan = plan_hand_over(start, settings)
        leg = leg_settings(settings, plan, is_last_leg=not plan.served)
        return cls(settings, plan, SeriesStepper(Schedule(start, leg)), not plan.served)

    @property
    def outputs_done(self) -> int:
        return self.outputs_before if self.is_last_leg else self.series.outputs_done

    def take_step(self, on_progress: OnProgress) -> "ApproachStep":
        def tell(series: Stepper, progress: Progress) -> None:
            assert isinstance(series, SeriesStepper)
            index = progress.index + self.steps_repeated
            on_progress(replace(self, series=series), replace(progress, index=index))

        step = self.series.take_step(tell)
        return ApproachStep(replace(self, series=SeriesStepper(step.schedule)), step)


@dataclass(frozen=True, eq=False)
class ApproachStep:
    """A `TakenStep`: the `series`' step, as part of the whole run."""

    approach: Approach
    series: SeriesStep

    @property
    def index(self) -> int:
        return self.series.index + self.approach.steps_repeated

    @property
    def box(self) -> PeriodicBox:
        return self.series.box

    @property
    def settings(self) -> Settings:
        return self.approach.settings

    @property
    def record(self) -> StepRecord:
        return self.series.record

    @property
    def caustic(self) -> Caustic | None:
        return self.series.caustic

    @property
    def outputs(self) -> dict[int, float]:
        """Only those that were asked for: not the hand-over, nor a last valid state."""
        asked = () if self.approach.is_last_leg else self.series.settings.outputs
        return {number: a for number, a in self.series.outputs.items() if a in asked}

    def state(self, a: float) -> State:
        return self.series.state(a, self.settings)

    def warnings(self, state: State | None = None) -> list[str]:
        return self.series.warnings(state)

    def successor(self) -> Stepper | None:
        approach, plan = self.approach, self.approach.plan
        if (series := self.series.successor()) is not None:
            assert isinstance(series, SeriesStepper)
            return replace(approach, series=series)
        written = approach.outputs_done + len(self.outputs)
        if written == len(self.settings.outputs):
            return None
        if approach.is_last_leg or self.caustic or self.series.choices.a_end >= plan.a:
            return hand_over(self.series, self.settings, plan, self.index + 1, written)
        leg = Schedule(
            self.series.schedule.start, leg_settings(self.settings, plan, is_last_leg=True)
        )
        return Approach(self.settings, plan, SeriesStepper(leg), True, 1, written)


@one_blas_thread()
def hand_over(
    step: SeriesStep, settings: Settings, plan: HandOver, index: int, written: int
) -> MeshStepper:
    """The particle mesh that goes on from the end of a step, as step `index`. Collective."""
    start, a = step.schedule.start, step.choices.a_end
    variance = None
    if settings.multistream.estimate_error:
        variance = linear_bands(start.fields, settings.outputs[-1]).variance
    run = MeshRun(
        step.box,
        start.fields.cosmology,
        settings,
        plan.choices,
        a_start=a,
        is_growing_mode=start.a_first == 0,
        first_index=index,
        first_output=written,
        series_errors=step.found.of_hand_over(a),
        linear_variance=variance,
    )
    tables = {level.lattice.grid: level.lattice for level in run.levels}
    sampled = {grid: _sample(step, lattice) for grid, lattice in tables.items()}
    return MeshStepper(run, tuple(sampled[level.lattice.grid] for level in run.levels))


def _sample(step: SeriesStep, lattice: PeriodicBox) -> Array:
    """The table of the elements that began the run at the points of any lattice."""
    box, so_far = step.box, step.schedule.start.particles or Particles()
    moved, mass = (
        None if field is None else resampled(box, box.forward(field), lattice)
        for field in (so_far.displacement, so_far.mass)
    )
    moved, rate = step.flow(step.choices.a_end, density=False, served=lattice).of_particles(moved)
    table = new_table(lattice)
    set_columns(table, DISPLACEMENT, moved, lattice.spacing)
    set_columns(table, RATE, rate, lattice.spacing)
    if mass is not None:
        set_columns(table, MASS, mass[np.newaxis])
    return table.reshape(-1, COLUMNS)
