"""The errors of the fields that a finished series gives, from all sources and all steps so far."""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control import accuracy, budget, memory, working_grid
from pylpt_mpi._control.accuracy import DISPLACEMENT, STRAIN, STRAIN_RATE, VELOCITY
from pylpt_mpi._control.choices import PartialSeries, StepChoices
from pylpt_mpi._control.interpolation import InterpolationErrors
from pylpt_mpi._control.mesh_errors import band_error
from pylpt_mpi._control.min_jacobian import MinJacobian
from pylpt_mpi._control.schedule import Schedule
from pylpt_mpi._control.series_errors import SeriesErrors
from pylpt_mpi._control.step_start import GRID, SERIES
from pylpt_mpi._cosmology.timeline import VALUE
from pylpt_mpi._fields.resolution import of_gradient, power_by_frequency, unresolved
from pylpt_mpi._lpt.series import GRADIENT


class Assessment:
    """Its methods are collective. A `measure` is one of `accuracy`'s: ∇Ψ or δ, ∇u, u and Ψ."""

    def __init__(self, schedule: Schedule, partial: PartialSeries) -> None:
        self.schedule, self.partial, self.series = schedule, partial, partial.series
        self.errors = SeriesErrors(schedule, partial)
        self.min_jacobian = MinJacobian(
            self.series,
            with_modes=schedule.settings.wants_grid,
            is_coarse=working_grid.is_coarse(schedule, self.series),
            points_only=schedule.settings.feeds_mesh,
        )
        self.at = self.min_jacobian.at

    def interpolation(self, a: float, *, density: bool, restart: bool) -> InterpolationErrors:
        """Accurate enough for an output, with or without the density, or to `restart` from."""
        schedule, start = self.schedule, self.schedule.start
        allowed = self.errors.at(self.errors.scales, a)
        if density:
            allowed[STRAIN] /= self._magnification(a)
        if restart:
            allowed *= budget.INTERPOLATION_SHARE * budget.handed_on(schedule, a)
        else:
            allowed *= budget.INTERPOLATION_SHARE * budget.at_output(schedule)
            allowed[STRAIN_RATE] = np.inf
        oversampling = memory.most_oversampling(schedule, self.series)
        # Later steps take this noise for more of the grid's error, which must not snowball.
        share = 0.5 * start.clock.fraction(a, schedule.a_last) if restart else 1.0
        return InterpolationErrors(self.at(a), start.fields.mesh.grid, allowed, oversampling, share)

    def finer_grid(self, step: StepChoices) -> float | None:
        """The working grid to try next, if this step's has lost more than its share."""
        if not working_grid.is_coarse(self.schedule, self.series):
            return None
        if step.a_caustic is not None:
            return math.inf
        a = step.a_end
        density = self.schedule.settings.wants_grid or not self.schedule.ends_with(step)
        missed = self._missed(a, density)
        missed[STRAIN] *= self._greatest_magnification(a) if density else 1
        return working_grid.finer_grid(self.schedule, self.errors, self.at(a), missed)

    def of_output(
        self, a: float, interpolation: Array, written: list[tuple[int, float]]
    ) -> tuple[float, float]:
        """The worst relative errors of the series and of the grid, in fields of (measure, rms)."""
        density = self.schedule.settings.wants_grid
        errors = self._absolute(a, interpolation, density)
        # A field that vanishes, as δ does in a pure shear, has no relative error.
        floors = 1e-3 * self.errors.at(self.errors.scales, a)
        series, grid = np.max([errors[:, m] / max(rms, floors[m]) for m, rms in written], axis=0)
        lost = self.schedule.start.fields.lost if density or not self._is_band_limited else 0.0
        return float(series), float(np.hypot(grid, lost))

    def of_hand_over(self, a: float) -> tuple[float, float]:
        """The relative error in the displacement or the velocity, earlier steps' included.

        Then the error that the series' grid leaves in the power at the Nyquist frequency.
        """
        errors, series = self.errors, self.series
        total = errors.own + errors.dropped + errors.carried[SERIES] + errors.carried[GRID]
        strain = float(errors.at(series.orders[0].size(VALUE, GRADIENT), a))
        return (
            float(errors.at(total / errors.scales, a)[[DISPLACEMENT, VELOCITY]].max()),
            band_error(strain, dealias=series.dealias) * self.schedule.start.reaches_nyquist,
        )

    def of_regrid(self, a: float, interpolation: Array, delta: Array, rate: Array) -> Array:
        """[series or grid, δ or ∇u]: the errors of these modes, from which a next step starts."""
        mesh = self.schedule.start.fields.mesh
        errors = self._absolute(a, interpolation, density=True)[:, [STRAIN, STRAIN_RATE]]
        # The Eulerian fields have finer structure than the Lagrangian, and the grid samples them.
        powers = power_by_frequency(mesh, delta), of_gradient(mesh, power_by_frequency(mesh, rate))
        errors[GRID] = np.hypot(errors[GRID], [unresolved(power) for power in powers])
        return errors

    @property
    def _is_band_limited(self) -> bool:
        """The particles of an unsmoothed field are meant to lack what the grid cannot hold."""
        start = self.schedule.start
        return start.reaches_nyquist and not start.fields.smoothed and self.series.dealias

    def _magnification(self, a: float) -> float:
        """The rms error in δ for a unit error in J everywhere. A pancake magnifies it the most."""
        least = 1.0 if self.schedule.settings.extrapolates else max(self.min_jacobian(a), 1e-3)
        return float(self.partial.validity.densest**0.5 * max(1.0, 0.3 * least**-1.6))

    def _greatest_magnification(self, a: float) -> float:
        """The same for an error that may be shaped like the last order."""
        return max(self._magnification(a), float(self.errors.at(self.errors.amplification, a)))

    def _missed(self, a: float, density: bool, grid: int | None = None) -> Array:
        """[measure]: what lies beyond the series' own grid, or a finer one."""
        if self._is_band_limited and not density:
            return np.zeros(4)
        # A grid holds the linear part exactly, however near the Nyquist frequency it goes.
        nonlinear = self.errors.at(accuracy.nonlinear_part(self.series), a)
        return np.minimum(self.at(a).unresolved(density=density, grid=grid), nonlinear)

    def _absolute(self, a: float, interpolation: Array, density: bool) -> Array:
        """[series or grid, measure], with those of earlier steps."""
        errors = self.errors
        missed = self._missed(a, density, self.schedule.start.fields.mesh.grid)
        # A tighter tolerance would have won back what a coarser working grid has lost.
        given_up = self._missed(a, density) - missed
        # An interpolation is left coarse where the grid is coarser still: blame the grid for it.
        of_grid = np.minimum(interpolation, missed)
        of_series, missed = interpolation - of_grid, np.hypot(missed, of_grid)
        if density:
            of_series[STRAIN] *= self._magnification(a)
            missed[STRAIN] *= self._greatest_magnification(a)
            given_up[STRAIN] *= self._greatest_magnification(a)
        own = [errors.at(errors.own, a), errors.at(errors.dropped, a), of_series, given_up]
        total = np.empty((2, len(missed)))
        total[SERIES] = np.linalg.norm(own, axis=0) + errors.at(errors.carried[SERIES], a)
        total[GRID] = np.hypot(missed, errors.at(errors.carried[GRID], a))
        return total
