"""Particles in the form in which they are moved and spread: a list, in single precision.

    site            the indices of a point of a lattice, in 16 bits
    displacement    from that point, in the lattice's spacings
    rate            d/d ln a of the displacement, if they move
    mass            over the mean

A position in single precision would be good to 1e-7 of the box. A displacement is good to 1e-7 of
itself, however large the box. The particle mesh's sites are the points at which its particles
began, so they also give their IDs.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Particles


def at_lattice(lattice: PeriodicBox, **blocks: Array) -> Particles:
    """A particle for each of this rank's points, with columns from blocks [..., x, y, z]."""
    held, sites = math.prod(lattice.shape), np.empty((3, *lattice.shape), np.uint16)
    sites[0], sites[1], sites[2] = np.ogrid[lattice.block]
    columns = {name: np.ascontiguousarray(x, np.float32) for name, x in blocks.items()} | {
        "site": sites
    }
    lists = {name: x.reshape(*x.shape[:-3], held) for name, x in columns.items()}
    return Particles({**lists, "id": partial(_ids, lattice.grid)}, (held,))


def at_positions(world: World, size: float, grid: int, positions: Array, mass: Array) -> Particles:
    """Particles at `positions` [3, n] in a box of this `size`, from a lattice of `grid`³ sites."""
    split, held = _split.compiled(world), len(mass)
    site, displacement = np.empty((3, held), np.uint16), np.empty((3, held), np.float32)
    over_vectors(
        world, lambda at: split(positions[at], size, grid, site[at], displacement[at]), held
    )
    masses = mass.astype(np.float32)
    return Particles({"site": site, "displacement": displacement, "mass": masses}, (held,))


def coordinates(particles: Particles, rows: Any = slice(None)) -> Array:
    """Site plus displacement [3, n], of all particles or of some `rows`. It is not wrapped."""
    site, displacement = particles["site"][:, rows], particles["displacement"][:, rows]
    return np.asarray(np.add(site, displacement, dtype=float))


def over_vectors(world: World, work: Callable[[tuple[int, slice]], object], held: int) -> None:
    """Share a kernel's work on vectors [3, held] among the threads, as an axis and some rows."""
    shares = world.thread_pool.shares(held, held)
    with world.stopwatch.timing("kernels"):
        world.thread_pool.map(work, [(axis, rows) for axis in range(3) for rows in shares])


@inlined
def wrapped(site: int, displacement: float, period: int) -> float:
    """One coordinate, from 0 to below the period. It has no branch, so loops over it vectorise.

    Only an exact product can be fused, so every kernel finds a particle in the same place.
    """
    x = np.float64(site) + np.float64(displacement)
    x -= np.floor(x * (1 / period)) * period
    # Rounding can carry it onto the far face, which is the near one.
    return float(x if (x >= 0) & (x < period) else 0.0)


def _ids(grid: int, particles: Particles) -> Array:
    return np.asarray(1 + np.ravel_multi_index(particles["site"], (grid,) * 3), np.int64)


@kernel("void(f8[::1], f8, i8, u2[::1], f4[::1])")
def _split(x: Array, size: float, grid: int, site: Array, displacement: Array) -> None:
    per_size = 1 / size
    for p in range(len(x)):
        boxes = x[p] * per_size
        cells = (boxes - np.floor(boxes)) * grid
        site[p] = cell = np.floor(cells)
        displacement[p] = cells - cell
