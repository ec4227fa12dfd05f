"""Vector fields whose modes are three components, or as a single component a potential: F = ∇φ.

A potential is a third of the memory, and its derivatives in y and z share a transform along x.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import DTypeLike

from pylpt_mpi._arrays import Array, real_like
from pylpt_mpi._fft.transform import Component, Transform
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import gradient
from pylpt_mpi._fields.coarsen import coarsened
from pylpt_mpi._parallel.resources import release_free_memory


def is_potential(field: Array) -> bool:
    return len(field) == 1


def as_vector(box: PeriodicBox, field: Array) -> Array:
    """The modes of a vector's three components, in double precision."""
    return gradient(box, field[0]) if is_potential(field) else np.asarray(field, complex)


def resampled_vector(box: PeriodicBox, field: Array, points: PeriodicBox) -> Array:
    """A vector at the points of any grid, less the modes that it cannot hold. Collective.

    It keeps the field's precision. The modes are let go as soon as they are used, so pass the only
    reference.
    """
    if points.grid < box.grid:
        box, field = points, coarsened(box, field, points)
    transform = box.finer(points.grid, points.grid)
    vector = np.empty((3, *transform.shape), real_like(field.dtype))
    each = components(box, transform, field, is_vector=True)
    del field
    for axis in range(3):
        component = next(each)
        if axis == 1:  # a potential has just been let go, and the run is near its peak
            release_free_memory(vector.nbytes)
        transform.to_points([component], vector[axis, None])
        del component
    return vector


def components(
    box: PeriodicBox,
    transform: Transform,
    field: Array,
    factors: Sequence[Array] | None = None,
    *,
    is_vector: bool,
    dtype: DTypeLike | None = None,
) -> Iterator[Component]:
    """Yield each component of a vector, or each scalar, ready for `to_points`. Collective.

    Each is made only when it is asked for, to spare memory. The modes are multiplied by three
    `factors`, which are functions of kx, ky and kz.
    """
    dtype, d_x = dtype or field.dtype, 1j * box.k[0]
    d_y, d_z = d_x, d_x[: box.grid // 2]
    x, y, z = factors or (1 + 0 * d for d in (d_x, d_y, d_z))
    if not (is_vector and is_potential(field)):
        for modes in field:
            yield Component(transform.to_planes(modes, x, dtype), y, z)
        return
    yield Component(transform.to_planes(field[0], d_x * x, dtype), y, z)
    shared = transform.to_planes(field[0], x, dtype)
    del field
    yield Component(shared, d_y * y, z)
    yield Component(shared, y, d_z * z)
