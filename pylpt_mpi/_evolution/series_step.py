"""One expansion, from its start to its end, and the states that it gives on the way.

A series holds for every time in its step, so an output needs no step of its own. At the step's end
the flow is put back on the grid. Those fields start the next expansion, which is the re-expansion
of Nadkarni-Ghosh & Chernoff (2013).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np

from pylpt_mpi._analysis.redshift_space import redshift_space_density
from pylpt_mpi._arrays import Array
from pylpt_mpi._control.series import advice, budget
from pylpt_mpi._control.series.assessment import Assessment
from pylpt_mpi._control.series.choices import StepEnd
from pylpt_mpi._control.series.measures import DISPLACEMENT, STRAIN, STRAIN_RATE, TINY, VELOCITY
from pylpt_mpi._control.series.schedule import Schedule
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._control.step_start import StepStart
from pylpt_mpi._cosmology.background import velocity_unit
from pylpt_mpi._cosmology.timeline import VALUE
from pylpt_mpi._evolution.flow import Flow
from pylpt_mpi._evolution.glass_advice import about_glass
from pylpt_mpi._evolution.records import Caustic, StepRecord
from pylpt_mpi._evolution.sampling import Sampler, baryon_modes
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import gradient, remove_mean
from pylpt_mpi._fields.coarsen import resampled
from pylpt_mpi._fields.resolution import of_gradient, power_by_frequency, unresolved, vector_power
from pylpt_mpi._lightcone.crossings import Motion
from pylpt_mpi._lpt.frame_shift import FrameShift, frame_shift
from pylpt_mpi._lpt.sensitivity import Sensitivity
from pylpt_mpi._parallel.thread_pool import one_blas_thread
from pylpt_mpi._particles.species import all_matter
from pylpt_mpi._state.rounding import in_single_precision
from pylpt_mpi._state.start import Fluid
from pylpt_mpi._state.state import State

Next = TypeVar("Next", covariant=True)
# The relative error of the fields that changes their power by at most a percent.
_UNSEEN_IN_POWER = 0.005


@dataclass(frozen=True, eq=False)
class SeriesStep(Generic[Next]):
    """A `TakenStep`: a series with what was `found` of its errors, and how it is to be used."""

    found: Assessment
    end: StepEnd
    next_stepper: Callable[[Schedule], Next]
    lattice = None

    @property
    def expansion(self) -> Self:
        return self

    @property
    def schedule(self) -> Schedule:
        return self.found.schedule

    @property
    def index(self) -> int:
        return self.schedule.start.index

    @property
    def settings(self) -> Settings:
        return self.schedule.settings

    @property
    def box(self) -> PeriodicBox:
        """The user's, which may be finer than the series'."""
        return self.schedule.start.fields.box

    @property
    def outputs(self) -> dict[int, float]:
        """Before a caustic, the last valid state is one too."""
        asked, a_end = self.schedule.outputs_until(self.end.a_end), self.end.a_end
        asked += [a_end] * (self.schedule.ends_with(self.end) and a_end not in asked)
        return dict(enumerate(asked, self.schedule.outputs_done))

    @cached_property
    def shift(self) -> FrameShift:
        return self._shift_until(self.end.a_end)

    @cached_property
    @one_blas_thread()
    def caustic(self) -> Caustic | None:
        if (crossing := self.end.crossing) is None:
            return None
        a = self.schedule.clock.earliest(crossing.a, self.found.series.timeline.a_end)
        x, y, z = ((crossing.position + self._shift_until(a)(a)[VALUE]) % self.box.size).tolist()
        return Caustic(a=crossing.a, a_error=crossing.a_error, position=(x, y, z))

    @cached_property
    @one_blas_thread()
    def record(self) -> StepRecord:
        series, a_end = self.found.series, self.end.a_end
        return StepRecord(
            a_start=self.schedule.clock.a_start,
            a_end=a_end,
            order=len(series.orders),
            fields=len(series.fields),
            grid=series.box.grid,
            dealiased=series.dealias,
            error_estimate=self.found.errors.of_output(a_end, self.found.seen(a_end)),
            min_jacobian=self.found.min_jacobian(a_end),
            a_valid=self.found.partial.validity.a_valid,
            frame_shift=self.shift(a_end)[VALUE].tolist(),
        )

    def warnings(self, state: State | None = None) -> list[str]:
        """Those about one of its states, or else about the step as a whole."""
        if state is None:
            cosmology = self.schedule.start.fields.cosmology
            of_glass = about_glass(self.settings, cosmology, self.box.size)
            return [*of_glass, *advice.about_step(self.found, self.end)]
        return advice.about_state(self.found, self.end, state)

    def flow(
        self, a: float, *, density: bool, restart: bool = False, served: PeriodicBox | None = None
    ) -> Flow:
        """Accurate enough for an output, with or without the density, or to `restart` from."""
        errors = self.found.interpolation(a, density=density, restart=restart)
        return Flow(errors, served or self.box, self.shift(a))

    @one_blas_thread()
    def motion(self, a: float, lattice: PeriodicBox | None = None) -> Motion:
        """Of the elements that began the run at the points of a lattice, by default the grid."""
        box, so_far, lattice = self.box, self.schedule.start.followed, lattice or self.box
        moved, mass = (
            x if x is None or lattice is box else resampled(box, box.forward(x), lattice)
            for x in map(so_far.get, ("displacement", "mass"))
        )
        moved, rate = self.flow(a, density=False, served=lattice).of_particles(moved)
        return Motion(lattice, a, moved, rate, mass)

    def accuracy(self, a: float) -> State:
        """That of the particles alone, which need no regrid."""
        wanted = replace(self.settings, wants_particles=True, wants_deformation=False)
        state = self.state(a, replace(wanted, wants_grid=False, wants_redshift_space=False))
        return replace(state, species=())

    def haloes(self, a: float) -> None:
        """A single stream has none."""

    def trusted_k(self) -> float:
        """The Nyquist frequency; or NaN, if the error so far would show in the power."""
        found, a = self.found, self.end.a_end
        errors = found.sources(a, seen := found.seen(a), density=self.settings.wants_grid)
        is_exact = found.errors.worst(errors.by_kind[0], a, seen) <= _UNSEEN_IN_POWER
        return (
            math.pi / self.box.spacing if is_exact and not self.settings.extrapolates else math.nan
        )

    @one_blas_thread()
    def state(self, a: float, wanted: Settings | None = None) -> State:
        """The fields that the step's settings ask for, or those `wanted`, at a time inside it."""
        settings, found = wanted or self.settings, self.found
        density, state = (
            settings.wants_grid,
            State(self.box, self.schedule.start.fields.cosmology, a),
        )
        crossed = found.at(a).jacobian.crossed_fraction if settings.extrapolates else None
        flow, seen = self.flow(a, density=density), found.seen(a, density=density)
        # Each written field's measure, and its own rms.
        written: list[tuple[int, float]] = []
        if density:
            state, seen = self._with_grid(state, flow, seen, written, settings)
        if settings.wants_particles:
            state = self._with_particles(state, flow, written, settings)
        if settings.wants_deformation:
            state = self._with_deformation(state, written)
        errors = found.sources(a, seen, density=density, interpolation=flow.errors.made).by_kind
        series, grid = np.max([errors[:, m] / (rms + TINY) for m, rms in written], axis=0).tolist()
        state = replace(
            state,
            error_estimate=math.hypot(series, state.error_estimate),
            grid_error=math.hypot(grid, state.grid_error, found.lost(density=density)),
            crossed_fraction=crossed,
            field_errors=errors[:, [STRAIN, STRAIN_RATE]] if density else None,
        )
        return in_single_precision(state) if settings.single_outputs else state

    def _with_grid(
        self,
        state: State,
        flow: Flow,
        seen: Sensitivity,
        written: list[tuple[int, float]],
        settings: Settings,
    ) -> tuple[State, Sensitivity]:
        box, along_z, scale = self.box, None, self.found.errors.scales(state.a, seen)[STRAIN]
        delta, velocity = flow.on_grid()
        # A δ that vanishes keeps the scale that stands in for its own.
        contrast = box.rms(delta) if scale == seen.contrast else scale
        written += [(STRAIN, contrast), (VELOCITY, box.rms(velocity))]
        if settings.wants_redshift_space:
            modes = redshift_space_density(box, box.forward(delta), box.forward(velocity[2]))
            along_z = box.inverse(modes)
        velocity *= velocity_unit(state.cosmology, state.a)
        state = replace(state, delta=delta, velocity=velocity, redshift_space=along_z)
        return state, self._at_points(seen, delta)

    def _with_particles(
        self, state: State, flow: Flow, written: list[tuple[int, float]], settings: Settings
    ) -> State:
        """The state's errors are then those of sampling a load."""
        box, so_far, load = self.box, self.schedule.start.followed, settings.load
        unit = velocity_unit(state.cosmology, state.a)
        if load is None:
            moved, rate = flow.of_particles(so_far.get("displacement"))
            written += [(DISPLACEMENT, box.rms(moved)), (VELOCITY, box.rms(rate))]
            rate *= unit
            now = so_far.with_columns(displacement=moved, velocity=rate)
            return replace(state, species=all_matter(now))
        own, modes = flow.modes_of_particles(so_far.get("displacement"))
        powers = [vector_power(own, field) for field in modes]
        sizes = [math.sqrt(power.sum()) for power in powers]
        written += zip((DISPLACEMENT, VELOCITY), sizes, strict=True)
        modes[1] *= unit
        contrast, drift = None, None
        if load.has_gas:
            contrast, drift = baryon_modes(box, so_far, load, state.a)
        elif "mass" in so_far:
            contrast = box.forward(so_far["mass"][None])
        others = (
            None if x is None else (box, [(x * factor).astype(modes[0].dtype)])
            for x, factor in ((contrast, 1.0), (drift, unit))
        )
        sampler = Sampler(load, budget.INTERPOLATION_SHARE * budget.at_output(self.schedule))
        species = sampler.species(state.cosmology, (own, modes), *others)
        # After a re-expansion the motion is known only at the grid points, and is not band-limited.
        between = max(unresolved(x) / (rms + TINY) for x, rms in zip(powers, sizes, strict=True))
        grid_error = between * (self.index > 0)
        return replace(state, species=species, error_estimate=sampler.error, grid_error=grid_error)

    def _with_deformation(self, state: State, written: list[tuple[int, float]]) -> State:
        """δ_ij + ∂Ψ_i/∂q_j, from the modes of the particles' own displacement."""
        box, moved = self.box, state.required_species()[0].batches[0]["displacement"]
        deformation, power = np.empty((3, 3, *box.shape)), np.zeros(box.grid // 2)
        for axis, modes in enumerate(map(box.forward, moved)):
            deformation[axis] = box.inverse(gradient(box, modes))
            deformation[axis, axis] += 1
            power += of_gradient(box, power_by_frequency(box, modes))
        strain = math.sqrt(power.sum())
        written += [(STRAIN, strain)] * (state.delta is None)  # or else δ's error stands for it
        # After a re-expansion the displacement is not band-limited.
        between = unresolved(power) / (strain + TINY) * (self.index > 0)
        return replace(state, deformation=deformation, grid_error=between)

    def successor(self) -> Next | None:
        if self.schedule.ends_with(self.end):
            return None
        return self.next_stepper(replace(self.schedule, start=self.next_start))

    @cached_property
    @one_blas_thread()
    def next_start(self) -> StepStart:
        """Shift back to the observer's frame and regrid: those fields start the next expansion."""
        start, a = self.schedule.start, self.end.a_end
        before, box, particles = start.fields, self.box, start.particles
        flow = self.flow(a, density=True, restart=True)
        delta, rate = flow.on_grid()
        seen = self._at_points(self.found.seen(a, density=True), delta)
        delta, rate = box.forward(delta), box.forward(rate)
        remove_mean(box, delta)
        if particles:
            moved = flow.of_particles(particles.get("displacement"))[0]
            particles = particles.with_columns(displacement=moved)
        errors, brought = self.found.of_regrid(a, seen, flow.errors.made, delta, rate)
        rate *= velocity_unit(before.cosmology, a)
        fields = Fluid(box, before.cosmology, a, delta, rate, before.smoothed, before.lost)
        later = replace(start, fields=fields, index=start.index + 1, particles=particles)
        return replace(later, errors=errors, brought=brought)

    def _at_points(self, seen: Sensitivity, delta: Array) -> Sensitivity:
        """Now that it is known how near the grid points fall to the peaks."""
        fourth = sum(float(np.square(np.square(1 + plane)).sum()) for plane in delta)
        return seen.at_points(float(self.box.world.sum(fourth)) / self.box.grid**3)

    def _shift_until(self, a: float) -> FrameShift:
        sums = self.found.errors.sums
        return frame_shift(sums.series, sums.modes, self.settings.frame_shift, a)
