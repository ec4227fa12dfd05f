"""A rank's part of a mesh for particles: its window, and the particles that fall in it."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._interpolation.stencil import Stencil
from pylpt_mpi._parallel.ghost_cells import fill_ghost, fold_ghost, owners, window
from pylpt_mpi._particles.patches import (
    COLUMNS,
    DISPLACEMENT,
    FRAME,
    LABEL,
    RATE,
    Frame,
    locate,
    patch_polynomials,
)

# A tile's cells in x and y, and those of its pieces in z. A piece's points fit in the first caches,
# and no stencil is wide enough to reach across a tile.
_TILE, _PIECE = 16, 32

Vector = tuple[float, float, float]
# For each index of the window, in x and in y: its tile, and its owner's place in the grid of ranks.
# Then the ranks in y, the tiles in y, the pieces in z, and the pieces in all.
_Map = tuple[Array, Array, int, int, int, int]
_MAP = "Tuple((i8[:, ::1], i8[:, ::1], i8, i8, i8, i8))"


@dataclass(frozen=True, eq=False)
class Tiled:
    """A table of particles in the order of their tiles, and the rows of each tile [x, y]."""

    table: Array
    starts: Array
    stops: Array

    def colours(self) -> list[list[tuple[int, int]]]:
        """The rows of each tile, in four sets within which no two tiles touch the same point."""
        rows = np.stack([self.starts, self.stops], axis=-1)
        sets = (rows[x::2, y::2].reshape(-1, 2).tolist() for x, y in product(range(2), repeat=2))
        return [[(start, stop) for start, stop in tiles if stop > start] for tiles in sets]


class Domain:
    """For particles from a lattice of `particles`³, a `stencil`, and the modes of `box`.

    A particle belongs to the rank whose block of the stencil's grid holds it. Methods that move
    particles or ghosts are collective.
    """

    def __init__(self, box: PeriodicBox, stencil: Stencil, particles: int) -> None:
        size, width = stencil.size, stencil.width
        self.box, self.stencil, self.transform = box, stencil, box.finer(size, size)
        self.polynomials = patch_polynomials(stencil.polynomials)
        self._groups = self.transform.column, self.transform.row
        self._reach = (size, width // 2, width)
        self._windows = [window(size, x.size, x.rank, width // 2, width) for x in self._groups]
        origins = [origin + width // 2 - 1 for origin in (*(x.origin for x in self._windows), 0)]
        self.frame: Frame = (size / particles, size, origins[0], origins[1], origins[2])
        self._shape = (*(view.extent for view in self._windows), size + width - 1)
        self._tiles: tuple[int, int, int] = tuple(
            (-(-np.array(self._shape) // (_TILE, _TILE, _PIECE))).tolist()
        )
        indices = np.arange(size)
        x, y = (
            np.stack([indices // _TILE, owners((indices + origin) % size, size, group.size)], -1)
            for group, origin in zip(self._groups, origins, strict=False)
        )
        self._map: _Map = (x, y, box.ranks[1], *self._tiles[1:], math.prod(self._tiles))

    def new_grid(self, dtype: DTypeLike = np.float32) -> Array:
        """Zeros at the points of this rank's window."""
        return np.zeros(self._shape, dtype)

    def own(self, grid: Array) -> Array:
        return grid[self._windows[0].own, self._windows[1].own, : self.stencil.size]

    def fill_ghosts(self, grid: Array) -> None:
        planes, size = grid[self._windows[0].own], self.stencil.size
        planes[..., size:] = planes[..., : self.stencil.width - 1]
        fill_ghost(self._groups[1], planes.swapaxes(0, 1), *self._reach)
        fill_ghost(self._groups[0], grid, *self._reach)

    def fold_ghosts(self, grid: Array) -> None:
        planes, size = grid[self._windows[0].own], self.stencil.size
        fold_ghost(self._groups[0], grid, *self._reach)
        fold_ghost(self._groups[1], planes.swapaxes(0, 1), *self._reach)
        planes[..., : self.stencil.width - 1] += planes[..., size:]

    def tiled(self, table: Array, drift: Vector = (0.0, 0.0, 0.0)) -> Tiled:
        """A new table, in which each particle has moved by `drift` times its rate, axis by axis.

        It is a stable counting sort. Those that leave go to their ranks, however many they are.
        """
        world, pieces = self.box.world, self._map[-1]
        find, place = _find_pieces.compiled(world), _place.compiled(world)
        # The product of two singles is exact in a double, so each kernel drifts alike.
        drift_single = tuple(np.array(drift, np.float32).tolist())

        def count(rows: Array) -> tuple[Array, Array, Array]:
            keys, counts = np.empty(len(rows), np.int32), np.zeros(pieces + world.size, np.int64)
            find(rows, drift_single, self.frame, self._map, world.rank, keys, counts)
            return rows, keys, counts

        with world.stopwatch.timing("kernels"):
            shares = world.thread_pool.shares(len(table), len(table))
            parts = world.thread_pool.map(count, [table[share] for share in shares] or [table])
            parts.append(count(self._arrivals(parts)))
            counts = np.array([part[2][:pieces] for part in parts])
            ends = np.cumsum(counts.T).reshape(pieces, -1).T
            result = np.empty((ends[-1, -1], COLUMNS), np.float32)
            firsts = np.ascontiguousarray(ends - counts)
            starts = firsts[0].reshape(self._tiles)[..., 0].copy()
            world.thread_pool.map(
                lambda n: place(*parts[n][:2], drift_single, firsts[n], result), range(len(parts))
            )
        return Tiled(result, starts, ends[-1].reshape(self._tiles)[..., -1])

    def _arrivals(self, parts: list[tuple[Array, Array, Array]]) -> Array:
        pieces = self._map[-1]
        leaving = [np.flatnonzero(keys >= pieces) for _, keys, _ in parts]
        rows, keys = (
            np.concatenate([part[n][these] for part, these in zip(parts, leaving, strict=True)])
            for n in range(2)
        )
        counts = np.sum([part[2][pieces:] for part in parts], axis=0)
        return self.box.world.exchange(rows[np.argsort(keys, kind="stable")], counts)[0]


