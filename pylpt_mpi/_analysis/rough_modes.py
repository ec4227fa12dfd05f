"""A quicker way to the modes of particles, for a power spectrum to a tolerance.

Mass is spread with a cubic spline on a mesh of G points. That folds a wave q onto k = q - G, with
the weight (k / q)⁴ (Jing 2005). The harm depends on the power beyond the mesh, so it is bounded
afterwards, for each shell, from three parts:

- The folded waves, taken to be as strong as the wave at k and in step with it, as one halo's are;
  and those of the shot noise, which are not in step.
- The six peaks of a lattice of any period, at their full height.
- The mass that rounding has lost, where very many particles share a point.
"""

from collections.abc import Iterable

import numpy as np

from pylpt_mpi._analysis.spectra import Shells, real_product
from pylpt_mpi._arrays import Array
from pylpt_mpi._fft.lengths import fast_length
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import holds_the_mean
from pylpt_mpi._interpolation.stencil import cubic_spline
from pylpt_mpi._particles.spreading import Mesh

# On a finer mesh, the transform costs what the narrow stencil saves.
_MOST_OVERSAMPLING = 3.0
# The mesh is sized so that waves in step take about this share of the tolerance. The peaks and
# the rounding have the rest.
_SHARE_IN_STEP = 1 / 3
# The noise's part is a sum of random terms, and is allowed so many times its rms.
_SIGMAS = 4.0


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
    size = fast_length(box.grid / 2 * (1 + (_SHARE_IN_STEP * tolerance) ** (-1 / 4)))
    if size > _MOST_OVERSAMPLING * box.grid:
        return None
    modes = Mesh(box, cubic_spline(size, box.grid)).fourier_sum(pieces).astype(complex)
    modes *= 1 / count
    lost = float(box.world.max(abs(modes[0, 0, 0] - 1) if holds_the_mean(box) else 0.0))
    shells = Shells.of(box)
    power, waves = shells.power(modes, modes), shells.k / box.fundamental
    x, y, z = ((abs(n) / (size - abs(n))) ** 4 for n in box.waves)
    across, weight = y[:, None] + z, (waves / (size - waves)) ** 4
    in_step = shells.mean(lambda i: (x[i] + across) * real_product(modes[i], modes[i]))
    in_step *= (2 + weight) * shells.volume
    noise = _SIGMAS * weight * np.sqrt(2 * power * shot_noise / shells.count)
    noise += weight**2 * shot_noise
    beside_a_peak = 2 * np.sqrt(power * shells.volume)
    peaks = 6 * weight * (weight * shells.volume + beside_a_peak) / shells.count
    bound = in_step + noise + peaks + lost * beside_a_peak
    return modes if np.all(bound <= tolerance * (power - bound)) else None
