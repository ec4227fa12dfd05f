"""The gradient ∂Fᵢ/∂Xⱼ of a term's field, as the components that a transform takes to real space.

A vector's gradient has nine components. For a potential, F = ∇φ, it is symmetric and has six.
"""

import numpy as np
from numpy.typing import DTypeLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._fft.transform import Component, Transform
from pylpt_mpi._fields.box import PeriodicBox

GENERAL = (0, 1, 2, 3, 4, 5, 6, 7, 8)
SYMMETRIC = (0, 1, 2, 1, 3, 4, 2, 4, 5)


def entries(field: Array) -> tuple[int, ...]:
    """Which component each entry of the matrix is: a potential's has only six."""
    return GENERAL if len(field) == 3 else SYMMETRIC


def component_count(field: Array) -> int:
    return max(entries(field)) + 1


def gradient_components(
    box: PeriodicBox,
    field: Array,
    dtype: DTypeLike = "D",
    shift_x: float = 0.0,
    transform: Transform | None = None,
) -> list[Component]:
    """The gradient at X + shift_x. Derivatives in y and z share their planes. Collective."""
    d_x = d_y = 1j * box.k[0]
    d_z = d_x[: box.grid // 2]
    phase = np.exp(d_x * shift_x)

    def planes(modes: Array, derivatives: int) -> Array:
        factor = d_x**derivatives * phase if derivatives or shift_x else None
        return (transform or box.transform).to_planes(modes, factor, dtype)

    def gradient(modes: Array, derivatives: int) -> list[Component]:
        shared = planes(modes, derivatives)
        along_x = Component(planes(modes, derivatives + 1))
        return [along_x, Component(shared, d_y), Component(shared, None, d_z)]

    if len(field) == 3:
        return [component for modes in field for component in gradient(modes, 0)]
    potential = planes(field[0], 0)
    across = [Component(potential, *x) for x in ((d_y**2, None), (d_y, d_z), (None, d_z**2))]
    return gradient(field[0], 1) + across


def add_pulled_gradient(
    box: PeriodicBox,
    transform: Transform,
    planes: list[Array],
    factor: Array,
    vector: Array,
    *,
    is_symmetric: bool,
) -> None:
    """The adjoint: F̄_i -= ∂_j Ā_ij, for the first of some `planes`, which are used up. Collective.

    They are multiplied by a `factor` for each kx. If F is a potential's, only the divergence of F̄
    counts, so one plane has the sum of Ā_ij and Ā_ji.
    """
    places, modes = SYMMETRIC if is_symmetric else GENERAL, np.empty_like(vector[0])
    across = [(-1j * k).astype(vector.dtype) for k in box.wavevectors()]
    for component in range(max(places) + 1):
        i, j = divmod(places.index(component), 3)
        if j == 0:
            transform.to_modes(planes.pop(0), vector[i], -1j * box.k[0] * factor, add=True)
        else:
            transform.to_modes(planes.pop(0), modes, factor)
            vector[i] += np.multiply(modes, across[j], out=modes)
