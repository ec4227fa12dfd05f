"""Any set of particles, as pieces that a rank reads one at a time: from memory or from files."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import TypeVar

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Batch, Species

Result = TypeVar("Result")

#: The most particles in a piece. It takes about 70 MB while it is spread. Smaller ones are slower
#: for particles in no order, since each piece then crosses the whole grid.
ROWS_A_PIECE = 1 << 19


@dataclass(frozen=True)
class Piece:
    """Each call reads a new array of doubles, and none communicates.

    `positions` [3, n] are in Mpc/h, not wrapped, `velocities` [3, n] are peculiar, in km/s, and
    `masses` [n] are in a unit that the whole set shares.
    """

    positions: Callable[[], Array]
    velocities: Callable[[], Array]
    masses: Callable[[], Array]


_EMPTY = Piece(partial(np.empty, (3, 0)), partial(np.empty, (3, 0)), partial(np.empty, 0))


@dataclass(frozen=True)
class Population:
    """One type of particle: this rank's `pieces`; and over all ranks the `count`, Σm and Σm²."""

    pieces: Sequence[Piece]
    count: int
    mass: float
    squared_mass: float


@dataclass(frozen=True)
class ParticleSet:
    """The particles that `origin` holds at scale factor `a`, in a box of this `size` (Mpc/h)."""

    origin: str
    size: float
    cosmology: Cosmology
    a: float
    populations: Mapping[int, Population]
    warnings: tuple[str, ...] = ()
    trusted_k: dict[str, float] | None = None
    has_velocities: bool = True

    def each_piece(self, world: World, read: Callable[[Piece], Result]) -> Iterator[Result]:
        """What `read` makes of each piece. Collective: a rank that runs out gets empty ones."""
        pieces = [piece for each in self.populations.values() for piece in each.pieces]
        for piece in pieces + [_EMPTY] * (int(world.max(len(pieces))) - len(pieces)):
            with world.together():
                result = read(piece)
            yield result


def weighed(world: World, origin: str, pieces: Sequence[Piece]) -> Population:
    """Read the masses once, for their sums. Collective."""
    sums = np.zeros(3)
    with world.together():
        for masses in (piece.masses() for piece in pieces):
            if not 0 <= masses.min() <= masses.max() < math.inf:
                raise InputError(f"{origin} has masses that are negative, or not finite.")
            sums += len(masses), masses.sum(), np.einsum("p,p", masses, masses)
    count, mass, squared_mass = world.sum(sums).tolist()
    return Population(pieces, int(count), mass, squared_mass)


def cut_up(block: Sequence[slice]) -> Iterator[tuple[slice, ...]]:
    """A block as parts of at most a piece's size, which are contiguous as far as they can be."""
    cuts, room = [], ROWS_A_PIECE
    for axis in reversed(block):
        parts = chunks(axis.stop - axis.start, room)
        cuts.append([slice(axis.start + part.start, axis.start + part.stop) for part in parts])
        room //= max(axis.stop - axis.start, 1)
    return product(*reversed(cuts))


def pieces_of(species: Species) -> list[Piece]:
    """Of particles in memory. Masses are shares of the matter that clusters."""
    return [
        _piece_of(batch, part, species.share / species.count)
        for batch in species.batches
        for part in cut_up([slice(0, size) for size in batch.displacement.shape[1:]])
    ]


def _piece_of(batch: Batch, part: tuple[slice, ...], mean_mass: float) -> Piece:
    displacement = batch.displacement[:, *part]

    def positions() -> Array:
        result = np.empty(displacement.shape)
        for start, moved, out in zip(batch.start(part), displacement, result, strict=True):
            np.add(start, moved, out=out)
        return result.reshape(3, -1)

    def masses() -> Array:
        relative = np.ones(displacement.shape[1:]) if batch.mass is None else batch.mass[part]
        return np.asarray(np.multiply(relative, mean_mass, dtype=float).ravel())

    return Piece(
        positions,
        lambda: np.array(batch.velocity[:, *part], float, order="C").reshape(3, -1),
        masses,
    )