@inlined
def _drifted(table: Array, p: int, axis: int, drift: float) -> Any:
    return np.float32(table[p, DISPLACEMENT + axis] + drift * table[p, RATE + axis])


@kernel(f"void(f4[:, ::1], UniTuple(f8, 3), {FRAME}, {_MAP}, i8, i4[::1], i8[::1])")
def _find_pieces(
    table: Array, drift: Vector, frame: Frame, where: _Map, rank: int, keys: Array, counts: Array
) -> None:
    """A particle's key is its piece. After all the pieces come the ranks that it may leave for."""
    along_x, along_y, ranks_in_y, tiles_in_y, pieces_in_z, pieces = where
    for p in range(len(table)):
        i = locate(table[p, LABEL], _drifted(table, p, 0, drift[0]), frame, frame[2])[0]
        j = locate(table[p, LABEL + 1], _drifted(table, p, 1, drift[1]), frame, frame[3])[0]
        k = locate(table[p, LABEL + 2], _drifted(table, p, 2, drift[2]), frame, frame[4])[0]
        owner = along_x[i, 1] * ranks_in_y + along_y[j, 1]
        piece = (along_x[i, 0] * tiles_in_y + along_y[j, 0]) * pieces_in_z + k // _PIECE
        key = piece if owner == rank else pieces + owner
        keys[p] = key
        counts[key] += 1


@kernel("void(f4[:, ::1], i4[::1], UniTuple(f8, 3), i8[::1], f4[:, ::1])")
def _place(table: Array, keys: Array, drift: Vector, next_row: Array, result: Array) -> None:
    for p in range(len(table)):
        if keys[p] < len(next_row):
            row = next_row[keys[p]]
            next_row[keys[p]] = row + 1
            for column in range(COLUMNS):
                result[row, column] = table[p, column]
            for axis in range(3):
                result[row, DISPLACEMENT + axis] = _drifted(table, p, axis, drift[axis])
