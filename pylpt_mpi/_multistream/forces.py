"""What a force is, and how several add up.

An acceleration g is comoving, and is scaled so that gravity has div g = -δ. The integrator supplies
the factors of time. Lengths are in the spacings of the particles' lattice.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.migration import Tiled
from pylpt_mpi._particles.spreading import Mesh


class Force(Protocol):
    """Anything that accelerates particles. It knows nothing of steps, or of the other forces."""

    def acceleration(self, tiled: Tiled) -> Array:
        """A new array [3, n] of singles, for this rank's particles in their order. Collective."""


@dataclass(frozen=True, eq=False)
class Forces:
    """The sum of some `terms`, on particles from a `lattice` that are tiled to suit a `mesh`."""

    lattice: PeriodicBox
    mesh: Mesh
    terms: Sequence[Force]

    def arranged(self, particles: Particles) -> Tiled:
        """The particles in balanced domains, as forces take them. Collective."""
        return self.mesh.tiled(particles, self.lattice.grid)

    def acceleration(self, tiled: Tiled) -> Array:
        """Collective."""
        total = self.terms[0].acceleration(tiled)
        for term in self.terms[1:]:
            total += term.acceleration(tiled)
        return total
