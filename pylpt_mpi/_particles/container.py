"""The one container of particles, from the start of a run to every file.

Particles are named columns. A column is an array, or a function that makes one when it is asked
for: from other columns, from a lattice's geometry, or from a file. So a writer or an estimator can
take one `part` at a time, and need not know where the numbers come from.

    id              64 bits, from 1
    start           where the particle began, q, in Mpc/h
    displacement    x - q, not wrapped
    position        x, not wrapped
    velocity        the peculiar velocity, in km/s
    mass            over the mean; absent if all are equal

No column is required, and a feature may add its own: they travel with their particles.
`_particles.sites` has the columns of particles that are free to change their rank.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._parallel.layout import length
from pylpt_mpi._parallel.world import World

Block = tuple[slice, ...]
Column = Array | Callable[["Particles"], Array]


@dataclass(frozen=True, eq=False)
class Particles:
    """This rank's particles, arranged as a list or as a block of a lattice, of this `shape`.

    A column has that shape too, after its components if it is a vector. Particles that have a place
    among those of all ranks are the block of the `whole` that begins at `corner`. Those that have
    been shuffled have no such place.
    """

    columns: Mapping[str, Column]
    shape: tuple[int, ...]
    corner: tuple[int, ...] = ()
    whole: tuple[int, ...] = ()

    def __getitem__(self, name: str) -> Array:
        column = self.columns[name]
        return column(self) if callable(column) else column

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def get(self, name: str) -> Array | None:
        """A column, or None if there is none of that name."""
        return self[name] if name in self.columns else None

    def listed(self, name: str) -> Array:
        """A column as a list: [particle], or [component, particle]."""
        values = self[name]
        return values.reshape(*values.shape[: -len(self.shape)], self.held)

    def read(self, name: str) -> Array:
        """The same in double precision, as a new array that the caller may change."""
        return np.array(self.listed(name), float, order="C", copy=name in self.arrays or None)

    @property
    def arrays(self) -> dict[str, Array]:
        """The columns that are in memory."""
        return {name: x for name, x in self.columns.items() if not callable(x)}

    @property
    def held(self) -> int:
        """How many this rank has."""
        return math.prod(self.shape)

    @property
    def count(self) -> int:
        """How many the whole has."""
        return math.prod(self.whole)

    @property
    def block(self) -> Block:
        """Their place in the whole."""
        return tuple(slice(x, x + n) for x, n in zip(self.corner, self.shape, strict=True))

    def part(self, cuts: Block) -> "Particles":
        """Some of them, without a copy. Each cut counts from the first that this rank has."""
        kept = [range(n)[cut] for n, cut in zip(self.shape, cuts, strict=True)]
        corner = tuple(x + cut.start for x, cut in zip(self.corner, kept, strict=False))
        where: Any = ..., *cuts
        views = {name: x[where] for name, x in self.arrays.items()}
        return Particles({**self.columns, **views}, tuple(map(len, kept)), corner, self.whole)

    def taken(self, rows: Array) -> "Particles":
        """A copy of some rows of a list."""
        copies = {name: x.take(rows, axis=-1) for name, x in self.arrays.items()}
        return Particles({**self.columns, **copies}, (len(rows),))

    def with_columns(self, **columns: Column | None) -> "Particles":
        """The same particles with these columns added or replaced. None leaves one out."""
        merged = {**self.columns, **columns}
        return replace(self, columns={name: x for name, x in merged.items() if x is not None})

    def loaded(self, *names: str) -> "Particles":
        """With those of these columns that it has made into arrays."""
        return self.with_columns(**{name: self.get(name) for name in names})

    def numbered_from(self, first: int) -> "Particles":
        """With IDs that count through the whole, the last axis fastest."""
        return self.with_columns(id=partial(_ids, first))


class Lattice(NamedTuple):
    """A `block` of `grid`³ points that are `spacing` Mpc/h apart. A `PeriodicBox` serves as one."""

    spacing: float
    grid: int
    block: Block


def in_block(whole: Sequence[int], block: Block, **columns: Column | None) -> Particles:
    """This rank's `block` of a list or a lattice that has the shape `whole`."""
    corner = tuple(cut.start for cut in block)
    return Particles({}, tuple(map(length, block)), corner, (*whole,)).with_columns(**columns)


def in_turn(world: World, own: Particles) -> Particles:
    """Each rank's list as its block of one whole, in the order of the ranks. Collective."""
    ends = np.cumsum([0, *world.allgather(own.held)]).tolist()
    return in_block([ends[-1]], (slice(*ends[world.rank : world.rank + 2]),), **own.columns)


def in_list(count: int, rows: slice, **columns: Column | None) -> Particles:
    """These `rows` of a list of so many particles, which have a start and a displacement."""
    return in_block([count], (rows,), position=_position, **columns).numbered_from(1)


def on_lattice(
    lattice: Lattice | PeriodicBox, offset: Sequence[float] = (0, 0, 0), **columns: Column | None
) -> Particles:
    """The particles that began at the points of a lattice, or `offset` cells from them."""
    spacing = lattice.spacing

    def moved(particles: Particles, displacement: Array) -> Array:
        axes = zip(_indices(particles), offset, displacement, strict=True)
        result = np.empty((3, *particles.shape))
        for out, (index, by, along) in zip(result, axes, strict=True):
            np.add(spacing * (index + by), along, out=out)
        return result

    return in_block(
        [lattice.grid] * 3,
        lattice.block,
        start=lambda particles: moved(particles, np.zeros(3)),
        position=lambda particles: moved(particles, particles["displacement"]),
        **columns,
    ).numbered_from(1)


def joined(batches: Sequence[Particles], names: Sequence[str]) -> Particles:
    """One list of all these particles, with a copy of these columns."""
    columns = {name: np.concatenate([x.listed(name) for x in batches], axis=-1) for name in names}
    return Particles(columns, (sum(x.held for x in batches),))


def _indices(particles: Particles) -> tuple[Array, ...]:
    return np.ix_(*(np.arange(cut.start, cut.stop) for cut in particles.block))


def _ids(first: int, particles: Particles) -> Array:
    strides = (math.prod(particles.whole[axis + 1 :]) for axis in range(len(particles.whole)))
    return np.asarray(sum(map(np.multiply, _indices(particles), strides), first), np.int64)


def _position(particles: Particles) -> Array:
    return np.asarray(particles["start"] + particles["displacement"])
