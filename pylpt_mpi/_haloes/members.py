"""What a group's own members give: its mass, its motion, and the deepest point of its potential.

    φ_i = -Σ_j m_j / √(r_ij² + ε²)

The members are all on one rank, and are summed in the order of their IDs.
"""

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._compiled.lanes import fill, load, root, stack, total
from pylpt_mpi._haloes.groups import Groups
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.tree import (
    BRANCHES,
    LEAF,
    START,
    TICKS,
    Branches,
    cells_of,
    places_of,
    planted,
    rows_of,
)
from pylpt_mpi._particles.tree_walk import (
    LIST_LENGTH,
    LIST_ROWS,
    MASS,
    X,
    Y,
    Z,
    bounds_of,
    list_sources,
    new_trail,
    offset,
    walk,
)

# A clump stands for its members if its diagonal is less than this much of the gap to it. The
# potential is then right to about 1e-3.
_OPENING_ANGLE = 0.9
# So many particles share a walk.
_GROUP = 64


def measured(world: World, groups: Groups, period: int, softening: float) -> Particles:
    """A row for each group. Its site and displacement are those of its centre.

    "place" is its centre of mass, in ticks, and "first" its least ID. Mass and velocity have the
    members' units, and the `softening` is in spacings.
    """
    order = np.argsort(groups.members["id"])
    members, cuts = groups.members.taken(order), groups.cuts.take(order, -1)
    group, mass = members["group"], members["mass"]
    opened = places_of(world, members, period) - cuts
    # A group of massless tracers is weighed by its number.
    weights = np.maximum(mass, np.finfo(np.float32).tiny, dtype=float)
    whole = np.bincount(group, weights, groups.count)

    def mean(values: Array) -> Array:
        return np.array([np.bincount(group, weights * x, groups.count) / whole for x in values])

    velocity, first = mean(members["velocity"]), np.full(groups.count, np.iinfo(np.int64).max)
    scatter = sum((x - v[group]) ** 2 for x, v in zip(members["velocity"], velocity, strict=True))
    np.minimum.at(first, group, members["id"])
    deepest = _deepest(world, opened, mass, group, groups.count, softening / period)
    centres = members.taken(deepest)
    return Particles(
        {
            "site": centres["site"],
            "displacement": centres["displacement"],
            "first": first,
            "count": np.bincount(group, minlength=groups.count),
            "mass": np.bincount(group, mass, groups.count).astype(float),
            "place": (mean(opened) + cuts[:, deepest]) % TICKS,
            "velocity": velocity,
            "dispersion": np.sqrt(mean(np.array([scatter]))[0] / 3),
        },
        (groups.count,),
    )


def _deepest(
    world: World, opened: Array, mass: Array, group: Array, count: int, softening: float
) -> Array:
    """The row of each group's deepest member. Halving the places keeps the images away."""
    forest, sum_up = planted(world, opened >> 1, mass, group, count), _depth.compiled(world)
    cells, depth = cells_of(world, forest, forest.roots, _GROUP, TICKS), np.zeros(len(mass))
    in_order = group[forest.rows]
    roots = forest.roots[in_order[forest.nodes[cells, START]]]
    world.thread_pool.map(
        lambda cut: sum_up(
            forest.branches, cells[cut], roots[cut], softening / 2, new_trail(forest), depth
        ),
        world.thread_pool.tasks(len(cells)),
    )
    most = np.maximum.reduceat(depth, forest.nodes[forest.roots, START])
    rows = np.flatnonzero(depth == most[in_order])
    return np.asarray(forest.rows[rows[np.unique(in_order[rows], return_index=True)[1]]])


@kernel(f"void({BRANCHES}, i8[::1], i8[::1], f8, u4[:, ::1], f8[::1])")
def _depth(
    forest: Branches, cells: Array, roots: Array, softening: float, trail: Array, depth: Array
) -> None:
    """Add -φ for the particles of each cell, from the tree at its root. The box is the unit."""
    places, mass, nodes = forest[:3]
    sources = stack(np.float32, (LIST_ROWS, LIST_LENGTH))
    for n in range(len(cells)):
        box = bounds_of(nodes, cells[n])
        start, stop = rows_of(nodes, cells[n])
        left = walk(nodes, roots[n : n + 1], box, (np.inf, _OPENING_ANGLE**2, 0.0), trail)
        while left[0] or left[1]:
            left, count = list_sources(forest, trail, left, box, TICKS, sources)
            for p in range(start, stop):
                x = fill(sources, offset(places[0, p], box[0]) / TICKS)
                y = fill(sources, offset(places[1, p], box[1]) / TICKS)
                z = fill(sources, offset(places[2, p], box[2]) / TICKS)
                sums = fill(sources, 0)
                for k in range(0, count, LEAF):
                    dx, dy = load(sources, X + k) - x, load(sources, Y + k) - y
                    dz = load(sources, Z + k) - z
                    squared = dx * dx + softening**2 + dy * dy + dz * dz
                    sums = sums + load(sources, MASS + k) / root(squared)
                depth[p] += total(sums)
        for p in range(start, stop):
            depth[p] -= mass[p] / softening
