"""The transform's stages along y and z, made ready for one pass over some fields.

A pass calls the kernels once for each tile. Their tables and weights are the same each time, so
`Synthesis`, toward points, and `Analysis`, toward modes, build them once.
"""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from pylpt_mpi._arrays import Array, aligned_zeros, real_like
from pylpt_mpi._compiled.kernel import Constant
from pylpt_mpi._compiled.lanes import LANE_BYTES
from pylpt_mpi._fft import columns, rows
from pylpt_mpi._fft.plan import as_pairs, passes_of
from pylpt_mpi._parallel.layout import length
from pylpt_mpi._parallel.world import World


@dataclass(frozen=True)
class Component:
    """One field to take to points: its planes, times any factors for each ky and each kz.

    A factor of i ky makes it a derivative in y, so a field and its derivatives can share their
    planes.
    """

    planes: Array
    along_y: Array | None = None
    along_z: Array | None = None


class Buffers:
    """Work arrays, kept for each thread by their name, shape and type.

    They start as zeros, and their padding is never written over.
    """

    def __init__(self) -> None:
        self._arrays: dict[tuple[Any, ...], Array] = {}

    def __call__(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        key = (threading.get_ident(), name, shape, dtype)
        if key not in self._arrays:
            self._arrays[key] = aligned_zeros(shape, dtype)
        return self._arrays[key]

    def slots(self, points: int, real: np.dtype[Any]) -> Array:
        """The work array of any of the kernels, for lines of so many points."""
        return self("slots", (columns.STRIPS * (points + 2) * LANE_BYTES // real.itemsize,), real)


class Synthesis:
    """From the planes of `components` to `width` points in y and z. Making one is collective."""

    def __init__(
        self, world: World, components: Sequence[Component], width: int, dtype: DTypeLike
    ) -> None:
        self._real = real = real_like(dtype)
        grid, planes, _ = components[0].planes.shape
        self._along_y = columns.transform_columns.compiled(world)
        self._along_z = rows.rows_to_points.compiled(world)
        along_y, along_z = (
            np.array([np.ones(n) if factor is None else factor for factor in factors], complex)
            for factors, n in (
                ([x.along_y for x in components], grid),
                ([x.along_z for x in components], grid // 2),
            )
        )
        table = columns.rows_of_modes(grid, width, planes, as_input=True)
        stores, factors = columns.stores([x.planes for x in components]), as_pairs(along_y, real)
        self._width, self._weights = width, rows.synthesis_weights(width, along_z, real)
        self._side = cache(
            lambda start, stop: Constant((stores[start:stop], table, factors[start:stop]))
        )

    def planes_to_rows(self, which: slice, x: slice, out: Array, work: Array) -> None:
        """Transform some components' planes `x` along y, into `out` [component, x, y, kz]."""
        sides = self._side(which.start, which.stop), _side_of_rows(out, as_input=False)
        span = x.start, 0, length(x), 2 * out.shape[3]
        self._along_y(passes_of(self._width, self._real), *sides, span, False, work)

    def rows_to_points(self, which: slice, given: Array, points: Array, work: Array) -> None:
        """Transform along z, from any view [component, x, y, kz] to any [component, x, y, z]."""
        views = rows.view(given), rows.view(points)
        self._along_z(rows.plan_for(self._width, self._real), self._weights[which], *views, work)


class Analysis:
    """From `width` points in y and z to `planes`. Making one is collective.

    The planes get the normalisation of the whole transform, which has `depth` points in x.
    """

    def __init__(self, world: World, planes: Sequence[Array], depth: int, width: int) -> None:
        self._real = real = real_like(planes[0].dtype)
        self._along_y = columns.transform_columns.compiled(world)
        self._along_z = rows.points_to_rows.compiled(world)
        self._width = width
        self._weights = rows.analysis_weights(width, 1 / (depth * width**2), real)
        table = columns.rows_of_modes(len(planes[0]), width, planes[0].shape[1], as_input=False)
        self._side = Constant((columns.stores(planes), table, self._weights[:0]))

    def points_to_rows(self, points: Array, out: Array, work: Array) -> None:
        views = rows.view(out), rows.view(points)
        self._along_z(rows.plan_for(self._width, self._real), self._weights, *views, work)

    def rows_to_planes(self, given: Array, x: slice, work: Array) -> None:
        sides = _side_of_rows(given, as_input=True), self._side
        span = 0, x.start, length(x), 2 * given.shape[3]
        self._along_y(passes_of(self._width, self._real), *sides, span, False, work)


def _side_of_rows(fields: Array, *, as_input: bool) -> Constant:
    """The `Side` for an array [component, x, y, kz]. It is cached, since the buffers recur."""
    return _side_at(fields.ctypes.data, fields.shape, fields.dtype, as_input)


@lru_cache(maxsize=256)
def _side_at(
    address: int, shape: tuple[int, ...], dtype: np.dtype[Any], as_input: bool
) -> Constant:
    stores, width = np.full((shape[0], 3), dtype.itemsize // 2), shape[2]
    stores[:, 0] = address + math.prod(shape[1:]) * dtype.itemsize * np.arange(shape[0])
    table = columns.rows_of_points(
        np.array(0), np.arange(width), np.array(width), as_input=as_input
    )
    return Constant((stores, table, np.zeros((0, 0, 2), real_like(dtype))))
