"""Spherical overdensities: the mass M in the sphere about a centre whose mean density is given.

    M = M(< R),    R = (3 M / 4πρ)^(1/3)

The two are applied in turn, from the group's own mass, until M stays the same. So of several such
spheres, this finds the one that is nearest to the group's size. All particles count, members or
not. They stay where they are: each rank that a sphere touches is asked for its share.
"""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._haloes.friends import FOLLOWING, LINKING
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.domains import Domains, ranks_near
from pylpt_mpi._particles.tree import BRANCHES, START, STOP, TICKS, Branches, Forest, places_of
from pylpt_mpi._particles.tree_walk import OPENED, new_trail, squared_distance, walk

# The concentration comes from the mass within this share of the radius, and is kept in this range.
_INNER_RADIUS, _CONCENTRATIONS = 1 / 3, np.geomspace(1, 100, 200)


class Spheres:
    """About the `centres` that this rank has. Lengths are in spacings, and all is collective."""

    def __init__(self, domains: Domains, forest: Forest, centres: Particles) -> None:
        self._domains, self._forest = domains, forest
        self._centres = Particles({x: centres[x] for x in ("site", "displacement")}, centres.shape)
        self._places = places_of(domains.world, centres, domains.period)

    def at_density(self, density: float, first_guess: Array) -> tuple[Array, Array]:
        """The mass and the radius of each."""

        def radius(mass: Array) -> Array:
            return np.asarray(np.cbrt(mass / (4 / 3 * math.pi * density)))

        mass, rows = first_guess.copy(), np.arange(len(first_guess))
        while self._domains.world.max(len(rows)):
            before, mass[rows] = mass[rows], self._within(rows, radius(mass[rows]))
            rows = rows[mass[rows] != before]
        return mass, radius(mass)

    def concentration(self, mass: Array, radius: Array) -> Array:
        """R / r_s of the NFW profile that has the same share of its mass in the inner sphere.

        M(< r) is in proportion to ln(1 + x) - x / (1 + x), where x = r / r_s.
        """
        x = np.outer([_INNER_RADIUS, 1], _CONCENTRATIONS)
        inner, whole = np.log1p(x) - x / (1 + x)
        found = self._within(np.arange(len(mass)), _INNER_RADIUS * radius)
        share = found / np.maximum(mass, np.finfo(float).tiny)
        return np.asarray(np.interp(share, inner / whole, _CONCENTRATIONS))

    def _within(self, rows: Array, radius: Array) -> Array:
        domains, ticks = self._domains, TICKS / self._domains.period
        centres = self._centres.taken(rows)
        which, ranks = ranks_near(domains, centres, radius + 2 / ticks, with_own=True)
        spheres = np.column_stack([*self._places[:, rows[which]], radius[which] * ticks])
        return np.bincount(which, domains.world.ask(spheres, ranks, self._own_share), len(rows))

    def _own_share(self, spheres: Array) -> Array:
        world, forest, mass = self._domains.world, self._forest, np.zeros(len(spheres))
        weigh, roots = _weigh.compiled(world), forest.roots[[LINKING, FOLLOWING]]
        world.thread_pool.map(
            lambda cut: weigh(forest.branches, roots, spheres[cut], new_trail(forest), mass[cut]),
            world.thread_pool.tasks(len(spheres)),
        )
        return mass


@kernel(f"void({BRANCHES}, i8[::1], f8[:, ::1], u4[:, ::1], f8[::1])")
def _weigh(forest: Branches, roots: Array, spheres: Array, trail: Array, found: Array) -> None:
    places, mass, nodes = forest[:3]
    for n in range(len(spheres)):
        centre = int(spheres[n, 0]), int(spheres[n, 1]), int(spheres[n, 2]), 0, 0, 0
        squared, within = spheres[n, 3] ** 2, 0.0
        opened, _ = walk(nodes, roots, centre, (squared, 0, -1.0), trail)
        for leaf in trail[OPENED, :opened]:
            for p in range(nodes[leaf, START], nodes[leaf, STOP]):
                within += np.float64(mass[p]) * (squared_distance(centre, places, p) <= squared)
        found[n] = within
