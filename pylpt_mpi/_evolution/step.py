"""One expansion, from its start to its end, and the states that it gives on the way."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import velocity_unit
from pylpt_mpi._cosmology.timeline import VALUE
from pylpt_mpi._evolution import accuracy, memory, working_grid
from pylpt_mpi._evolution.accuracy import DISPLACEMENT, STRAIN, STRAIN_RATE, VELOCITY
from pylpt_mpi._evolution.budget import INTERPOLATION_SHARE, Budget, Errors
from pylpt_mpi._evolution.caustic import Caustic, Volumes
from pylpt_mpi._evolution.flow import Flow
from pylpt_mpi._evolution.origin import GRID, SERIES, Draft, Origin
from pylpt_mpi._fields.calculus import remove_mean
from pylpt_mpi._fields.resolution import of_gradient, power_by_frequency, unresolved
from pylpt_mpi._fields.state import Fluid, State
from pylpt_mpi._lpt.frame_shift import FrameShift, frame_shift
from pylpt_mpi._parallel.team import one_blas_thread


@dataclass(frozen=True)
class Record:
    """What the summary says of a step. `grid` is its series', and `frame_shift` Δx at its end."""

    a_start: float
    a_end: float
    order: int
    fields: int
    grid: int
    dealiased: bool
    error_estimate: float
    min_jacobian: float
    a_valid: float
    frame_shift: list[float]


