"""Real transforms along z, between rows of modes [kz] and rows of points [z].

Two neighbouring points are one complex number, so a transform has half of the row's length M, and

    Z_k = (X_k + X*_(M-k)) + i exp(πik / M) (X_k - X*_(M-k))

gives its modes from the row's. A row of odd length takes a whole transform, with no imaginary part.
The lanes hold neighbouring rows, so each block of rows is transposed on its way in and out.
"""

from functools import cache

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import Constant, inlined, kernel
from pylpt_mpi._compiled.lanes import (
    LANE_BYTES,
    TILE_BYTES,
    Lanes,
    fill,
    fill_pairs,
    prefetch,
    row_at,
    swap,
    transpose_tile,
)
from pylpt_mpi._compiled.slots import get, put
from pylpt_mpi._fft.butterflies import PASSES, Passes, transform_slots
from pylpt_mpi._fft.plan import as_pairs, passes_of, roots_of_unity, slots_of

#: Any view [component, x, y, z]: its address, its four extents, and its four strides.
View = tuple[int, ...]
_VIEW = "UniTuple(i8, 9)"
#: The passes, and the slot of each input.
Plan = tuple[Passes, Array]
# A component, an x, the first y, and how many rows.
_Block = tuple[int, int, int, int]
_SIGNATURE = (
    f"void(Tuple(({PASSES}, i8[::1])), {{real}}[:, :, ::1], {_VIEW}, {_VIEW}, {{real}}[::1])"
)


def view(array: Array) -> View:
    """An array [component, x, y, z] as a `View`, so that a kernel can take any strides."""
    return array.ctypes.data, *array.shape, *array.strides


@cache
def plan_for(width: int, real: np.dtype[np.floating]) -> Constant:
    length = complex_length(width)
    return Constant((passes_of(length, real), slots_of(length)))


def complex_length(width: int) -> int:
    """M: the length of the complex transform for a row of `width` real points."""
    return width if width % 2 else width // 2


def synthesis_weights(width: int, factors: Array, real: np.dtype[np.floating]) -> Array:
    """The weights [component, k, a and b] of Z_k = a X_k + b X*_(M-k), on the way to points.

    They include the `factors` [component, kz] that multiply X.
    """
    length = complex_length(width)
    twist = np.zeros(length) if width % 2 else 1j * roots_of_unity(width)[:length]
    padded = np.zeros((len(factors), length), complex)
    padded[:, : factors.shape[1]] = factors
    weights = np.stack(
        [padded * (1 + twist), padded[:, -np.arange(length)].conj() * (1 - twist)], -1
    )
    # The mode kz = 0 is its own partner, and only its real part counts.
    weights[:, 0] = np.stack([padded[:, 0], padded[:, 0].conj()], -1) * (1 + twist[0]) / 2
    return as_pairs(weights, real).reshape(len(factors), length, 4)


@cache
def analysis_weights(width: int, scale: float, real: np.dtype[np.floating]) -> Array:
    """The weights of X_k = a Z_k + b Z*_(M-k), on the way to modes, times a `scale`."""
    length = complex_length(width)
    twist = np.zeros(length) if width % 2 else 1j * roots_of_unity(width)[:length].conj()
    weights = scale / 2 * np.stack([1 - twist, 1 + twist], axis=-1)
    return as_pairs(weights, real).reshape(1, length, 4)


