"""The series' part of a run that goes past its caustic, and the hand-over to the particle mesh.

It has up to two stretches. The first gives the early outputs, to the user's tolerance. If that ends
well before the hand-over, a last stretch takes its last step again and goes on to there. That one
only places the particles, so a low order is enough.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pylpt_mpi._control.mesh.hand_over import (
    HandOver,
    plan_hand_over,
    stretch_settings,
    with_particles_for_haloes,
)
from pylpt_mpi._control.mesh.linear_bands import linear_bands
from pylpt_mpi._control.multistream import MeshChoices
from pylpt_mpi._control.series.schedule import Schedule
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._control.step_start import StepStart
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._evolution.records import Caustic, Progress, StepRecord
from pylpt_mpi._evolution.series_step import SeriesStep
from pylpt_mpi._evolution.series_stepper import SeriesStepper
from pylpt_mpi._evolution.stepping import OnProgress, Stepper
from pylpt_mpi._evolution.stored import Stored, Values
from pylpt_mpi._evolution.stored_series import series_from
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._haloes.sources import haloes_of_stream
from pylpt_mpi._lightcone.crossings import Motion
from pylpt_mpi._multistream.run import MeshRun
from pylpt_mpi._multistream.stepper import CHOICES, MeshStepper
from pylpt_mpi._parallel.thread_pool import one_blas_thread
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.sites import at_lattice
from pylpt_mpi._state.state import State

_PHASE = Stored("approach", "feeds_mesh:is_last_leg steps_repeated outputs_before")
_HAND_OVER = Stored("hand_over", "a served allows_aliases is_early")


@dataclass(frozen=True, eq=False)
class SeriesPhase:
    """A `Stepper`: one stretch's `series`, in a run of these `settings`.

    The last stretch only `feeds_mesh`. `outputs_before` were written by the first, which also took
    the `steps_repeated`.
    """

    settings: Settings
    hand_over: HandOver
    series: SeriesStepper
    feeds_mesh: bool
    steps_repeated: int = 0
    outputs_before: int = 0

    @classmethod
    def begin(
        cls, start: StepStart, settings: Settings, choices: MeshChoices | None = None
    ) -> Self:
        """Collective."""
        plan = plan_hand_over(start, settings, None, choices)
        stretch = stretch_settings(settings, plan, feeds_mesh=not plan.served)
        return cls(settings, plan, SeriesStepper(Schedule(start, stretch)), not plan.served)

    @classmethod
    def restored(
        cls, values: Values, box: PeriodicBox, cosmology: Cosmology, settings: Settings
    ) -> Self:
        """Collective."""
        choices, own = MeshChoices(**CHOICES.arguments(values)), _PHASE.arguments(values)
        plan = HandOver(choices=choices, **_HAND_OVER.arguments(values))
        stretch = stretch_settings(settings, plan, feeds_mesh=own["feeds_mesh"])
        return cls(
            settings, plan, SeriesStepper(*series_from(values, box, cosmology, stretch)), **own
        )

    def stored(self) -> Values:
        plan = _HAND_OVER.values(self.hand_over) | CHOICES.values(self.hand_over.choices)
        return {**self.series.stored(), **_PHASE.values(self), **plan}

    @property
    def outputs_done(self) -> int:
        return self.outputs_before if self.feeds_mesh else self.series.outputs_done

    def take_step(self, on_progress: OnProgress) -> "SeriesPhaseStep":
        def tell(series: SeriesStepper, progress: Progress) -> None:
            index = progress.index + self.steps_repeated
            on_progress(replace(self, series=series), replace(progress, index=index))

        step = self.series.take_step(tell)
        return SeriesPhaseStep(replace(self, series=SeriesStepper(step.schedule)), step)


@dataclass(frozen=True, eq=False)
class SeriesPhaseStep:
    """A `TakenStep`: one `expansion` of the series, as part of the whole run."""

    phase: SeriesPhase
    expansion: SeriesStep[SeriesStepper]
    lattice = None

    @property
    def index(self) -> int:
        return self.expansion.index + self.phase.steps_repeated

    @property
    def box(self) -> PeriodicBox:
        return self.expansion.box

    @property
    def settings(self) -> Settings:
        return self.phase.settings

    @property
    def record(self) -> StepRecord:
        return self.expansion.record

    @property
    def caustic(self) -> Caustic | None:
        return self.expansion.caustic

    @property
    def outputs(self) -> dict[int, float]:
        """Only those that were asked for: not the hand-over, nor a last valid state."""
        asked = () if self.phase.feeds_mesh else self.expansion.settings.outputs
        return {number: a for number, a in self.expansion.outputs.items() if a in asked}

    def state(self, a: float) -> State:
        state = self.expansion.state(a, with_particles_for_haloes(self.settings))
        if not (finder := self.settings.haloes):
            return state
        haloes = haloes_of_stream(self.box.world, state.stream(), finder)
        return replace(state, haloes=haloes, species=state.species * self.settings.wants_particles)

    def accuracy(self, a: float) -> State:
        if self.phase.feeds_mesh:  # its error is a small share of the mesh's tolerance
            return State(self.box, self.expansion.schedule.start.fields.cosmology, a)
        return self.expansion.accuracy(a)

    def motion(self, a: float) -> Motion:
        """Of the particles that the mesh will have, so that a cone has the same throughout."""
        grid = self.phase.hand_over.lattice(self.settings, self.box.grid)
        return self.expansion.motion(a, self.box.with_grid(grid))

    def haloes(self, a: float) -> None:
        """A single stream has none."""

    def trusted_k(self) -> float:
        """The series has a share of the mesh's tolerance, at every k of the grid."""
        return math.pi / self.box.spacing

    def warnings(self, state: State | None = None) -> list[str]:
        named, warnings = self.settings.multistream.hand_over, self.expansion.warnings(state)
        if state is None and self.caustic and named != "auto":
            warnings.append(
                f"A caustic forms before multistream.hand_over = {named:g}, so the mesh takes over "
                f"at a = {self.record.a_end:.4g}. It is more accurate from half that time."
            )
        return warnings

    def successor(self) -> Stepper | None:
        phase, plan, step = self.phase, self.phase.hand_over, self.expansion
        if (series := step.successor()) is not None:
            return replace(phase, series=series)
        written = phase.outputs_done + len(self.outputs)
        if written == len(self.settings.outputs):
            return None
        if phase.feeds_mesh or self.caustic or step.end.a_end >= plan.a:
            return _hand_over(step, self.settings, plan, self.index + 1, written)
        last = Schedule(step.schedule.start, stretch_settings(self.settings, plan, feeds_mesh=True))
        return SeriesPhase(self.settings, plan, SeriesStepper(last), True, 1, written)


