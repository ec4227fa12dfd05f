"""Derivatives and means of fields, from their modes: ∇ is a product with ik.

Fields come and go as this rank's modes. A vector has its components first. Only the means
communicate.
"""

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox


def gradient(box: PeriodicBox, scalar: Array) -> Array:
    vector = np.empty((3, *scalar.shape), complex)
    for k, component in zip(box.wavevectors(), vector, strict=True):
        np.multiply(1j * k, scalar, out=component)
    return vector


def divergence(box: PeriodicBox, vector: Array) -> Array:
    kx, ky, kz = (1j * k for k in box.wavevectors())
    return np.asarray(kx * vector[0] + ky * vector[1] + kz * vector[2])


def curl(box: PeriodicBox, vector: Array) -> Array:
    result = np.empty(vector.shape, complex)
    for axis in range(3):
        curl_component(box, vector, axis, out=result[axis])
    return result


def curl_component(box: PeriodicBox, vector: Array, axis: int, out: Array | None = None) -> Array:
    k, j, m = box.wavevectors(), (axis + 1) % 3, (axis + 2) % 3
    return np.asarray(np.subtract(1j * k[j] * vector[m], 1j * k[m] * vector[j], out=out))


def inverse_laplacian(box: PeriodicBox, modes: Array) -> Array:
    """∇⁻², with a mean of zero."""
    return np.asarray(modes * box.isotropic(lambda k: -1 / k**2))


def mean_value(box: PeriodicBox, modes: Array) -> Array:
    """The mean over the box, of each component. Collective."""
    return box.world.sum(modes[..., :1, :1, :1].real.sum(axis=(-3, -2, -1)) * holds_the_mean(box))


def remove_mean(box: PeriodicBox, modes: Array) -> None:
    if holds_the_mean(box):
        modes[..., 0, 0, 0] = 0


def holds_the_mean(box: PeriodicBox) -> bool:
    """Whether this rank has the mode k = 0."""
    return all(part.start == 0 for part in box.modes_block)


def mean_product(box: PeriodicBox, first: Array, second: Array) -> Array:
    """⟨first · second⟩ over the box, by Parseval's theorem; components broadcast. Collective."""
    by_kz = np.einsum("...xyz,...xyz->...z", _as_real(first), _as_real(second), dtype=float)
    return box.world.sum(by_kz @ np.repeat(box.multiplicity, 2))


def _as_real(modes: Array) -> Array:
    return np.ascontiguousarray(modes).view(modes.real.dtype)