@kernel(_SIGNATURE)
def rows_to_points(plan: Plan, weights: Array, rows: View, points: View, work: Array) -> None:
    """From rows of modes to rows of points. Modes past the end of a given row are zero.

    `work` has M slots for the transform, and M more in which the modes wait.
    """
    passes, slots = plan
    length, together = len(slots), LANE_BYTES // (2 * work.itemsize)
    for k in range(rows[4], length):
        put(work, length + k, fill(work, 0.0))
    for x in range(rows[2]):
        for y in range(0, rows[3], together):
            for component in range(rows[1]):
                block, own = (component, x, y, min(together, rows[3] - y)), weights[component]
                _transpose(work, length, rows, block, True, True)
                _prefetch(points, block, work)
                for k in range(length // 2 + 1):
                    partner = length - k if k else 0
                    low, high = get(work, length + k), get(work, length + partner)
                    put(work, slots[k], _combined(own[k], low, high))
                    put(work, slots[partner], _combined(own[partner], high, low))
                transform_slots(work, 0, passes)
                _transpose(work, 0, points, block, False, False)


@kernel(_SIGNATURE)
def points_to_rows(plan: Plan, weights: Array, rows: View, points: View, work: Array) -> None:
    """From rows of points to as many modes as the given rows hold."""
    passes, slots = plan
    length, together = len(slots), LANE_BYTES // (2 * work.itemsize)
    for x in range(rows[2]):
        for y in range(0, rows[3], together):
            for component in range(rows[1]):
                block = component, x, y, min(together, rows[3] - y)
                _transpose(work, length, points, block, False, True)
                _prefetch(points, (component, x, y + together, together), work)
                for m in range(length):
                    put(work, slots[m], get(work, length + m))
                transform_slots(work, 0, passes)
                for k in range(rows[4]):
                    own, partner = get(work, length - k if k else 0), get(work, k)
                    put(work, length + k, _combined(weights[0, k], own, partner))
                _transpose(work, length, rows, block, True, False)


@inlined
def _start(array: View, block: _Block) -> int:
    return array[0] + block[0] * array[5] + block[1] * array[6] + block[2] * array[7]


@inlined
def _prefetch(points: View, block: _Block, work: Array) -> None:
    """Ask for a block's rows early: they are too many short runs for the processor to foresee."""
    for row in range(block[3] * (points[8] == work.itemsize)):
        for offset in range(0, points[4] * work.itemsize, LANE_BYTES):
            prefetch(_start(points, block) + row * points[7] + offset)


@inlined
def _combined(weights: Array, own: Lanes, partner: Lanes) -> Lanes:
    """a × own + b × the partner's conjugate."""
    crossed = weights[1] * swap(own) - weights[2] * partner
    return weights[0] * own + weights[3] * swap(partner) + fill_pairs(weights, -1.0, 1.0) * crossed


@inlined
def _transpose(
    work: Array, first: int, array: View, block: _Block, is_complex: bool, inward: bool
) -> None:
    """Copy a block's rows into the slots from `first` on if `inward`, and otherwise back.

    Slot m holds pair m of every row. Whole tiles go through `transpose_tile`, and the rest one by
    one.
    """
    size, start, rows = work.itemsize, _start(array, block), block[3]
    slots, side = int(work.ctypes.data) + first * LANE_BYTES, TILE_BYTES // (2 * size)
    is_paired = is_complex or array[4] % 2 == 0  # a row of odd length has no imaginary parts
    pairs = array[4] if is_complex else array[4] >> is_paired
    # The bytes from one pair to the next, and to its second number.
    step, second = (array[8], size) if is_complex else (array[8] << is_paired, array[8])
    tiled_rows = rows - rows % side if is_paired and second == size else 0
    tiled_pairs = pairs - pairs % side
    for row in range(0, tiled_rows, side):
        for m in range(0, tiled_pairs, side):
            outer = start + row * array[7] + m * step
            inner = slots + m * LANE_BYTES + 2 * row * size
            if inward:
                transpose_tile(work, outer, array[7], inner, LANE_BYTES)
            else:
                transpose_tile(work, inner, LANE_BYTES, outer, array[7])
    for row in range(rows):
        for m in range(tiled_pairs if row < tiled_rows else 0, pairs):
            outer = start + row * array[7] + m * step
            real, imaginary = row_at(work.dtype, outer, 1), row_at(work.dtype, outer + second, 1)
            pair = row_at(work.dtype, slots + m * LANE_BYTES + 2 * row * size, 2)
            if inward:
                pair[0], pair[1] = real[0], imaginary[0] if is_paired else 0
            else:
                real[0] = pair[0]
                if is_paired:
                    imaginary[0] = pair[1]
