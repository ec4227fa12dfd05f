"""Particles as Fourier modes, with neither the window nor the aliases of a mass assignment.

Cloud-in-cell and its kin smooth the particles, and fold short waves onto long ones. Here the modes
are the Fourier sums themselves, by the non-uniform FFT of `_particles.spreading`.
"""

import math
from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property, partial
from typing import Self

import numpy as np

from pylpt_mpi._analysis.line_of_sight import LineOfSight, Sight
from pylpt_mpi._analysis.rough_modes import rough_modes
from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology, velocity_unit
from pylpt_mpi._cosmology.epoch import known_epoch
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import remove_mean
from pylpt_mpi._fields.mean_velocity import MeanVelocity
from pylpt_mpi._magnitudes import largest_size, require_in_range
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.spreading import exact_mesh
from pylpt_mpi._particles.stream import ParticleStream


class SpreadParticles:
    """The fields of a set of particles, as this rank's blocks of their modes. `spread` makes one.

        δ_k = Σ m exp(-ik·x) / Σ m,    ((1 + δ) v)_k = Σ m v exp(-ik·x) / Σ m

    Modes are [..., kx, ky, kz], for kz ≥ 0 and inside the grid's Nyquist cube. Each field is
    computed when it is first used, which reads the particles again and is collective.

    Attributes:
        box: The box and grid of the modes.
        mesh: Another name for `box`.
        cosmology: The particles' background. That of a `Catalogue` may be None, as may its `a`.
        a: Their scale factor.
        line_of_sight: The axis along which they are seen in redshift space.
        in_redshift_space: Whether their positions are in it already.
        count: The number of particles, on all ranks together.
        shot_noise: V Σm² / (Σm)² in (Mpc/h)³: the power of as many particles at random. No field
            has it taken out, since particles that began on a lattice or in a glass have far less.
        warnings: Those of the source, and what had to be assumed in reading it.
        trusted_k: For the particles of a multi-stream run, how far in k their power is right, in
            h/Mpc. Otherwise it is None.
    """

    def __init__(
        self,
        mesh: PeriodicBox,
        _particles: ParticleStream,
        *,
        _may_be_moved: bool = False,
        _tolerance: float | None = None,
    ) -> None:
        self._may_be_moved, self._tolerance, self._sight = _may_be_moved, _tolerance, Sight()
        self._particles, populations = _particles, _particles.populations.values()
        mass = sum(each.mass for each in populations)
        if not mass > 0:
            raise InputError(f"The particles of {_particles.origin} have no mass.")
        if not 0 < (squared_mass := sum(each.squared_mass for each in populations)) < math.inf:
            raise InputError(
                f"The masses of {_particles.origin} add up to {mass:.3g}, and their squares are "
                "out of range. Check their units."
            )
        self.box = self.mesh = mesh  # its released name
        self.cosmology: Cosmology | None = _particles.cosmology
        self.a: float | None = _particles.a
        self.line_of_sight: LineOfSight = self._sight.name
        self.in_redshift_space: bool = _particles.in_redshift_space
        self.count: int = sum(each.count for each in populations)
        self.shot_noise: float = mesh.size**3 * (squared_mass / mass / mass)
        self.warnings: tuple[str, ...] = _particles.warnings
        self.trusted_k: dict[str, float] | None = _particles.trusted_k
        self._mean_mass = mass / self.count

    @cached_property
    def delta(self) -> Array:
        """The density contrast."""
        return self._contrast(self._positions)

    @cached_property
    def redshift_space(self) -> Array:
        """The density contrast once each has moved by v / aH along the line of sight."""
        return self._contrast(self._seen) if self._is_moved_by_sight else self.delta

    @cached_property
    def momentum(self) -> Array:
        """(1 + δ) v in km/s, components first."""
        if not self._particles.has_velocities:
            raise InputError(f"{self._particles.origin} has no velocities, and this needs them.")

        def weighted(axis: int, piece: Particles) -> tuple[Array, Array]:
            return self._positions(piece), self._masses(piece) * self._velocities(piece)[axis]

        modes = np.empty((3, *self.box.modes_shape), complex)
        for axis in range(3):
            modes[axis] = self._mean_of(partial(weighted, axis))
        return modes

    @cached_property
    def velocity(self) -> Array:
        """The mass-weighted mean velocity in km/s; in voids, as in a multi-stream snapshot."""
        mean, modes = MeanVelocity(self.box, self.delta), np.empty_like(self.momentum)
        for component, momentum in zip(modes, self.momentum, strict=True):
            component[...] = self.box.forward(mean.component(momentum)[0])
        return modes

    def pieces(self) -> Iterator[tuple[Array, Array, Array]]:
        """This rank's share of the particles, which may lie anywhere in the box. Collective.

        Each piece has positions [3, n] in Mpc/h within the box, velocities [3, n] in km/s, and
        masses [n] over the mean. All ranks get as many pieces, of which some may be empty. A
        `Catalogue` without velocities has zeros for them.
        """

        def read(piece: Particles) -> tuple[Array, Array, Array]:
            positions = self._positions(piece) % self.box.size
            # Rounding can carry a particle onto the far face, which is the near one.
            positions[positions == self.box.size] = 0
            return positions, self._velocities(piece), self._masses(piece)

        return self._particles.each_piece(self.box.world, read)

    def _seen_along(self, line_of_sight: str | None) -> Self:
        """The same particles, with such of their modes as still hold."""
        if (sight := self._sight.along(line_of_sight)) == self._sight:
            return self
        other = copy(self)
        other._sight, other.line_of_sight = sight, sight.name
        if sight.axis != self._sight.axis:
            vars(other).pop("redshift_space", None)
        return other

    def _points(self, *, redshift_space: bool) -> Iterator[tuple[Array, Array]]:
        """The positions and the masses of each piece. Collective."""
        place = self._seen if redshift_space and self._is_moved_by_sight else self._positions
        return self._particles.each_piece(self.box.world, lambda x: (place(x), self._masses(x)))

    def _squared_masses(self) -> tuple[Array, float]:
        """Σ m² exp(-ik·x) / (Σ m)², and Σ m³ / (Σ m)³: a bispectrum's noise. Collective."""
        modes = self._mean_of(lambda piece: (self._positions(piece), self._masses(piece) ** 2))
        cubes = self._particles.each_piece(self.box.world, lambda x: np.sum(self._masses(x) ** 3))
        return modes / self.count, float(self.box.world.sum(float(sum(cubes)))) / self.count**3

    @property
    def _is_moved_by_sight(self) -> bool:
        return self._particles.has_velocities and not self.in_redshift_space

    def _seen(self, piece: Particles) -> Array:
        epoch = known_epoch(self.cosmology, self.a, "Redshift space, from velocities,")
        positions, axis = self._positions(piece), self._sight.axis
        positions[axis] += self._velocities(piece)[axis] / velocity_unit(*epoch)
        return positions

    def _contrast(self, positions: Callable[[Particles], Array]) -> Array:
        def read(piece: Particles) -> tuple[Array, Array]:
            return positions(piece), self._masses(piece)

        modes = None
        if self._tolerance:
            pieces = self._particles.each_piece(self.box.world, read)
            modes = rough_modes(self.box, pieces, self.count, self.shot_noise, self._tolerance)
        modes = self._mean_of(read) if modes is None else modes
        remove_mean(self.box, modes)
        return modes

    def _mean_of(self, read: Callable[[Particles], tuple[Array, Array]]) -> Array:
        pieces = self._particles.each_piece(self.box.world, read)
        modes = exact_mesh(self.box, np.float64).fourier_sum(pieces)
        modes *= 1 / self.count
        return modes

    def _positions(self, piece: Particles) -> Array:
        return self._finite(piece.read("position"), "positions")

    def _velocities(self, piece: Particles) -> Array:
        return self._finite(piece.read("velocity"), "velocities")

    def _masses(self, piece: Particles) -> Array:
        return piece.read("mass") / self._mean_mass

    def _finite(self, values: Array, name: str) -> Array:
        if math.isinf(size := largest_size(values)):
            raise InputError(f"{self._particles.origin} has {name} that are NaN or infinite.")
        require_in_range(f"One of the {name} in {self._particles.origin}", np.array(size))
        return values

    def __repr__(self) -> str:
        box = (
            f"a={self.a:g}, " if self.a else ""
        ) + f"size={self.box.size:g}, grid={self.box.grid}"
        numbers = f"{box}, count={self.count}, shot_noise={self.shot_noise:.4g}"
        return "\n".join([f"SpreadParticles({numbers})", *self.warnings])
