"""Find the local minima of J, the dips, which may lie between the grid points.

The first caustic forms at one of them, and the grid points can miss its depth by far. Around each
of the lowest points, a Chebyshev polynomial is fitted to the exact Fourier sum of Ψ. Its minimum is
then found on ever smaller patches, with no further pass over the modes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.vectors import is_potential
from pylpt_mpi._lpt.jacobian import Jacobian

#: At its true collapse an element has less J than this at any order: a sphere has 0.084 at first.
NEAR_COLLAPSE = 0.1

# Each patch costs a pass over the modes. So at most so many grid points are tried, and the search
# from each moves through at most so many patches.
_MOST_CANDIDATES, _MOST_PATCHES = 16, 3
# Two values of J that differ by less than this count as equal.
_FLAT = 1e-6
# A patch is sampled at these points a side, and shrinks so many times: to a thousandth of a cell.
_PATCH, _ZOOMS = np.linspace(-1, 1, 7), 8
# This degree follows the Nyquist frequency across two cells to a part in a million.
_DEGREE = 11
_DERIVATIVE = chebyshev.chebder(np.eye(_DEGREE + 1))

#: From matrices F = 1 + ∇Ψ [..., i, j] to what is least at a dip: det F, or `least_stretch`.
Depth = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Dip:
    """A local minimum of J or of another `Depth`, and the label X of the element that has it."""

    value: float
    label: Array


def least_stretch(matrices: Array) -> Array:
    """The least eigenvalue of F. It has a simple zero even where J has a double or a triple one."""
    return np.asarray(np.linalg.eigvals(np.nan_to_num(matrices)).real.min(axis=-1))


def lowest_dips(box: PeriodicBox, displacement: Array, grid: Jacobian) -> list[Dip]:
    """The lowest few minima of J, from the least up. Collective."""
    rows = grid.row_least.copy()
    places = (*np.ix_(*(np.arange(p.start, p.stop) for p in box.block[:2])), grid.row_place)
    dips: list[Dip] = []
    deepest = 0.0
    for count in range(_MOST_CANDIDATES):
        lowest, mine = np.inf, np.zeros(3, int)
        if rows.size:
            i, j = np.unravel_index(rows.argmin(), rows.shape)
            lowest, mine = rows[i, j], np.array([places[0][i, 0], places[1][0, j], places[2][i, j]])
        value, index = box.world.lowest(lowest, mine)
        # The rest are too high to matter, to the least value or to whether it is near zero.
        to_beat = min([NEAR_COLLAPSE, *(dip.value for dip in dips)])
        if count >= 2 and value - 3 * deepest > to_beat:
            break
        # Several dips of one depth are a symmetry, such as a plane wave's sheet.
        if sum(abs(dip.value - to_beat) < _FLAT for dip in dips) >= 3:
            break
        dips.append(descend(box, displacement, index * box.spacing, np.linalg.det))
        deepest = max(deepest, value - dips[-1].value)
        x, y, z = (
            (q - centre + 1) % box.grid <= 2 for q, centre in zip(places, index, strict=True)
        )
        rows[x & y & z] = np.inf
    return sorted(dips, key=lambda dip: dip.value)


def descend(box: PeriodicBox, displacement: Array, centre: Array, depth: Depth) -> Dip:
    """The local minimum of `depth` that lies downhill from the label `centre`. Collective.

    If the lowest point of a patch is on its edge, the next patch is centred there.
    """
    dip = _lowest_on_patch(box, displacement, centre, depth)
    for _ in range(_MOST_PATCHES - 1):
        if np.abs(dip.label - centre).max() < 0.999 * box.spacing:
            break
        centre, dip = dip.label, _lowest_on_patch(box, displacement, dip.label, depth)
    return dip


def _lowest_on_patch(box: PeriodicBox, displacement: Array, centre: Array, depth: Depth) -> Dip:
    """Within a cell of `centre`, where a polynomial stands in for Ψ."""
    polynomial = _local_polynomial(box, displacement, centre)
    value, place = box.world.on_root(lambda: _zoom_in(polynomial / box.spacing, depth))
    return Dip(value, centre + box.spacing * place)


def _zoom_in(polynomial: Array, depth: Depth) -> tuple[float, Array]:
    """The least value, and its place. All lengths are in cells."""
    place = np.zeros(3)
    for zoom in range(_ZOOMS):
        axes = np.clip(place[:, None] + _PATCH / 2.5**zoom, -1, 1)
        values = chebyshev.chebvander(axes, _DEGREE)
        slopes = values[..., :-1] @ _DERIVATIVE
        columns = [
            separable_product(polynomial, *(slopes[i] if i == j else values[i] for i in range(3)))
            for j in range(3)
        ]
        depths = depth(np.eye(3) + np.transpose(columns, (2, 3, 4, 1, 0)))
        # On a flat floor, stay near the middle rather than follow the rounding.
        drift = _FLAT * 1e-3 * sum(np.ix_(*axes**2))
        best = np.unravel_index((depths + drift).argmin(), depths.shape)
        place = axes[range(3), best]
    return float(depths[best]), place


def _local_polynomial(box: PeriodicBox, displacement: Array, centre: Array) -> Array:
    """The Chebyshev coefficients of Ψ within a cell of `centre`, from exact Fourier sums."""
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    fit = np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE))
    x, y, z = (
        fit @ np.exp(1j * np.outer(middle + box.spacing * nodes, k))
        for middle, k in zip(centre, box.k, strict=True)
    )
    along = [x, y, z * box.multiplicity]
    if is_potential(displacement):
        along = [
            np.concatenate([each, 1j * k * each]) for each, k in zip(along, box.k, strict=True)
        ]
    with box.world.stopwatch.timing("kernels"):
        found = separable_product(
            displacement, *(each.astype(displacement.dtype) for each in along)
        ).real
    if is_potential(displacement):
        plain, slope = slice(len(fit)), slice(len(fit), None)
        found = np.array([found[0, *np.roll([slope, plain, plain], axis)] for axis in range(3)])
    return box.world.sum(found.astype(float))


def separable_product(vector: Array, x: Array, y: Array, z: Array) -> Array:
    """Apply a matrix along each of the last three axes."""
    along_x = x @ vector.reshape(len(vector), vector.shape[1], vector[0, 0].size)
    return np.asarray(y @ along_x.reshape(len(vector), len(x), *vector.shape[2:]) @ z.T)
