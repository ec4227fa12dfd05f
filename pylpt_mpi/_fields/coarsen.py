"""The modes of a field that a coarser grid can hold, each sent to the rank that holds it there."""

from dataclasses import replace

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.mesh import Mesh
from pylpt_mpi._fields.state import Fluid, Start
from pylpt_mpi._parallel.halo import owners


def coarsened_start(start: Start, grid: int) -> Start:
    """Collective."""
    if grid == start.mesh.grid:
        return start
    mesh, coarse = start.mesh, start.mesh.with_grid(grid)
    delta = coarsened(mesh, start.delta, coarse)
    if isinstance(start, Fluid):
        velocity = coarsened(mesh, start.velocity, coarse)
        return replace(start, mesh=coarse, delta=delta, velocity=velocity)
    return replace(start, mesh=coarse, delta=delta)


def resampled(mesh: Mesh, modes: Array, points: Mesh) -> Array:
    """A field at the points of another grid, less any modes that it cannot hold. Collective."""
    if points.grid >= mesh.grid:
        return mesh.inverse(modes, points.grid)
    return points.inverse(coarsened(mesh, modes, points))


def coarsened(mesh: Mesh, modes: Array, coarse: Mesh) -> Array:
    """From modes [..., kx, ky, kz] of `mesh` to those of `mesh.with_grid(grid)`. Collective."""
    half = coarse.grid // 2
    groups = (None, mesh.transform.column, mesh.transform.row)
    for axis, group, count in zip((-3, -2, -1), groups, (2 * half, 2 * half, half), strict=True):
        kept = np.abs(mesh.waves[axis]) < half
        rows = np.moveaxis(modes, axis, 0)[kept]
        if group is not None:
            ranks = owners(mesh.waves[axis][kept] % coarse.grid, count, group.size)
            rows, _ = group.exchange(rows, np.bincount(ranks, minlength=group.size))
        result = np.zeros((len(coarse.waves[axis]), *rows.shape[1:]), modes.dtype)
        result[np.abs(coarse.waves[axis]) < half] = rows
        modes = np.moveaxis(result, 0, axis)
    return np.ascontiguousarray(modes)
