"""The Fourier sum F_k = Σ_p w_p exp(-ik·x_p) of particles that come a piece at a time.

It is the non-uniform FFT of `spreading`, with the same domain and stencils, but its grid is in
double precision. Another code's halo can put millions of particles on one point, where a sum of
singles would drop the stencil's tails. A row of the stencil then fills the lanes exactly.
"""

from collections.abc import Iterable

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._compiled.lanes import fill, lane, load, store
from pylpt_mpi._fft.lengths import fast_length
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._interpolation.stencil import flat_stencil
from pylpt_mpi._particles.domain import Domain, Tiled
from pylpt_mpi._particles.patches import (
    COLUMNS,
    DISPLACEMENT,
    FRAME,
    LABEL,
    MASS,
    RATE,
    Frame,
    locate_row,
)
from pylpt_mpi._particles.spreading import windows

_WIDTH = 8  # the doubles in the lanes
# Aliases are then about 1e-6 of a flat spectrum's modes, and 1e-5 at the Nyquist frequency.
_OVERSAMPLING = 1.5


def fourier_sum(box: PeriodicBox, pieces: Iterable[tuple[Array, Array]]) -> Array:
    """This rank's modes, from pieces of positions [3, n] in Mpc/h and weights [n]. Collective.

    Any rank may have any particle, but all must have as many pieces.
    """
    size = fast_length(_OVERSAMPLING * box.grid)
    domain = Domain(box, flat_stencil(size, _WIDTH, box.grid), size)
    grid = domain.new_grid(float)
    for positions, weights in pieces:
        _add(domain, domain.tiled(_table(domain, positions, weights)), grid)
    domain.fold_ghosts(grid)
    planes = domain.transform.from_points(domain.own(grid))
    del grid
    modes = domain.transform.to_modes(planes, np.empty(box.modes_shape, complex))
    x, y, z = windows(domain)
    across = size**3 / np.outer(y, z)
    for plane, window in zip(modes, x, strict=True):
        plane *= across / window
    return modes


def _table(domain: Domain, positions: Array, weights: Array) -> Array:
    world, table = domain.box.world, np.empty((len(weights), COLUMNS), np.float32)
    tabulate, cells = _tabulate.compiled(world), domain.stencil.size
    with world.stopwatch.timing("kernels"):
        world.thread_pool.map(
            lambda rows: tabulate(
                *positions[:, rows], weights[rows], domain.box.size, cells, table[rows]
            ),
            world.thread_pool.shares(len(table), len(table)),
        )
    return table


def _add(domain: Domain, particles: Tiled, grid: Array) -> None:
    world, compiled = domain.box.world, _spread.compiled(domain.box.world)
    arguments = domain.frame, np.ascontiguousarray(domain.stencil.polynomials[:, :_WIDTH]), grid
    with world.stopwatch.timing("kernels"):
        for tiles in particles.colours():
            world.thread_pool.map(
                lambda rows: compiled(particles.table[slice(*rows)], *arguments), tiles
            )


@kernel("void(f8[::1], f8[::1], f8[::1], f8[::1], f8, i8, f4[:, ::1])")
def _tabulate(
    x: Array, y: Array, z: Array, weights: Array, size: float, cells: int, table: Array
) -> None:
    """A particle's label is its cell, so that singles hold its position to 1e-7 of a cell."""
    per_size = 1 / size
    for p in range(len(table)):
        position = x[p], y[p], z[p]
        for axis in range(3):
            boxes = position[axis] * per_size
            wrapped = (boxes - np.floor(boxes)) * cells
            table[p, LABEL + axis] = cell = np.floor(wrapped)
            table[p, DISPLACEMENT + axis], table[p, RATE + axis] = wrapped - cell, 0
        table[p, MASS] = weights[p]


@kernel(f"void(f4[:, ::1], {FRAME}, f8[:, ::1], f8[:, :, ::1])")
def _spread(table: Array, frame: Frame, polynomials: Array, grid: Array) -> None:
    row, plane = grid.shape[2], grid.shape[1] * grid.shape[2]
    for p in range(len(table)):
        first, u, v, w = locate_row(table, p, frame, grid)
        x = y = z = load(polynomials, 0)
        for power in range(1, len(polynomials)):
            term = load(polynomials, power * _WIDTH)
            x, y, z = x * u + term, y * v + term, z * w + term
        z = z * fill(grid, table[p, MASS])
        for i in range(_WIDTH):
            along_z = lane(x, i) * z
            for j in range(_WIDTH):
                start = first + i * plane + j * row
                store(grid, start, load(grid, start) + lane(y, j) * along_z)
