"""Any set of particles as a stream of pieces, whether it is in memory or in files.

A rank reads one piece at a time, so a snapshot of any size can be measured in the memory of its
grid. Use a stream wherever each particle is needed once, and in no particular order.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._parallel.layout import cut_up
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.species import TYPE_OF, Species

Result = TypeVar("Result")

#: The most particles in a piece. It takes about 70 MB while it is spread. Smaller ones are slower
#: for particles in no order, since each piece then crosses the whole grid.
ROWS_A_PIECE = 1 << 19

_EMPTY = Particles(
    {"position": np.empty((3, 0)), "velocity": np.empty((3, 0)), "mass": np.empty(0)}, (0,)
).with_columns(id=np.empty(0, np.int64))


@dataclass(frozen=True)
class Population:
    """One type of particle: this rank's `batches`; and over all ranks the `count`, Σm and Σm².

    Each batch has an ID, a position, a velocity and a mass. Masses may be in any unit that the
    whole stream shares.
    """

    batches: Sequence[Particles]
    count: int
    mass: float
    squared_mass: float


@dataclass(frozen=True)
class ParticleStream:
    """The particles that `origin` holds at scale factor `a`, in a box of this `size` (Mpc/h).

    Its `populations` go by Gadget's numbers for the types of particle. Together they have this
    `share_of_matter`, of the mass that the cosmology gives the box. A user's own objects may have
    no time or cosmology, and may be `in_redshift_space` already.
    """

    origin: str
    size: float
    cosmology: Cosmology | None
    a: float | None
    populations: Mapping[int, Population]
    warnings: tuple[str, ...] = ()
    trusted_k: dict[str, float] | None = None
    has_velocities: bool = True
    share_of_matter: float = 1.0
    in_redshift_space: bool = False

    def only(self, types: Iterable[int]) -> "ParticleStream":
        kept = {n: self.populations[n] for n in types}
        part, whole = (sum(x.mass for x in each.values()) for each in (kept, self.populations))
        return replace(
            self, populations=kept, share_of_matter=self.share_of_matter * part / (whole or 1)
        )

    def each_piece(self, world: World, read: Callable[[Particles], Result]) -> Iterator[Result]:
        """What `read` makes of each piece. Collective: a rank that runs out gets empty ones."""
        pieces = [piece for each in self.populations.values() for piece in _pieces(each.batches)]
        for piece in pieces + [_EMPTY] * (int(world.max(len(pieces))) - len(pieces)):
            with world.together():
                result = read(piece)
            yield result


def weighed(world: World, origin: str, batches: Sequence[Particles]) -> Population:
    """Read the masses once, for their sums. Collective."""
    sums = np.zeros(3)
    with world.together():
        for masses in (piece.read("mass") for piece in _pieces(batches)):
            if not 0 <= masses.min() <= masses.max() < math.inf:
                raise InputError(f"{origin} has masses that are negative, or not finite.")
            sums += len(masses), masses.sum(), np.einsum("p,p", masses, masses)
    count, mass, squared_mass = world.sum(sums).tolist()
    return Population(batches, int(count), mass, squared_mass)


def populations_of(world: World, origin: str, every: Iterable[Species]) -> dict[int, Population]:
    """Those of a run's species. Their masses are shares of the matter that clusters. Collective."""
    populations = {}
    for species in every:
        mean = species.share / species.count
        batches = [x.with_columns(over_mean=x.columns.get("mass")) for x in species.batches]
        batches = [x.with_columns(mass=partial(_masses, mean)) for x in batches]
        populations[TYPE_OF[species.name]] = weighed(world, origin, batches)
    return populations


def _masses(mean: float, particles: Particles) -> Array:
    if "over_mean" not in particles:
        return np.full(particles.shape, mean)
    return np.asarray(np.multiply(particles["over_mean"], mean, dtype=float))


def _pieces(batches: Iterable[Particles]) -> list[Particles]:
    return [batch.part(cuts) for batch in batches for cuts in cut_up(batch.shape, ROWS_A_PIECE)]
