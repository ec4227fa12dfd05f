"""The particle mesh as a `Stepper`. All here is collective.

An output inside a step is a short step of its own from that step's start. So the run does not
depend on which outputs are asked for.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, Self

import numpy as np

from pylpt_mpi._analysis.spectra import Shells
from pylpt_mpi._arrays import Array
from pylpt_mpi._control.mesh import advice
from pylpt_mpi._control.mesh.choices import cut_of
from pylpt_mpi._control.mesh.errors import Comparison, measured_errors
from pylpt_mpi._control.mesh.linear_bands import LinearBands, is_plane
from pylpt_mpi._control.mesh.missing_modes import missing_power
from pylpt_mpi._control.multistream import MeshChoices
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._cosmology.background import Cosmology, gravity, velocity_unit
from pylpt_mpi._evolution.records import Progress, StepRecord
from pylpt_mpi._evolution.stepping import OnProgress
from pylpt_mpi._evolution.stored import Shared, Stored, Values
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._haloes.catalogue import HaloList
from pylpt_mpi._haloes.sources import haloes_of_run
from pylpt_mpi._lightcone.crossings import Motion
from pylpt_mpi._multistream.fields import MultistreamFields
from pylpt_mpi._multistream.run import COARSE, OTHER_STEPS, OWN, MeshRun
from pylpt_mpi._parallel.resources import tune_heap_for_steps
from pylpt_mpi._parallel.thread_pool import one_blas_thread
from pylpt_mpi._particles.container import Particles, on_lattice
from pylpt_mpi._particles.migration import by_site
from pylpt_mpi._particles.sites import at_lattice
from pylpt_mpi._particles.species import all_matter
from pylpt_mpi._state.state import State

# One long step and two can be wrong alike, so the first steps are checked against so many each.
_EARLY_DIVISIONS = 4
_MOVING = "displacement", "rate", "mass"

CHOICES = Stored("mesh", "k_max particles mesh steps softening angle")
_RUN = Stored(
    "run",
    "a_start is_growing_mode first_index first_output series_errors linear_variance makes_haloes",
)


@dataclass(frozen=True, eq=False)
class MeshStepper:
    """After `done` steps, with the `particles` of each of the run's levels."""

    run: MeshRun
    particles: tuple[Particles, ...]
    done: int = 0
    hand_over = None

    @classmethod
    def restored(
        cls, values: Values, box: PeriodicBox, cosmology: Cosmology, settings: Settings
    ) -> Self:
        choices = MeshChoices(**CHOICES.arguments(values))
        run, particles = MeshRun(box, cosmology, settings, choices, **_RUN.arguments(values)), []
        for n, level in enumerate(run.levels):
            x = values[f"particles.level{n}"]
            scalars = dict(zip(("mass", "tide"), x[6:], strict=False))
            particles.append(at_lattice(level.lattice, displacement=x[:3], rate=x[3:6], **scalars))
        return cls(run, (*particles,), values["particles.done"])

    def stored(self) -> Values:
        """Particles are stored at their sites, so that any ranks can read them."""
        values = _RUN.values(self.run) | CHOICES.values(self.run.choices)
        for n, (level, particles) in enumerate(zip(self.run.levels, self.particles, strict=True)):
            blocks = by_site(level.lattice, particles, _MOVING + ("tide",) * bool(level.pairs))
            values[f"particles.level{n}"] = Shared(blocks, level.lattice, "points")
        return values | {"particles.done": self.done}

    @property
    def outputs_done(self) -> int:
        return self.run.outputs_until(self.run.times[self.done])

    @one_blas_thread()
    def take_step(self, on_progress: OnProgress) -> "MeshStep":
        run, done = self.run, self.done
        tune_heap_for_steps(sizes_vary=bool(run.choices.softening))
        span = run.times[done], run.times[done + 1]
        left = run.choices.steps - done
        share = float(run.work[:done].sum() / run.work.sum())
        on_progress(self, Progress(run.first_index + done, span, steps_left=left, work_done=share))
        # A run with long steps waits out every other step.
        ends = span[1], span[1], run.times[done + 1 - (done + 1) % 2 * run.has_long_steps]
        return MeshStep(self, tuple(map(self.particles_at, range(len(self.particles)), ends)))

    def particles_at(self, level: int, a: float) -> Particles:
        since = self.done - self.done % 2 * (level == OTHER_STEPS and self.run.has_long_steps)
        return self.run.advance(level, self.particles[level], self.run.times[since], a)


