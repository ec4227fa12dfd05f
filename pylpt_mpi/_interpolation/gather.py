"""Gather eight fields at one point with one set of weights: each field has a lane.

    f(x, y, z) = Σ_ijk w_i(x) w_j(y) w_k(z) F_ijk

The sum is over the `width`³ samples F nearest to the point. Each weight is a polynomial in the
point's offset within its cell, so a derivative of f takes the same samples with the polynomials'
slopes. These are helpers for kernels.
"""

import math

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.helpers import inlined
from pylpt_mpi._compiled.lanes import Lanes, fill, load, store

FIELDS = 8
TAPS = 16
#: The shape of the work space that `gather` needs for its weights.
WEIGHTS = (6, TAPS)

#: The type of a `Samples` in a kernel's signature.
SAMPLES = "Tuple((f8[:, :, :, ::1], f8[:, ::1], i8, i8, i8, i8))"
#: Values [x, y, z, field]; the stencil's polynomials and width; the period; the origin in x and y.
Samples = tuple[Array, Array, int, int, int, int]
_PlaneSums = tuple[Lanes, Lanes, Lanes]


@inlined
def gather(
    samples: Samples, weights: Array, x: float, y: float, z: float
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The fields and their three derivatives, at a point given in cells of the samples' grid."""
    first = locate(samples, weights, x, y, z)
    total = total_x = total_y = total_z = fill(weights, 0.0)
    for i in range(samples[2]):
        plane, plane_y, plane_z = gather_plane(samples, weights, first, i)
        total, total_x = total + weights[0, i] * plane, total_x + weights[3, i] * plane
        total_y, total_z = total_y + weights[0, i] * plane_y, total_z + weights[0, i] * plane_z
    return total, total_x, total_y, total_z


@inlined
def locate(samples: Samples, weights: Array, x: float, y: float, z: float) -> int:
    """Set a point's weights, and return the flat index of its first sample."""
    values = samples[0]
    i, j, k = first_taps(samples, weights, x, y, z)
    return ((i * int(values.shape[1]) + j) * int(values.shape[2]) + k) * FIELDS


@inlined
def first_taps(
    samples: Samples, weights: Array, x: float, y: float, z: float
) -> tuple[int, int, int]:
    """Set a point's weights, and return the index of its first sample along each axis."""
    _, polynomials, width, period, origin_x, origin_y = samples
    i, u = _first_tap(x, width, origin_x, period)
    j, v = _first_tap(y, width, origin_y, period)
    k, w = _first_tap(z, width, 0, period)
    _set_weights(polynomials, width, u, v, w, weights)
    return i, j, k


@inlined
def gather_plane(samples: Samples, weights: Array, first: int, i: int) -> _PlaneSums:
    """The fields and their derivatives in y and z, in plane i of a located point's stencil."""
    values, width = samples[0], samples[2]
    first += i * values.shape[1] * values.shape[2] * FIELDS
    # With a constant width the innermost loop unrolls, and its weights stay in registers.
    if width == 4:
        return _weighted_sums(values, first, weights, 4)
    if width == 5:
        return _weighted_sums(values, first, weights, 5)
    if width == 6:
        return _weighted_sums(values, first, weights, 6)
    if width == 7:
        return _weighted_sums(values, first, weights, 7)
    if width == 8:
        return _weighted_sums(values, first, weights, 8)
    if width == 9:
        return _weighted_sums(values, first, weights, 9)
    if width == 10:
        return _weighted_sums(values, first, weights, 10)
    return _weighted_sums(values, first, weights, width)


@inlined
def _first_tap(position: float, width: int, origin: int, period: int) -> tuple[int, float]:
    """The first sample's index in the window, and the point's offset in its cell, from -1 to 1."""
    edge = position - 0.5 * width
    below = math.floor(edge)
    index = below + 1 - origin
    if not 0 <= index < period:
        index %= period
    return index, 2 * (edge - below) - 1


@inlined
def _set_weights(polynomials: Array, width: int, u: float, v: float, w: float, out: Array) -> None:
    """Horner's rule, for every tap at once: rows 0 to 2 are weights, and 3 to 5 their slopes."""
    for tap in range(0, width, FIELDS):
        px = py = pz = dx = dy = dz = fill(out, 0.0)
        for power in range(len(polynomials)):
            c = load(polynomials, power * TAPS + tap)
            dx, dy, dz = dx * u + px, dy * v + py, dz * w + pz
            px, py, pz = px * u + c, py * v + c, pz * w + c
        rows = (px, py, pz, 2 * dx, 2 * dy, 2 * dz)
        for row in range(6):
            store(out, row * TAPS + tap, rows[row])


@inlined
def _weighted_sums(values: Array, first: int, weights: Array, width: int) -> _PlaneSums:
    plane = plane_y = plane_z = fill(values, 0.0)
    for j in range(width):
        start = first + j * values.shape[2] * FIELDS
        sample = load(values, start)
        row, row_z = weights[2, 0] * sample, weights[5, 0] * sample
        for k in range(1, width):
            sample = load(values, start + k * FIELDS)
            row, row_z = row + weights[2, k] * sample, row_z + weights[5, k] * sample
        plane, plane_z = plane + weights[1, j] * row, plane_z + weights[1, j] * row_z
        plane_y = plane_y + weights[4, j] * row
    return plane, plane_y, plane_z
