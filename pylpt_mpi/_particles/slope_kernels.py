"""The inner loops of gradients: the derivatives of spreading and gathering, by position.

`slopes` are the derivatives of a stencil's `polynomials`, in the same layout. All derivatives here
are by the offset, which goes from -1 to 1 across a cell.
"""

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._compiled.lanes import fill, lane, load_halves, load_patch, stack, store_patch, total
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
from pylpt_mpi._particles.spreading_kernels import WIDE

_GRID, _VECTORS, _ROWS = "f4[:, :, ::1]", "f4[:, ::1]", "UniTuple(i8, 2)"


def slopes_of(polynomials: Array) -> Array:
    powers = np.arange(len(polynomials), dtype=np.float32)[::-1, None, None]
    return np.roll(powers * polynomials, 1, axis=0)


@kernel(f"void({LOCATED}, {_VECTORS}, {_GRID}, i8, {_GRID}, {_ROWS})")
def add_dipoles(
    located: Located,
    dipoles: Array,
    polynomials: Array,
    width: int,
    grid: Array,
    rows: tuple[int, int],
) -> None:
    """Add dipole · ∇W for each particle, where W is a cubic stencil, whose `width` is 4."""
    row, plane = grid.shape[2], grid.shape[1] * grid.shape[2]
    firsts, offsets = stack(np.float64, (BATCH,)), stack(np.float32, (3, BATCH))
    for batch in range(rows[0], rows[1], BATCH):
        count = min(BATCH, rows[1] - batch)
        locate(located, batch, count, grid, firsts, offsets)
        for n in range(np.uint64(count)):
            p, first = np.uint64(batch) + n, np.int64(firsts[n])
            fetch_ahead(grid, first, np.int64(n))
            x, slope_x = cubic_taps(polynomials, ALONG_X, offsets[0, n])
            y, slope_y = cubic_taps(polynomials, ALONG_Y, offsets[1, n])
            z, slope_z = cubic_taps(polynomials, ALONG_Z, offsets[2, n])
            along = dipoles[0, p] * (y * z)
            across = dipoles[1, p] * (slope_y * z) + dipoles[2, p] * (y * slope_z)
            for i in range(SIDE):
                at, more = first + i * plane, lane(slope_x, i) * along + lane(x, i) * across
                store_patch(grid, at, row, load_patch(grid, at, row) + more)


@kernel(f"void({LOCATED}, {_GRID}, {_GRID}, {_GRID}, {_VECTORS}, {_VECTORS}, {_ROWS})")
def gather_curvature(
    located: Located,
    polynomials: Array,
    slopes: Array,
    grid: Array,
    vectors: Array,
    result: Array,
    rows: tuple[int, int],
) -> None:
    """result = (vector · ∇) ∇ of the grid's cubic spline, at each particle."""
    row, plane = grid.shape[2], grid.shape[1] * grid.shape[2]
    firsts, offsets = stack(np.float64, (BATCH,)), stack(np.float32, (3, BATCH))
    for batch in range(rows[0], rows[1], BATCH):
        count = min(BATCH, rows[1] - batch)
        locate(located, batch, count, grid, firsts, offsets)
        for n in range(np.uint64(count)):
            p, first = np.uint64(batch) + n, np.int64(firsts[n])
            u, v, w = offsets[0, n], offsets[1, n], offsets[2, n]
            fetch_ahead(grid, first, np.int64(n))
            x, (dx, ddx) = cubic_taps(polynomials, ALONG_X, u)[0], cubic_taps(slopes, ALONG_X, u)
            level = rise = bend = fill(polynomials, 0.0)
            for i in range(SIDE):
                patch = load_patch(grid, first + i * plane, row)
                level, rise = level + lane(x, i) * patch, rise + lane(dx, i) * patch
                bend = bend + lane(ddx, i) * patch
            y, (dy, ddy) = cubic_taps(polynomials, ALONG_Y, v)[0], cubic_taps(slopes, ALONG_Y, v)
            z, (dz, ddz) = cubic_taps(polynomials, ALONG_Z, w)[0], cubic_taps(slopes, ALONG_Z, w)
            a, b, c = vectors[0, p], vectors[1, p], vectors[2, p]
            result[0, p] = total(a * bend * y * z + rise * (b * dy * z + c * y * dz))
            result[1, p] = total(a * rise * dy * z + level * (b * ddy * z + c * dy * dz))
            result[2, p] = total(a * rise * y * dz + level * (b * dy * dz + c * y * ddz))


@kernel(f"void({LOCATED}, {_GRID}, {_GRID}, {_GRID}, {_VECTORS}, {_ROWS})")
def gather_wide_slopes(
    located: Located,
    polynomials: Array,
    slopes: Array,
    grid: Array,
    result: Array,
    rows: tuple[int, int],
) -> None:
    """result = ∇ of the grid at each particle, through a stencil of 8 points."""
    row, plane = grid.shape[2], grid.shape[1] * grid.shape[2]
    firsts, offsets = stack(np.float64, (BATCH,)), stack(np.float32, (3, BATCH))
    for batch in range(rows[0], rows[1], BATCH):
        count = min(BATCH, rows[1] - batch)
        locate(located, batch, count, grid, firsts, offsets)
        for n in range(np.uint64(count)):
            p, first = np.uint64(batch) + n, np.int64(firsts[n])
            u, v, w = offsets[0, n], offsets[1, n], offsets[2, n]
            x, dx = taps(polynomials, ALONG_X, u), taps(slopes, ALONG_X, u)
            along_x = along_y = plain = fill(polynomials, 0.0)
            for j in range(WIDE // 2):
                level = rise = fill(polynomials, 0.0)
                for i in range(WIDE):
                    patch = load_halves(grid, first + i * plane + 2 * j * row, row)
                    level, rise = level + lane(x, i) * patch, rise + lane(dx, i) * patch
                y, dy = taps(polynomials, ALONG_Y + j, v), taps(slopes, ALONG_Y + j, v)
                along_x, along_y = along_x + rise * y, along_y + level * dy
                plain = plain + level * y
            z = taps(polynomials, ALONG_Z, w)
            result[0, p], result[1, p] = total(along_x * z), total(along_y * z)
            result[2, p] = total(plain * taps(slopes, ALONG_Z, w))
