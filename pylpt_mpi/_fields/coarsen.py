"""Take a field to a coarser grid, by dropping the modes that it cannot hold.

Nothing is aliased. Each mode that is kept is sent to the rank that holds it on the coarser grid.
"""

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._parallel.layout import owners


def resampled(box: PeriodicBox, modes: Array, points: PeriodicBox) -> Array:
    """A field at the points of another grid, less any modes that it cannot hold. Collective."""
    if points.grid >= box.grid:
        return box.inverse(modes, points.grid)
    return points.inverse(coarsened(box, modes, points))


def on_box(box: PeriodicBox, modes: Array, other: PeriodicBox) -> Array:
    """The modes that another grid holds. To refine is the adjoint of to coarsen. Collective."""
    if other.grid <= box.grid:
        return modes if other.grid == box.grid else coarsened(box, modes, other)
    return other.forward(box.inverse(modes, other.grid))


def coarsened(box: PeriodicBox, modes: Array, coarse: PeriodicBox) -> Array:
    """From modes [..., kx, ky, kz] of `box` to those of `box.with_grid(grid)`. Collective."""
    half = coarse.grid // 2
    groups = (None, box.transform.column, box.transform.row)
    for axis, group, count in zip((-3, -2, -1), groups, (2 * half, 2 * half, half), strict=True):
        kept = np.abs(box.waves[axis]) < half
        rows = np.moveaxis(modes, axis, 0)[kept]
        if group is not None:
            ranks = owners(box.waves[axis][kept] % coarse.grid, count, group.size)
            rows, _ = group.exchange(rows, np.bincount(ranks, minlength=group.size))
        result = np.zeros((len(coarse.waves[axis]), *rows.shape[1:]), modes.dtype)
        result[np.abs(coarse.waves[axis]) < half] = rows
        modes = np.moveaxis(result, 0, axis)
    return np.ascontiguousarray(modes)
