"""A particle's stencil as patches: 4 × 4 points in y and z, which fill the single lanes.

Spreading adds to the patches, and a gather reads them, with the same weights.
"""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.helpers import inlined
from pylpt_mpi._compiled.lanes import Lanes, fill, load

# The columns of a table of particles. The label is a point of the lattice, and lengths are in its
# spacings: a position is the label plus the displacement, and the rate is d/d ln a of it.
LABEL, DISPLACEMENT, RATE, MASS, COLUMNS = 0, 3, 6, 9, 10

#: A patch's points a side.
SIDE = 4
#: The rows of a stencil's polynomials: x's taps in order, then y's and z's in each patch across.
ALONG_X, ALONG_Y, ALONG_Z, ROWS = 0, 1, 3, 5

#: The type of a `Frame` in a kernel's signature.
FRAME = "Tuple((f8, i8, i8, i8, i8))"
#: Cells in a lattice spacing; the period; and in x, y and z the cell whose stencil starts a window.
Frame = tuple[float, int, int, int, int]


def patch_polynomials(polynomials: Array) -> Array:
    """A `Stencil`'s [power, tap], for up to 8 taps, as [power, row, lane]."""
    lanes = np.arange(SIDE**2)
    across, along = np.divmod(lanes, SIDE)
    taps = np.array([lanes, across, across + SIDE, along, along + SIDE])
    return np.ascontiguousarray(polynomials[:, taps], np.float32)


@inlined
def locate(label: float, displacement: float, frame: Frame, origin: int) -> tuple[int, float]:
    """Along one axis: the index of the first tap in the window, and the offset from -1 to 1.

    Nothing here can be fused, so every kernel finds a particle in the same cell.
    """
    position = (np.float64(label) + np.float64(displacement)) * frame[0]
    cell = math.floor(position)
    index = cell - origin
    if not 0 <= index < frame[1]:
        index %= frame[1]
    return index, 2 * (position - cell) - 1


@inlined
def locate_row(table: Array, p: int, frame: Frame, grid: Array) -> tuple[int, float, float, float]:
    """The flat index in `grid` of a particle's first tap, and its three offsets."""
    i, u = locate(table[p, LABEL], table[p, DISPLACEMENT], frame, frame[2])
    j, v = locate(table[p, LABEL + 1], table[p, DISPLACEMENT + 1], frame, frame[3])
    k, w = locate(table[p, LABEL + 2], table[p, DISPLACEMENT + 2], frame, frame[4])
    return (i * int(grid.shape[1]) + j) * int(grid.shape[2]) + k, u, v, w


@inlined
def weights(polynomials: Array, powers: int, row: int, offset: float) -> tuple[Lanes, Lanes]:
    """One row's weights and their derivatives by the offset, by Horner's rule."""
    t = fill(polynomials, offset)
    slope = load(polynomials, row * SIDE**2)
    value = slope * t + load(polynomials, (ROWS + row) * SIDE**2)
    for power in range(2, powers):
        slope = slope * t + value
        value = value * t + load(polynomials, (power * ROWS + row) * SIDE**2)
    return value, slope
