"""Up to eight distributed fields, ready to be read anywhere between their grid points.

The modes are divided by the kernel's transform and taken to the stencil's grid, where the eight
fields of a sample lie side by side. One load and one weight then serve all eight. Use it when the
fields are asked for many times, or with their derivatives, as the regrid does.
"""

import math
from collections.abc import Iterable

import numpy as np

from pylpt_mpi._arrays import Array, aligned_empty, aligned_zeros
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._compiled.lanes import fill, load, stack, store
from pylpt_mpi._fft.transform import Component
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._interpolation.gather import (
    FIELDS,
    SAMPLES,
    WEIGHTS,
    Samples,
    gather,
    gather_plane,
    locate,
)
from pylpt_mpi._interpolation.sample_window import SampleWindow
from pylpt_mpi._interpolation.stencil import Stencil
from pylpt_mpi._parallel.resources import release_free_memory

_GROUP = 16
_GROUP_WEIGHTS = (_GROUP, *WEIGHTS)


class Interpolant:
    """Up to eight fields, given by their modes on `box` and moved by `shift` (Mpc/h). Collective.

    `at` takes points anywhere. A kernel may instead gather from `samples` itself, as far as `reach`
    (Mpc/h, in x and in y) from this rank's grid points. Those are the points of the box `served`,
    which by default is that of the modes.
    """

    def __init__(
        self,
        box: PeriodicBox,
        fields: Iterable[Array],
        stencil: Stencil,
        shift: Array | None = None,
        reach: tuple[float, float] = (0.0, 0.0),
        served: PeriodicBox | None = None,
    ) -> None:
        self.box, self.stencil = served or box, stencil
        self._window = window = SampleWindow(box, stencil, self.box.grid, reach)
        self.cells_per_length, size, fine = window.cells_per_length, stencil.size, window.transform
        fx, fy, fz = window.factors(shift)
        components = [Component(fine.to_planes(modes, fx), fy, fz) for modes in fields]
        self.count = len(components)
        shape = *window.shape, size + stencil.width - 1, FIELDS
        release_free_memory(8 * math.prod(shape))
        values = aligned_zeros(shape, float)
        fine.to_points(components, np.moveaxis(values[*window.own, :size, : self.count], 3, 0))
        del components
        release_free_memory(values.nbytes)
        self.samples = window.completed(values)

    def at(self, points: Array, *, gradients: bool = False) -> Array:
        """The fields at this rank's points [axis, point], which may be anywhere. Collective.

        The result is [row, field, point]: the values, then if asked their three derivatives.
        """
        compiled = (_gather_gradients if gradients else _gather_values).compiled(self.box.world)
        result = np.empty((4 if gradients else 1, self.count, points.shape[1]))

        def answer(cells: Array) -> Array:
            values = aligned_empty((len(cells), len(result), FIELDS), float)
            return self._window.gather(compiled, self.samples, cells, values)[..., : self.count]

        self._window.fetch(lambda part: points[:, part], answer, result)
        result[1:] *= self.cells_per_length
        return result


_AT_POINTS = f"void({SAMPLES}, f8[:, ::1], i8[::1], f8[:, :, ::1])"


@kernel(_AT_POINTS)
def _gather_values(samples: Samples, cells: Array, order: Array, values: Array) -> None:
    """The values alone. Neighbours take each plane together, which keeps it in the first cache."""
    weights, firsts = stack(np.float64, _GROUP_WEIGHTS), stack(np.int64, (_GROUP,))
    for start in range(0, len(order), _GROUP):
        group = order[start : start + _GROUP]
        for n, p in enumerate(group):
            firsts[n] = locate(samples, weights[n], cells[p, 0], cells[p, 1], cells[p, 2])
            store(values, p * FIELDS, fill(values, 0.0))
        for i in range(samples[2]):
            for n, p in enumerate(group):
                plane = gather_plane(samples, weights[n], firsts[n], i)[0]
                store(values, p * FIELDS, load(values, p * FIELDS) + weights[n, 0, i] * plane)


@kernel(_AT_POINTS)
def _gather_gradients(samples: Samples, cells: Array, order: Array, values: Array) -> None:
    weights = stack(np.float64, WEIGHTS)
    for p in order:
        found = gather(samples, weights, cells[p, 0], cells[p, 1], cells[p, 2])
        for row, lanes in enumerate(found):
            store(values, (4 * p + row) * FIELDS, lanes)
