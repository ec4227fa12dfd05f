"""Helpers for kernels that go through a `Forest`: what is near a box, and its mass as a list.

One walk serves all the particles in a box (Barnes 1990). It goes level by level, so that no branch
depends on the data, and the processor can work on many nodes at once.
"""

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.helpers import inlined
from pylpt_mpi._compiled.lanes import fill, greater, load, load_offsets, store
from pylpt_mpi._particles.tree import (
    BARYCENTRE,
    CENTRE,
    HALF,
    LEAF,
    LEFT,
    RIGHT,
    START,
    STOP,
    Branches,
    Forest,
    signed,
    squared_diagonal,
)

#: The rows of a walk's `trail`: the nodes to visit, the leaves reached, and the nodes taken whole.
_QUEUE, OPENED, WHOLE = range(3)
#: A list of sources has the rows x, y, z and mass, and one to work in. It fits the first cache.
LIST_ROWS, LIST_LENGTH = 5, 1040
X, Y, Z, MASS, _GAP = (row * LIST_LENGTH for row in range(LIST_ROWS))

#: The centre and the half-widths of a box, in ticks.
Bounds = tuple[int, int, int, int, int, int]


def new_trail(forest: Forest) -> Array:
    """Room for the walks of one thread."""
    return np.empty((3, len(forest.nodes) + 2), np.uint32)


@inlined
def bounds_of(nodes: Array, node: int) -> Bounds:
    return (
        int(nodes[node, CENTRE]),
        int(nodes[node, CENTRE + 1]),
        int(nodes[node, CENTRE + 2]),
        int(nodes[node, HALF]),
        int(nodes[node, HALF + 1]),
        int(nodes[node, HALF + 2]),
    )


@inlined
def point_at(places: Array, p: int) -> Bounds:
    return int(places[0, p]), int(places[1, p]), int(places[2, p]), 0, 0, 0


@inlined
def offset(place: int, origin: int) -> int:
    """In ticks, to the nearest image."""
    return int(np.int32(signed(place) - signed(origin)))


@inlined
def _gap(first: int, second: int, half: int, other_half: int) -> float:
    apart = abs(signed(offset(first, second)))
    return float(max(apart - signed(half) - signed(other_half), 0))


@inlined
def squared_gap(first: Bounds, second: Bounds) -> float:
    """The square of the least distance between two boxes."""
    x = _gap(first[0], second[0], first[3], second[3])
    y = _gap(first[1], second[1], first[4], second[4])
    z = _gap(first[2], second[2], first[5], second[5])
    return x * x + y * y + z * z


@inlined
def squared_distance(point: Bounds, places: Array, p: int) -> float:
    x, y = float(offset(places[0, p], point[0])), float(offset(places[1, p], point[1]))
    z = float(offset(places[2, p], point[2]))
    return x * x + y * y + z * z


@inlined
def walk(
    nodes: Array, roots: Array, box: Bounds, limits: tuple[float, float, float], trail: Array
) -> tuple[int, int]:
    """List what is within a reach of a box, and return how many are `OPENED` and `WHOLE`.

    The `limits` are the squares of the reach, of an angle θ, and of a length. A node is taken whole
    if diagonal² ≤ θ² gap² + length².
    """
    reach, angle, length = limits
    visited = queued = opened = whole = np.uint64(0)
    for root in roots:
        trail[_QUEUE, queued] = root
        queued += np.uint64(root >= 0)
    while visited < queued:
        node = trail[_QUEUE, visited]
        visited += np.uint64(1)
        gap = squared_gap(bounds_of(nodes, node), box)
        is_near, is_leaf = gap <= reach, nodes[node, RIGHT] == 0
        is_whole = squared_diagonal(nodes, node) <= angle * gap + length
        trail[OPENED, opened] = trail[WHOLE, whole] = node
        trail[_QUEUE, queued] = nodes[node, LEFT]
        trail[_QUEUE, queued + np.uint64(1)] = nodes[node, RIGHT]
        whole += np.uint64(is_near & is_whole)
        opened += np.uint64(is_near & (not is_whole) & is_leaf)
        queued += np.uint64(2) * np.uint64(is_near & (not is_whole) & (not is_leaf))
    return signed(opened), signed(whole)


@inlined
def list_sources(
    forest: Branches, trail: Array, left: tuple[int, int], box: Bounds, unit: float, out: Array
) -> tuple[tuple[int, int], int]:
    """Move what a walk has `left` into a list until that is full. Returns the rest, and a length.

    Offsets are from the box's centre, in a `unit` of ticks. Particles further than that from the
    box are left out. The list ends on whole lanes, padded with no mass.
    """
    places, mass, nodes, node_mass = forest
    opened, whole = left
    row, scale, count = places.shape[1], 1 / unit, 0
    while opened and count <= LIST_LENGTH - 2 * LEAF:
        opened -= 1
        leaf = trail[OPENED, opened]
        start = signed(nodes[leaf, START])
        x = load_offsets(places, start, box[0]) * scale
        y = load_offsets(places, start + row, box[1]) * scale
        z = load_offsets(places, start + 2 * row, box[2]) * scale
        store(out, X + count, x)
        store(out, Y + count, y)
        store(out, Z + count, z)
        store(out, MASS + count, load(mass, start))
        x = greater(greater(x, 0 - x) - box[3] * scale, 0)
        y = greater(greater(y, 0 - y) - box[4] * scale, 0)
        z = greater(greater(z, 0 - z) - box[5] * scale, 0)
        store(out, _GAP + count, x * x + y * y + z * z)
        count += signed(nodes[leaf, STOP]) - start
    kept = np.uint64(0)
    for n in range(np.uint64(count)):
        for column in range(4):
            out[column, kept] = out[column, n]
        kept += np.uint64(out[4, n] < 1)
    count = signed(kept)
    while whole and count < LIST_LENGTH - LEAF:
        whole -= 1
        node, at = trail[WHOLE, whole], np.uint64(count)
        for axis in range(3):
            out[axis, at] = offset(nodes[node, BARYCENTRE + axis], box[axis]) * scale
        out[3, at] = node_mass[node]
        count += 1
    for column in range(4):
        store(out, column * LIST_LENGTH + count, fill(out, 0))
    return (opened, whole), count
