"""A rank's part of the grid that a stencil samples, and the way to it from points anywhere.

Points near the rank's own block are served from its ghost cells. Any other point is sent to the
rank that holds it, and the answer is sent back.
"""

import math
from collections.abc import Callable

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._interpolation.gather import Samples
from pylpt_mpi._interpolation.stencil import Stencil
from pylpt_mpi._parallel.ghost_cells import GhostWindow, around_blocks
from pylpt_mpi._parallel.layout import misalignment, owners
from pylpt_mpi._parallel.thread_pool import chunks

_POINTS_A_ROUND = 1 << 17
_POINTS_A_TASK = 1 << 13
_TILE_CELLS = 8

#: A kernel of the samples, the points in cells [point, axis], an order of them, and the result.
Gather = Callable[[Samples, Array, Array, Array], None]


class SampleWindow:
    """For the modes of `box`. Its methods that move data are collective.

    It holds all that the `stencil` needs within `reach` (Mpc/h, in x and in y) of this rank's
    points of a `grid`.
    """

    def __init__(
        self, box: PeriodicBox, stencil: Stencil, grid: int, reach: tuple[float, float] = (0.0, 0.0)
    ) -> None:
        size, width = stencil.size, stencil.width
        self._box, self._stencil, self.transform = box, stencil, box.finer(size, size)
        self.cells_per_length = size / box.size
        # Blocks of the two grids do not line up: each leftover point shifts an edge.
        ghosts = [
            math.ceil(far * self.cells_per_length + width / 2) + misalignment(grid, size, n)
            for far, n in zip(reach, box.ranks, strict=True)
        ]
        needed = [around_blocks(size, n, each) for n, each in zip(box.ranks, ghosts, strict=True)]
        self._window = GhostWindow((self.transform.column, self.transform.row), size, width, needed)
        #: Along x and y, with the ghosts; and where this rank's own points are in that.
        self.shape, self.own = self._window.shape, self._window.own

    def factors(self, shift: Array | None = None) -> list[Array]:
        """For each axis, the phase that moves a field by `shift`, over the kernel's transform."""
        waves = self._box.frequencies
        transform = np.append(self._stencil.transform, 1.0)[np.abs(waves)]
        x, y, z = (
            np.exp(-1j * self._box.fundamental * waves * dx) / transform
            for dx in (np.zeros(3) if shift is None else shift)
        )
        return [x, y, z[: self._box.grid // 2]]

    def completed(self, values: Array) -> Samples:
        """Given this rank's own points of `values` [x, y, z, field], fill in those around them."""
        self._window.fill(values)
        stencil = self._stencil
        return values, stencil.polynomials, stencil.width, stencil.size, *self._window.origin

    def fetch(
        self, points: Callable[[slice], Array], answer: Callable[[Array], Array], result: Array
    ) -> None:
        """Fill `result` [..., point] for points anywhere, which come a slice at a time.

        The rank that holds a point gives the `answer` [point, ...] for its cells [point, axis].
        """
        world, count = self._box.world, result.shape[-1]
        for part in chunks(int(world.max(count)), _POINTS_A_ROUND):
            own = slice(min(part.start, count), min(part.stop, count))
            cells = np.multiply(points(own).T, self.cells_per_length, order="C")
            answers = answer(cells) if world.size == 1 else self._ask_owners(cells, answer)
            for piece in chunks(len(answers), _POINTS_A_TASK):  # transposed while in cache
                result[..., own][..., piece] = np.moveaxis(answers[piece], 0, -1)

    def gather(self, kernel: Gather, samples: Samples, cells: Array, values: Array) -> Array:
        """Fill `values` [point, ...] for cells that this rank holds."""
        world = self._box.world
        with world.stopwatch.timing("regrid"):
            order = _tile_by_tile(cells)
            world.thread_pool.map(
                lambda part: kernel(samples, cells, order[part], values),
                chunks(len(cells), _POINTS_A_TASK),
            )
        return values

    def _ask_owners(self, cells: Array, answer: Callable[[Array], Array]) -> Array:
        world, size, (px, py) = self._box.world, self._stencil.size, self._box.ranks
        x, y = (np.floor(cells[:, axis]).astype(np.int64) % size for axis in (0, 1))
        rank_x, rank_y = (owners(np.arange(size), size, n) for n in (px, py))
        ranks = (rank_x.take(x) * py + rank_y.take(y)).astype(np.min_scalar_type(world.size))
        is_at_home = not world.max(int(np.any(ranks != world.rank)))
        return answer(cells) if is_at_home else world.ask(cells, ranks, answer)


def _tile_by_tile(cells: Array) -> Array:
    """An order of the points in which each finds most of its samples in the cache."""
    # Far tiles may share a key: NumPy sorts 16 bits in linear time.
    x, y, z = (cells / _TILE_CELLS).astype(np.int64).astype(np.uint16).T % 32
    return np.argsort((x * 32 + y) * 32 + z, kind="stable")
