"""A glass's own power, which adds to that of the flow.

The structure factor of N points in a unit box is S(n) = |Σ exp(-2πi n·x)|² / N, and their power is
S times the volume for each point. Random points have S = 1, a lattice 0, and a glass S ∝ k⁴. The
sums are direct, since a mesh would alias a lattice's peaks onto the long waves.
"""

import math
from collections.abc import Iterator

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._parallel.layout import length, share
from pylpt_mpi._parallel.thread_pool import chunks, one_blas_thread
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.load import PowerBand

# All waves are summed up to the highest of these reaches that costs at most so many products.
_REACHES, _PRODUCTS = (4, 8, 16), 2**30
# Shorter waves are sampled at a few multiples of these. They are primes, since a file that is
# tiled already has all its power at the multiples of its count of tiles.
_STRIDES, _MULTIPLES = (13, 53, 211), 2
_BATCH = 1024  # particles whose waves stay in cache
_PIECE = 2**20  # particles that are read at once


def nyquist_of(glass: Particles) -> float:
    """The waves across the tile that are twice the particles' mean distance long."""
    return math.cbrt(glass.count) / 2


def glass_power(glass: Particles, world: World) -> Iterator[PowerBand]:
    """From the tile's longest waves up to its Nyquist frequency. Collective."""
    nyquist = nyquist_of(glass)
    affordable = [x for x in _REACHES if glass.count * 4 * x**3 <= _PRODUCTS]
    whole = max(affordable, default=_REACHES[0])
    samples = [(1, whole), *((x, _MULTIPLES) for x in _STRIDES if max(whole, x) < nyquist)]
    for stride, reach in samples:
        squared = np.abs(_modes(glass, stride, reach, world)) ** 2 / glass.count
        x, y, z = np.ogrid[: reach + 1, -reach : reach + 1, -reach : reach + 1]
        waves = np.sqrt(x**2 + y**2 + z**2)
        for octave in range(reach.bit_length()):
            inside = (2**octave / 2 < waves) & (waves <= min(2**octave, nyquist / stride))
            if inside.any():
                yield PowerBand(stride * waves[inside], float(squared[inside].mean()))


@one_blas_thread()
def _modes(glass: Particles, stride: int, reach: int, world: World) -> Array:
    """Σ exp(-2πi stride n·x) for n_x from 0, and n_y and n_z from -reach, to reach. Collective."""
    rows, width = share(glass.count, world.size, world.rank), 2 * reach + 1
    angles = -2 * np.pi * np.arange(reach + 1, dtype=np.float32)[:, None]
    sums = np.zeros(((reach + 1) * width, width), complex)
    with world.together():
        for piece in chunks(length(rows), _PIECE):
            read = glass.part((rows,)).part((piece,))["position"] % 1
            turns = (stride * read % 1).astype(np.float32)
            for part in chunks(length(piece), _BATCH):
                phases = angles * turns[:, None, part]
                ahead = np.cos(phases) + 1j * np.sin(phases)
                y, z = np.concatenate([ahead[1:, :0:-1].conj(), ahead[1:]], axis=1)
                sums += (ahead[0][:, None] * y).reshape(len(sums), -1) @ z.T
    return world.sum(sums.view(float)).view(complex).reshape(reach + 1, width, width)
