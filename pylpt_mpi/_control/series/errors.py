"""The errors of a series' fields at any time, from the sizes of its terms alone.

These estimates take no pass over the grid, so they can be asked for at many times and after every
order. Each is an error in Ψ from `Sums`, times the factor by which δ magnifies it.
"""

import math
from functools import cached_property

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.series.choices import PartialSeries
from pylpt_mpi._control.series.measures import (
    DISPLACEMENT,
    ROUNDING,
    ROUNDING_LEVEL,
    STRAIN,
    STRAIN_RATE,
    TINY,
    VELOCITY,
)
from pylpt_mpi._control.series.schedule import Schedule
from pylpt_mpi._control.series.sums import Sums
from pylpt_mpi._cosmology.timeline import RATE, VALUE
from pylpt_mpi._lpt.sensitivity import Sensitivity
from pylpt_mpi._lpt.series import GRADIENT, linear_response
from pylpt_mpi._state.rounding import rounding_error
from pylpt_mpi._state.start import GrowingMode

# A fluid that is nearly at rest is judged against this much of the speed that it will have.
_LEAST_SPEED = 0.1


class SeriesErrors:
    """Absolute rms errors as arrays [measure], of δ, ∇u, u and Ψ. Its methods are collective.

    Most take `seen`, the density's `Sensitivity` at that time. Pass `expected(a)` for a cheap
    estimate, or `Assessment.seen(a)` for a measured one. Divide by `scales` for a relative error.
    """

    def __init__(self, schedule: Schedule, partial: PartialSeries) -> None:
        self._series, settings = partial.series, schedule.settings
        self._rounding = schedule.start.brought[ROUNDING]
        self._a_probe = schedule.probe_time(partial)
        is_mapped, crest = not settings.fixed_order, partial.validity.crest
        self.sums = Sums(self._series, mapped=is_mapped, crest=crest, peak=partial.peak)
        #: The measures of the fields that are written.
        self.written = [STRAIN, VELOCITY] * settings.wants_grid
        self.written += [VELOCITY, DISPLACEMENT] * settings.wants_particles
        self.written += [STRAIN] * (settings.wants_deformation and not settings.wants_grid)

    def expected(self, a: float) -> Sensitivity:
        """The sensitivity at `a`, scaled by linear theory from that at the probe time."""
        series, timeline = self._series, self._series.timeline
        strain = np.maximum.accumulate(series.linear_strain) + TINY
        progress = timeline.roughly_at(strain, a) / timeline.roughly_at(strain, self._a_probe)
        magnified = max(1.0, series.orders[-1].amplification) ** min(float(progress), 2)
        contrast = float(timeline.roughly_at(series.density_scale, a))
        return Sensitivity(contrast, magnified, magnified, magnified)

    def scales(self, a: float, seen: Sensitivity) -> Array:
        """The rms against which each error counts."""
        scales = self.sums.at(a).size + TINY
        # What δ is a difference of: the strain, and the start's velocity, mean flow included.
        rounding = self.carried(self._rounding, a, Sensitivity())[STRAIN]
        parts = scales[STRAIN] + rounding / rounding_error(np.float64)
        # A δ that is only their rounding, as in a pure shear, is judged against the parts.
        scales[STRAIN] = seen.contrast if seen.contrast > ROUNDING_LEVEL * parts else parts
        return scales

    def missing(self, a: float, seen: Sensitivity) -> Array:
        """The error of the orders that the series lacks."""
        total = self.sums.at(a)
        missing = total.tail * np.array([seen.to_change, seen.of_velocity, seen.of_velocity, 1])
        missing[STRAIN] = max(missing[STRAIN], total.at_peak * seen.to_peak)
        return np.asarray(missing)

    def compressed(self, a: float, seen: Sensitivity) -> Array:
        """The error of what compression has left out of the orders that it has."""
        return self.sums.at(a).compression * _to_noise(seen)

    def rounded(self, a: float, seen: Sensitivity) -> Array:
        return self.sums.at(a).rounding * _to_noise(seen)

    def own(self, a: float, seen: Sensitivity) -> Array:
        """The series' own error: `missing`, `compressed` and `rounded` in quadrature."""
        parts = [source(a, seen) for source in (self.missing, self.compressed, self.rounded)]
        return np.asarray(np.linalg.norm(parts, axis=0))

    def of_output(self, a: float, seen: Sensitivity | None = None) -> float:
        """The series' own relative error in the fields that are written."""
        seen = seen or self.expected(a)
        return self.worst(self.own(a, seen), a, seen)

    def worst(
        self, errors: Array, a: float, seen: Sensitivity, of: list[int] | None = None
    ) -> float:
        """The greatest relative error `of` these measures, or else of those that are written."""
        return float((errors / self.scales(a, seen))[of or self.written].max())

    def of_restart(self, a: float) -> float:
        """The relative error that the missing orders would leave to a next step."""
        seen = self.expected(a)
        return self.worst(self.missing(a, seen), a, seen, [STRAIN, STRAIN_RATE])

    def carried(self, inherited: Array, a: float, seen: Sensitivity) -> Array:
        """What the `inherited` rms errors in δ and ∇u at the step's start have become by `a`.

        Linear theory gives the growth of both its modes, of which the decaying one grows backward
        in time. What the errors add to the strain is then magnified like any other error in it.
        """
        series, sizes = self._series, self.sums.at(a).size
        if isinstance(series.start, GrowingMode):
            relative = float(inherited[0]) / (math.sqrt(series.moments[0, 0]) + TINY)
            return np.asarray(relative * sizes * _to_noise(seen))
        response = series.timeline.at(self._response, a)
        density, strain_rate = inherited @ np.abs(response[:, [VALUE, RATE]])
        strain = inherited @ np.abs(response[:, VALUE] - [1, 0])
        fastest = _LEAST_SPEED * series.orders[0].size(RATE, GRADIENT).max()
        relative = strain_rate / max(sizes[STRAIN_RATE], fastest, TINY)
        density += (_to_noise(seen)[STRAIN] - 1) * strain
        return np.array([density, strain_rate, *(relative * sizes[VELOCITY:])])

    def nonlinear_part(self, a: float) -> Array:
        """A bound on the rms of all beyond the first order, J's products included."""
        total = self.sums.at(a)
        bound = total.nonlinear + total.tail
        bound[STRAIN] += total.size[STRAIN] ** 2
        return np.asarray(bound)

    @cached_property
    def _response(self) -> Array:
        return linear_response(self._series.timeline)


def _to_noise(seen: Sensitivity) -> Array:
    """An error of unknown shape may be spread evenly, or lie at the peaks as the last orders do."""
    return np.array([max(seen.to_strain, seen.to_change), 1, 1, 1])
