"""Particles as the rows of a table, which are free to change their order and their rank.

`_particles.patches` names the columns. Single precision holds a displacement to 1e-7 of itself,
however large the box, and a label exactly.
"""

import numpy as np
from numpy.typing import DTypeLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._parallel.ghost_cells import owners
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.patches import COLUMNS, DISPLACEMENT, LABEL, MASS, RATE

_ROWS_A_ROUND = 1 << 16


def new_table(lattice: PeriodicBox) -> Array:
    """[x, y, z, column] for this rank's block of the lattice: at rest, and of unit mass."""
    table = np.zeros((*lattice.shape, COLUMNS), np.float32)
    indices = np.ix_(*(np.arange(part.start, part.stop) for part in lattice.block))
    for plane, x in zip(table, indices[0], strict=True):
        plane[..., LABEL], plane[..., MASS] = x, 1
        plane[..., LABEL + 1], plane[..., LABEL + 2] = indices[1][0], indices[2][0]
    return table


def set_columns(table: Array, first: int, values: Array, unit: float = 1.0) -> None:
    """From blocks [column, x, y, z], a plane at a time so that each is written in cache."""
    for plane, given in zip(table, values.swapaxes(0, 1), strict=True):
        for column, component in enumerate(given, first):
            np.divide(component, unit, out=plane[..., column])


def lattice_particles(
    lattice: PeriodicBox, table: Array, unit: float, real: DTypeLike = float
) -> Particles:
    """The particles in the order of their labels, where aH is `unit`. Collective."""
    displacement, rate, (mass,) = np.split(
        by_label(lattice, table), [RATE - DISPLACEMENT, MASS - DISPLACEMENT]
    )
    is_unequal = lattice.world.max(int(np.any(mass != 1)))
    displacement, rate = np.asarray(displacement, real), np.asarray(rate, real)
    displacement *= lattice.spacing
    rate *= lattice.spacing * unit
    return Particles(displacement, rate, np.asarray(mass, real) if is_unequal else None, lattice)


def by_label(lattice: PeriodicBox, table: Array) -> Array:
    """Every column but the labels, as this rank's blocks [column, x, y, z]. Collective."""
    world, (px, py), grid = lattice.world, lattice.ranks, lattice.grid
    blocks = np.empty((COLUMNS - DISPLACEMENT, *lattice.shape), np.float32)
    rank_x, rank_y = (owners(np.arange(grid), grid, parts) for parts in (px, py))
    for part in chunks(int(world.max(len(table))), _ROWS_A_ROUND):
        rows = table[part]
        if world.size > 1:
            x, y = rows[:, LABEL : LABEL + 2].T.astype(np.intp)
            ranks = (rank_x[x] * py + rank_y[y]).astype(np.min_scalar_type(world.size))
            counts = np.bincount(ranks, minlength=world.size)
            rows, _ = world.exchange(rows.take(np.argsort(ranks, kind="stable"), 0), counts)
        x, y, z = rows[:, LABEL:DISPLACEMENT].T.astype(np.intp)
        places = (
            (x - lattice.block[0].start) * lattice.shape[1] + y - lattice.block[1].start
        ) * grid
        places += z
        for block, column in zip(blocks, rows.T[DISPLACEMENT:], strict=True):
            block.reshape(-1)[places] = column
    return blocks
