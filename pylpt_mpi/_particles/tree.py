"""Trees of particles, to find those near a place and to let a far clump stand for its members.

A node's cell is halved in x, y and z in turn, until it holds few enough particles for one vector
(Barnes & Hut 1986). Each node knows the least box around its particles, their mass and their centre
of mass. `_particles.tree_walk` goes through them.

A *place* is a position in 32-bit integers that span the box. The difference of two wraps round by
itself to the nearest image, and is as exact at the far face as at the origin.
"""

import math
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pylpt_mpi._arrays import Array, aligned_empty
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._compiled.lanes import LANE_BYTES, stack
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.sites import over_vectors

#: The box's side, in the unit of places.
TICKS = 2**32
#: The most particles in a leaf: they fill the single lanes.
LEAF = LANE_BYTES // 4
#: A node's row: its box's centre and half-widths, and its centre of mass, each in x, y and z; its
#: children, or 0 for a leaf; and the rows of its particles.
CENTRE, HALF, BARYCENTRE, LEFT, RIGHT, START, STOP = 0, 3, 6, 9, 10, 11, 12
#: After so many halvings a cell is one place. A crowd there is just divided by its rows.
_LAST_DEPTH = 96
#: More than the depth of any tree.
DEEPEST = _LAST_DEPTH + 34
# The mark of the row at which a tree begins. That of a cell is this plus its depth.
_ROOT = 1
# Each thread sorts about so many cells, so that the threads end together.
_CELLS_A_THREAD = 8

#: What a kernel needs of a forest: its `places`, `mass`, `nodes` and `node_mass`.
Branches = tuple[Array, Array, Array, Array]
BRANCHES = "Tuple((u4[:, ::1], f4[::1], u4[:, ::1], f4[::1]))"


class Forest(NamedTuple):
    """A tree for each set of particles. `roots` has each one's first node, or -1 for an empty set.

    `places` [3, n] and `mass` are in the trees' order, with a leaf's length of padding after them.
    `rows` says where each particle was.
    """

    places: Array
    mass: Array
    nodes: Array
    node_mass: Array
    rows: Array
    roots: Array

    @property
    def branches(self) -> Branches:
        return self.places, self.mass, self.nodes, self.node_mass


def places_of(world: World, particles: Particles, period: int) -> Array:
    """The places [3, n] of particles from a lattice of `period`³ sites."""
    place, site, moved = _place.compiled(world), particles["site"], particles["displacement"]
    places = np.empty(site.shape, np.uint32)
    over_vectors(
        world, lambda at: place(site[at], moved[at], TICKS / period, places[at]), particles.held
    )
    return places


