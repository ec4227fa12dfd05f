"""J = det(1 + ∇Ψ), the volume of each element: at the grid points, and between them."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._compiled.lanes import lesser, load, stack, store
from pylpt_mpi._compiled.matrices import invariants
from pylpt_mpi._fields.mesh import Mesh
from pylpt_mpi._lpt.gradients import gradient_components
from pylpt_mpi._parallel.fft import Tile

_MOST_CANDIDATES = 16
_MOST_PATCHES = 3
_NEAR_ZERO = 0.1
_FLAT = 1e-6
_PATCH = np.linspace(-1, 1, 7)
_ZOOMS = 8
_DEGREE = 11  # follows the Nyquist frequency across two cells to a part in a million


@dataclass(frozen=True, eq=False)
class Jacobian:
    """J at the grid points.

    `excess` holds the modes of J - 1, if they were asked for. `row_least` is the least J of each
    of this rank's rows [x, y], and `row_place` its index in z.
    """

    least: float
    crossed_fraction: float
    row_least: Array
    row_place: Array
    excess: Array | None


@dataclass(frozen=True, eq=False)
class Dip:
    """A local minimum of J, the label X of the element that has it, and its X + Ψ."""

    jacobian: float
    label: Array
    position: Array


def jacobian(mesh: Mesh, displacement: Array, *, with_modes: bool = False) -> Jacobian:
    """From the modes of Ψ. Collective."""
    compiled = _volume_change.load(mesh.world)
    row_least, row_place = np.empty(mesh.shape[:2]), np.empty(mesh.shape[:2], int)

    def visit(tile: Tile, gradients: Array, results: Array) -> int:
        excess = results[:, :, 0] if with_modes else np.empty_like(gradients[:, :, 0])
        crossed: int = compiled(gradients.reshape(-1, *gradients.shape[2:]), excess.reshape(-1))
        row_place[tile] = excess[..., : mesh.grid].argmin(axis=-1)
        row_least[tile] = 1 + np.take_along_axis(excess, row_place[tile][..., None], -1)[..., 0]
        return crossed

    components = gradient_components(mesh, displacement)
    planes, crossed = mesh.transform.sweep(components, visit, int(with_modes))
    del components
    excess = None
    if with_modes:
        excess = mesh.transform.to_modes(planes[0], np.empty(mesh.modes_shape, complex))
    least = float(mesh.world.min(np.nan_to_num(row_least, nan=-np.inf).min(initial=np.inf)))
    fraction = float(mesh.world.sum(sum(crossed))) / mesh.grid**3
    return Jacobian(least, fraction, row_least, row_place, excess)


def least_between_points(mesh: Mesh, displacement: Array, grid: Jacobian) -> Dip:
    """The least J anywhere. Collective.

    Closes in on each of the lowest few dips, on ever smaller patches.
    """
    rows = grid.row_least.copy()
    places = (*np.ix_(*(np.arange(p.start, p.stop) for p in mesh.block[:2])), grid.row_place)
    dips: list[Dip] = []
    deepest = 0.0
    for count in range(_MOST_CANDIDATES):
        lowest, mine = np.inf, np.zeros(3, int)
        if rows.size:
            i, j = np.unravel_index(rows.argmin(), rows.shape)
            lowest, mine = rows[i, j], np.array([places[0][i, 0], places[1][0, j], places[2][i, j]])
        value, index = mesh.world.lowest(lowest, mine)
        # The rest are too high to matter, to the least value or to whether it is near zero.
        to_beat = min([_NEAR_ZERO, *(dip.jacobian for dip in dips)])
        if count >= 2 and value - 3 * deepest > to_beat:
            break
        # Several dips of one depth are a symmetry, such as a plane wave's sheet.
        if sum(abs(dip.jacobian - to_beat) < _FLAT for dip in dips) >= 3:
            break
        dips.append(_descend(mesh, displacement, index * mesh.spacing))
        deepest = max(deepest, value - dips[-1].jacobian)
        x, y, z = (
            (q - centre + 1) % mesh.grid <= 2 for q, centre in zip(places, index, strict=True)
        )
        rows[x & y & z] = np.inf
    return min(dips, key=lambda dip: dip.jacobian)


def _descend(mesh: Mesh, displacement: Array, centre: Array) -> Dip:
    """Follow a valley from patch to patch, until its floor is inside one."""
    dip = _lowest_on_patch(mesh, displacement, centre)
    for _ in range(_MOST_PATCHES - 1):
        if np.abs(dip.label - centre).max() < 0.999 * mesh.spacing:
            break
        centre, dip = dip.label, _lowest_on_patch(mesh, displacement, dip.label)
    return dip


def _lowest_on_patch(mesh: Mesh, displacement: Array, centre: Array) -> Dip:
    """Within a cell of `centre`, where a polynomial stands in for Ψ."""
    polynomial = _local_polynomial(mesh, displacement, centre)
    place = np.zeros(3)
    for zoom in range(_ZOOMS):
        axes = np.clip(place[:, None] + _PATCH / 2.5**zoom, -1, 1)
        values = chebyshev.chebvander(axes, _DEGREE)
        slopes = values[..., :-1] @ chebyshev.chebder(np.eye(_DEGREE + 1)) / mesh.spacing
        columns = [
            _separable(polynomial, *(slopes[i] if i == j else values[i] for i in range(3)))
            for j in range(3)
        ]
        volumes = np.linalg.det(np.eye(3) + np.transpose(columns, (2, 3, 4, 1, 0)))
        # On a flat floor, stay near the middle rather than follow the rounding.
        drift = _FLAT * 1e-3 * sum(np.ix_(*axes**2))
        best = np.unravel_index((volumes + drift).argmin(), volumes.shape)
        place = axes[range(3), best]
    label = centre + mesh.spacing * place
    return Dip(float(volumes[best]), label, label + _separable(polynomial, *values)[:, *best])


def _local_polynomial(mesh: Mesh, displacement: Array, centre: Array) -> Array:
    """The Chebyshev coefficients of Ψ within a cell of `centre`, from exact Fourier sums."""
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    fit = np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE))
    x, y, z = (
        fit @ np.exp(1j * np.outer(middle + mesh.spacing * nodes, k))
        for middle, k in zip(centre, mesh.k, strict=True)
    )
    with mesh.world.stopwatch.timing("kernels"):
        coefficients = _separable(displacement, x, y, z * mesh.multiplicity).real
    return mesh.world.sum(coefficients)


def _separable(vector: Array, x: Array, y: Array, z: Array) -> Array:
    """Apply a matrix along each of the last three axes."""
    along_x = x @ vector.reshape(3, vector.shape[1], vector[0, 0].size)
    return np.asarray(y @ along_x.reshape(3, len(x), *vector.shape[2:]) @ z.T)


@kernel("i8(f8[:, :, ::1], f8[::1])")
def _volume_change(gradients: Array, excess: Array) -> int:
    """Set J - 1 for gradients [row, entry, z], and count the elements that have crossed.

    An element that has turned over along two axes has J > 0 again, but not all three invariants.
    """
    rows, _, width = gradients.shape
    margins, crossed = stack(np.float64, (width,)), 0
    for row in range(rows):
        for z in range(0, width, 8):
            at = 9 * row * width + z
            first, second, third = invariants((
                load(gradients, at), load(gradients, at + width), load(gradients, at + 2 * width),
                load(gradients, at + 3 * width), load(gradients, at + 4 * width),
                load(gradients, at + 5 * width), load(gradients, at + 6 * width),
                load(gradients, at + 7 * width), load(gradients, at + 8 * width),
            ))  # fmt: skip
            change = first + second + third
            store(excess, row * width + z, change)
            store(margins, z, lesser(1 + change, lesser(3 + first, 3 + 2 * first + second)))
        for z in range(width):
            crossed += margins[z] <= 0
    return crossed
