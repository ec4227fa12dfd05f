"""The particle mesh as a `Stepper`. All here is collective.

Beside the run itself go two of half its resolution, the second with half of the steps. Their
differences from it give its error. An output inside a step is a short step of its own from that
step's start, so the run does not depend on which outputs are asked for.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from pylpt_mpi._analysis.spectra import Shells
from pylpt_mpi._arrays import Array
from pylpt_mpi._control.mesh import advice as mesh_advice
from pylpt_mpi._control.mesh.errors import COARSE_SHARE, Comparison, measured_errors
from pylpt_mpi._control.mesh.linear_bands import LinearBands, is_plane
from pylpt_mpi._control.mesh.missing_modes import missing_power
from pylpt_mpi._control.multistream import MeshChoices
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._cosmology.background import Cosmology, gravity, velocity_unit
from pylpt_mpi._evolution.stepping import OnProgress, Progress, StepRecord
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._multistream.fields import MultistreamFields
from pylpt_mpi._multistream.gravity import Gravity
from pylpt_mpi._multistream.integrators import Integrator
from pylpt_mpi._parallel.thread_pool import one_blas_thread
from pylpt_mpi._particles.table import lattice_particles
from pylpt_mpi._state.state import State

OWN, COARSE, HASTY = range(3)
# One long step and two can be wrong alike, so the first steps are checked against so many each.
_EARLY_DIVISIONS = 4


@dataclass(frozen=True, eq=False)
class MeshRun:
    """What is fixed from the hand-over at `a_start` on.

    The first step and the first output have these numbers in the whole run. `series_errors` are
    those of the hand-over, as `Assessment.of_hand_over` gives them. `linear_variance` is the
    start's in each shell, grown to the last output. Older checkpoints lack it.
    """

    box: PeriodicBox
    cosmology: Cosmology
    settings: Settings
    choices: MeshChoices
    a_start: float
    is_growing_mode: bool
    first_index: int
    first_output: int
    series_errors: tuple[float, float]
    linear_variance: Array | None = None

    @cached_property
    def levels(self) -> list[Gravity]:
        """The run's own, and those of the coarse runs."""
        sides = self.choices.particles, self.choices.mesh
        own = Gravity(self.box.with_grid(sides[0]), sides[1])
        if not self.settings.multistream.estimate_error:
            return [own]
        particles = max(2 * math.ceil(COARSE_SHARE * sides[0] / 2), 8)
        points = max(2 * round(particles * sides[1] / sides[0] / 2), 8)
        coarse = Gravity(self.box.with_grid(particles), points)
        return [own, coarse, coarse]

    @cached_property
    def integrator(self) -> Integrator:
        span = self.a_start, self.settings.outputs[-1]
        return Integrator(self.cosmology, *span, is_growing_mode=self.is_growing_mode)

    @cached_property
    def times(self) -> list[float]:
        return self.integrator.times(self.choices.steps)

    def advance(self, level: int, table: Array, a_from: float, a_to: float) -> Array:
        if a_from == a_to:
            return table
        return self.levels[level].advance(table, self.integrator.coefficients(a_from, a_to))

    def outputs_until(self, a: float) -> int:
        return max(sum(output <= a for output in self.settings.outputs), self.first_output)


@dataclass(frozen=True, eq=False)
class MeshStepper:
    """After `done` steps, with a table of particles for each of the run's levels."""

    run: MeshRun
    tables: tuple[Array, ...]
    done: int = 0

    @property
    def outputs_done(self) -> int:
        return self.run.outputs_until(self.run.times[self.done])

    @one_blas_thread()
    def take_step(self, on_progress: OnProgress) -> "MeshStep":
        run, done = self.run, self.done
        span = run.times[done], run.times[done + 1]
        left = run.choices.steps - done
        on_progress(self, Progress(run.first_index + done, span, steps_left=left))
        # The hasty run waits out every other step.
        ends = span[1], span[1], run.times[done + 1 - (done + 1) % 2]
        return MeshStep(self, tuple(map(self.table_at, range(len(self.tables)), ends)))

    def table_at(self, level: int, a: float) -> Array:
        since = self.done - self.done % 2 * (level == HASTY)
        return self.run.advance(level, self.tables[level], self.run.times[since], a)


