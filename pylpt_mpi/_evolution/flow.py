"""A step's series at one time, carried to the grid, to the particles or to any points.

The series gives the displacement Ψ and its rate as functions of the label X, which is an element's
position at the step's start. With the frame shift Δx, that element is now at

    x = X + Ψ(X) + Δx

For particles, Ψ is evaluated at their labels. For fields at given places x, that equation is first
solved for X: see `regrid`.
"""

from itertools import chain

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.series.interpolation import InterpolationErrors
from pylpt_mpi._control.series.measures import DISPLACEMENT, VELOCITY
from pylpt_mpi._cosmology.timeline import RATE, VALUE
from pylpt_mpi._evolution.regrid import reach_of, regrid, resample
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import holds_the_mean
from pylpt_mpi._fields.vectors import as_vector, resampled_vector
from pylpt_mpi._interpolation.interpolant import Interpolant


class Flow:
    """x = X + Ψ + Δx and u = x' at one time, for the points of `box`. All here is collective.

    `errors` has the series, and says how well to interpolate it. `shift` is [Δx or Δx', axis].
    """

    def __init__(self, errors: InterpolationErrors, box: PeriodicBox, shift: Array) -> None:
        self.errors, self._series, self._shift = errors, errors.series, shift
        self._served, self._box = box, errors.series.series.box

    def on_grid(self) -> tuple[Array, Array]:
        """δ and u at the grid points."""
        reach = reach_of(self._box, as_vector(self._box, self._series.displacement))
        samples = self._interpolant(density=True, shift=self._shift[VALUE], reach=reach)
        limits = self.errors.close_enough(), self.errors.least_trusted_jacobian()
        delta, rate, last_step = regrid(samples, reach, *limits)
        self.errors.add_newton_error(last_step)
        rate += self._shift[RATE][:, None, None, None]
        return delta, rate

    def at_positions(self, positions: Array) -> tuple[Array, Array]:
        """δ [point] and u [axis, point] at positions x [axis, point]."""
        samples = self._interpolant(density=True, shift=self._shift[VALUE])
        delta, rate = resample(samples, positions, self.errors.close_enough())
        return delta, rate + self._shift[RATE][:, None]

    def of_particles(self, displacement: Array | None) -> tuple[Array, Array]:
        """x - q and u, for particles that began this step so far from their grid points q."""
        box = self._served
        if displacement is None:
            moved, rate = (
                resampled_vector(self._box, self._series.give_up(measure), box)
                for measure in (DISPLACEMENT, VELOCITY)
            )
            if self._shift.any():
                moved += self._shift[VALUE][:, None, None, None]
                rate += self._shift[RATE][:, None, None, None]
            return moved, rate
        labels = displacement.copy()
        for label, q in zip(labels, box.coordinates(), strict=True):
            label += q
        moved, rate = (x.reshape(labels.shape) for x in self.at_labels(labels.reshape(3, -1)))
        moved += displacement
        return moved, rate

    def modes_of_particles(self, displacement: Array | None) -> tuple[PeriodicBox, list[Array]]:
        """The same as two vectors' modes, or their potentials', with the mesh that they are on."""
        if displacement is not None:
            return self._served, [*map(self._served.forward, self.of_particles(displacement))]
        fields = [self._series.give_up(measure) for measure in (DISPLACEMENT, VELOCITY)]
        if self._shift.any():
            fields = [as_vector(self._box, field) for field in fields]
            for field, mean in zip(fields, self._shift, strict=True):
                field[:, :1, :1, :1] += holds_the_mean(self._box) * mean[:, None, None, None]
        return self._box, fields

    def at_labels(self, labels: Array) -> tuple[Array, Array]:
        """x - X and u [axis, point], of the elements that began this step at X [axis, point]."""
        values = self._interpolant(density=False).at(labels)[0]
        values += self._shift.reshape(6, 1)
        return values[:3], values[3:]

    def _interpolant(
        self, *, density: bool, shift: Array | None = None, reach: tuple[float, float] = (0.0, 0.0)
    ) -> Interpolant:
        series, stencil = self._series, self.errors.stencil(density=density)
        of_density = series.density_modes if density else []
        motion = (as_vector(self._box, series.give_up(x)) for x in (DISPLACEMENT, VELOCITY))
        fields = chain(chain.from_iterable(motion), of_density)
        return Interpolant(self._box, fields, stencil, shift, reach, self._served)
