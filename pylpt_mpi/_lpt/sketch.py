"""A field as a thousand numbers, from which the rms of any sum of fields follows to about 2%.

This is a CountSketch (Charikar, Chen & Farach-Colton 2002): each mode is added to one of a few
buckets, with a random sign. It is linear, so it keeps its accuracy where large orders cancel to a
part in 1e15. A matrix of mean products would keep half of those digits, at a greater cost.

The error model tries a thousand sums of a series on the sketches, with no pass over its fields.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._compiled.lanes import stack
from pylpt_mpi._fields.box import PeriodicBox

# The complex buckets. The rms errs by about one over the root of their real numbers.
_BUCKETS = 521
# A step in kx, in ky and in the component moves so many buckets, and one in kz moves one. These
# are far from any simple ratio, so that the few modes of a symmetric flow do not meet.
_STRIDES = (393, 297, 173)
# The signs repeat with this prime period.
_SIGNS = 4093


def sketches(box: PeriodicBox, fields: Sequence[Array]) -> Array:
    """[norm, field, number], whose lengths are the rms of ∇F and of F. Collective.

    They depend on the modes alone, and not on the grid or the ranks.
    """
    compiled = _add_modes.compiled(box.world)
    length, signs = 2 * _BUCKETS, np.resize(_signs(), _SIGNS + box.grid)
    folds = 2 + box.grid // length

    def sketch(field: Array) -> Array:
        pairs = np.ascontiguousarray(field).view(field.real.dtype)

        def add_up(kx: tuple[int, int]) -> Array:
            buckets = np.zeros((2, folds * length))
            compiled(pairs, box.waves, box.fundamental, signs, *kx, buckets)
            return np.asarray(buckets.reshape(2, folds, length).sum(axis=1))

        return np.asarray(np.sum(box.over_kx(add_up), axis=0))

    found = np.reshape([sketch(field) for field in fields], (len(fields), 2, length))
    return box.world.sum(found).swapaxes(0, 1)


@cache
def _signs() -> Array:
    """The Legendre symbols of a prime: a fixed sequence with no correlation at any lag."""
    signs = -np.ones(_SIGNS)
    signs[np.arange(_SIGNS) ** 2 % _SIGNS] = 1
    return signs


@kernel("void({real}[:, :, :, ::1], UniTuple(i8[::1], 3), f8, f8[::1], i8, i8, f8[:, ::1])")
def _add_modes(
    field: Array,
    waves: tuple[Array, ...],
    fundamental: float,
    signs: Array,
    start: int,
    stop: int,
    buckets: Array,
) -> None:
    """The modes are pairs of reals. A single component is a potential, whose F is i k φ."""
    length = field.shape[3]
    if length == 0:
        return
    kz, copies = stack(np.float64, (length,)), stack(np.float64, (length,))
    k, values = stack(np.float64, (length,)), stack(np.float64, (length,))
    for m in range(length):
        kz[m] = fundamental * waves[2][m // 2]
        copies[m] = math.sqrt(2.0) if kz[m] > 0 else 1.0
    for i in range(start, stop):
        for j in range(field.shape[2]):
            x, y = waves[0][i], waves[1][j]
            across = fundamental**2 * (x * x + y * y)
            for m in range(length):
                k[m] = math.sqrt(across + kz[m] * kz[m])
            for axis in range(3):
                if len(field) == 3:
                    for m in range(length):
                        values[m] = field[axis, i, j, m]
                else:
                    for m in range(0, length, 2):
                        along = kz[m] if axis == 2 else fundamental * (y if axis else x)
                        values[m] = -along * field[0, i, j, m + 1]
                        values[m + 1] = along * field[0, i, j, m]
                row = _STRIDES[0] * x + _STRIDES[1] * y + _STRIDES[2] * axis
                at = 2 * ((row + waves[2][0]) % _BUCKETS)
                own = signs[(row * row + x + 2 * waves[2][0]) % _SIGNS :]
                of_gradient, of_field = buckets[0, at:], buckets[1, at:]
                for m in range(length):
                    value = own[m] * copies[m] * values[m]
                    of_gradient[m] += k[m] * value
                    of_field[m] += value
