"""The distributed Fourier transform, in stages that callers can share and fuse with their work.

    modes [kx, ky, kz]  <-->  planes [ky, x, kz]  <-->  rows [x, y, kz]  <-->  points [x, y, z]

Only the first stage touches a whole block. The others run on a few planes at a time, so that the
points can be used while they are in cache, and need never exist whole. The points may be finer than
the modes: the zeros that pad them are neither sent nor, where it can be helped, transformed.

Modes are the coefficients of exp(ik·x). Nyquist modes have no derivative: they are zero in kx and
ky, and absent in kz.
"""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
from ducc0.fft import c2c, c2r, r2c
from numpy.typing import DTypeLike

from pylpt_mpi._arrays import Array, aligned_zeros, complex_like, real_like
from pylpt_mpi._parallel.layout import length, share
from pylpt_mpi._parallel.lines import LineLayout, Lines
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._parallel.transpose import Transposer
from pylpt_mpi._parallel.world import World

Result = TypeVar("Result")
Tile = tuple[slice, slice]

_TILE_POINTS = 16384  # of each component: fewer, and the cost of the calls shows
_BATCH_POINTS = 65536
_LINE_MODES = 32768
_ROW_ALIGNMENT = 16  # rows are padded to whole vector registers
_CONFLICTING_WIDTH = 512  # rows a multiple of 4 kB apart evict each other from the cache
_NORMALISED = 2


@dataclass(frozen=True)
class Component:
    """A field as its planes, times a factor that broadcasts over [ky, kz], such as a derivative."""

    planes: Array
    factor: Array | None = None


