"""A step's series at one time, carried to the grid, to the particles or to any points."""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.timeline import RATE, VALUE
from pylpt_mpi._evolution.accuracy import DISPLACEMENT, STRAIN, STRAIN_RATE, VELOCITY
from pylpt_mpi._evolution.instant import Instant
from pylpt_mpi._evolution.regrid import reach_of, regrid, resample
from pylpt_mpi._fields.interpolation import Interpolant
from pylpt_mpi._fields.mesh import Mesh
from pylpt_mpi._fields.resolution import curvature, unresolved
from pylpt_mpi._fields.stencil import Stencil, choose_stencil

# Interpolating far better than the grid resolves gains nothing; too badly, and Newton may fail.
_SHARE_OF_THE_GRIDS_ERROR = 0.2
_COARSEST_ACCURACY = 1e-4
_FINEST_ACCURACY = 1e-15
_LONGEST_LAST_STEP = 0.03  # in cells


class Flow:
    """x = X + Ψ + Δx and u = x' at one instant, for the points of `mesh`. All here is collective.

    `shift` is [Δx or Δx', axis]. `allowed` [measure] is the rms error that interpolation may make
    in J, ∇u, u and Ψ, and `error` is what it has made so far. It may make more where the grid
    does too, in proportion to `leniency`.
    """

    def __init__(
        self,
        instant: Instant,
        mesh: Mesh,
        shift: Array,
        allowed: Array,
        oversampling: float,
        leniency: float,
    ) -> None:
        self._share = leniency * _SHARE_OF_THE_GRIDS_ERROR
        self._instant, self._served, self._mesh = instant, mesh, instant.series.mesh
        self._shift, self._oversampling = shift, oversampling
        # An interpolation's error is noise on the scale of the grid.
        self._noise_wavenumber = 0.5 * math.pi / self._mesh.spacing
        self._allowed = allowed.copy()
        self._allowed[VELOCITY] = min(
            allowed[VELOCITY], allowed[STRAIN_RATE] / self._noise_wavenumber
        )
        self.error = np.zeros_like(allowed)

    def on_grid(self) -> tuple[Array, Array]:
        """δ and u at the grid points."""
        reach = reach_of(self._mesh, self._instant.displacement)
        samples = self._interpolant(density=True, shift=self._shift[VALUE], reach=reach)
        # J is a triple product, so the grid resolves it less well than Ψ. In a rough field its
        # error could be more than J itself.
        powers = self._instant.powers(density=True)
        least_trusted = 300 * unresolved(powers[STRAIN])
        delta, rate, last_step = regrid(samples, reach, self._close_enough(), least_trusted)
        self._note({m: curvature(self._mesh, p) * last_step**2 / 2 for m, p in powers.items()})
        rate += self._shift[RATE][:, None, None, None]
        return delta, rate

    def at_positions(self, positions: Array) -> tuple[Array, Array]:
        """δ [point] and u [axis, point] at positions x [axis, point]."""
        samples = self._interpolant(density=True, shift=self._shift[VALUE])
        delta, rate = resample(samples, positions, self._close_enough())
        return delta, rate + self._shift[RATE][:, None]

    def of_particles(self, displacement: Array | None) -> tuple[Array, Array]:
        """x - q and u, for particles that began this step so far from their grid points q."""
        mesh, instant = self._served, self._instant
        if displacement is None:
            moved, rate = (
                self._mesh.inverse(instant.hand_over(measure), mesh.grid)
                for measure in (DISPLACEMENT, VELOCITY)
            )
            moved += self._shift[VALUE][:, None, None, None]
            rate += self._shift[RATE][:, None, None, None]
            return moved, rate
        labels = displacement.copy()
        for label, q in zip(labels, mesh.coordinates(), strict=True):
            label += q
        moved, rate = (x.reshape(labels.shape) for x in self.at_labels(labels.reshape(3, -1)))
        moved += displacement
        return moved, rate

    def at_labels(self, labels: Array) -> tuple[Array, Array]:
        """x - X and u [axis, point], of the elements that began this step at X [axis, point]."""
        values = self._interpolant(density=False).at(labels)[0]
        values += self._shift.reshape(6, 1)
        return values[:3], values[3:]

    def stencil(self, *, density: bool) -> Stencil:
        """The cheapest that is accurate enough for Ψ and u, and if asked for the density."""
        world, powers = self._mesh.world, self._instant.powers(density=density)
        demands = np.max([power / self._aim(m, power) ** 2 for m, power in powers.items()], axis=0)
        points = (self._served.grid / self._mesh.grid) ** 3
        with world.stopwatch.timing("regrid"):
            return world.on_root(lambda: choose_stencil(demands, 1.0, self._oversampling, points))

    def _interpolant(
        self, *, density: bool, shift: Array | None = None, reach: tuple[float, float] = (0.0, 0.0)
    ) -> Interpolant:
        instant, stencil = self._instant, self.stencil(density=density)
        self._note({m: stencil.error(p) for m, p in instant.powers(density=density).items()})
        fields = [*instant.displacement, *instant.rate, *(instant.density_modes if density else ())]
        return Interpolant(self._mesh, fields, stencil, shift, reach, self._served)

    def _aim(self, measure: int, power: Array) -> float:
        """The rms error to allow in a field."""
        rms = math.sqrt(power.sum())
        aim = max(self._allowed[measure], self._share * unresolved(power))
        # J itself is about 1, however small J - 1 is.
        coarsest = _COARSEST_ACCURACY * (1.0 if measure == STRAIN else rms)
        return max(min(aim, coarsest), _FINEST_ACCURACY * rms, 1e-100)

    def _close_enough(self) -> float:
        """A last Newton step dX is not checked: it leaves an error of half the curvature × dX²."""
        limits = [
            math.sqrt(2 * self._aim(measure, power) / (curvature(self._mesh, power) + 1e-100))
            for measure, power in self._instant.powers(density=True).items()
        ]
        return max(min(*limits, _LONGEST_LAST_STEP * self._mesh.spacing), 1e-9 * self._mesh.spacing)

    def _note(self, errors: dict[int, float]) -> None:
        for measure, error in errors.items():
            self.error[measure] = math.hypot(self.error[measure], error)
        self.error[STRAIN_RATE] = self.error[VELOCITY] * self._noise_wavenumber