@dataclass(frozen=True, eq=False)
class Step:
    """A series and the time `a_end` up to which it is used. Its methods are collective.

    `a_caustic` is when the least J reaches zero, if that ends the run or is extrapolated past.
    """

    budget: Budget
    draft: Draft
    volumes: Volumes
    a_end: float
    a_caustic: float | None = None

    @property
    def is_last(self) -> bool:
        return self.a_end == self.budget.a_last or self.a_caustic is not None

    @property
    def outputs(self) -> list[float]:
        """The outputs inside this step; before a caustic, the last valid state too."""
        clock = self.budget.origin.clock
        asked = [a for a in self.budget.outputs if not clock.is_before(self.a_end, a)]
        return [*asked, self.a_end] if self.is_last and self.a_end not in asked else asked

    @cached_property
    def errors(self) -> Errors:
        return Errors(self.budget, self.draft)

    @cached_property
    def shift(self) -> FrameShift:
        return frame_shift(self.draft.series, self.budget.settings.frame_shift, self.a_end)

    @cached_property
    @one_blas_thread()
    def caustic(self) -> Caustic | None:
        if self.a_caustic is None:
            return None
        shift = frame_shift(self.draft.series, self.budget.settings.frame_shift, self.a_caustic)
        caustic = self.volumes.caustic(self.a_caustic, shift(self.a_caustic)[VALUE])
        # A relative error in the fields that this step began with is one in the time to collapse.
        errors = self.errors
        carried = (errors.carried[SERIES] + errors.carried[GRID]) / errors.scales
        inherited = float(errors.at(carried[STRAIN_RATE], caustic.a))
        span = abs(caustic.a - self.budget.origin.clock.a_start)
        return replace(caustic, a_error=caustic.a_error + min(inherited, 1) * span)

    @cached_property
    @one_blas_thread()
    def record(self) -> Record:
        series = self.draft.series
        return Record(
            a_start=self.budget.origin.clock.a_start,
            a_end=self.a_end,
            order=len(series.orders),
            fields=len(series.fields),
            grid=series.mesh.grid,
            dealiased=series.dealias,
            error_estimate=self.errors.of_output(self.a_end),
            min_jacobian=self.volumes.least(self.a_end),
            a_valid=self.draft.validity.a_valid,
            frame_shift=self.shift(self.a_end)[VALUE].tolist(),
        )

    def flow(self, a: float, *, density: bool, restart: bool = False) -> Flow:
        """Accurate enough for an output, with or without the density, or to `restart` from."""
        budget, errors = self.budget, self.errors
        allowed = errors.at(errors.scales, a)
        if density:
            allowed[STRAIN] /= self._magnification(a)
        if restart:
            allowed *= INTERPOLATION_SHARE * budget.handed_on(a)
        else:
            allowed *= INTERPOLATION_SHARE * budget.at_output()
            allowed[STRAIN_RATE] = np.inf
        spare = memory.spare_bytes(budget.origin, budget.settings.memory)
        oversampling = memory.most_oversampling(budget.origin, self.draft.series, spare)
        mesh = budget.origin.start.mesh
        # Later steps take this noise for more of the grid's error, which must not snowball.
        leniency = 0.5 * budget.origin.clock.fraction(a, budget.a_last) if restart else 1.0
        return Flow(self.volumes.at(a), mesh, self.shift(a), allowed, oversampling, leniency)

    @one_blas_thread()
    def finer_grid(self) -> float | None:
        """The working grid to try next, if this step's has lost more than its share."""
        if not working_grid.is_coarse(self.budget, self.draft):
            return None
        if self.a_caustic is not None:
            return math.inf
        a, density = self.a_end, self.budget.settings.grid or not self.is_last
        missed = self._missed(a, density)
        missed[STRAIN] *= self._greatest_magnification(a) if density else 1
        return working_grid.finer_grid(self.budget, self.errors, self.volumes.at(a), missed)

    @one_blas_thread()
    def state(self, a: float) -> State:
        """The fields that the settings ask for, at a time inside the step."""
        origin, settings = self.budget.origin, self.budget.settings
        mesh, cosmology = origin.start.mesh, origin.start.cosmology
        crossed = self.volumes.at(a).jacobian.crossed_fraction if settings.extrapolate else None
        flow, unit = self.flow(a, density=settings.grid), velocity_unit(cosmology, a)
        state = State(mesh, cosmology, a, crossed_fraction=crossed)
        # Each written field's measure, and its own rms.
        written: list[tuple[int, float]] = []
        if settings.grid:
            delta, velocity = flow.on_grid()
            written += [(STRAIN, mesh.rms(delta)), (VELOCITY, mesh.rms(velocity))]
            state = replace(state, delta=delta, velocity=np.multiply(velocity, unit, out=velocity))
        if settings.particles:
            moved, velocity = flow.of_particles(origin.displacement)
            written += [(DISPLACEMENT, mesh.rms(moved)), (VELOCITY, mesh.rms(velocity))]
            velocity *= unit
            state = replace(state, displacement=moved, particle_velocity=velocity, mass=origin.mass)

        errors = self._absolute_errors(a, flow, settings.grid)
        # A field that vanishes, as δ does in a pure shear, has no relative error.
        floors = 1e-3 * self.errors.at(self.errors.scales, a)
        series, grid = np.max([errors[:, m] / max(rms, floors[m]) for m, rms in written], axis=0)
        lost = origin.start.lost if settings.grid or not self._band_limited else 0.0
        return replace(state, error_estimate=float(series), grid_error=float(np.hypot(grid, lost)))

    @cached_property
    @one_blas_thread()
    def successor(self) -> Origin:
        """Regrid: the fields at the step's end, as the start of the next expansion."""
        origin, a = self.budget.origin, self.a_end
        mesh, before = origin.start.mesh, origin.start
        flow = self.flow(a, density=True, restart=True)
        delta, rate = map(mesh.forward, flow.on_grid())
        remove_mean(mesh, delta)
        moved = (
            flow.of_particles(origin.displacement)[0] if self.budget.settings.particles else None
        )

        errors = self._absolute_errors(a, flow, density=True)[:, [STRAIN, STRAIN_RATE]]
        # The Eulerian fields are rougher than the Lagrangian ones, and the grid now samples them.
        powers = power_by_frequency(mesh, delta), of_gradient(mesh, power_by_frequency(mesh, rate))
        errors[GRID] = np.hypot(errors[GRID], [unresolved(power) for power in powers])
        rate *= velocity_unit(before.cosmology, a)
        start = Fluid(mesh, before.cosmology, a, delta, rate, before.smoothed, before.lost)
        return replace(
            origin, start=start, index=origin.index + 1, displacement=moved, errors=errors
        )

    @property
    def _band_limited(self) -> bool:
        """The particles of an unsmoothed field are meant to lack what the grid cannot hold."""
        origin = self.budget.origin
        return origin.rough and not origin.start.smoothed and self.draft.series.dealias

    def _magnification(self, a: float) -> float:
        """The rms error in δ for a unit error in J everywhere. A pancake magnifies it the most."""
        least = max(self.volumes.least(a), 1e-3) if not self.budget.settings.extrapolate else 1.0
        return float(self.draft.validity.densest**0.5 * max(1.0, 0.3 * least**-1.6))

    def _greatest_magnification(self, a: float) -> float:
        """The same for an error that may be shaped like the last order."""
        return max(self._magnification(a), float(self.errors.at(self.errors.amplification, a)))

    def _missed(self, a: float, density: bool, grid: int | None = None) -> Array:
        """[measure]: what lies beyond the series' own grid, or a finer one."""
        if self._band_limited and not density:
            return np.zeros(4)
        # A grid holds the linear part exactly, however near the Nyquist frequency it goes.
        nonlinear = self.errors.at(accuracy.nonlinear_part(self.draft.series), a)
        return np.minimum(self.volumes.at(a).unresolved(density=density, grid=grid), nonlinear)

    def _absolute_errors(self, a: float, flow: Flow, density: bool) -> Array:
        """[series or grid, measure], with those of earlier steps."""
        errors = self.errors
        missed = self._missed(a, density, self.budget.origin.start.mesh.grid)
        # A tighter tolerance would have won back what a coarser working grid has lost.
        given_up = self._missed(a, density) - missed
        # An interpolation is left coarse where the grid is coarser still: blame the grid for it.
        of_grid = np.minimum(flow.error, missed)
        of_series, missed = flow.error - of_grid, np.hypot(missed, of_grid)
        if density:
            of_series[STRAIN] *= self._magnification(a)
            missed[STRAIN] *= self._greatest_magnification(a)
            given_up[STRAIN] *= self._greatest_magnification(a)
        own = [errors.at(errors.own, a), errors.at(errors.dropped, a), of_series, given_up]
        total = np.empty((2, len(missed)))
        total[SERIES] = np.linalg.norm(own, axis=0) + errors.at(errors.carried[SERIES], a)
        total[GRID] = np.hypot(missed, errors.at(errors.carried[GRID], a))
        return total
