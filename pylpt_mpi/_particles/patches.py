"""A particle's stencil as patches: 4 × 4 points in y and z, which fill the single lanes.

Spreading adds to the patches, and a gather reads them, with the same weights.
"""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.helpers import inlined
from pylpt_mpi._compiled.lanes import Lanes, fill, load
from pylpt_mpi._particles.sites import wrapped

#: A patch's points a side.
SIDE = 4
#: The rows of a stencil's polynomials: x's taps in order, then y's and z's in each patch across.
ALONG_X, ALONG_Y, ALONG_Z, ROWS = 0, 1, 3, 5

#: The lattice's period; cells in a spacing; cells in the period; and in x, y and z, the cell whose
#: stencil starts at the window's first point.
Frame = tuple[int, float, int, int, int, int]
#: What a kernel needs to find particles: their sites, their displacements, and a `Frame`.
Located = tuple[Array, Array, Frame]
LOCATED = "Tuple((u2[:, ::1], f4[:, ::1], Tuple((i8, f8, i8, i8, i8, i8))))"


def patch_polynomials(polynomials: Array) -> Array:
    """A `Stencil`'s [power, tap], for up to 8 taps, as [power, row, lane]."""
    lanes = np.arange(SIDE**2)
    across, along = np.divmod(lanes, SIDE)
    taps = np.array([lanes, across, across + SIDE, along, along + SIDE])
    return np.ascontiguousarray(polynomials[:, taps], np.float32)


@inlined
def first_tap(located: Located, p: int, grid: Array) -> tuple[int, float, float, float]:
    """The flat index in `grid` of particle p's first tap, and its three offsets from -1 to 1."""
    site, displacement, frame = located
    at = np.uint64(p)  # a signed index would be tested for counting from the end
    i, u = _along(site[0, at], displacement[0, at], frame, frame[3])
    j, v = _along(site[1, at], displacement[1, at], frame, frame[4])
    k, w = _along(site[2, at], displacement[2, at], frame, frame[5])
    return (i * int(grid.shape[1]) + j) * int(grid.shape[2]) + k, u, v, w


@inlined
def _along(site: int, displacement: float, frame: Frame, origin: int) -> tuple[int, float]:
    position = wrapped(site, displacement, frame[0]) * frame[1]
    cell = math.floor(position)
    index = cell - origin
    if not 0 <= index < frame[2]:
        index %= frame[2]
    return index, 2 * (position - cell) - 1


@inlined
def taps(polynomials: Array, powers: int, row: int, offset: float) -> tuple[Lanes, Lanes]:
    """One row's weights and their derivatives by the offset, by Horner's rule."""
    t = fill(polynomials, offset)
    slope = load(polynomials, row * SIDE**2)
    value = slope * t + load(polynomials, (ROWS + row) * SIDE**2)
    for power in range(2, powers):
        slope = slope * t + value
        value = value * t + load(polynomials, (power * ROWS + row) * SIDE**2)
    return value, slope
