"""The tables for a transform of one length: its radices, roots of unity and order of inputs."""

from functools import cache

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import Constant


@cache
def passes_of(length: int, real: np.dtype[np.floating]) -> Constant:
    """The radices and the roots of unity for a length, as `butterflies.Passes`."""
    return Constant((np.array(_radices(length), np.int64), as_pairs(roots_of_unity(length), real)))


@cache
def slots_of(length: int) -> Array:
    """Where each input must stand: at its index, with the digits in the radices reversed."""
    radices = _radices(length)
    return np.arange(length).reshape(radices[::-1]).T.ravel()


@cache
def roots_of_unity(length: int) -> Array:
    """exp(2πi j / length). Each is a quarter turn from a small angle, which rounds less."""
    quarters, rest = np.divmod(8 * np.arange(length) + length, 2 * length)
    small = np.exp(0.25j * np.pi * (rest - length) / length)
    return np.asarray(small * np.array([1, 1j, -1, -1j])[quarters % 4])


def as_pairs(numbers: Array, real: np.dtype[np.floating]) -> Array:
    """Complex numbers as [..., real or imaginary part], in the precision `real`."""
    return np.ascontiguousarray(numbers[..., None], complex).view(float).astype(real)


def _radices(length: int) -> list[int]:
    """Fours, after an 8 or a 2 if the power of two is odd; then the odd primes."""
    twos = (length & -length).bit_length() - 1
    radices = [8 if twos > 1 else 2] * (twos % 2)
    radices += [4] * ((twos - 3 * (8 in radices)) // 2)
    rest, prime = length >> twos, 3
    while rest > 1:
        if rest % prime:
            prime += 2
        else:
            radices.append(prime)
            rest //= prime
    return radices
