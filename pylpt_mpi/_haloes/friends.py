"""Friends-of-friends on one rank: a union-find over a tree's particles.

A node whose diagonal is shorter than the linking length is a *clique*: all in it are friends. One
link between two cliques is enough, so the work in a halo's core grows only as its particles do.
"""

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.tree import START, STOP, Forest, cells_of, rows_of, squared_diagonal
from pylpt_mpi._particles.tree_walk import (
    OPENED,
    WHOLE,
    bounds_of,
    new_trail,
    point_at,
    squared_distance,
    squared_gap,
    walk,
)

#: The sets of a finder's forest: this rank's particles that link; the ghosts that do; and this
#: rank's others, such as gas, which only follow their nearest neighbour.
LINKING, GHOSTS, FOLLOWING = range(3)

_FOREST = "u4[:, ::1], u4[:, ::1], i8[::1], i8[::1], f8, u4[:, ::1], i4[::1]"


def linked(world: World, forest: Forest, length: float) -> Array:
    """For each particle in the forest's order, the first of its group. `length` is in ticks."""
    link, settle = _link.compiled(world), _settle.compiled(world)
    roots, first = forest.roots[[LINKING, GHOSTS]], np.arange(len(forest.rows), dtype=np.int32)
    cells = cells_of(world, forest, roots, len(first), length)
    _join_cliques.compiled(world)(forest.nodes, cells, length**2, first)
    own = cells_of(world, forest, roots[:1], len(first), length)

    def link_among(cells: Array, *rows: int) -> Array:
        trail, is_left = new_trail(forest), np.zeros(len(cells), bool)
        link(forest.places, forest.nodes, cells, roots, length**2, trail, first, rows, is_left)
        return np.asarray(cells[is_left])

    def link_within(cells: Array) -> Array:
        return link_among(cells, forest.nodes[cells[0], START], forest.nodes[cells[-1], STOP])

    # Each thread keeps to its own rows. The cells at their borders come last, on one thread.
    threads = world.thread_pool
    left = threads.map(link_within, [own[cut] for cut in threads.tasks(len(own))])
    link_among(np.concatenate([own[:0], *left]), 0, len(first))
    settle(first)
    return first


def follow_nearest(world: World, forest: Forest, length: float, ids: Array, first: Array) -> None:
    """Put each follower in the group of its nearest linking particle, if one is within `length`."""
    follow, roots = _follow.compiled(world), forest.roots[[LINKING, GHOSTS]]
    cells = cells_of(world, forest, forest.roots[[FOLLOWING]], 0, 0.0)
    world.thread_pool.map(
        lambda cut: follow(
            forest.places, forest.nodes, cells[cut], roots, length**2, new_trail(forest), first, ids
        ),
        world.thread_pool.tasks(len(cells)),
    )


@inlined
def _find(first: Array, p: int) -> int:
    at = np.uint32(p)
    while first[at] != at:
        first[at] = first[np.uint32(first[at])]
        at = np.uint32(first[at])
    return int(at)


@kernel("void(u4[:, ::1], i8[::1], f8, i4[::1])")
def _join_cliques(nodes: Array, cells: Array, squared: float, first: Array) -> None:
    for cell in cells:
        if squared_diagonal(nodes, cell) <= squared:
            for p in range(*rows_of(nodes, cell)):
                first[p] = nodes[cell, START]


@kernel(f"void({_FOREST}, UniTuple(i8, 2), b1[::1])")
def _link(
    places: Array,
    nodes: Array,
    cells: Array,
    roots: Array,
    squared: float,
    trail: Array,
    first: Array,
    rows: tuple[int, int],
    is_left: Array,
) -> None:
    """Link each cell to itself and to later ones. It `is_left` if some are beyond these rows."""
    for n in range(len(cells)):
        start, stop = rows_of(nodes, cells[n])
        opened, whole = walk(nodes, roots, bounds_of(nodes, cells[n]), (squared, 0, squared), trail)
        is_clique = squared_diagonal(nodes, cells[n]) <= squared
        for k in range(opened + whole):
            other, to_clique = (
                (trail[WHOLE, k], True) if k < whole else (trail[OPENED, k - whole], False)
            )
            (low, high), box = rows_of(nodes, other), bounds_of(nodes, other)
            is_left[n] |= high > rows[1]
            for p in range(start, stop if start <= low and high <= rows[1] else start):
                if to_clique and _find(first, p) == _find(first, low):
                    if is_clique:
                        break
                elif squared_gap(point_at(places, p), box) <= squared:
                    _link_one(places, p, max(low, p + 1), high, squared, to_clique, first)


@inlined
def _link_one(
    places: Array, p: int, low: int, high: int, squared: float, is_once: bool, first: Array
) -> None:
    point = point_at(places, p)
    for q in range(np.uint32(low), np.uint32(high)):
        if squared_distance(point, places, q) <= squared:
            ours, theirs = _find(first, p), _find(first, q)
            first[max(ours, theirs)] = min(ours, theirs)
            if is_once:
                break


@kernel("void(i4[::1])")
def _settle(first: Array) -> None:
    """Each entry points to an earlier one, which is already settled."""
    for p in range(len(first)):
        first[p] = first[first[p]]


@kernel(f"void({_FOREST}, i8[::1])")
def _follow(
    places: Array,
    nodes: Array,
    cells: Array,
    roots: Array,
    squared: float,
    trail: Array,
    first: Array,
    ids: Array,
) -> None:
    """Of two that are as near, the one with the lower ID is taken."""
    for cell in cells:
        opened, _ = walk(nodes, roots, bounds_of(nodes, cell), (squared, 0, -1.0), trail)
        for p in range(*rows_of(nodes, cell)):
            point, least, nearest = point_at(places, p), squared, -1
            for leaf in trail[OPENED, :opened]:
                if squared_gap(point, bounds_of(nodes, leaf)) <= least:
                    for q in range(*rows_of(nodes, leaf)):
                        apart = squared_distance(point, places, q)
                        if apart < least or (
                            apart == least and (nearest < 0 or ids[q] < ids[nearest])
                        ):
                            least, nearest = apart, q
            if nearest >= 0:
                first[p] = first[nearest]