@dataclass(frozen=True, eq=False)
class MeshStep:
    """A `TakenStep`, from the stepper at its `start` to the `tables` at its end."""

    start: MeshStepper
    tables: tuple[Array, ...]
    caustic = None
    _compared: dict[float, Comparison] = field(default_factory=dict)

    @property
    def run(self) -> MeshRun:
        return self.start.run

    @property
    def index(self) -> int:
        return self.run.first_index + self.start.done

    @property
    def box(self) -> PeriodicBox:
        return self.run.box

    @property
    def settings(self) -> Settings:
        return self.run.settings

    @property
    def record(self) -> StepRecord:
        a_start, a_end = self.run.times[self.start.done : self.start.done + 2]
        return StepRecord(a_start, a_end, None, grid=self.run.choices.mesh, multistream=True)

    @property
    def outputs(self) -> dict[int, float]:
        numbers = range(self.start.outputs_done, self._end.outputs_done)
        return {number: self.settings.outputs[number] for number in numbers}

    def successor(self) -> MeshStepper | None:
        return self._end if self._end.done < self.run.choices.steps else None

    @one_blas_thread()
    def state(self, a: float) -> State:
        """The fields that the settings ask for, at a time inside the step."""
        run, settings, table = self.run, self.settings, self._table_at(OWN, a)
        unit, fields = velocity_unit(run.cosmology, a), self._fields(OWN, table)
        parts: dict[str, Any] = {"error_estimate": math.nan}
        if settings.wants_grid:
            parts |= zip(("delta", "velocity", "momentum"), fields.flow(unit), strict=True)
        if settings.wants_redshift_space:
            parts["redshift_space"] = run.box.inverse(fields.redshift_space)
        lacking = partial(missing_power, settings.drawn_from, run.cosmology, *self._box, a)
        parts["grid_error"] = float(lacking(run.choices.k_max)[0])
        if settings.multistream.estimate_error:
            runs, tolerance = self.comparison(a, fields), settings.multistream.tolerance
            errors = measured_errors(runs)
            parts["trusted_k"] = errors.trusted_k(tolerance)
            parts["spectrum_trusted_k"] = errors.trusted_k(tolerance, lacking(runs.k))
            parts["error_estimate"] = errors.worst(run.choices.k_max)["total"]
        if settings.wants_particles:
            real = np.float32 if settings.single_outputs else float
            parts["particles"] = lattice_particles(run.levels[OWN].lattice, table, unit, real)
        return State(run.box, run.cosmology, a, multistream=True, **parts)

    def warnings(self, state: State | None = None) -> list[str]:
        """Those about one of its states, which may have been read from a file."""
        if state is None:
            return []
        a, choices, tolerance = state.a, self.run.choices, self.settings.multistream.tolerance
        warnings = mesh_advice.about_missing_power(
            self.settings, self.run.cosmology, *self._box, a, choices.k_max
        )
        if state.trusted_k and (trusted := state.trusted_k["delta"]) < choices.k_max:
            errors = measured_errors(self.comparison(a)).worst(choices.k_max)
            warnings.append(mesh_advice.about_trust(a, trusted, choices, tolerance, errors))
        return warnings

    def comparison(self, a: float, own: MultistreamFields | None = None) -> Comparison:
        """The run beside its coarse runs. `own` are its fields at `a`, if they are at hand."""
        if a in self._compared:
            return self._compared[a]
        run, shells = self.run, Shells.of(self.box)

        def power(first: MultistreamFields, second: MultistreamFields) -> Array:
            real = shells.power(first.delta, second.delta)
            return np.array([real, shells.power(first.redshift_space, second.redshift_space)])

        other = self._fields(COARSE, self._coarse_with_other_steps(a))
        other_steps = power(other, other)
        del other
        own = own or self._fields(OWN, self._table_at(OWN, a))
        coarse = self._fields(COARSE, self._table_at(COARSE, a))
        first, now, last = run.integrator.growth((run.a_start, a, run.settings.outputs[-1]))
        linear = None
        if run.linear_variance is not None:
            linear = LinearBands(shells.k, run.linear_variance * (now / last) ** 2)
        self._compared[a] = Comparison(
            self.box.size,
            shells.k,
            shells.count,
            own=power(own, own),
            coarse=power(coarse, coarse),
            cross=power(own, coarse),
            other_steps=other_steps,
            lost_motion=own.rate_variance() - coarse.rate_variance(),
            spacing=self.box.size / run.levels[OWN].cut,
            ratio=run.levels[OWN].cut / run.levels[COARSE].cut,
            e_folds=math.log(now / first),
            step=float(np.diff(np.log([*run.times[: self.start.done + 1], a]))[-2:].max()),
            gravity=float(gravity(run.cosmology, a)),
            is_plane=is_plane(self.box, own.delta),
            of_series=run.series_errors,
            linear=linear,
        )
        return self._compared[a]

    @property
    def _box(self) -> tuple[float, int]:
        return self.box.size, self.box.grid

    @property
    def _end(self) -> MeshStepper:
        return MeshStepper(self.run, self.tables, self.start.done + 1)

    def _table_at(self, level: int, a: float) -> Array:
        is_at_end = a == self.record.a_end
        return (self._end if is_at_end else self.start).table_at(level, a)

    def _fields(self, level: int, table: Array) -> MultistreamFields:
        return MultistreamFields(self.box, self.run.levels[level].lattice.grid, table)

    def _coarse_with_other_steps(self, a: float) -> Array:
        """That of the hasty run; or early on, of a coarse run whose steps are all divided.

        Until its first step is over, the hasty run is too like the other to show their error.
        """
        run, done = self.run, self.start.done
        if done >= 2:
            return self._table_at(HASTY, a)
        table = self.start.tables[HASTY]
        for span in pairwise([*run.times[: done + 1], a]):
            for a_from, a_to in pairwise(np.geomspace(*span, _EARLY_DIVISIONS + 1).tolist()):
                table = run.advance(COARSE, table, a_from, a_to)
        return table
