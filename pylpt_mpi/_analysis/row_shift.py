"""The transform along z of mass that has been moved off the grid, for redshift space.

Each row needs Σ m_j exp(-ik z_j), at places z_j that are no longer evenly spaced. So each mass is
spread over the row's cells by a Gaussian. An ordinary transform follows, and the Gaussian's
`window` is divided out. That is a non-uniform FFT, by fast Gaussian gridding (Greengard & Lee
2004).

For modes below two thirds of the row's Nyquist frequency, the Gaussian's cut tails and its aliases
each cost under 1e-8 of the mass.
"""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._compiled.lanes import stack

_REACH = 12  # cells on each side
_VARIANCE = 3.0  # cells²
_PROFILE = np.exp(-(np.arange(_REACH + 1) ** 2) / (2 * _VARIANCE)) / np.sqrt(2 * np.pi * _VARIANCE)


def window(phase: Array) -> Array:
    """What the smoothing multiplies a mode by, if its phase turns by this much a cell."""
    return np.asarray(np.exp(-_VARIANCE * phase**2 / 2))


@kernel("void(f8[:, :, :, ::1], i8, f8[:, :, :, ::1])")
def shift_rows(points: Array, width: int, density: Array) -> None:
    """Fill `density` [x, y, 1, z] from `points` [x, y, 2, z], δ and the shift in cells."""
    line = stack(np.float64, (width + 2 * _REACH,))
    for x, y in np.ndindex(points.shape[:2]):
        line[:] = 0
        for z in range(width):
            cells = np.rint(points[x, y, 1, z])
            offset = points[x, y, 1, z] - cells
            centre = int((z + cells) % width) + _REACH
            # Along the cells, the Gaussian is a fixed profile times a geometric series.
            ratio = math.exp(offset / _VARIANCE)
            inverse = 1 / ratio
            ahead = behind = (1 + points[x, y, 0, z]) * math.exp(-(offset**2) / (2 * _VARIANCE))
            line[centre] += ahead * _PROFILE[0]
            for step in range(1, _REACH + 1):
                ahead *= ratio
                behind *= inverse
                line[np.uint64(centre + step)] += ahead * _PROFILE[step]
                line[np.uint64(centre - step)] += behind * _PROFILE[step]
        for z in range(width):
            density[x, y, 0, z] = line[z + _REACH]
        for step in range(_REACH):
            density[x, y, 0, (step - _REACH) % width] += line[step]
            density[x, y, 0, step % width] += line[width + _REACH + step]
