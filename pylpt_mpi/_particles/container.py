"""The fluid's elements as particles, from the start of a run to every file."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox

SpeciesName = Literal["dark_matter", "gas"]


@dataclass(frozen=True, eq=False)
class Particles:
    """This rank's block of the elements that began the run at a lattice's points, their labels.

    `displacement` is x - q in Mpc/h, not wrapped; None before they have moved. `velocity` is in
    km/s; between outputs it is None, since the fluid carries it. `mass` is in units of the mean;
    None if all are equal. `lattice` is None for the points of the run's own grid. `baryons` is
    δ_b - δ_c, if gas is to be made of them.
    """

    displacement: Array | None = None
    velocity: Array | None = None
    mass: Array | None = None
    lattice: PeriodicBox | None = None
    baryons: Array | None = None


@dataclass(frozen=True, eq=False)
class Batch:
    """This rank's `block` of a stretch of a species' rows: a lattice, or a list, of this `shape`.

    `start` gives x, y and z of the positions q at which a part of the block began. The rest is as
    for `Particles`, with the mass over the species' own mean.
    """

    shape: tuple[int, ...]
    block: tuple[slice, ...]
    start: Callable[[tuple[slice, ...]], Sequence[Array]]
    displacement: Array
    velocity: Array
    mass: Array | None = None

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def rows(self, part: tuple[slice, ...], dtype: DTypeLike = np.int64) -> Array:
        """The row in the batch of each particle in a part of the block."""
        pairs = zip(self.block, part, strict=True)
        first, *others = np.ix_(*(np.arange(x.start, x.stop, dtype=dtype)[cut] for x, cut in pairs))
        for index, size in zip(others, self.shape[1:], strict=True):
            first = first * size + index
        return np.asarray(first)


@dataclass(frozen=True, eq=False)
class Species:
    """Its `batches`, one after another, carry this `share` of the matter that clusters."""

    name: SpeciesName
    share: float
    batches: tuple[Batch, ...]

    @property
    def count(self) -> int:
        return sum(batch.count for batch in self.batches)

    @property
    def has_unequal_masses(self) -> bool:
        return self.batches[0].mass is not None


def on_lattice(
    lattice: PeriodicBox,
    offset: Sequence[float],
    displacement: Array,
    velocity: Array,
    mass: Array | None,
) -> Batch:
    """The particles that began so many cells from the points of a lattice."""

    def start(part: tuple[slice, ...]) -> Sequence[Array]:
        axes = zip(lattice.block, part, offset, strict=True)
        return np.ix_(
            *(lattice.spacing * (np.arange(x.start, x.stop)[cut] + by) for x, cut, by in axes)
        )

    return Batch((lattice.grid,) * 3, lattice.block, start, displacement, velocity, mass)


def in_list(
    count: int, rows: slice, start: Array, displacement: Array, velocity: Array, mass: Array | None
) -> Batch:
    """These `rows` of a list of so many particles, with their `start` [axis, particle]."""
    return Batch((count,), (rows,), lambda part: [*start[:, *part]], displacement, velocity, mass)
