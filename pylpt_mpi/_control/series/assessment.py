"""The whole error of a series' fields: from every source, and from all steps so far.

`SeriesErrors` gives what follows from the terms' sizes alone. This adds what takes a pass over the
grid: how much δ magnifies an error, and how much power lies beyond the Nyquist frequency. The
result is an output's `error_estimate` and `grid_error`.
"""

import math
from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.caustic.min_jacobian import MinJacobian
from pylpt_mpi._control.mesh.errors import band_error
from pylpt_mpi._control.series import budget, memory, working_grid
from pylpt_mpi._control.series.choices import PartialSeries, StepEnd
from pylpt_mpi._control.series.errors import SeriesErrors
from pylpt_mpi._control.series.interpolation import InterpolationErrors
from pylpt_mpi._control.series.measures import (
    DISPLACEMENT,
    GRID,
    ROUNDING,
    SERIES,
    STRAIN,
    STRAIN_RATE,
    VELOCITY,
)
from pylpt_mpi._control.series.schedule import Schedule
from pylpt_mpi._fields.resolution import of_gradient, power_by_frequency, unresolved
from pylpt_mpi._lpt.dips import NEAR_COLLAPSE
from pylpt_mpi._lpt.sensitivity import Sensitivity

# An interpolation is made good enough for a density of up to the inverse of this.
_LEAST_JACOBIAN = 1e-3


@dataclass(frozen=True, eq=False)
class ErrorSources:
    """The rms errors [measure] of δ, ∇u, u and Ψ, by what would lower them.

    `orders` are those that the series lacks. `shortcuts` are compression, the working grid, the
    interpolation and earlier steps. `beyond_grid` is what the user's grid cannot hold. `start` and
    `start_grid` came with the run's first fields, and nothing in this run can lower them.
    """

    orders: Array
    shortcuts: Array
    rounding: Array
    start: Array
    beyond_grid: Array
    start_grid: Array

    @property
    def by_kind(self) -> Array:
        """The totals [series or grid, measure], each added in quadrature."""
        series = [self.orders, self.shortcuts, self.rounding, self.start]
        return np.array(
            [np.linalg.norm(series, axis=0), np.hypot(self.beyond_grid, self.start_grid)]
        )


