"""The force between close pairs: the part of gravity that a mesh lacks (P³M, or TreePM).

The mesh gives the pull of each particle as if it were a cloud of radius R, the *reach*, with a
density in proportion to (1 - q)³, where q = r² / R². Beyond R that is the whole pull. The rest is

    g = (1 / 4π) Σ m Δx [max(r, 1.5 ε)⁻³ - C(q) / R³],    C = (105 - 189 q + 135 q² - 35 q³) / 16

So a pair costs one square root and no table, and nothing is cut off (Hockney & Eastwood 1988). The
softening makes each particle a uniform sphere of radius 1.5 ε, whose potential is as deep as
Plummer's with ε. In a crowd, a far clump of particles stands for its members.
"""

import math
from functools import cache

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._compiled.lanes import fill, greater, lesser, load, root, stack, total
from pylpt_mpi._particles.container import joined
from pylpt_mpi._particles.migration import Tiled, ghosts
from pylpt_mpi._particles.tree import (
    BRANCHES,
    LEAF,
    TICKS,
    Branches,
    Forest,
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

# In the mesh's cells. The mesh's own rms error is then about 0.1%.
_REACH = 4
# The radius of a softened particle, over Plummer's ε.
_SPHERE_OVER_PLUMMER = 1.5
# A pair counts in the tide as if it were at least so many of those radii apart. The tide then
# follows the density, and not the chance of one near neighbour.
_TIDE_SMOOTHING = 3.0
# No pair has more than so many times the tide that its step can follow: it is softened to that.
# With less, the softening's changes drain the energy. With more, chance meetings break up the
# lightest haloes: 7% of them at 8. With no limit, the power is 4% low.
_MOST_EXCESS = 6.0
# A clump stands for its members if its diagonal is less than this much of the gap to it. The
# force's rms error is then about 0.2%.
_OPENING_ANGLE = 0.8
# So many particles share a walk, in a box whose diagonal is at most so many reaches.
_GROUP, _WIDEST_GROUP = 64, 3.0
# The sets of particles that have a tree each. A ghost's number is `_GHOST` more.
_SLOW, _FAST, _GHOST = 0, 1, 2
# The cloud's transform is tabulated to this kR, where it has fallen to 3e-5.
_LAST_KR, _TABLE_POINTS = 32.0, 2048
_AT_CENTRE = 105 / 16

# The reach in ticks and in spacings; q at the edge of a softened particle; and a pair's most tide.
_Law = tuple[float, float, float, float]


class PairForce:
    """For `period`³ particles, beside a mesh of so many `points`. Lengths are in their spacings.

    It leaves out the pairs in which both particles are marked as "fast": those act in substeps.
    A particle's *tide* is Σ |g| / r over its pairs. For a slow particle that goes in the column
    "tide", and for a fast one in the last row of "outer".
    """

    def __init__(self, period: int, points: int, softening: float) -> None:
        self._sphere = _SPHERE_OVER_PLUMMER * softening
        # The mesh's errors would stand out beside a force that is softened nearly to its reach.
        self.reach = max(_REACH * period / points, min(2 * self._sphere, period / 4))

    def acceleration(self, tiled: Tiled, most_tide: float = math.inf) -> Array:
        """As a `Force` gives it, for a step that can follow this tide. Collective.

        A pair that meets by chance in a long step would be flung apart, and heat its halo. So
        such a step has a wider softening.
        """
        world, own, reach = tiled.domains.world, tiled.particles, self.reach / tiled.domains.period
        sphere = max(self._sphere, (4 * math.pi * _MOST_EXCESS * most_tide) ** (-1 / 3))
        edge, smoothed = (min(x / self.reach, 1) for x in (sphere, _TIDE_SMOOTHING * self._sphere))
        law = reach * TICKS, self.reach, edge**2, smoothed**-3
        pull, forest = _pull.compiled(world), self._forest(tiled)
        result, tasks = np.empty((3, own.held), np.float32), []
        world.stopwatch.counts.update(pair_forces=1, pair_targets=own.held)
        with world.stopwatch.timing("pairs"):
            # A group's box and the reach around it must not meet their own images.
            widest = min(_WIDEST_GROUP * reach, 1 / 2) * TICKS
            for targets, sources in (_SLOW, forest.roots), (_FAST, forest.roots[_SLOW::_GHOST]):
                groups = cells_of(world, forest, forest.roots[[targets]], _GROUP, widest)
                cuts = world.thread_pool.tasks(len(groups))
                tide = own["outer"][-1] if cuts and targets == _FAST else own["tide"]
                tasks += [(groups[cut], sources.copy(), targets == _SLOW, tide) for cut in cuts]
            out = forest.rows, result
            world.thread_pool.map(
                lambda task: pull(forest.branches, *task, law, new_trail(forest), *out), tasks
            )
        return result

    def _forest(self, tiled: Tiled) -> Forest:
        world, period, near = tiled.domains.world, tiled.domains.period, tiled.particles
        if world.size > 1:
            names = "site", "displacement", "mass", "fast"
            near = joined([near, ghosts(tiled, self.reach, names)], names)
        with world.stopwatch.timing("pairs"):
            sets = near["fast"].astype(np.int32)
            sets[tiled.particles.held :] += _GHOST
            places, mass = places_of(world, near, period), near["mass"]
            del near
            widest = min(2 * self.reach / period, 1 / 4)
            return planted(world, places, mass, sets, 2 * _GHOST, widest)


def cloud_transform(kr: Array) -> Array:
    """The Fourier transform of the cloud, at k times its reach: 945 j₄(kR) / (kR)⁴."""
    return np.asarray(np.interp(kr, *_cloud_table(), right=0))


@cache
def _cloud_table() -> tuple[Array, Array]:
    """By quadrature, since the closed form cancels badly at small kR."""
    r, weights = np.polynomial.legendre.leggauss(48)
    kr, shells = np.linspace(0, _LAST_KR, _TABLE_POINTS), weights * r**2 * (1 - r**2) ** 3
    return kr, np.sinc(np.outer(kr, r) / np.pi) @ shells / shells.sum()


@kernel(
    f"void({BRANCHES}, i8[::1], i8[::1], b1, f4[::1], UniTuple(f8, 4), u4[:, ::1], i4[::1],"
    " f4[:, ::1])"
)
def _pull(
    forest: Branches,
    groups: Array,
    roots: Array,
    are_slow: bool,
    tide: Array,
    law: _Law,
    trail: Array,
    rows: Array,
    result: Array,
) -> None:
    """The pull on some groups of particles from the trees at `roots`. Lengths are in reaches."""
    places, mass, nodes = forest[:3]
    ticks, reach, least, most = law
    sources, sums = stack(np.float32, (LIST_ROWS, LIST_LENGTH)), stack(np.float64, (_GROUP, 4))
    itself = min(least**-1.5 - _AT_CENTRE, most) if are_slow else 0.0
    for group in groups:
        box, (start, stop) = bounds_of(nodes, group), rows_of(nodes, group)
        left = walk(nodes, roots, box, (ticks**2, _OPENING_ANGLE**2, 0.0), trail)
        for p in range(stop - start):
            sums[p, 0] = sums[p, 1] = sums[p, 2] = sums[p, 3] = 0
        while left[0] or left[1]:
            left, count = list_sources(forest, trail, left, box, ticks, sources)
            for p in range(start, stop):
                x = fill(sources, offset(places[0, p], box[0])) * (1 / ticks)
                y = fill(sources, offset(places[1, p], box[1])) * (1 / ticks)
                z = fill(sources, offset(places[2, p], box[2])) * (1 / ticks)
                along_x = along_y = along_z = strength = fill(sources, 0)
                for n in range(0, count, LEAF):
                    dx, dy = load(sources, X + n) - x, load(sources, Y + n) - y
                    dz = load(sources, Z + n) - z
                    q = lesser(dx * dx + dy * dy + dz * dz, 1)
                    soft = greater(q, least)
                    cloud = ((135 / 16 - 35 / 16 * q) * q - 189 / 16) * q + _AT_CENTRE
                    m, pair = load(sources, MASS + n), 1 / (soft * root(soft)) - cloud
                    each = m * pair
                    along_x, along_y = along_x + each * dx, along_y + each * dy
                    along_z, strength = along_z + each * dz, strength + m * lesser(pair, most)
                at = p - start
                sums[at, 0] += total(along_x)
                sums[at, 1] += total(along_y)
                sums[at, 2] += total(along_z)
                sums[at, 3] += total(strength)
        for p in range(start, stop):
            for axis in range(3):
                result[axis, rows[p]] = sums[p - start, axis] / (4 * np.pi * reach**2)
            tide[rows[p]] = (sums[p - start, 3] - mass[p] * itself) / (4 * np.pi * reach**3)
