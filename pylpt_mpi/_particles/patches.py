"""A particle's stencil as patches: 4 × 4 points in y and z, which fill the single lanes.

A wide stencil's patches are 2 × 8. Spreading adds to the patches, and a gather reads them, with the
same weights.
"""

from typing import Any

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.helpers import inlined
from pylpt_mpi._compiled.lanes import Lanes, fill, load, prefetch
from pylpt_mpi._particles.sites import wrapped

#: A patch's points a side.
SIDE = 4
#: The rows of a stencil's polynomials: x's taps in order, y's in each patch across, and z's.
ALONG_X, ALONG_Y, ALONG_Z, ROWS = 0, 1, 5, 6
#: So many particles are located at a time.
BATCH = 128
# About the cells in one of `migrate`'s layers.
_LAYER = 34

#: The lattice's period; cells in a spacing; cells in the period; and in x, y and z, the cell whose
#: stencil starts at the window's first point.
Frame = tuple[int, float, int, int, int, int]
#: What a kernel needs to find particles: their sites, their displacements, and a `Frame`.
Located = tuple[Array, Array, Frame]
LOCATED = "Tuple((u2[:, ::1], f4[:, ::1], Tuple((i8, f8, i8, i8, i8, i8))))"


def patch_polynomials(polynomials: Array, width: int) -> Array:
    """A `Stencil`'s [power, tap], for a `width` of 4 or 8 taps, as [power, row, lane]."""
    lanes = np.arange(SIDE**2)
    across, along = np.divmod(lanes, width)
    taps = np.array([lanes, *(across + 2 * n for n in range(ALONG_Z - ALONG_Y)), along])
    return np.ascontiguousarray(polynomials[:, taps], np.float32)


@inlined
def locate(located: Located, start: int, count: int, grid: Array, firsts: Array, at: Array) -> None:
    """For a batch of rows: the flat index in `grid` of each first tap, and three offsets in ±1.

    In loops of their own these vectorise, and do not hold up the loads that wait for them. The
    indices are doubles, since AVX2 cannot convert those to 64-bit integers.
    """
    site, displacement, (period, scale, size, x, y, z) = located
    for n in range(BATCH):
        firsts[n] = 0
    for axis in range(3):
        origin, extent = (x, y, z)[axis], grid.shape[axis]
        for n in range(np.uint64(count)):  # a signed index is tested for counting from the end
            p = np.uint64(start) + n
            position = wrapped(site[axis, p], displacement[axis, p], period) * scale
            cell = np.floor(position)
            index = cell - origin
            index -= np.floor((index + 0.5) * (1 / size)) * size
            firsts[n], at[axis, n] = firsts[n] * extent + index, 2 * (position - cell) - 1


@inlined
def fetch_ahead(grid: Array, first: Any, n: Any) -> None:
    """Ask for two rows of a stencil one layer up in z, where the tile's later particles are.

    A tile's rows are too many short runs for the processor to foresee. Which two varies with `n`,
    so a layer's particles between them ask for nearly all.
    """
    rows = (n & 1) * 2 + (n >> 1 & 3) * grid.shape[1]
    address = grid.ctypes.data + grid.itemsize * (first + _LAYER + rows * grid.shape[2])
    prefetch(address)
    prefetch(address + grid.itemsize * grid.shape[2])


@inlined
def taps(polynomials: Array, row: int, offset: float) -> Lanes:
    """One row's weights, by Horner's rule."""
    t, value = fill(polynomials, offset), load(polynomials, row * SIDE**2)
    for power in range(1, len(polynomials)):
        value = value * t + load(polynomials, (power * ROWS + row) * SIDE**2)
    return value


@inlined
def cubic_taps(polynomials: Array, row: int, offset: float) -> tuple[Lanes, Lanes]:
    """The same for a cubic, with no loop; and their derivatives by the offset."""
    t, first, step = fill(polynomials, offset), row * SIDE**2, ROWS * SIDE**2
    cubic = load(polynomials, first)
    linear = cubic * t + load(polynomials, first + step)
    quadratic = linear * t + load(polynomials, first + 2 * step)
    return quadratic * t + load(polynomials, first + 3 * step), (cubic * t + linear) * t + quadratic
