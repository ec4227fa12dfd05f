"""The distributed Fourier transform, in stages that callers can share and fuse with their work.

    modes [kx, ky, kz]  <-->  planes [ky, x, kz]  <-->  rows [x, y, kz]  <-->  points [x, y, z]

Only the first stage touches a whole block. The others run on a few planes at a time, so that the
points can be used while they are in cache, and need never exist whole. The points may be finer than
the modes: the zeros that pad them are neither sent nor, where it can be helped, transformed.

Modes are the coefficients of exp(ik·x). Nyquist modes have no derivative: they are zero in kx and
ky, and absent in kz.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from pylpt_mpi._arrays import Array, aligned_empty, complex_like, real_like
from pylpt_mpi._compiled.kernel import Constant
from pylpt_mpi._fft import columns
from pylpt_mpi._fft.lines import LineLayout, Lines
from pylpt_mpi._fft.plan import as_pairs, passes_of
from pylpt_mpi._fft.stages import Analysis, Buffers, Synthesis
from pylpt_mpi._fft.stages import Component as Component
from pylpt_mpi._parallel.layout import length, share
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._parallel.transpose import Transposer
from pylpt_mpi._parallel.world import World

Result = TypeVar("Result")
Tile = tuple[slice, slice]

_TILE_BYTES = 1 << 21  # of all components: fewer, and the cost of the calls shows
_ROWS_TOGETHER = 8  # the most that the lanes hold
_BATCH_POINTS = 65536  # of the planes that share one call, or one message
_LINE_MODES = 1 << 17  # the most in one thread's task along x
_ROW_ALIGNMENT = 16  # rows are padded to whole vector registers
_CONFLICTING_WIDTH = 512  # rows a multiple of 4 kB apart evict each other from the cache


class Transform:
    """The transform between a `grid`³ of modes and (depth, width, width) points. All collective.

    `ranks` is the grid of ranks in x and y. This rank holds the points `x` and `y`, and the modes
    `ky` and `kz`. For a whole field, `PeriodicBox.forward` and `inverse` are simpler. Use the
    stages to share planes among derivatives, and `sweep` for a product of fields that need not
    exist whole.
    """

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

    def to_planes(self, modes: Array, factor: Array | None = None, dtype: DTypeLike = "D") -> Array:
        """From modes to planes, after multiplying them by a `factor` for each kx."""
        planes, modes = aligned_empty(self.planes_shape, dtype), np.ascontiguousarray(modes)
        lines = Lines(self._x_for_y, planes)
        self._along_x(modes, factor, lines, real_like(dtype), inverse=True)
        lines.send_to_planes()
        return planes

    def to_modes(
        self, planes: Array, modes: Array, factor: Array | None = None, *, add: bool = False
    ) -> Array:
        """From planes to `modes`, times a `factor` for each kx. With `add`, they are added on."""
        lines = Lines(self._x_for_y, planes)
        lines.fetch_from_planes()
        self._along_x(modes, factor, lines, real_like(planes.dtype), inverse=False, add=add)
        return modes

    def to_points(self, components: Sequence[Component], points: Array) -> None:
        """From components to `points` [component, x, y, z], which may be any view."""
        dtype, buffers = complex_like(points.dtype), Buffers()
        stages = Synthesis(self.world, components, self.width, dtype)
        # One component at a time stays in cache, unless they share messages or cache lines.
        is_alone = self.row.size == 1 and points.strides[-1] == points.itemsize
        groups = chunks(len(components), 1 if is_alone else len(components))

        def batch(x: slice) -> None:
            work = buffers.slots(self.width, points.dtype)
            for which in groups:
                rows = self._planes_to_rows(stages, which, x, dtype, buffers)
                stages.rows_to_points(which, rows, points[which, x], work)

        self._each_batch(batch, len(components), 0, dtype, length(groups[0]))

    def from_points(self, points: Array) -> Array:
        """From one field's points to its planes."""
        planes, buffers = aligned_empty(self.planes_shape, complex_like(points.dtype)), Buffers()
        stages = Analysis(self.world, [planes], self.depth, self.width)

        def batch(x: slice) -> None:
            rows = buffers("rows out", self._whole_rows(1, x), planes.dtype)
            stages.points_to_rows(points[None, x], rows, buffers.slots(self.width, points.dtype))
            self._rows_to_planes(stages, rows, x, buffers)

        self._each_batch(batch, 0, 1, planes.dtype, 1)
        return planes

    def sweep(
        self,
        components: Sequence[Component],
        visit: Callable[[Tile, Array, Array], Result],
        outputs: int,
        dtype: DTypeLike = "D",
    ) -> tuple[list[Array], list[Result]]:
        """Compute `outputs` fields from the components, point by point, one tile at a time.

        `visit(tile, points, results)` is given a tile's points, and fills in its results. Both are
        [x, y, component, z], with z padded by zeros to `padded_width`. Threads may visit several
        tiles at once.

        It returns the planes of the results, which are written over those of the components, and a
        list of what each visit returned.
        """
        inputs, real, buffers = len(components), real_like(dtype), Buffers()
        every = slice(0, inputs)
        used = {id(x.planes): x.planes for x in components if x.planes.dtype == dtype}
        planes = [*used.values()][:outputs]
        planes += [aligned_empty(self.planes_shape, dtype) for _ in range(outputs - len(planes))]
        before = Synthesis(self.world, components, self.width, dtype) if inputs else None
        after = Analysis(self.world, planes, self.depth, self.width) if outputs else None
        row_bytes = (inputs + outputs) * self.width * real.itemsize
        tile_rows = max(_TILE_BYTES // (row_bytes * _ROWS_TOGETHER), 1) * _ROWS_TOGETHER

        def batch(x: slice) -> list[Result]:
            if before:
                rows_in = self._planes_to_rows(before, every, x, dtype, buffers)
            rows_out = buffers("rows out", self._whole_rows(outputs, x), dtype)

            def pass_through(y: slice) -> Result:
                points, results = (
                    buffers(name, (length(x), length(y), count, self.padded_width), real)
                    for name, count in (("points", inputs), ("results", outputs))
                )
                work = buffers.slots(self.width, real)
                if before:
                    before.rows_to_points(every, rows_in[:, :, y], self.by_component(points), work)
                with self.world.stopwatch.timing("kernels"):
                    result = visit((x, y), points, results)
                if after:
                    after.points_to_rows(self.by_component(results), rows_out[:, :, y], work)
                return result

            tiles = chunks(length(self.y), tile_rows if length(x) == 1 else self.width)
            seen = self.world.thread_pool.map(pass_through, tiles)
            if after:
                self._rows_to_planes(after, rows_out, x, buffers)
            return seen

        done = self._each_batch(batch, inputs, outputs, dtype, inputs + outputs)
        return planes, [result for results in done for result in results]

    def by_component(self, padded: Array) -> Array:
        """The view [component, x, y, z] of an array that is laid out as a sweep's."""
        return padded.transpose(2, 0, 1, 3)[..., : self.width]

    def _along_x(
        self,
        modes: Array,
        factor: Array | None,
        lines: Lines,
        real: np.dtype[np.floating],
        *,
        inverse: bool,
        add: bool = False,
    ) -> None:
        compiled, buffers = columns.transform_columns.compiled(self.world), Buffers()
        (_, count, per_row), thread_pool = self.modes_shape, self.world.thread_pool
        factors = as_pairs(np.zeros((0, 0)) if factor is None else factor[None], real)
        table = columns.rows_of_modes(self.grid, self.depth, count, as_input=inverse)
        places = self._x_for_y.as_output if inverse else self._x_for_y.as_input
        sides = (columns.stores([modes]), table, factors), (lines.stores, places, factors[:0])
        source, target = map(Constant, sides if inverse else sides[::-1])

        def transform(ky: slice) -> None:
            passes, work = passes_of(self.depth, real), buffers.slots(self.depth, real)
            span = ky.start, ky.start, length(ky), 2 * per_row
            compiled(passes, source, target, span, add, work)

        self.world.stopwatch.counts["line_transforms"] += 1
        with self.world.stopwatch.timing("fft"):
            most = _LINE_MODES // (self.depth * max(per_row, 1))
            thread_pool.map(transform, thread_pool.shares(count, most))

    def _each_batch(
        self,
        work: Callable[[slice], Result],
        inputs: int,
        outputs: int,
        dtype: DTypeLike,
        together: int,
    ) -> list[Result]:
        """Do `work` on each batch of this rank's planes, of which `together` fields are in use."""
        thread_pool, counts = self.world.thread_pool, self.world.stopwatch.counts
        counts["points_transformed"] += (inputs + outputs) * math.prod(self.shape)
        rows = (inputs + outputs) * length(self.x) * self.width
        counts["row_bytes"] += rows * length(self.kz) * np.dtype(dtype).itemsize
        counts["row_passes"] += bool(inputs) + bool(outputs)
        with self.world.stopwatch.timing("fft"), self._y_for_z:
            if self.row.size > 1:
                # A batch of pencils has a transpose in it, so those take their turns in one thread.
                most = planes_in_a_batch(self.width, self.row.size)
                return [*map(work, chunks(length(self.x), most))]
            fitting = _TILE_BYTES // (together * self.width**2 * real_like(dtype).itemsize)
            return thread_pool.map(work, thread_pool.shares(length(self.x), fitting))

    def _whole_rows(self, fields: int, x: slice) -> tuple[int, ...]:
        return fields, length(x), length(self.y), self.grid // 2

    def _planes_to_rows(
        self, stages: Synthesis, which: slice, x: slice, dtype: DTypeLike, buffers: Buffers
    ) -> Array:
        rows = buffers("rows in", (length(which), length(x), self.width, length(self.kz)), dtype)
        stages.planes_to_rows(which, x, rows, buffers.slots(self.width, real_like(dtype)))
        return self._y_for_z(rows, 2, self._whole_rows(length(which), x), 3)

    def _rows_to_planes(self, stages: Analysis, rows: Array, x: slice, buffers: Buffers) -> None:
        whole_columns = self._y_for_z(rows, 3, (*rows.shape[:2], self.width, length(self.kz)), 2)
        stages.rows_to_planes(whole_columns, x, buffers.slots(self.width, real_like(rows.dtype)))


def planes_in_a_batch(width: int, ranks_in_y: int) -> int:
    """Small planes are taken several at a time, to spread the cost of each call and message."""
    return max(_BATCH_POINTS * ranks_in_y // width**2, 1)
