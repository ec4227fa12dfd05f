"""The values of one field or vector at scattered points, in the least memory.

An `Interpolant` has a lane for each of eight fields, and so 64 bytes a sample however few there
are. Here the lanes run along a row of samples in z, and each component is transformed in its turn.
Use it when memory is at its peak and each point is asked for once, as a glass's are.

Neither can replace the other. For two vectors of white noise on 96³, at as many points and to
errors from 1e-4 to 1e-10, this took 0.44 to 0.51 of an `Interpolant`'s peak memory, and 1.0 to 1.5
times its processor time.
"""

from collections.abc import Callable

import numpy as np

from pylpt_mpi._arrays import Array, aligned_zeros
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._compiled.lanes import fill, load, stack, store
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.vectors import components
from pylpt_mpi._interpolation.gather import FIELDS, SAMPLES, TAPS, WEIGHTS, Samples, first_taps
from pylpt_mpi._interpolation.sample_window import SampleWindow
from pylpt_mpi._interpolation.stencil import Stencil
from pylpt_mpi._parallel.resources import release_free_memory

_LANES = FIELDS
_RUN = 4 * _LANES  # so many numbers of a row are summed at once, in registers
_GROUP = 16
_GROUP_WEIGHTS = (_GROUP, *WEIGHTS)
_GROUP_LINES = (_GROUP, -(-(3 * TAPS + _LANES) // _RUN) * _RUN)


def interpolate(
    box: PeriodicBox,
    field: Array,
    stencil: Stencil,
    points: Callable[[slice], Array],
    result: Array,
) -> None:
    """Fill `result` [component, point] with a scalar, or a vector that may be a potential.

    `points` gives a slice of this rank's points [axis, point], which may be anywhere. Collective.
    """
    window, count = SampleWindow(box, stencil, box.grid), len(result)
    compiled, fine = _gather_rows.compiled(box.world), window.transform
    # Each row begins on a lane, and has room for the last run that reaches into it.
    row = -(-(stencil.size + stencil.width + _RUN // count) // _LANES) * _LANES
    values = aligned_zeros((*window.shape, row, count), float)
    release_free_memory(values.nbytes)
    # Always in double precision: dividing by the kernel's transform magnifies the rounding.
    each = components(box, fine, field, window.factors(), is_vector=count == 3, dtype=complex)
    for n in range(count):
        fine.to_points([next(each)], values[None, *window.own, : stencil.size, n])
    del each
    release_free_memory(values.nbytes)
    samples = window.completed(values)

    def answer(cells: Array) -> Array:
        return window.gather(compiled, samples, cells, np.empty((len(cells), count)))

    window.fetch(points, answer, result)


@kernel(f"void({SAMPLES}, f8[:, ::1], i8[::1], f8[:, ::1])")
def _gather_rows(samples: Samples, cells: Array, order: Array, result: Array) -> None:
    """Sum a stencil's rows into one line, and then that over z. Neighbours share each plane."""
    values, width = samples[0], samples[2]
    count = values.shape[3]
    row = values.shape[2] * count
    weights, lines = stack(np.float64, _GROUP_WEIGHTS), stack(np.float64, _GROUP_LINES)
    firsts = stack(np.int64, (_GROUP,))
    for start in range(0, len(order), _GROUP):
        group = order[start : start + _GROUP]
        for n, p in enumerate(group):
            x, y, z = first_taps(samples, weights[n], cells[p, 0], cells[p, 1], cells[p, 2])
            firsts[n] = (x * values.shape[1] + y) * row + z * count
        for k in range(0, lines.size, _LANES):
            store(lines, k, fill(lines, 0.0))
        for i in range(width):
            for n in range(len(group)):
                skipped = firsts[n] % _LANES
                first = firsts[n] - skipped + i * values.shape[1] * row
                for k in range(0, skipped + width * count, _RUN):
                    _add_rows(values, first + k, row, width, weights[n], i, lines[n], k)
        for n, p in enumerate(group):
            for component in range(count):
                first, found = firsts[n] % _LANES + component, 0.0
                for k in range(width):
                    found += weights[n, 2, k] * lines[n, first + k * count]
                result[p, component] = found


@inlined
def _add_rows(
    values: Array, first: int, row: int, width: int, weights: Array, i: int, line: Array, k: int
) -> None:
    """Add a run of each row in plane i of the stencil to the `line`, from its place k."""
    a = b = c = d = fill(values, 0.0)
    for j in range(width):
        at, weight = first + j * row, weights[1, j]
        a, b = a + weight * load(values, at), b + weight * load(values, at + _LANES)
        c = c + weight * load(values, at + 2 * _LANES)
        d = d + weight * load(values, at + 3 * _LANES)
    for part, sums in enumerate((a, b, c, d)):
        store(line, k + part * _LANES, load(line, k + part * _LANES) + weights[0, i] * sums)
