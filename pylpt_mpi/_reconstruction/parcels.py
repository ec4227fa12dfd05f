"""A density as parcels of mass, which can be moved and spread again. All here is collective.

Reconstruction moves matter back along its estimated displacement. A field cannot be moved as it
is, so each point of a lattice becomes a particle, with the density there as its mass.
"""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fft.lengths import fast_length
from pylpt_mpi._fields.calculus import remove_mean
from pylpt_mpi._interpolation.interpolant import Interpolant
from pylpt_mpi._interpolation.stencil import flat_stencil
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._particles.container import joined
from pylpt_mpi._particles.sites import at_lattice, at_positions, coordinates
from pylpt_mpi._particles.spreading import exact_mesh
from pylpt_mpi._reconstruction.observation import Observation

# A displacement is smooth, and the next move makes up for its error, so a narrow stencil will do.
_WIDTH, _OVERSAMPLING = 5, 1.25
_ROWS_A_ROUND = 1 << 18


class Parcels:
    """Masses that add up to the density `mean` + δ, where δ has the modes `delta`.

    Particles that were observed keep their positions, which know more than the grid does, and
    carry 1 / bias of the mass. The rest is at the points of a lattice, `refinement` times as fine
    as the grid. Masses may be negative.
    """

    def __init__(self, seen: Observation, delta: Array, mean: float, refinement: float) -> None:
        box = self._box = seen.box
        lattice = self._lattice = box.with_grid(2 * math.ceil(refinement * box.grid / 2))
        self._mesh = exact_mesh(box)
        size = fast_length(_OVERSAMPLING * box.grid)
        self._stencil = flat_stencil(size, _WIDTH, box.grid)
        share = 0.0 if seen.particles is None else 1 / seen.bias
        lists = [
            at_positions(box.world, box.size, lattice.grid, *piece)
            for piece in (seen.particles() if seen.particles else ())
        ]
        if share:
            total = float(box.world.sum(float(sum(x["mass"].sum(dtype=float) for x in lists))))
            for each in lists:
                each["mass"][...] *= share * lattice.grid**3 / total
        if not share == mean == 1:
            rest = box.inverse(delta - share * seen.delta, lattice.grid) + (mean - share)
            at_rest = np.zeros((3, *lattice.shape), np.float32)
            lists.append(at_lattice(lattice, displacement=at_rest, mass=rest))
        parcels = joined(lists, ("site", "displacement", "mass"))
        del lists
        moved = np.zeros((3, parcels.held), np.float32)
        self._tiled = self._mesh.tiled(parcels.with_columns(moved=moved), lattice.grid)

    def move(self, displacement: Array) -> None:
        """Each by the value, where it now is, of the field with these modes [axis], in Mpc/h."""
        parcels, spacing = self._tiled.particles, self._lattice.spacing
        field = Interpolant(self._box, displacement / spacing, self._stencil)
        for rows in chunks(int(self._box.world.max(parcels.held)), _ROWS_A_ROUND):
            step = field.at(spacing * coordinates(parcels, rows))[0]
            parcels["displacement"][:, rows] += step
            parcels["moved"][:, rows] += step
        del field
        self._tiled = self._mesh.tiled(parcels, self._lattice.grid)

    def contrast(self) -> Array:
        """The modes of their density now, less its mean."""
        modes = self._mesh.modes(self._tiled, self._tiled.particles["mass"]).astype(complex)
        remove_mean(self._box, modes)
        return modes

    def moment(self, axis: int) -> Array:
        """The modes of their density times how far they have moved along an axis, in Mpc/h."""
        parcels = self._tiled.particles
        modes = self._mesh.modes(self._tiled, parcels["mass"] * parcels["moved"][axis])
        return np.asarray(self._lattice.spacing * modes.astype(complex))
