"""The Jacobian J = det(1 + ∇Ψ) at the grid points: each element's volume over its first.

Conservation of mass gives the density from it, 1 + δ = (1 + δ0) / J (the paper's section 2.5). J -
1 is summed from the invariants of ∇Ψ, so a faint δ keeps all its digits.
"""

from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._compiled.lanes import LANE_BYTES, Lanes, lesser, load, stack, store
from pylpt_mpi._fft.transform import Component, Tile
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.matrices import Matrix, invariants
from pylpt_mpi._lpt.gradients import add_pulled_gradient, entries, gradient_components


@dataclass(frozen=True, eq=False)
class Jacobian:
    """J at the grid points: its `least` value, and the fraction of elements that have crossed.

    `excess` holds the modes of J - 1, if they were asked for. `row_least` is the least J of each of
    this rank's rows [x, y], and `row_place` its index in z.
    """

    least: float
    crossed_fraction: float
    row_least: Array
    row_place: Array
    excess: Array | None


def jacobian(box: PeriodicBox, displacement: Array, *, with_modes: bool = False) -> Jacobian:
    """Measure J from the modes of Ψ or of its potential, in their precision. Collective."""
    dtype, at = displacement.dtype, entries(displacement)
    compiled = _volume_change.compiled(box.world)
    row_least, row_place = np.empty(box.shape[:2]), np.empty(box.shape[:2], int)

    def visit(tile: Tile, gradients: Array, results: Array) -> int:
        excess = results[:, :, 0] if with_modes else np.empty_like(gradients[:, :, 0])
        rows = gradients.reshape(-1, *gradients.shape[2:])
        crossed: int = compiled(rows, at, excess.reshape(-1))
        row_place[tile] = excess[..., : box.grid].argmin(axis=-1)
        row_least[tile] = 1 + np.take_along_axis(excess, row_place[tile][..., None], -1)[..., 0]
        return crossed

    components = gradient_components(box, displacement, dtype)
    planes, crossed = box.transform.sweep(components, visit, int(with_modes), dtype)
    del components
    excess = None
    if with_modes:
        excess = box.transform.to_modes(planes[0], np.empty(box.modes_shape, complex))
    least = float(box.world.min(np.nan_to_num(row_least, nan=-np.inf).min(initial=np.inf)))
    fraction = float(box.world.sum(sum(crossed))) / box.grid**3
    return Jacobian(least, fraction, row_least, row_place, excess)


def pull_back_jacobian(box: PeriodicBox, displacement: Array, of_excess: Array) -> Array:
    """The adjoint: the modes of Ψ̄, from those of a vector Ψ and of J̄. ∂J/∂F = cof F. Collective."""

    def visit(_: Tile, points: Array, results: Array) -> None:
        deformation = points[:, :, :9].reshape(*points.shape[:2], 3, 3, -1) + np.eye(3)[..., None]
        rows = deformation[:, :, [1, 2, 0]], deformation[:, :, [2, 0, 1]]
        results[...] = np.cross(*rows, axis=3).reshape(results.shape) * points[:, :, 9:]

    transform, vector = box.transform, np.zeros((3, *box.modes_shape), complex)
    components = [
        *gradient_components(box, displacement),
        Component(transform.to_planes(of_excess)),
    ]
    planes = transform.sweep(components, visit, 9)[0]
    add_pulled_gradient(box, transform, planes, np.ones(box.grid), vector, is_symmetric=False)
    return vector


@kernel("i8({real}[:, :, ::1], UniTuple(i8, 9), {real}[::1])")
def _volume_change(gradients: Array, places: tuple[int, ...], excess: Array) -> int:
    """Set J - 1 for gradients [row, entry, z], and count the elements that have crossed.

    An element that has turned over along two axes has J > 0 again, but not all three invariants.
    """
    rows, components, width = gradients.shape
    margins, crossed = stack(gradients.dtype, (width,)), 0
    for row in range(rows):
        for z in range(0, width, LANE_BYTES // gradients.itemsize):
            gradient = load_gradient(gradients, components * row * width + z, places)
            first, second, third = invariants(gradient)
            change = first + second + third
            store(excess, row * width + z, change)
            store(margins, z, lesser(1 + change, lesser(3 + first, 3 + 2 * first + second)))
        for z in range(width):
            crossed += margins[z] <= 0
    return crossed


@inlined
def load_gradient(gradients: Array, first: int, places: tuple[int, ...]) -> Matrix:
    """From gradients [row, component, z] at the flat index `first`. `places` are its `entries`."""

    def entry(index: int) -> Lanes:
        return load(gradients, first + places[index] * gradients.shape[2])

    return entry(0), entry(1), entry(2), entry(3), entry(4), entry(5), entry(6), entry(7), entry(8)