@one_blas_thread()
def _hand_over(
    step: SeriesStep[Stepper], settings: Settings, plan: HandOver, index: int, written: int
) -> MeshStepper:
    """The particle mesh that goes on from the end of a step, as step `index`. Collective."""
    start, a = step.schedule.start, step.end.a_end
    bands = None
    if settings.multistream.estimate_error or plan.choices.softening:
        bands = linear_bands(start.fields, settings.outputs[-1])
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
        linear_variance=bands.variance if bands else None,
        makes_haloes=not bands or bands.makes_haloes,
    )
    lattices = {level.lattice.grid: level.lattice for level in run.levels}
    sampled = {grid: _sample(step, lattice) for grid, lattice in lattices.items()}
    if plan.choices.softening:  # the first step finds the tide, and is softened until then
        sampled = {n: x.with_columns(tide=np.zeros(x.held, np.float32)) for n, x in sampled.items()}
    return MeshStepper(run, tuple(sampled[level.lattice.grid] for level in run.levels))


def _sample(step: SeriesStep[Stepper], lattice: PeriodicBox) -> Particles:
    """The elements that began the run at the points of any lattice."""
    _, _, moved, rate, mass = step.motion(step.end.a_end, lattice)
    moved /= lattice.spacing
    rate /= lattice.spacing
    mass = np.ones(lattice.shape, np.float32) if mass is None else mass
    return at_lattice(lattice, displacement=moved, rate=rate, mass=mass)
