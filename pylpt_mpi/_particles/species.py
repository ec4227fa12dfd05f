"""A run's particles by their kind: dark matter, and perhaps gas."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from pylpt_mpi._particles.container import Particles

SpeciesName = Literal["dark_matter", "gas"]

#: Gadget's number for each species.
TYPE_OF = {"gas": 0, "dark_matter": 1}


@dataclass(frozen=True, eq=False)
class Species:
    """Particles that carry this `share` of the matter that clusters.

    Its `batches` follow one another in files. Most loads have one; a body-centred or face-centred
    lattice has one for each of the simple lattices that make it up.
    """

    name: SpeciesName
    share: float
    batches: tuple[Particles, ...]
    first_id: int = 1

    @property
    def count(self) -> int:
        """On all ranks."""
        return sum(batch.count for batch in self.batches)

    @property
    def has_unequal_masses(self) -> bool:
        return "mass" in self.batches[0]


def all_matter(particles: Particles) -> tuple[Species, ...]:
    """The species of a run in which these particles carry all the mass."""
    return (Species("dark_matter", 1.0, (particles,)),)


def numbered(every: Iterable[Species]) -> tuple[Species, ...]:
    """With IDs that count from 1 through each batch of each species in turn."""
    first, result = 1, []
    for species in every:
        batches, first_id = [], first
        for batch in species.batches:
            batches.append(batch.numbered_from(first))
            first += batch.count
        result.append(replace(species, batches=(*batches,), first_id=first_id))
    return (*result,)
