"""Vector fields from their divergences and curls: the Helmholtz decomposition, in Fourier space.

    F = (-ik div + ik × curl) / k²

The equations of each order give div Ψ and curl Ψ, and this turns them into Ψ. `parts` [channel, kx,
ky, kz] holds some divergences, and then three channels for each curl. Each stands for one field,
which is purely longitudinal or purely transverse.
"""

import numpy as np
from numpy.typing import DTypeLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import Kernel, inlined, kernel
from pylpt_mpi._compiled.lanes import stack
from pylpt_mpi._fields.box import PeriodicBox

_WAVENUMBERS = "UniTuple(f8[::1], 3)"


def mean_products(box: PeriodicBox, parts: Array, divergences: int) -> Array:
    """The fields' Gram matrices [norm, field, field]: ⟨∇F : ∇G⟩ and ⟨F · G⟩. Collective."""
    compiled = _add_products.compiled(box.world)
    count = divergences + (len(parts) - divergences) // 3

    def add_up(kx: tuple[int, int]) -> Array:
        by_kz = np.zeros((count, count, 2, 2 * parts.shape[3]))
        compiled(parts.view(parts.real.dtype), divergences, box.k, *kx, by_kz)
        return np.asarray(by_kz.sum(axis=-1))

    upper = box.world.sum(np.sum(box.over_kx(add_up), axis=0).T)
    return np.asarray(upper + np.triu(upper, 1).swapaxes(1, 2))


def assemble(
    box: PeriodicBox, parts: Array, divergences: int, weights: Array, dtype: DTypeLike
) -> Array:
    """The modes of the fields' weighted sum, as a potential if no curl has weight. Collective."""
    compiled = _assemble.compiled(box.world)
    field = np.empty((3 if weights[divergences:].any() else 1, *box.modes_shape), dtype)
    real_parts, real_field = (x.view(x.real.dtype) for x in (parts, field))
    box.over_kx(lambda kx: compiled(real_parts, divergences, weights, box.k, *kx, real_field))
    return field


def pull_back_divergence(box: PeriodicBox, vector: Array) -> Array:
    """The adjoint of `assemble`, for one divergence: ik·F̄ / k², as one channel."""
    kx, ky, kz = _in_precision_of(vector, box)
    total = kx * vector[0]
    total += ky * vector[1]
    total += kz * vector[2]
    return _times_i_over_k_squared(total[None], kx, ky, kz)


def pull_back_curl(box: PeriodicBox, vector: Array) -> Array:
    """The same for one curl: ik × F̄ / k², as three."""
    k, total = _in_precision_of(vector, box), np.empty_like(vector)
    for i, j, m in (0, 1, 2), (1, 2, 0), (2, 0, 1):
        np.subtract(k[j] * vector[m], k[m] * vector[j], out=total[i])
    return _times_i_over_k_squared(total, *k)


def _in_precision_of(modes: Array, box: PeriodicBox) -> list[Array]:
    return [k.astype(modes.real.dtype) for k in box.wavevectors()]


def _times_i_over_k_squared(modes: Array, kx: Array, ky: Array, kz: Array) -> Array:
    squared = kx**2 + (ky**2 + kz**2)
    modes *= 1j * np.divide(1, squared, out=squared, where=squared > 0)
    return modes


@inlined
def _twice_each(values: Array, out: Array) -> Array:
    """For the real and the imaginary part of each mode."""
    for m in range(len(out)):
        out[m] = values[m // 2]
    return out


@inlined
def _set_inverse_squares(kx: float, ky: float, kz: Array, out: Array) -> None:
    for m in range(len(kz)):
        square = kx * kx + ky * ky + kz[m] * kz[m]
        out[m] = 1 / square if square > 0 else 0.0


@kernel(f"void({{real}}[:, :, :, ::1], i8, {_WAVENUMBERS}, i8, i8, f8[:, :, :, ::1])")
def _add_products(
    parts: Array, divergences: int, k: tuple[Array, ...], start: int, stop: int, by_kz: Array
) -> None:
    """Add to the lower triangle of `by_kz` [field, field, norm, real or imaginary part of kz]."""
    length = parts.shape[3]
    kz, inverse = _twice_each(k[2], stack(np.float64, (length,))), stack(np.float64, (length,))
    weights = stack(np.float64, (2, length))
    for i in range(start, stop):
        for j in range(parts.shape[2]):
            _set_inverse_squares(k[0][i], k[1][j], kz, inverse)
            for m in range(length):
                copies = 2.0 if kz[m] > 0 else 1.0 if inverse[m] > 0 else 0.0
                weights[0, m], weights[1, m] = copies, copies * inverse[m]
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
    """φ = -div / k², or F = ∇φ + ik × curl / k². The modes are given as pairs of reals."""
    length = parts.shape[3]
    kz, inverse = _twice_each(k[2], stack(np.float64, (length,))), stack(np.float64, (length,))
    sums, vector = stack(np.float64, (4, length)), stack(np.float64, (3, length))
    for i in range(start, stop):
        for j in range(parts.shape[2]):
            kx, ky = k[0][i], k[1][j]
            _set_inverse_squares(kx, ky, kz, inverse)
            for p in range(len(parts) if len(field) == 3 else divergences):
                of_curl = p - divergences
                weight = weights[p if of_curl < 0 else divergences + of_curl // 3]
                total = sums[0 if of_curl < 0 else 1 + of_curl % 3]
                is_first = p == 0 or 0 <= of_curl < 3
                for m in range(length):
                    total[m] = weight * parts[p, i, j, m] + (0.0 if is_first else total[m])
            if divergences == 0:
                sums[0] = 0
            if len(field) == 1:
                for m in range(length):
                    field[0, i, j, m] = -inverse[m] * sums[0, m]
                continue
            for m in range(length):
                div, x, y, z = sums[0, m], sums[1, m], sums[2, m], sums[3, m]
                vector[0, m] = inverse[m] * (ky * z - kz[m] * y - kx * div)
                vector[1, m] = inverse[m] * (kz[m] * x - kx * z - ky * div)
                vector[2, m] = inverse[m] * (kx * y - ky * x - kz[m] * div)
            for axis in range(3):
                for m in range(length // 2):  # times i
                    field[axis, i, j, 2 * m] = -vector[axis, 2 * m + 1]
                    field[axis, i, j, 2 * m + 1] = vector[axis, 2 * m]


_assemble = Kernel(
    _assemble_planes,
    tuple(
        f"void({parts}[:, :, :, ::1], i8, f8[::1], {_WAVENUMBERS}, i8, i8, {field}[:, :, :, ::1])"
        for parts, field in (("f8", "f8"), ("f8", "f4"), ("f4", "f4"))
    ),
)
