"""The particles' fields, as the Fourier modes that the run's grid holds. All here is collective.

    (1 + δ)_k = Σ m exp(-ik·x) / Σ m,    ((1 + δ) v)_k = Σ m v exp(-ik·x) / Σ m

Where streams overlap, v is their mean, weighted by mass.
"""

from functools import cached_property

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import remove_mean
from pylpt_mpi._fields.mean_velocity import MeanVelocity
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.migration import Tiled
from pylpt_mpi._particles.motion import drifted, mean_rate
from pylpt_mpi._particles.spreading import exact_mesh


class MultistreamFields:
    """Of moving `particles` from a lattice of `period`³ sites. Each is made when first used."""

    def __init__(self, box: PeriodicBox, period: int, particles: Particles) -> None:
        self._box, self._period = box, period
        self._particles = particles.with_columns(tide=None, fast=None)
        self._mesh, self._spacing = exact_mesh(box), box.size / period

    @cached_property
    def delta(self) -> Array:
        """The modes of δ."""
        return self._contrast(self._seen(in_redshift_space=False))

    @cached_property
    def redshift_space(self) -> Array:
        """Those of the density of x + ẑ v_z / aH."""
        return self._contrast(self._seen(in_redshift_space=True))

    def pull_back(self, cotangent: Array, *, in_redshift_space: bool) -> Particles:
        """The particles, with the "cotangent" of their positions in that space, from that of δ."""
        box, tiled = self._box, self._seen(in_redshift_space=in_redshift_space)
        modes = box.forward(cotangent) * (box.grid / self._period) ** 3
        return tiled.particles.with_columns(mass=None, cotangent=self._mesh.slopes(tiled, modes))

    def rate_variance(self) -> float:
        """The variance of dx/d ln a along one axis, weighted by mass, in (Mpc/h)²."""
        mean, squared = (mean_rate(self._box.world, self._particles, n) for n in (1, 2))
        return float(np.mean(squared - mean**2)) * self._spacing**2

    def flow(self, unit: float) -> tuple[Array, Array, Array]:
        """δ, the mean velocity and (1 + δ) v at the grid points, where aH is `unit`."""
        box, modes = self._box, self._momentum(unit)
        mean = MeanVelocity(box, self.delta)
        velocity, momentum = np.empty((3, *box.shape)), np.empty((3, *box.shape))
        for axis in range(3):
            velocity[axis], momentum[axis] = mean.component(modes.pop(0))
        return mean.delta, velocity, momentum

    def _momentum(self, unit: float) -> list[Array]:
        """The modes of each component. Those of δ are made too, from the same sorted copy."""
        tiled = self._tiled(self._particles)
        if "delta" not in vars(self):
            self.delta = self._contrast(tiled)
        weights = (tiled.particles["mass"] * rate for rate in tiled.particles["rate"])
        return [self._mesh.modes(tiled, each) * (unit * self._spacing) for each in weights]

    def _seen(self, *, in_redshift_space: bool) -> Tiled:
        world, own = self._box.world, self._particles
        moved = drifted(world, own, (0.0, 0.0, 1.0)) if in_redshift_space else own
        return self._tiled(moved.with_columns(rate=None))

    def _tiled(self, particles: Particles) -> Tiled:
        return self._mesh.tiled(particles, self._period)

    def _contrast(self, tiled: Tiled) -> Array:
        modes = self._mesh.modes(tiled, tiled.particles["mass"])
        remove_mean(self._box, modes)
        return modes
