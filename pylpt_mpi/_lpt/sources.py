"""Evaluate an order's sources on the grid, with or without aliasing.

Without dealiasing, the lower orders' gradients are kept at the grid points. With it, the products
are formed on a finer grid, where the gradients would not fit in memory: there they are made again
for each order, a few planes at a time, and used while they are in cache.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from pylpt_mpi._arrays import Array, real_like
from pylpt_mpi._cosmology.timeline import FORCE, VALUE
from pylpt_mpi._fft.lengths import fast_length
from pylpt_mpi._fft.transform import Tile, Transform
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._lpt.gradient_cache import Gradient
from pylpt_mpi._lpt.gradients import component_count, entries, gradient_components
from pylpt_mpi._lpt.nodes import TimeBasis
from pylpt_mpi._lpt.series import Series
from pylpt_mpi._lpt.source_kernel import add_up_sources

_Diagnostics = tuple[float, float, float]
_Kernel = Callable[[Array, Array, int, int, Array], _Diagnostics]


def evaluate_sources(
    series: Series, basis: TimeBasis, probe: Array, dtype: DTypeLike, kept: list[Gradient] | None
) -> tuple[Array, float, float]:
    """The modes of the next order's sources, in the precision of `dtype`. Collective.

    They are dealiased, unless the lower orders' gradients are `kept` at the grid points. The same
    pass measures the flow whose terms have the factors `probe`. So after the modes it returns how
    much δ amplifies an error in that flow, and its least J.
    """
    world = series.box.world
    kernel = _bind_kernel(series, basis, probe, dtype)
    modes = np.empty((basis.channels, *series.box.modes_shape), dtype)
    if kept is None:
        seen = _on_a_finer_grid(series, kernel, modes)
    else:
        seen = _on_the_grid(series, kernel, modes, kept)
    diagnostics = np.array([(0.0, 0.0, 1.0), *seen])  # a rank may have no tile
    plain, weighted = world.sum(diagnostics[:, :2].sum(axis=0))
    amplification = math.sqrt(weighted / plain) if plain > 0 else 1.0
    return modes, amplification, float(world.min(diagnostics[:, 2].min()))


def _on_the_grid(
    series: Series, kernel: _Kernel, modes: Array, kept: list[Gradient]
) -> list[_Diagnostics]:
    transform = series.box.transform
    addresses = np.array([
        [x.values[:, :, entry].ctypes.data for entry in entries(x.field)]
        + [0 if x.scales is None else x.scales.ctypes.data]
        for x in kept
    ])  # fmt: skip
    row_bytes = np.array([math.prod(x.values.shape[2:]) * x.values.itemsize for x in kept])

    def visit(tile: Tile, _: Array, results: Array) -> _Diagnostics:
        first_row = tile[0].start * transform.shape[1] + tile[1].start
        return kernel(addresses, row_bytes, 0, first_row, results)

    planes, diagnostics = transform.sweep([], visit, len(modes), modes.dtype)
    for channel in modes:
        transform.to_modes(planes.pop(0), channel)
    return diagnostics


def product_grid(box: PeriodicBox, orders: int) -> tuple[Transform, list[float]]:
    """Where products of so many orders do not alias, with the shifts in x at which it is taken.

    That is the 3/2 rule for pairs, and twice the points once there are triples. In x, twice the
    points are two plain grids, half a cell apart, taken in turn to save memory.
    """
    if orders == 1:
        width = fast_length(3 * box.grid / 2)
        return box.finer(width, width), [0.0]
    return box.finer(box.grid, fast_length(2 * box.grid)), [0.0, box.spacing / 2]


def tile_layout(
    fine: Transform, fields: list[Array], dtype: DTypeLike, others: int = 0
) -> tuple[Array, Array]:
    """The kernel's `addresses` and `row_bytes`, for a tile of gradients and then some `others`."""
    first = np.cumsum([0, *map(component_count, fields)])
    component_bytes = fine.padded_width * real_like(dtype).itemsize
    places = np.array([entries(field) for field in fields], int).reshape(-1, 9) + first[:-1, None]
    addresses = np.pad(places * component_bytes, [(0, 0), (0, 1)])  # none is packed
    return addresses, np.full(len(fields), (first[-1] + others) * component_bytes)


def first_terms(series: Series) -> Array:
    """The number of each order's first term, and then the count of all."""
    return np.cumsum([0, *(len(order.fields) for order in series.orders)])


def _on_a_finer_grid(series: Series, kernel: _Kernel, modes: Array) -> list[_Diagnostics]:
    box, fields = series.box, series.fields
    fine, shifts = product_grid(box, len(series.orders))
    addresses, row_bytes = tile_layout(fine, fields, modes.dtype)

    def visit(_: Tile, points: Array, results: Array) -> _Diagnostics:
        return kernel(addresses, row_bytes, points.ctypes.data, 0, results)

    diagnostics = []
    for shift in shifts:
        components = [
            each for x in fields for each in gradient_components(box, x, modes.dtype, shift, fine)
        ]
        planes, seen = fine.sweep(components, visit, len(modes), modes.dtype)
        del components
        back = np.exp(-1j * box.k[0] * shift) / len(shifts)
        for channel in modes:
            fine.to_modes(planes.pop(0), channel, back, add=shift > 0)
        diagnostics += seen
    return diagnostics


def _bind_kernel(series: Series, basis: TimeBasis, probe: Array, dtype: DTypeLike) -> _Kernel:
    """The kernel, given all that is the same for every tile."""
    compiled = add_up_sources.compiled(series.box.world)
    first_term = first_terms(series)
    in_time = [
        np.ascontiguousarray(values, real_like(dtype))
        for values in (
            series.histories[:, [VALUE, FORCE]][..., basis.nodes].transpose(2, 0, 1),
            series.timeline.gravity[basis.nodes],
            probe,
            basis.div.mix,
            basis.curl.mix,
        )
    ]

    def kernel(
        addresses: Array, row_bytes: Array, base: int, row: int, results: Array
    ) -> _Diagnostics:
        out = results.reshape(-1, *results.shape[2:])
        seen: _Diagnostics = compiled(addresses, row_bytes, base, row, first_term, *in_time, out)
        return seen

    return kernel
