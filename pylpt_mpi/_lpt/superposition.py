"""The weighted sum of a series' fields, in one pass over memory."""

import numpy as np
from numpy.typing import DTypeLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._compiled.lanes import row_at, stack
from pylpt_mpi._fields.box import PeriodicBox


def superpose(
    box: PeriodicBox, fields: list[Array], weights: Array, dtype: DTypeLike = "D"
) -> Array:
    """The modes of Σ weights[i] fields[i], in the complex type `dtype`. Collective.

    The fields may be vectors or potentials, in either precision. The sum is a potential if all are.
    """
    compiled = _superpose.compiled(box.world)
    fields = [np.ascontiguousarray(field) for field in fields]
    places = np.array([(x.ctypes.data, len(x), x.real.itemsize) for x in fields], np.int64)
    total = np.empty((max(map(len, fields), default=1), *box.modes_shape), dtype)
    box.over_kx(lambda kx: compiled(total, places.reshape(-1, 3), weights, box.k, *kx))
    return total


@kernel("void({complex}[:, :, :, ::1], i8[:, ::1], f8[::1], UniTuple(f8[::1], 3), i8, i8)")
def _superpose(
    total: Array, places: Array, weights: Array, k: tuple[Array, ...], start: int, stop: int
) -> None:
    """`places` has each field's address, its components, and the bytes of its real numbers."""
    _, planes, rows, length = total.shape
    sums = stack(np.float64, (4, 2 * length))  # the vectors, and then the potentials
    for i in range(start, stop):
        for j in range(rows):
            for part in range(3 * (len(total) == 1), 4):
                for m in range(2 * length):
                    sums[part, m] = 0
            for term, weight in enumerate(weights):
                components, width = places[term, 1], places[term, 2]
                for c in range(components):
                    address = places[term, 0] + ((c * planes + i) * rows + j) * 2 * length * width
                    out = sums[3 if components == 1 else c]
                    if width == 8:
                        _add(out, weight, row_at(np.float64, address, 2 * length))
                    else:
                        _add(out, weight, row_at(np.float32, address, 2 * length))
            if len(total) == 1:
                for m in range(length):
                    total[0, i, j, m] = complex(sums[3, 2 * m], sums[3, 2 * m + 1])
                continue
            for axis in range(3):
                across = k[0][i] if axis == 0 else k[1][j]
                for m in range(length):
                    wave = k[2][m] if axis == 2 else across
                    total[axis, i, j, m] = complex(
                        sums[axis, 2 * m] - wave * sums[3, 2 * m + 1],
                        sums[axis, 2 * m + 1] + wave * sums[3, 2 * m],
                    )


@inlined
def _add(total: Array, weight: float, row: Array) -> None:
    for m in range(len(row)):
        total[m] += weight * row[m]
