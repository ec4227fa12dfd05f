"""Vector fields from their divergences and curls, in Fourier space.

`parts` [channel, kx, ky, kz] holds some divergences, and then three channels for each curl.
"""

import numpy as np
from numpy.typing import DTypeLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import Kernel, inlined, kernel
from pylpt_mpi._compiled.lanes import stack
from pylpt_mpi._fields.mesh import Mesh
from pylpt_mpi._lpt.series import planes_of_modes

_WAVENUMBERS = "UniTuple(f8[::1], 3)"


def mean_products(mesh: Mesh, parts: Array, divergences: int) -> Array:
    """[norm, field, field] for the fields that have these parts, one each. Collective."""
    compiled = _add_products.load(mesh.world)
    count = divergences + (len(parts) - divergences) // 3

    def add_up(kx: slice) -> Array:
        by_kz = np.zeros((count, count, 2, 2 * parts.shape[3]))
        compiled(parts.view(parts.real.dtype), divergences, mesh.k, kx.start, kx.stop, by_kz)
        return np.asarray(by_kz.sum(axis=-1))

    with mesh.world.stopwatch.timing("kernels"):
        sums = mesh.world.team.map(add_up, planes_of_modes(mesh))
    upper = mesh.world.sum(np.sum(sums, axis=0).T)
    return np.asarray(upper + np.triu(upper, 1).swapaxes(1, 2))


def assemble(mesh: Mesh, parts: Array, divergences: int, weights: Array, dtype: DTypeLike) -> Array:
    """The weighted sum of those fields: a potential if no curl has weight. Collective."""
    compiled = _assemble.load(mesh.world)
    field = np.empty((3 if weights[divergences:].any() else 1, *mesh.modes_shape), dtype)
    with mesh.world.stopwatch.timing("kernels"):
        mesh.world.team.map(
            lambda kx: compiled(parts, divergences, weights, mesh.k, kx.start, kx.stop, field),
            planes_of_modes(mesh),
        )
    return field


@inlined
def _inverse_square(k: tuple[Array, ...], i: int, j: int, m: int) -> float:
    square = k[0][i] ** 2 + k[1][j] ** 2 + k[2][m] ** 2
    return 1 / square if square > 0 else 0.0


@kernel(f"void({{real}}[:, :, :, ::1], i8, {_WAVENUMBERS}, i8, i8, f8[:, :, :, ::1])")
def _add_products(
    parts: Array, divergences: int, k: tuple[Array, ...], start: int, stop: int, by_kz: Array
) -> None:
    """Add to the lower triangle of `by_kz` [field, field, norm, real or imaginary part of kz]."""
    length = parts.shape[3]
    weights = stack(np.float64, (2, length))
    for i in range(start, stop):
        for j in range(parts.shape[2]):
            for m in range(length // 2):
                inverse = _inverse_square(k, i, j, m)
                copies = 2.0 if k[2][m] > 0 else 1.0 if inverse > 0 else 0.0
                weights[0, 2 * m] = weights[0, 2 * m + 1] = copies
                weights[1, 2 * m] = weights[1, 2 * m + 1] = copies * inverse
            for p in range(len(parts)):
                # Divergences pair with each other, and curls component by component.
                step, first = (1, 0) if p < divergences else (3, divergences)
                for q in range(first + (p - first) % step, p + 1, step):
                    total = by_kz[first + (p - first) // step, first + (q - first) // step]
                    for m in range(length):
                        product = np.float64(parts[p, i, j, m]) * parts[q, i, j, m]
                        total[0, m] += weights[0, m] * product
                        total[1, m] += weights[1, m] * product


def _assemble_planes(
    parts: Array,
    divergences: int,
    weights: Array,
    k: tuple[Array, ...],
    start: int,
    stop: int,
    field: Array,
) -> None:
    """φ = -div / k², or F = ∇φ + ik × curl / k²."""
    length = parts.shape[3]
    row = stack(np.complex128, (4, length))
    for i in range(start, stop):
        for j in range(parts.shape[2]):
            row[:] = 0
            for p in range(len(parts) if len(field) == 3 else divergences):
                of_curl = p - divergences
                weight = weights[p if of_curl < 0 else divergences + of_curl // 3]
                total = row[0 if of_curl < 0 else 1 + of_curl % 3]
                for m in range(length):
                    total[m] += _times(weight, parts[p, i, j, m])
            if len(field) == 1:
                for m in range(length):
                    field[0, i, j, m] = _times(-_inverse_square(k, i, j, m), row[0, m])
                continue
            for m in range(length):
                inverse = _inverse_square(k, i, j, m)
                kx, ky, kz = k[0][i] * inverse, k[1][j] * inverse, k[2][m] * inverse
                div, x, y, z = row[0, m], row[1, m], row[2, m], row[3, m]
                field[0, i, j, m] = _times_i(_times(ky, z) - _times(kz, y) - _times(kx, div))
                field[1, i, j, m] = _times_i(_times(kz, x) - _times(kx, z) - _times(ky, div))
                field[2, i, j, m] = _times_i(_times(kx, y) - _times(ky, x) - _times(kz, div))


@inlined
def _times(x: float, z: complex) -> complex:
    """Numba would make x complex first."""
    return complex(x * z.real, x * z.imag)


@inlined
def _times_i(z: complex) -> complex:
    return complex(-z.imag, z.real)


_assemble = Kernel(
    _assemble_planes,
    tuple(
        f"void({parts}[:, :, :, ::1], i8, f8[::1], {_WAVENUMBERS}, i8, i8, {field}[:, :, :, ::1])"
        for parts, field in (("c16", "c16"), ("c16", "c8"), ("c8", "c8"))
    ),
)
