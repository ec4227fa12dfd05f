"""The inner loops of spreading: add some rows of particles, with their weights, to a window.

There are two because the lanes hold 16 singles or 8 doubles. Singles fill them with a patch of
4 × 4 or 2 × 8 points, and doubles with one row of a wide stencil.
"""

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._compiled.lanes import (
    fill,
    lane,
    load,
    load_halves,
    load_patch,
    stack,
    store,
    store_halves,
    store_patch,
)
from pylpt_mpi._particles.patches import (
    ALONG_X,
    ALONG_Y,
    ALONG_Z,
    BATCH,
    LOCATED,
    SIDE,
    Located,
    cubic_taps,
    fetch_ahead,
    locate,
    taps,
)

#: The points of a wide stencil, along each axis.
WIDE = 8


@kernel(f"void({LOCATED}, f4[::1], f4[:, :, ::1], i8, f4[:, :, ::1], UniTuple(i8, 2))")
def add_patches(
    located: Located,
    weights: Array,
    polynomials: Array,
    width: int,
    grid: Array,
    rows: tuple[int, int],
) -> None:
    """In single precision, with a cubic stencil of 4 points or any stencil of 8."""
    row, plane = grid.shape[2], grid.shape[1] * grid.shape[2]
    firsts, offsets = stack(np.float64, (BATCH,)), stack(np.float32, (3, BATCH))
    for batch in range(rows[0], rows[1], BATCH):
        count = min(BATCH, rows[1] - batch)
        locate(located, batch, count, grid, firsts, offsets)
        for n in range(np.uint64(count)):
            p, first = np.uint64(batch) + n, np.int64(firsts[n])
            u, v, w = offsets[0, n], offsets[1, n], offsets[2, n]
            if width == SIDE:
                fetch_ahead(grid, first, np.int64(n))
                x = weights[p] * cubic_taps(polynomials, ALONG_X, u)[0]
                y = cubic_taps(polynomials, ALONG_Y, v)[0]
                z = cubic_taps(polynomials, ALONG_Z, w)[0]
                for i in range(SIDE):
                    at = first + i * plane
                    store_patch(grid, at, row, load_patch(grid, at, row) + lane(x, i) * (y * z))
            else:
                x, z = weights[p] * taps(polynomials, ALONG_X, u), taps(polynomials, ALONG_Z, w)
                for j in range(WIDE // 2):
                    patch = taps(polynomials, ALONG_Y + j, v) * z
                    for i in range(WIDE):
                        at = first + i * plane + 2 * j * row
                        store_halves(grid, at, row, load_halves(grid, at, row) + lane(x, i) * patch)


@kernel(f"void({LOCATED}, f4[::1], f8[:, ::1], i8, f8[:, :, ::1], UniTuple(i8, 2))")
def add_rows(
    located: Located,
    weights: Array,
    polynomials: Array,
    width: int,
    grid: Array,
    rows: tuple[int, int],
) -> None:
    """In double precision, with a stencil whose `width` must be 8."""
    row, plane = grid.shape[2], grid.shape[1] * grid.shape[2]
    firsts, offsets = stack(np.float64, (BATCH,)), stack(np.float64, (3, BATCH))
    for batch in range(rows[0], rows[1], BATCH):
        count = min(BATCH, rows[1] - batch)
        locate(located, batch, count, grid, firsts, offsets)
        for n in range(np.uint64(count)):
            p, first = np.uint64(batch) + n, np.int64(firsts[n])
            u, v, w = offsets[0, n], offsets[1, n], offsets[2, n]
            x = y = z = load(polynomials, 0)
            for power in range(1, len(polynomials)):
                term = load(polynomials, power * WIDE)
                x, y, z = x * u + term, y * v + term, z * w + term
            z = z * fill(grid, weights[p])
            for i in range(WIDE):
                along_z = lane(x, i) * z
                for j in range(WIDE):
                    at = first + i * plane + j * row
                    store(grid, at, load(grid, at) + lane(y, j) * along_z)