class Assessment:
    """All that is known of the errors of one series. Every choice about a step is made from it.

    `errors` are the cheap estimates, `min_jacobian(a)` is the least J, and `at(a)` has the fields
    at one time. What takes a pass over the grid is measured when first asked for, and kept. So each
    new order needs a new assessment. Its methods are collective.
    """

    def __init__(self, schedule: Schedule, partial: PartialSeries) -> None:
        self.schedule, self.partial, self.series = schedule, partial, partial.series
        self.errors = SeriesErrors(schedule, partial)
        self.min_jacobian = MinJacobian(schedule, self.errors.sums)
        self.at = self.min_jacobian.at
        self._seen: dict[float, Sensitivity] = {}

    def seen(self, a: float, *, density: bool | None = None) -> Sensitivity:
        """How much the density at `a` magnifies an error.

        It is measured on the grid if the `density` is wanted, as it is by default for outputs on
        the grid. Otherwise it is only what `SeriesErrors.expected` predicts.
        """
        if not (self.schedule.settings.wants_grid if density is None else density):
            return self.errors.expected(a)
        if a not in self._seen:
            self.min_jacobian.at_points(a)
            self._seen[a] = self.at(a).sensitivity(self.schedule.grid)
        return self._seen[a]

    def interpolation(self, a: float, *, density: bool, restart: bool) -> InterpolationErrors:
        """The error budget for interpolating the series at `a`.

        That is for an output, with or without the `density`, or for the regrid that a next step
        will `restart` from.
        """
        schedule, grid, seen = self.schedule, self.schedule.grid, self.seen(a, density=density)
        allowed = self.errors.scales(a, seen)
        if density:
            # At worst, a whole plane of points has the least J, which may lie between the labels.
            on_a_plane = max(self.min_jacobian(a), _LEAST_JACOBIAN) ** -2 / math.sqrt(grid)
            densest = self.partial.validity.densest
            allowed[STRAIN] /= math.hypot(seen.to_volume, densest * on_a_plane)
        if restart:
            allowed *= budget.INTERPOLATION_SHARE * budget.handed_on(schedule, a)
        else:
            allowed *= budget.INTERPOLATION_SHARE * budget.at_output(schedule)
            allowed[STRAIN_RATE] = np.inf
        oversampling = memory.most_oversampling(schedule, self.series)
        # Later steps take this noise for more of the grid's error, which must not snowball.
        share = schedule.clock.fraction(a, schedule.a_last) / 2 if restart else 1.0
        return InterpolationErrors(self.at(a), grid, allowed, oversampling, share)

    def finer_grid(self, step: StepEnd) -> float | None:
        """The working grid to try next, if this step's has lost more than its share."""
        if self.series.box.grid == self.schedule.grid:
            return None
        if step.crossing is not None:
            return math.inf
        a = step.a_end
        density = self.schedule.settings.wants_grid or not self.schedule.ends_with(step)
        seen = self.seen(a, density=density).at_points()
        missed = self._missed(a, seen, density)
        return working_grid.finer_grid(self.schedule, self.errors, a, seen, missed)

    def sources(
        self, a: float, seen: Sensitivity, *, density: bool, interpolation: Array | None = None
    ) -> ErrorSources:
        """The errors at `a`, with or without the `density`, given those of the `interpolation`."""
        errors, start = self.errors, self.schedule.start
        missed = self._missed(a, seen, density, self.schedule.grid)
        # A tighter tolerance would have won back what a coarser working grid has lost.
        given_up = self._missed(a, seen, density) - missed
        made = np.zeros_like(missed) if interpolation is None else interpolation.copy()
        made[STRAIN] *= seen.to_volume
        # An interpolation is left coarse where the grid is coarser still: blame the grid for it.
        of_grid = np.minimum(made, missed)
        earlier, brought, (dropped,) = (
            [errors.carried(inherited, a, seen) for inherited in each]
            for each in (start.errors, self.brought(density=density), [self.series.dropped])
        )
        shortcuts = [errors.compressed(a, seen), dropped, given_up, made - of_grid]
        return ErrorSources(
            orders=errors.missing(a, seen),
            shortcuts=np.linalg.norm(shortcuts, axis=0) + earlier[SERIES],
            rounding=errors.rounded(a, seen) + brought[ROUNDING],
            start=brought[SERIES],
            beyond_grid=np.linalg.norm([missed, of_grid, earlier[GRID]], axis=0),
            start_grid=brought[GRID],
        )

    def brought(self, *, density: bool) -> Array:
        """[kind, δ or ∇u]: what the errors of the run's first fields are at this step's start."""
        brought = self.schedule.start.brought.copy()
        brought[GRID] *= density or not self._is_band_limited
        return brought

    def lost(self, *, density: bool) -> float:
        """The share of the input that lay beyond the grid."""
        return self.schedule.start.fields.lost if density or not self._is_band_limited else 0.0

    def of_hand_over(self, a: float) -> tuple[float, float]:
        """The two errors that a particle mesh inherits, if it takes over at `a`.

        The first is the relative error in the displacement or the velocity, earlier steps'
        included. The second is the `band_error` that the series' grid leaves in the power.
        """
        errors, start, seen = self.errors, self.schedule.start, self.errors.expected(a)
        brought = start.brought[SERIES] + start.brought[GRID] * (not start.reaches_nyquist)
        inherited = self.series.dropped + start.errors.sum(axis=0) + brought
        total = errors.own(a, seen) + errors.carried(inherited, a, seen)
        strain = float(errors.sums.at(a).size[STRAIN])
        of_band = band_error(strain, dealias=self.series.dealias) * start.reaches_nyquist
        return errors.worst(total, a, seen, [DISPLACEMENT, VELOCITY]), of_band

    def of_regrid(
        self, a: float, seen: Sensitivity, interpolation: Array, delta: Array, rate: Array
    ) -> tuple[Array, Array]:
        """The `errors` and the `brought` errors of a next step that starts from these modes."""
        box, kept = self.schedule.start.fields.box, [STRAIN, STRAIN_RATE]
        found = self.sources(a, seen, density=True, interpolation=interpolation)
        # The Eulerian fields have finer structure than the Lagrangian, and the grid samples them.
        powers = power_by_frequency(box, delta), of_gradient(box, power_by_frequency(box, rate))
        of_grid = np.hypot(found.beyond_grid[kept], [unresolved(power) for power in powers])
        brought = np.array([found.start, found.start_grid, found.rounding])[:, kept]
        return np.array([np.hypot(found.orders, found.shortcuts)[kept], of_grid]), brought

    @property
    def _is_band_limited(self) -> bool:
        """The particles of an unsmoothed field are meant to lack what the grid cannot hold."""
        start = self.schedule.start
        return start.reaches_nyquist and not start.fields.smoothed and self.series.dealias

    def _missed(self, a: float, seen: Sensitivity, density: bool, grid: int | None = None) -> Array:
        """[measure]: the error of what lies beyond the series' own grid, or a finer one."""
        if self._is_band_limited and not density:
            return np.zeros(4)
        # A grid holds the linear part exactly, however near the Nyquist frequency it goes.
        then, nonlinear = self.at(a), self.errors.nonlinear_part(a)
        missed = np.minimum(then.unresolved(grid), nonlinear)
        if density:
            # The shortest waves are at the peaks, as the last orders are.
            volume = min(then.unresolved_volume(grid), nonlinear[STRAIN]) * seen.to_volume
            if self.min_jacobian(a) < 2 * NEAR_COLLAPSE and volume > 0:
                left = then.unresolved_volume(grid) / then.unresolved_volume()
                volume = max(volume, then.unresolved_at_peak * left * seen.to_peak)
            missed[STRAIN] = max(missed[STRAIN] * max(seen.to_change, seen.to_strain), volume)
        return np.asarray(missed)