def planted(
    world: World, places: Array, mass: Array, sets: Array, count: int, widest: float = 1.0
) -> Forest:
    """The trees of `count` sets of particles, where `sets` has the number of each particle's.

    No leaf is wider than `widest` of the box. The result does not depend on the threads. This is
    collective only in that it loads its kernels.
    """
    pack, divide, fill, join = (x.compiled(world) for x in (_pack, _divide, _fill_leaves, _join))
    threads, held = world.thread_pool, len(mass)
    records, marks = np.empty((held, 2), np.uint64), np.zeros(held + 1, np.uint8)
    edges = np.zeros(count + 1, np.int64)
    pack(places, sets, edges, records)
    marks[0] = marks[edges] = _ROOT
    tasks = [(0, held)]
    if threads.size > 1:
        most = max(held // (_CELLS_A_THREAD * threads.size), LEAF)
        divide(records, marks, most, 0, (0, held))
        starts = np.flatnonzero(marks > 0)
        tasks = [
            *pairwise(np.unique(starts[starts.searchsorted(np.r_[0:held:most, held])]).tolist())
        ]
    least_depth = 3 * max(math.ceil(-math.log2(widest)), 0)
    threads.map(partial(divide, records, marks, LEAF, least_depth), tasks)

    starts = np.flatnonzero(marks > 0)
    leaves = len(starts) - 1
    forest = Forest(
        np.empty((3, held + LEAF), np.uint32),
        np.zeros(held + LEAF, np.float32),
        aligned_empty((2 * leaves, LEAF), np.uint32),
        np.empty(2 * leaves, np.float32),
        np.empty(held, np.int32),
        np.full(count, -1),
    )
    threads.map(
        lambda cut: fill(records, mass, starts, cut.start, cut.stop, forest.branches, forest.rows),
        threads.shares(leaves, leaves),
    )
    join(marks, leaves, sets, forest.rows, forest.branches, forest.roots)
    return forest


def cells_of(world: World, forest: Forest, roots: Array, most: int, diagonal: float) -> Array:
    """The largest nodes under some roots that have at most so many particles, in their order.

    None has a box with a longer `diagonal`, in ticks, unless it is a leaf.
    """
    cells = np.empty(len(forest.nodes) // 2, np.int64)
    return cells[: _find_cells.compiled(world)(forest.nodes, roots, most, diagonal**2, cells)]


@inlined
def signed(number: Any) -> int:
    """As 64 bits with a sign. Numba would keep an unsigned type, or make a float of two kinds."""
    return int(np.int64(number))


@inlined
def rows_of(nodes: Array, node: int) -> tuple[int, int]:
    return signed(nodes[node, START]), signed(nodes[node, STOP])


@inlined
def squared_diagonal(nodes: Array, node: int) -> float:
    x, y, z = (
        np.float64(nodes[node, HALF]),
        np.float64(nodes[node, HALF + 1]),
        np.float64(nodes[node, HALF + 2]),
    )
    return float(4 * (x * x + y * y + z * z))


@kernel("void(u2[::1], f4[::1], f8, u4[::1])")
def _place(site: Array, displacement: Array, ticks: float, places: Array) -> None:
    for p in range(len(site)):
        places[p] = signed(np.floor((np.float64(site[p]) + displacement[p]) * ticks))


@kernel("void(u4[:, ::1], i4[::1], i8[::1], u8[:, ::1])")
def _pack(places: Array, sets: Array, ends: Array, records: Array) -> None:
    """A record is x, y, z and the row, in two words. They go in the order of their sets."""
    for p in range(len(sets)):
        ends[sets[p] + 1] += 1
    for n in range(1, len(ends)):
        ends[n] += ends[n - 1]
    for p in range(len(sets)):
        at = np.uint64(ends[sets[p]])
        ends[sets[p]] += 1
        records[at, 0] = np.uint64(places[0, p]) << np.uint64(32) | np.uint64(places[1, p])
        records[at, 1] = np.uint64(places[2, p]) << np.uint64(32) | np.uint64(p)


@inlined
def _partition(records: Array, start: int, stop: int, depth: int) -> int:
    """Put the lower half of a cell first, and return its end. No branch depends on the data."""
    axis = depth % 3
    word, bit = np.uint64(axis // 2), np.uint64(63 - 32 * (axis % 2) - depth // 3)
    lower = np.uint64(start)
    for p in range(np.uint64(start), np.uint64(stop)):
        is_lower = ~records[p, word] >> bit & np.uint64(1)
        first, second = records[p, 0], records[p, 1]
        records[p, 0], records[p, 1] = records[lower, 0], records[lower, 1]
        records[lower, 0], records[lower, 1] = first, second
        lower += is_lower
    return signed(lower)


@kernel("void(u8[:, ::1], u1[::1], i8, i8, UniTuple(i8, 2))")
def _divide(
    records: Array, marks: Array, most: int, least_depth: int, rows: tuple[int, int]
) -> None:
    """Halve the cells in these rows until each has at most so many, and mark where they begin."""
    ends = stack(np.int64, (DEEPEST,))
    start, waiting = rows[0], 0
    while start < rows[1]:
        if waiting:
            waiting -= 1
            stop = ends[waiting]
        else:
            stop = start + 1
            while not marks[stop]:
                stop += 1
        depth = signed(max(marks[start], marks[stop])) - _ROOT
        while stop - start > most or (depth < least_depth and stop - start > 1):
            middle = (start + stop) // 2
            if depth < _LAST_DEPTH:
                middle = _partition(records, start, stop, depth)
            depth += 1
            if start < middle < stop:
                ends[waiting], marks[middle], stop = stop, _ROOT + depth, middle
                waiting += 1
        start = stop


@inlined
def _enclose(nodes: Array, node: int, axis: int, low: int, high: int) -> None:
    centre = (low + high + 1) // 2
    nodes[node, CENTRE + axis], nodes[node, HALF + axis] = centre, centre - low


@kernel(f"void(u8[:, ::1], f4[::1], i8[::1], i8, i8, {BRANCHES}, i4[::1])")
def _fill_leaves(
    records: Array, given: Array, starts: Array, first: int, last: int, to: Branches, rows: Array
) -> None:
    places, mass, nodes, node_mass = to
    for leaf in range(first, last):
        start, stop, total = np.uint64(starts[leaf]), np.uint64(starts[leaf + 1]), 0.0
        for p in range(start, stop):
            places[0, p], places[1, p] = records[p, 0] >> np.uint64(32), records[p, 0]
            places[2, p], row = records[p, 1] >> np.uint64(32), np.uint32(records[p, 1])
            rows[p], mass[p] = row, given[row]
            total += given[row]
        for axis in range(3):
            low, high, moment = TICKS, 0, 0.0
            for p in range(start, stop):
                x = signed(places[axis, p])
                low, high, moment = min(low, x), max(high, x), moment + np.float64(mass[p]) * x
            _enclose(nodes, leaf, axis, low, high)
            nodes[leaf, BARYCENTRE + axis] = signed(moment / total + 0.5) if total else low
        nodes[leaf, LEFT] = nodes[leaf, RIGHT] = 0
        nodes[leaf, START], nodes[leaf, STOP], node_mass[leaf] = start, stop, total


@inlined
def _merge(nodes: Array, node_mass: Array, node: int, left: int, right: int) -> None:
    node_mass[node] = total = np.float64(node_mass[left]) + node_mass[right]
    share = node_mass[right] / total if total else 0.0
    for axis in range(3):
        a, b = signed(nodes[left, CENTRE + axis]), signed(nodes[right, CENTRE + axis])
        of_a, of_b = signed(nodes[left, HALF + axis]), signed(nodes[right, HALF + axis])
        _enclose(
            nodes, node, axis, min(a - of_a, b - of_b), min(max(a + of_a, b + of_b), TICKS - 1)
        )
        a, b = signed(nodes[left, BARYCENTRE + axis]), signed(nodes[right, BARYCENTRE + axis])
        nodes[node, BARYCENTRE + axis] = a + signed(share * (b - a))
    nodes[node, LEFT], nodes[node, RIGHT] = left, right
    nodes[node, START], nodes[node, STOP] = nodes[left, START], nodes[right, STOP]


@kernel(f"void(u1[::1], i8, i4[::1], i4[::1], {BRANCHES}, i8[::1])")
def _join(marks: Array, leaves: int, sets: Array, rows: Array, to: Branches, roots: Array) -> None:
    """Join neighbours in the reverse of the order in which they were divided."""
    nodes, node_mass, waiting = to[2], to[3], stack(np.int64, (DEEPEST,))
    count, new = 0, leaves
    for leaf in range(leaves):
        node, next_mark = leaf, marks[nodes[leaf, STOP]]
        while marks[nodes[node, START]] > next_mark:
            count -= 1
            _merge(nodes, node_mass, new, waiting[count], node)
            node, new = new, new + 1
        if next_mark == _ROOT:
            roots[sets[rows[nodes[node, START]]]] = node
        else:
            waiting[count] = node
            count += 1


@kernel("i8(u4[:, ::1], i8[::1], i8, f8, i8[::1])")
def _find_cells(nodes: Array, roots: Array, most: int, widest: float, cells: Array) -> int:
    waiting, found = stack(np.int64, (DEEPEST,)), 0
    for root in roots:
        waiting[0], count = root, int(root >= 0)
        while count:
            node = waiting[count - 1]
            is_few = nodes[node, STOP] - nodes[node, START] <= most
            if not nodes[node, RIGHT] or (is_few and squared_diagonal(nodes, node) <= widest):
                cells[found], found, count = node, found + 1, count - 1
            else:
                waiting[count - 1], waiting[count] = nodes[node, RIGHT], nodes[node, LEFT]
                count += 1
    return found
