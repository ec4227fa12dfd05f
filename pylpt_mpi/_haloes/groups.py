"""Friends-of-friends across the ranks. All here is collective.

Each rank links its own particles and their ghosts into *parts*. A part takes the least ID in it as
its label, and passes that to the ranks that have ghosts of it, until no label changes. A label then
names one group, however many ranks it spans. Each group gets a *home*, which is the rank that
counts it and later measures it.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._haloes.friends import FOLLOWING, GHOSTS, LINKING, follow_nearest, linked
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.domains import ranks_near
from pylpt_mpi._particles.migration import Tiled, sent
from pylpt_mpi._particles.tree import TICKS, Forest, places_of, planted

# Along each axis, a word has one bit for each slice of the box that a group reaches into.
_SLICES = 64
_NOT_LISTED, _PERCOLATES = -1, -2
# Fibonacci hashing: the IDs of a lattice have patterns, which must not favour one rank.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Groups:
    """The groups that are at home on this rank, and the `forest` in which they were found.

    `members` have two more columns: their "group" among the `count` here, and the "slice" along
    each axis at which the box can be cut open without cutting that. `percolating` is the number of
    particles, on all ranks, in groups that have no such slice. Those are left out.
    """

    forest: Forest
    members: Particles
    count: int
    percolating: int

    @property
    def cuts(self) -> Array:
        """Those slices, in ticks."""
        return np.asarray(self.members["slice"] * np.uint32(TICKS // _SLICES))


class _Parts(NamedTuple):
    """Those of this rank's parts that may belong to a group which is large enough.

    `number` is that of each own particle's part among them, or -1. A row of `facts` has a part's
    label, its own particles, and the slices that it covers along each axis.
    """

    number: Array
    facts: Array


def friends_of_friends(tiled: Tiled, length: float, min_members: int) -> Groups:
    """With a linking `length` in spacings. Particles that are marked "follows" do not link."""
    world, own = tiled.domains.world, tiled.particles
    forest, (number, facts) = _linked_parts(tiled, length, min_members)
    homes = ((facts[:, 0].astype(np.uint64) * _MIXER >> 33) % world.size).astype(np.intp)
    verdicts = world.ask(facts, homes, partial(_judged, min_members))
    percolating = int(world.sum(facts[verdicts[:, 0] == _PERCOLATES, 1].sum()))

    rows = np.flatnonzero(np.append(verdicts[:, 0] >= 0, False)[number])
    number, members = number[rows], own.with_columns(follows=None).taken(rows).loaded("id")
    members = members.with_columns(
        group=verdicts[:, 0].astype(np.int32)[number],
        slice=verdicts[:, 1:].T.astype(np.uint8).take(number, -1),
    )
    world.stopwatch.counts["members"] += len(rows)
    if world.size > 1:
        members = sent(world, members, np.arange(len(rows)), homes[number])
    return Groups(forest, members, int(members["group"].max(initial=-1)) + 1, percolating)


def _linked_parts(tiled: Tiled, length: float, min_members: int) -> tuple[Forest, _Parts]:
    world, period, own = tiled.domains.world, tiled.domains.period, tiled.particles
    ticks, follows = length / period * TICKS, own["follows"]
    rows, ranks = ranks_near(tiled.domains, own, length + 2 * period / TICKS)
    route = rows[~follows[rows]], ranks[~follows[rows]]

    def to_ghosts(values: Array) -> Array:
        return sent(world, Particles({"values": values}, own.shape), *route)["values"]

    def with_ghosts(values: Array) -> Array:
        return np.concatenate([values, to_ghosts(values)], axis=-1)

    places = with_ghosts(places_of(world, own, period))
    sets = np.full(places.shape[1], GHOSTS, np.int32)
    sets[: own.held] = np.where(follows, FOLLOWING, LINKING)
    forest = planted(world, places, with_ghosts(own["mass"]), sets, 3)
    del places, sets
    labels, first = with_ghosts(own["id"])[forest.rows], linked(world, forest, ticks)
    follow_nearest(world, forest, ticks, labels, first)
    linking = len(first) - np.count_nonzero(follows)  # the followers come last
    np.minimum.at(labels, first[:linking], labels[:linking].copy())
    part = np.empty_like(first)
    part[forest.rows] = first
    of_own, of_ghosts = part[: own.held], part[own.held :]
    while world.max(int(np.any((arrived := to_ghosts(labels[of_own])) < labels[of_ghosts]))):
        np.minimum.at(labels, of_ghosts, arrived)

    sizes = np.bincount(of_own, minlength=len(part))
    may_be_listed = sizes >= min_members
    at_border = np.concatenate([of_ghosts, of_own[route[0]]])  # these may have members elsewhere
    may_be_listed[at_border] = sizes[at_border] > 0
    parts = np.flatnonzero(may_be_listed[:linking])
    labels, sizes, number = labels[parts], sizes[parts], np.full(len(part), -1, np.int32)
    number[parts] = np.arange(len(parts))
    covered = np.zeros((len(parts), 3), np.uint64)
    _cover.compiled(world)(forest.places, number[first], int(ticks) + 1, covered)
    return forest, _Parts(number[of_own], np.column_stack([labels, sizes, covered.view(np.int64)]))


def _judged(min_members: int, parts: Array) -> Array:
    """From each part's label, size and slices: its group's number here, and three free slices."""
    labels, which = np.unique(parts[:, 0], return_inverse=True)
    sizes, covered = (
        np.bincount(which, parts[:, 1], len(labels)),
        np.zeros((len(labels), 3), np.uint64),
    )
    np.bitwise_or.at(covered, which, parts[:, 2:].view(np.uint64))
    lowest_free = ~covered & (covered + np.uint64(1))
    is_large, is_cut = sizes >= min_members, lowest_free.all(axis=1)
    numbers = np.where(is_cut, np.cumsum(is_large & is_cut) - 1, _PERCOLATES)
    slices = np.log2(np.maximum(lowest_free, 1)).round().astype(np.int64)
    return np.asarray(np.column_stack([np.where(is_large, numbers, _NOT_LISTED), slices])[which])


@kernel("void(u4[:, ::1], i4[::1], i8, u8[:, ::1])")
def _cover(places: Array, part: Array, length: int, covered: Array) -> None:
    """Each particle covers a linking length beyond it, so a group leaves no gap inside itself."""
    width = TICKS // _SLICES
    for p in range(len(part)):
        for axis in range(3 if part[p] >= 0 else 0):
            x = np.int64(places[axis, p])
            for n in range(x // width, (x + length) // width + 1):
                covered[part[p], axis] |= np.uint64(1) << np.uint64(n % _SLICES)
