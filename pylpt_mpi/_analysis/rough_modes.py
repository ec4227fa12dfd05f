"""A quicker way to the modes of particles, for a power spectrum to a tolerance.

Mass is spread with a cubic spline on a mesh of G points. That folds a wave q onto k = q - G, with
the weight (k / q)⁴ (Jing 2005). The harm depends on the power beyond the mesh, so it is bounded
afterwards, for each shell, from three parts:

- The power at G - k, taken to be at most the greater of P(k) and twice the shot noise.
- The six peaks of any lattice that the particles began on, at their full height.
- The mass that rounding has lost, where very many particles share a point.
"""

import math
from collections.abc import Iterable

import numpy as np

from pylpt_mpi._analysis.spectra import Shells
from pylpt_mpi._arrays import Array
from pylpt_mpi._fft.lengths import fast_length
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import holds_the_mean
from pylpt_mpi._interpolation.stencil import cubic_spline
from pylpt_mpi._particles.spreading import Mesh

# On a finer mesh, the transform costs what the narrow stencil saves.
_MOST_OVERSAMPLING = 2.0


def rough_modes(
    box: PeriodicBox,
    pieces: Iterable[tuple[Array, Array]],
    count: int,
    shot_noise: float,
    tolerance: float,
) -> Array | None:
    """Σ m exp(-ik·x) / count, for masses whose mean is 1. Collective.

    It is None if the exact sums are as quick, or if a shell's power might miss the tolerance.
    """
    size = fast_length(box.grid / 2 * (1 + (tolerance / 2) ** (-1 / 8)))
    if size > _MOST_OVERSAMPLING * box.grid or size - box.grid / 2 > math.cbrt(count):
        return None
    modes = Mesh(box, cubic_spline(size, box.grid)).fourier_sum(pieces).astype(complex)
    modes *= 1 / count
    lost = float(box.world.max(abs(modes[0, 0, 0] - 1) if holds_the_mean(box) else 0.0))
    shells = Shells.of(box)
    power, waves = shells.power(modes, modes), shells.k / box.fundamental
    folded = (waves / (size - waves)) ** 8 * np.maximum(power, 2 * shot_noise)
    peaks = 6 * (waves / math.cbrt(count)) ** 8 * shells.volume / shells.count
    rounded = 2 * lost * np.sqrt(power * shells.volume)
    return modes if np.all(folded + peaks + rounded <= tolerance * power) else None
