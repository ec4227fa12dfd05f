"""The values of one field or vector at scattered points, in the least memory.

An `Interpolant` has a lane for each of eight fields, and so 64 bytes a sample however few there
are. Here the lanes run along a row of samples in z, and each component is transformed in its turn.
Use it when memory is at its peak and each point is asked for once, as a glass's are. It takes
half of an `Interpolant`'s memory, but has no derivatives, and wastes lanes on a narrow stencil.
"""

from collections.abc import Callable

import numpy as np

from pylpt_mpi._arrays import Array, aligned_zeros, complex_like
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._compiled.lanes import LANE_BYTES, fill, load, stack, store
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.vectors import components
from pylpt_mpi._interpolation.gather import SAMPLES, TAPS, WEIGHTS, Samples, first_taps
from pylpt_mpi._interpolation.sample_window import SampleWindow
from pylpt_mpi._interpolation.stencil import Stencil
from pylpt_mpi._parallel.resources import release_free_memory

# The most numbers of a row that are summed at once, in registers.
_RUN = 2 * LANE_BYTES // 4


def interpolate(
    box: PeriodicBox,
    field: Array,
    stencil: Stencil,
    points: Callable[[slice], Array],
    result: Array,
    in_single: bool = False,
) -> None:
    """Fill `result` [component, point] with a scalar, or a vector that may be a potential.

    `points` gives a slice of this rank's points [axis, point], which may be anywhere. Collective.
    """
    window, count = SampleWindow(box, stencil, box.grid), len(result)
    compiled, fine = _gather_rows.compiled(box.world), window.transform
    # A row has room for the last run that reaches into it.
    row = stencil.size + stencil.width + _RUN // count
    # Dividing by the kernel's transform magnifies the rounding, so few stencils allow singles.
    real = np.float32 if in_single else np.float64
    values = aligned_zeros((*window.shape, row, count), real)
    release_free_memory(values.nbytes)
    factors, planes = window.factors(), complex_like(real)
    each = components(box, fine, field, factors, is_vector=count == 3, dtype=planes)
    for n in range(count):
        fine.to_points([next(each)], values[None, *window.own, : stencil.size, n])
    del each
    release_free_memory(values.nbytes)
    samples = window.completed(values)

    def answer(cells: Array) -> Array:
        return window.gather(compiled, samples, cells, np.empty((len(cells), count), real))

    window.fetch(points, answer, result)


@kernel(f"void({SAMPLES.replace('f8', '{real}', 1)}, f8[:, ::1], i8[::1], {{real}}[:, ::1])")
def _gather_rows(samples: Samples, cells: Array, order: Array, result: Array) -> None:
    """Sum a stencil's rows into one line, two lanes at a time, and then that over z."""
    values, width = samples[0], samples[2]
    count, lanes = values.shape[3], LANE_BYTES // values.itemsize
    row = values.shape[2] * count
    weights, across = stack(np.float64, WEIGHTS), stack(values.dtype, (2, TAPS))
    line = stack(values.dtype, (3 * TAPS + _RUN,))
    for p in order:
        x, y, z = first_taps(samples, weights, cells[p, 0], cells[p, 1], cells[p, 2])
        for tap in range(TAPS):
            across[0, tap], across[1, tap] = weights[0, tap], weights[1, tap]
        for k in range(0, width * count, 2 * lanes):
            low = high = fill(values, 0.0)
            for i in range(width):
                first = ((x + i) * values.shape[1] + y) * row + z * count + k
                a = b = fill(values, 0.0)
                for j in range(width):
                    at, weight = first + j * row, across[1, j]
                    a, b = a + weight * load(values, at), b + weight * load(values, at + lanes)
                low, high = low + across[0, i] * a, high + across[0, i] * b
            store(line, k, low)
            store(line, k + lanes, high)
        for component in range(count):
            found = 0.0
            for k in range(width):
                found += weights[2, k] * line[component + k * count]
            result[p, component] = found
