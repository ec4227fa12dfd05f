"""Keep the terms' gradients at the grid points, since every later order reads them again.

They are most of a series' memory, and reading them is most of an order's time. High orders are
small, so for those the gradients are packed: in 16 bits, with one scale for each row along z. A
dealiased series has no such cache, because its finer grid would not fit.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from pylpt_mpi._arrays import Array, aligned_empty, real_like
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._compiled.lanes import fill, greater, lane, load, row_at
from pylpt_mpi._fft.transform import Tile
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._lpt.gradients import component_count, gradient_components

#: What packing costs a gradient, over its rms: a step of 2⁻¹⁵, in rows whose peak is 6 times
#: theirs.
PACKING_ERROR = 5e-5
_MOST_PACKED = np.iinfo(np.int16).max


@dataclass(frozen=True, eq=False)
class Gradient:
    """The gradient of a `field`: `values` [x, y, component, z], times any `scales` [x, y]."""

    field: Array
    values: Array
    scales: Array | None = None


class GradientCache:
    """The gradients of one series. Pass the same cache to each `next_order`."""

    def __init__(self) -> None:
        self._known: dict[int, Gradient] = {}

    def of(
        self, box: PeriodicBox, fields: list[Array], dtype: DTypeLike, packed: bool
    ) -> list[Gradient]:
        """The gradients of these `fields`, for sources of the complex type `dtype`. Collective.

        One that is kept in a wider type is narrowed, with no new transform. Those of other fields
        are let go.
        """
        known, stored = self._known, np.dtype(np.int16) if packed else real_like(dtype)
        for key in known.keys() - map(id, fields):
            del known[key]
        for field in fields:
            had = known.pop(id(field), None)
            if had is None or had.values.itemsize < stored.itemsize:
                had = _made(box, field, stored)
            elif had.values.dtype != stored:
                had = _narrowed(box, had, stored)
            known[id(field)] = had
        return [known[id(field)] for field in fields]


def _made(box: PeriodicBox, field: Array, stored: np.dtype[np.number]) -> Gradient:
    gradient, transform = _empty(box, field, stored), box.transform
    if (scales := gradient.scales) is None:
        points = transform.by_component(gradient.values)
        transform.to_points(gradient_components(box, field, stored.char.upper()), points)
        return gradient
    compiled = _pack.compiled(box.world)

    def visit(tile: Tile, points: Array, _: Array) -> None:
        compiled(points, gradient.values[tile], scales[tile])

    transform.sweep(gradient_components(box, field, "F"), visit, 0, "F")
    return gradient


def _narrowed(box: PeriodicBox, wider: Gradient, stored: np.dtype[np.number]) -> Gradient:
    gradient = _empty(box, wider.field, stored)
    if (scales := gradient.scales) is None:
        gradient.values[...] = wider.values
        return gradient
    compiled = _pack.compiled(box.world)

    def pack(x: int) -> None:
        plane = np.asarray(wider.values[x, None], np.float32)
        compiled(plane, gradient.values[x, None], scales[x, None])

    with box.world.stopwatch.timing("kernels"):
        box.world.thread_pool.map(pack, range(len(scales)))
    return gradient


def _empty(box: PeriodicBox, field: Array, stored: np.dtype[np.number]) -> Gradient:
    rows, width = box.shape[:2], box.transform.padded_width
    values = aligned_empty((*rows, component_count(field), width), stored)
    values[..., box.grid :] = 0
    return Gradient(field, values, np.empty(rows, np.float32) if stored == np.int16 else None)


@kernel("void(f4[:, :, :, ::1], i2[:, :, :, ::1], f4[:, ::1])")
def _pack(points: Array, values: Array, scales: Array) -> None:
    numbers = points.shape[2] * points.shape[3]
    for x in range(len(points)):
        for y in range(points.shape[1]):
            row = row_at(np.float32, points[x, y].ctypes.data, numbers)
            out = row_at(np.int16, values[x, y].ctypes.data, numbers)
            peaks = fill(points, 1e-30)
            for z in range(0, numbers, 16):
                peaks = greater(peaks, greater(load(row, z), 0 - load(row, z)))
            peak = np.float32(0)
            for i in range(16):
                peak = max(peak, lane(peaks, i))
            scales[x, y], factor = peak / _MOST_PACKED, np.float32(_MOST_PACKED / peak)
            for z in range(numbers):
                out[z] = np.int32(np.rint(factor * row[z]))