class Transform:
    """Between the modes of a `grid`³ and the points of (depth, width, width). All collective."""

    def __init__(
        self, world: World, ranks: tuple[int, int], grid: int, depth: int, width: int
    ) -> None:
        self.world, self.grid, self.depth, self.width = world, grid, depth, width
        self.column, self.row = world.process_grid(ranks)
        self.x = share(depth, self.column.size, self.column.rank)
        self.y = share(width, self.row.size, self.row.rank)
        self.ky = share(grid, self.column.size, self.column.rank)
        self.kz = share(grid // 2, self.row.size, self.row.rank)
        self.shape = (length(self.x), length(self.y), width)
        self.modes_shape = (grid, length(self.ky), length(self.kz))
        self.planes_shape = (grid, length(self.x), length(self.kz))
        self.padded_width = -(-width // _ROW_ALIGNMENT) * _ROW_ALIGNMENT
        if self.padded_width % _CONFLICTING_WIDTH == 0:
            self.padded_width += _ROW_ALIGNMENT
        self._x_for_y, self._y_for_z = LineLayout(self.column, depth, grid), Transposer(self.row)
        self._buffers: dict[tuple[Any, ...], Array] = {}

    def to_planes(self, modes: Array, factor: Array | None = None, dtype: DTypeLike = "D") -> Array:
        """The first stage, after multiplying by a function of kx."""
        planes = np.empty(self.planes_shape, dtype)
        lines = Lines(self._x_for_y, planes)
        along_x = None if factor is None else factor.astype(dtype)[:, None, None]

        def transform(ky: slice) -> None:
            padded, result = (self._line_buffer(name, ky, dtype) for name in ("padded", "lines"))
            _spread(modes[:, ky], along_x, padded)
            lines.put(ky, c2c(padded, axes=(0,), forward=False, out=result))

        self._along_x(transform)
        lines.send_to_planes()
        return planes

    def to_modes(
        self, planes: Array, modes: Array, factor: Array | None = None, *, add: bool = False
    ) -> Array:
        """Undo the first stage and multiply by a function of kx, into `modes` or onto them."""
        lines = Lines(self._x_for_y, planes)
        lines.fetch_from_planes()
        along_x = None if factor is None else factor.astype(planes.dtype)[:, None, None]

        def transform(ky: slice) -> None:
            result = self._line_buffer("lines", ky, planes.dtype)
            lines.get(ky, result)
            c2c(result, axes=(0,), inorm=_NORMALISED, out=result)
            for coarse, fine in _kept(self.grid, self.depth):
                if along_x is not None:
                    result[fine] *= along_x[coarse]
                if add:
                    modes[coarse, ky] += result[fine]
                else:
                    modes[coarse, ky] = result[fine]

        self._along_x(transform)
        modes[self.grid // 2] = 0
        return modes

    def to_points(self, components: Sequence[Component], points: Array) -> None:
        """The other stages, into `points` [component, x, y, z], which may be any view."""

        def finish(tile: Tile, rows: Array, _: Array) -> None:
            self._rows_to_points(rows, points[:, *tile])

        def finish_singly(x: slice) -> None:
            rows = self._buffer("padded rows", (length(x), self.width, self.width // 2 + 1), dtype)
            for component, out in zip(components, points, strict=True):
                self._along_y(component, x, rows[..., : self.grid // 2])
                c2r(rows, axes=(2,), lastsize=self.width, forward=False, out=out[x])

        dtype = complex_like(points.dtype)
        # One component at a time stays in cache, unless they share messages or cache lines.
        if self.row.size == 1 and points.strides[-1] == points.itemsize:
            self._each_batch(finish_singly, len(components), 0, dtype)
        else:
            self._each_tile(components, finish, [], dtype)

    def from_points(self, points: Array) -> Array:
        """The planes of one field."""
        planes = np.empty(self.planes_shape, complex_like(points.dtype))

        def begin(tile: Tile, _: Array, rows: Array) -> None:
            self._points_to_rows(points[None, *tile], rows)

        self._each_tile([], begin, [planes], planes.dtype)
        return planes

    def sweep(
        self,
        components: Sequence[Component],
        visit: Callable[[Tile, Array, Array], Result],
        outputs: int,
        dtype: DTypeLike = "D",
    ) -> tuple[list[Array], list[Result]]:
        """Call `visit(tile, points, results)` for each tile; return the results' planes.

        Both arrays are [x, y, component, z], with z padded by zeros to `padded_width`. What each
        visit returned comes second.
        """
        planes = [np.empty(self.planes_shape, dtype) for _ in range(outputs)]

        def pass_through(tile: Tile, rows_in: Array, rows_out: Array) -> Result:
            points, results = (
                self._buffer(name, (*map(length, tile), count, self.padded_width), real_like(dtype))
                for name, count in (("points", len(components)), ("results", outputs))
            )
            self._rows_to_points(rows_in, self.by_component(points))
            with self.world.stopwatch.timing("kernels"):
                result = visit(tile, points, results)
            self._points_to_rows(self.by_component(results), rows_out)
            return result

        return planes, self._each_tile(components, pass_through, planes, dtype)

    def by_component(self, padded: Array) -> Array:
        """The view [component, x, y, z] of an array that is laid out as a sweep's."""
        return padded.transpose(2, 0, 1, 3)[..., : self.width]

    def _along_x(self, transform: Callable[[slice], None]) -> None:
        _, columns, per_row = self.modes_shape
        thread_pool = self.world.thread_pool
        tasks = (
            thread_pool.shares(columns, _LINE_MODES // (self.depth * per_row)) if per_row else []
        )
        self.world.stopwatch.counts["line_transforms"] += 1
        with self.world.stopwatch.timing("fft"):
            thread_pool.map(transform, tasks)

    def _each_tile(
        self,
        components: Sequence[Component],
        work: Callable[[Tile, Array, Array], Result],
        planes_out: Sequence[Array],
        dtype: DTypeLike,
    ) -> list[Result]:
        rows_in_plane = length(self.y)

        def batch(x: slice) -> list[Result]:
            rows_in = self._planes_to_rows(components, x, dtype)
            shape = (len(planes_out), length(x), rows_in_plane, self.grid // 2)
            rows_out = self._buffer("rows out", shape, dtype)
            results = self.world.thread_pool.map(
                lambda y: work((x, y), rows_in[:, :, y], rows_out[:, :, y]),
                chunks(rows_in_plane, _TILE_POINTS // self.width if length(x) == 1 else self.width),
            )
            self._rows_to_planes(rows_out, planes_out, x)
            return results

        done = self._each_batch(batch, len(components), len(planes_out), dtype)
        return [result for results in done for result in results]

    def _each_batch(
        self, work: Callable[[slice], Result], inputs: int, outputs: int, dtype: DTypeLike
    ) -> list[Result]:
        thread_pool, most = self.world.thread_pool, planes_in_a_batch(self.width, self.row.size)
        counts = self.world.stopwatch.counts
        counts["points_transformed"] += (inputs + outputs) * math.prod(self.shape)
        rows = (inputs + outputs) * length(self.x) * self.width
        counts["row_bytes"] += rows * length(self.kz) * np.dtype(dtype).itemsize
        counts["row_passes"] += bool(inputs) + bool(outputs)
        with self.world.stopwatch.timing("fft"), self._y_for_z:
            if self.row.size == 1:
                done = thread_pool.map(work, thread_pool.shares(length(self.x), most))
            else:
                # A batch of pencils has a transpose in it, so those take their turns in one thread.
                done = [*map(work, chunks(length(self.x), most))]
        self._buffers.clear()
        return done

    def _along_y(self, component: Component, x: slice, columns: Array) -> None:
        """Some of a component's planes, into `columns` [x, y, kz]."""
        padded = self._buffer("columns", (self.width, length(x), length(self.kz)), columns.dtype)
        factor = None if component.factor is None else component.factor[:, None]
        _spread(component.planes[:, x], factor, padded)
        c2c(padded, axes=(0,), forward=False, out=columns.swapaxes(0, 1))

    def _planes_to_rows(self, components: Sequence[Component], x: slice, dtype: DTypeLike) -> Array:
        shape = (len(components), length(x), self.width, length(self.kz))
        rows = self._buffer("rows in", shape, dtype)
        for component, out in zip(components, rows, strict=True) if rows.size else ():
            self._along_y(component, x, out)
        whole_rows = (*rows.shape[:2], length(self.y), self.grid // 2)
        return self._y_for_z(rows, 2, whole_rows, 3)

    def _rows_to_planes(self, rows: Array, planes: Sequence[Array], x: slice) -> None:
        shape = (*rows.shape[:2], self.width, length(self.kz))
        whole_columns = self._y_for_z(rows, 3, shape, 2)
        for columns, out in zip(whole_columns, planes, strict=True) if whole_columns.size else ():
            c2c(columns, axes=(1,), inorm=_NORMALISED, out=columns)
            for coarse, fine in _kept(self.grid, self.width):
                out[coarse, x] = columns[:, fine].swapaxes(0, 1)
            out[self.grid // 2, x] = 0

    def _rows_to_points(self, rows: Array, points: Array) -> None:
        padded = self._buffer("padded rows", (*rows.shape[1:3], self.width // 2 + 1), rows.dtype)
        for component, out in zip(rows, points, strict=True):
            padded[..., : self.grid // 2] = component
            c2r(padded, axes=(2,), lastsize=self.width, forward=False, out=out)

    def _points_to_rows(self, points: Array, rows: Array) -> None:
        whole = self._buffer("whole rows", (*rows.shape[1:3], self.width // 2 + 1), rows.dtype)
        for component, out in zip(points, rows, strict=True):
            r2c(component, axes=(2,), inorm=_NORMALISED, out=whole)
            out[...] = whole[..., : self.grid // 2]

    def _line_buffer(self, name: str, ky: slice, dtype: DTypeLike) -> Array:
        return self._buffer(name, (self.depth, length(ky), length(self.kz)), dtype)

    def _buffer(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """This thread's work space. It starts as zeros, and padding is never written over."""
        key = (threading.get_ident(), name, shape, dtype)
        if key not in self._buffers:
            self._buffers[key] = aligned_zeros(shape, dtype)
        return self._buffers[key]


def planes_in_a_batch(width: int, ranks_in_y: int) -> int:
    """Small planes are taken several at a time, to spread the cost of each call and message."""
    return max(_BATCH_POINTS * ranks_in_y // width**2, 1)


@cache
def _kept(grid: int, size: int) -> tuple[tuple[slice, slice], ...]:
    """Where the positive and the negative frequencies stand, on a grid and on a finer one."""
    half = grid // 2
    return (slice(half), slice(half)), (slice(half + 1, grid), slice(size - half + 1, size))


def _spread(modes: Array, factor: Array | None, padded: Array) -> None:
    """Copy modes, times a factor, to their places along a first axis that may be longer."""
    for coarse, fine in _kept(len(modes), len(padded)):
        if factor is None:
            padded[fine] = modes[coarse]
        else:
            np.multiply(modes[coarse], factor[coarse] if len(factor) > 1 else factor, padded[fine])
