"""What a force is, and how several add up.

An acceleration g is comoving, and is scaled so that gravity has div g = -δ. The integrator supplies
the factors of time. Lengths are in the spacings of the particles' lattice.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._multistream.pair_force import PairForce
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.domains import balanced_domains, even_domains
from pylpt_mpi._particles.migration import Replacement, Tiled, migrate
from pylpt_mpi._particles.spreading import Mesh


class Force(Protocol):
    """Anything that accelerates particles. It knows nothing of steps, or of the other forces."""

    def acceleration(self, tiled: Tiled) -> Array:
        """A new array [3, n] of singles, for this rank's particles in their order. Collective."""


@dataclass(frozen=True, eq=False)
class Forces:
    """The sum of some `terms`, on particles from a `lattice` that are tiled to suit a `mesh`.

    The force between close `pairs` stands apart, since it alone also acts in substeps.
    """

    lattice: PeriodicBox
    mesh: Mesh
    terms: Sequence[Force]
    pairs: PairForce | None = None

    def in_substeps(self) -> "Forces":
        return replace(self, terms=())

    def arranged(self, particles: Particles, replacement: Replacement | None = None) -> Tiled:
        """The particles in balanced domains, as forces take them. Collective.

        For a substep on one rank, their arrays may not be copied.
        """
        world, period = self.lattice.world, self.lattice.grid
        if self.terms:
            return self.mesh.tiled(particles, period, replacement)
        # With no mesh to keep near, the domains are free to follow a few haloes.
        domains = balanced_domains(even_domains(world, self.lattice.ranks, period), particles)
        if world.size > 1 or replacement:
            return migrate(particles, domains, 1, replacement)
        return Tiled(particles, domains, 1, np.array([[[0, particles.held]]]))

    def acceleration(self, tiled: Tiled, most_tide: float = math.inf) -> Array:
        """In a step that can follow this tide. Collective."""
        parts = [term.acceleration for term in self.terms]
        parts += [partial(self.pairs.acceleration, most_tide=most_tide)] if self.pairs else []
        total = parts[0](tiled)
        for part in parts[1:]:
            total += part(tiled)
        return total
