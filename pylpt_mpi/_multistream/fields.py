"""The particles' fields, as the Fourier modes that the run's grid holds. All here is collective."""

from functools import cached_property

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import remove_mean
from pylpt_mpi._fields.mean_velocity import MeanVelocity
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._particles.patches import MASS, RATE
from pylpt_mpi._particles.spreading import exact_domain, particle_modes

# Sums over particles are made in double precision, for so many at a time.
_ROWS_A_SUM = 1 << 14


class MultistreamFields:
    """Of a table of particles from a lattice of `particles`³. Each part is made when first used."""

    def __init__(self, box: PeriodicBox, particles: int, table: Array) -> None:
        self._box, self._table, self._spacing = box, table, box.size / particles
        self._domain = exact_domain(box, particles)

    @cached_property
    def delta(self) -> Array:
        """The modes of δ."""
        return self._contrast((0.0, 0.0, 0.0))

    @cached_property
    def redshift_space(self) -> Array:
        """Those of the density of x + ẑ v_z / aH."""
        return self._contrast((0.0, 0.0, 1.0))

    def rate_variance(self) -> float:
        """The variance of dx/d ln a along one axis, weighted by mass, in (Mpc/h)²."""
        sums = np.zeros(5)
        for rows in chunks(len(self._table), _ROWS_A_SUM):
            mass, rate = (self._table[rows, x].astype(float) for x in (MASS, slice(RATE, RATE + 3)))
            sums += mass.sum(), np.sum(mass @ rate**2), *(mass @ rate)
        total, squares, *flow = self._box.world.sum(sums)
        return float(squares / total - np.sum(np.square(flow)) / total**2) * self._spacing**2 / 3

    def flow(self, unit: float) -> tuple[Array, Array, Array]:
        """δ, the mean velocity and (1 + δ) v at the grid points, where aH is `unit`."""
        box, tiled = self._box, self._domain.tiled(self._table)
        if "delta" not in vars(self):
            self.delta = particle_modes(self._domain, tiled)
            remove_mean(box, self.delta)
        mean = MeanVelocity(box, self.delta)
        velocity, momentum = np.empty((3, *box.shape)), np.empty((3, *box.shape))
        for axis in range(3):
            modes = particle_modes(self._domain, tiled, RATE + axis) * (unit * self._spacing)
            velocity[axis], momentum[axis] = mean.component(modes)
        return mean.delta, velocity, momentum

    def _contrast(self, shift: tuple[float, float, float]) -> Array:
        modes = particle_modes(self._domain, self._domain.tiled(self._table, shift))
        remove_mean(self._box, modes)
        return modes
