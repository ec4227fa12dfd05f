"""The particles' fields, as the Fourier modes that the run's grid holds. All here is collective."""

from functools import cached_property

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.patches import RATE
from pylpt_mpi._fields.calculus import mean_value, remove_mean
from pylpt_mpi._fields.mesh import Mesh
from pylpt_mpi._fields.spreading import exact_domain, particle_modes

# Below this 1 + δ, the ringing of nearby haloes may be most of a band-limited density.
_LEAST_SHARP_DENSITY = 0.5
# Below this, a mean over a cell or so is lost in single precision's rounding.
_LEAST_MEAN_DENSITY = 1e-3


class ParticleFields:
    """Of a table of particles from a lattice of `particles`³. Each part is made when first used."""

    def __init__(self, mesh: Mesh, particles: int, table: Array) -> None:
        self._mesh, self._table, self._spacing = mesh, table, mesh.size / particles
        self._domain = exact_domain(mesh, particles)

    @cached_property
    def delta(self) -> Array:
        """The modes of δ."""
        return self._contrast((0.0, 0.0, 0.0))

    @cached_property
    def redshift_space(self) -> Array:
        """Those of the density of x + ẑ v_z / aH."""
        return self._contrast((0.0, 0.0, 1.0))

    def flow(self, unit: float) -> tuple[Array, Array, Array]:
        """δ, the mean velocity and (1 + δ) v at the grid points, where aH is `unit`.

        The velocity is the momentum over the density. In voids that ratio is noise, and it gives
        way to the mean velocity of the mass within about a cell; where there is none, the box's.
        """
        mesh, tiled = self._mesh, self._domain.tiled(self._table)
        if "delta" not in vars(self):
            self.delta = particle_modes(self._domain, tiled)
            remove_mean(mesh, self.delta)
        delta, window = mesh.inverse(self.delta), _positive_window(mesh)
        density = np.maximum(1 + delta, 0)
        sharp = np.minimum(density / _LEAST_SHARP_DENSITY, 1) ** 2
        per_mass = sharp / np.maximum(density, np.finfo(float).tiny)
        nearby = np.maximum(1 + mesh.inverse(window * self.delta), _LEAST_MEAN_DENSITY)
        velocity, momentum = np.empty((3, *mesh.shape)), np.empty((3, *mesh.shape))
        for axis in range(3):
            modes = particle_modes(self._domain, tiled, RATE + axis) * (unit * self._spacing)
            momentum[axis], mean = mesh.inverse(modes), mean_value(mesh, modes)
            relative = mesh.inverse(window * (modes - mean * self.delta)) - mean
            velocity[axis] = per_mass * momentum[axis] + (1 - sharp) * (mean + relative / nearby)
        return delta, velocity, momentum

    def _contrast(self, shift: tuple[float, float, float]) -> Array:
        modes = particle_modes(self._domain, self._domain.tiled(self._table, shift))
        remove_mean(self._mesh, modes)
        return modes


def _positive_window(mesh: Mesh) -> Array:
    """Bohman's: the narrowest that has no negative weight and no mode past the Nyquist frequency.

    In real space its standard deviation is one cell along each axis.
    """
    x, y, z = (
        ((1 - t) * np.cos(np.pi * t) + np.sin(np.pi * t) / np.pi).astype(np.float32)
        for t in np.ix_(*(np.abs(waves) * 2 / mesh.grid for waves in mesh.waves))
    )
    return np.asarray(x * (y * z))
