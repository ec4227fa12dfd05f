"""A density as parcels of mass, which can be moved and spread again. All here is collective."""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fft.lengths import fast_length
from pylpt_mpi._fields.calculus import remove_mean
from pylpt_mpi._interpolation.interpolant import Interpolant
from pylpt_mpi._interpolation.stencil import flat_stencil
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._particles.patches import COLUMNS, DISPLACEMENT, LABEL, MASS, RATE
from pylpt_mpi._particles.spreading import exact_domain, particle_modes
from pylpt_mpi._particles.table import new_table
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
        self._domain = exact_domain(box, lattice.grid)
        size = fast_length(_OVERSAMPLING * box.grid)
        self._stencil = flat_stencil(size, _WIDTH, box.grid)
        share = 0.0 if seen.particles is None else 1 / seen.bias
        tables = self._of_particles(seen, share)
        if not share == mean == 1:
            points = new_table(lattice)
            rest = box.inverse(delta - share * seen.delta, lattice.grid)
            points[..., MASS] = rest + (mean - share)
            tables.append(points.reshape(-1, COLUMNS))
        self._tiled = self._domain.tiled(tables[0] if len(tables) == 1 else np.concatenate(tables))

    def move(self, displacement: Array) -> None:
        """Each by the value, where it now is, of the field with these modes [axis], in Mpc/h."""
        table, spacing = self._tiled.table, self._lattice.spacing
        field = Interpolant(self._box, displacement / spacing, self._stencil)
        for part in chunks(int(self._box.world.max(len(table))), _ROWS_A_ROUND):
            label, moved = table[part, LABEL:DISPLACEMENT], table[part, DISPLACEMENT:RATE]
            moved += field.at(spacing * np.add(label, moved, dtype=float).T)[0].T
        del field
        self._tiled = self._domain.tiled(table)

    def contrast(self) -> Array:
        """The modes of their density now, less its mean."""
        modes = particle_modes(self._domain, self._tiled).astype(complex)
        remove_mean(self._box, modes)
        return modes

    def moment(self, axis: int) -> Array:
        """The modes of their density times how far they have moved along an axis, in Mpc/h."""
        modes = particle_modes(self._domain, self._tiled, DISPLACEMENT + axis)
        return np.asarray(self._lattice.spacing * modes.astype(complex))

    def _of_particles(self, seen: Observation, share: float) -> list[Array]:
        """Their rows, with this share of the lattice's mass."""
        if seen.particles is None:
            return []
        lattice, tables, total = self._lattice, [np.zeros((0, COLUMNS), np.float32)], 0.0
        for positions, masses in seen.particles():
            table = np.zeros((len(masses), COLUMNS), np.float32)
            table[:, LABEL:DISPLACEMENT], table[:, MASS] = positions.T / lattice.spacing, masses
            tables.append(table)
            total += float(masses.sum(dtype=float))
        scale = share * lattice.grid**3 / float(lattice.world.sum(total))
        for table in tables:
            table[:, MASS] *= scale
        return tables