@dataclass(frozen=True, eq=False)
class MeshStep:
    """A `TakenStep`, from the stepper at its `start` to the `particles` at its end."""

    start: MeshStepper
    particles: tuple[Particles, ...]
    caustic = expansion = None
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
    def lattice(self) -> int:
        return self.run.choices.particles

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
        run, settings, particles = self.run, self.settings, self._particles_at(OWN, a)
        tune_heap_for_steps(sizes_vary=bool(run.choices.softening))
        unit, fields = velocity_unit(run.cosmology, a), self._fields(OWN, particles)
        parts: dict[str, Any] = {}
        if found := self.haloes(a, particles):
            parts["haloes"] = found[0]
        if settings.wants_grid and settings.multistream.velocity:
            parts |= zip(("delta", "velocity", "momentum"), fields.flow(unit), strict=True)
        elif settings.wants_grid:
            parts["delta"] = run.box.inverse(fields.delta)
        if settings.wants_redshift_space:
            parts["redshift_space"] = run.box.inverse(fields.redshift_space)
        accuracy = self.accuracy(a, fields)
        if settings.wants_particles:
            parts["species"] = all_matter(self._as_output(particles, unit))
        return replace(accuracy, **parts)

    @one_blas_thread()
    def accuracy(self, a: float, fields: MultistreamFields | None = None) -> State:
        """`fields` are the run's at `a`, if they are at hand."""
        run, settings = self.run, self.settings
        lacking = partial(missing_power, settings.drawn_from, run.cosmology, *self._box, a)
        parts: dict[str, Any] = {"error_estimate": math.nan}
        parts["grid_error"] = float(lacking(run.choices.k_max)[0])
        if settings.haloes:
            parts["trusted_mass"] = run.trusted_mass(a, settings.haloes)
        if settings.multistream.estimate_error:
            runs, tolerance = self.comparison(a, fields), settings.multistream.tolerance
            errors = measured_errors(runs)
            parts["trusted_k"] = errors.trusted_k(tolerance)
            parts["spectrum_trusted_k"] = errors.trusted_k(tolerance, lacking(runs.k))
            parts["quadrupole_trusted_k"] = errors.quadrupole_trusted_k(tolerance)
            worst = (errors.worst(run.choices.k_max, x) for x in settings.multistream.trust)
            parts["error_estimate"] = max(each["total"] for each in worst)
        return State(run.box, run.cosmology, a, multistream=True, **parts)

    def motion(self, a: float) -> Motion:
        lattice = self.run.levels[OWN].lattice
        particles = (self if a == self.record.a_end else self.start).particles[OWN]
        blocks = by_site(lattice, particles, _MOVING[: 2 + self._has_masses(particles)])
        blocks[:6] *= lattice.spacing
        return Motion(lattice, a, blocks[:3], blocks[3:6], *blocks[6:])

    @one_blas_thread()
    def haloes(self, a: float, particles: Particles | None = None) -> tuple[HaloList, float] | None:
        """`particles` are those at `a`, if they are at hand."""
        run, finder = self.run, self.settings.haloes
        if not finder:
            return None
        particles = self._particles_at(OWN, a) if particles is None else particles
        found = haloes_of_run(run.levels[OWN].lattice, particles, run.cosmology, a, finder)
        return found, run.trusted_mass(a, finder)

    @one_blas_thread()
    def trusted_k(self) -> float:
        if not (keys := self.settings.multistream).estimate_error:
            return math.nan
        errors = measured_errors(self.comparison(self.record.a_end))
        return errors.trusted_k(keys.tolerance)["delta"]

    def warnings(self, state: State | None = None) -> list[str]:
        """Those about one of its states, which may have been read from a file."""
        if state is None:
            return []
        a, choices, tolerance = state.a, self.run.choices, self.settings.multistream.tolerance
        warnings = advice.about_missing_power(
            self.settings, self.run.cosmology, *self._box, a, choices.k_max
        )
        for space in self.settings.multistream.trust:
            if state.trusted_k and (trusted := state.trusted_k[space]) < choices.k_max:
                errors = measured_errors(self.comparison(a)).worst(choices.k_max, space)
                warnings.append(advice.about_trust(a, trusted, choices, tolerance, errors, space))
        if (finder := self.settings.haloes) and (mass := state.trusted_mass) is not None:
            resolution = self.run.halo_resolution(a, finder)
            warnings += advice.about_trusted_mass(a, mass, finder, choices, resolution)
            warnings += advice.about_missing_mass(
                self.settings, self.run.cosmology, *self._box, a, mass
            )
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
        own = own or self._fields(OWN, self._particles_at(OWN, a))
        coarse = self._fields(COARSE, self._particles_at(COARSE, a))
        first, now, last = run.integrator.growth((run.a_start, a, run.settings.outputs[-1]))
        cuts = [cut_of(x.lattice.grid, x.mesh.stencil.size, bool(x.pairs)) for x in run.levels]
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
            spacing=self.box.size / cuts[OWN],
            ratio=cuts[OWN] / cuts[COARSE],
            e_folds=math.log(now / first),
            step=float(np.diff(np.log([*run.times[: self.start.done + 1], a]))[-2:].max()),
            gravity=float(gravity(run.cosmology, a)),
            is_plane=is_plane(self.box, own.delta),
            of_series=run.series_errors,
            linear=linear,
            softening=run.choices.softening or 0.0,
        )
        return self._compared[a]

    @property
    def _box(self) -> tuple[float, int]:
        return self.box.size, self.box.grid

    @property
    def _end(self) -> MeshStepper:
        return MeshStepper(self.run, self.particles, self.start.done + 1)

    def _particles_at(self, level: int, a: float) -> Particles:
        is_at_end = a == self.record.a_end
        return (self._end if is_at_end else self.start).particles_at(level, a)

    def _as_output(self, particles: Particles, unit: float) -> Particles:
        """In the order of their sites, in Mpc/h and in km/s, where aH is `unit`."""
        lattice = self.run.levels[OWN].lattice
        real = np.float32 if self.settings.single_outputs else float
        blocks = by_site(lattice, particles, _MOVING)
        moved, velocity = np.asarray(blocks[:3], real), np.asarray(blocks[3:6], real)
        moved *= lattice.spacing
        velocity *= lattice.spacing * unit
        mass = np.asarray(blocks[6], real) if self._has_masses(particles) else None
        return on_lattice(lattice, displacement=moved, velocity=velocity, mass=mass)

    def _has_masses(self, particles: Particles) -> bool:
        return bool(self.box.world.max(int(np.any(particles["mass"] != 1))))

    def _fields(self, level: int, particles: Particles) -> MultistreamFields:
        return MultistreamFields(self.box, self.run.levels[level].lattice.grid, particles)

    def _coarse_with_other_steps(self, a: float) -> Particles:
        """The last level; or early on, a coarse run whose steps are all divided.

        Until a long step is over, its run is too like the other to show their error.
        """
        run, done = self.run, self.start.done
        if done >= 2 or not run.has_long_steps:
            return self._particles_at(OTHER_STEPS, a)
        particles = self.start.particles[OTHER_STEPS]
        for span in pairwise([*run.times[: done + 1], a]):
            for a_from, a_to in pairwise(np.geomspace(*span, _EARLY_DIVISIONS + 1).tolist()):
                particles = run.advance(COARSE, particles, a_from, a_to)
        return particles
