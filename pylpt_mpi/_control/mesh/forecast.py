"""What a particle mesh's estimate of its error will be, foreseen from the linear field.

A run chooses its particles and its k_max by this, before there is anything to measure.
"""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.mesh.errors import response_to_cut, slowed_growth
from pylpt_mpi._control.mesh.linear_bands import LinearBands

#: A factor for each of the `forecasts`, so that their norm is the upper quartile of what is then
#: measured. Fitted by `python -m benchmarks.mesh_study --fit`.
MARGINS = (1.47, 2.08, 0.039, 43.2, 0.37)

# Below this β, dark energy has frozen the flow, but the haloes' error stays.
_FROZEN_GRAVITY = 0.2


def forecasts(
    k: float, spacing: float, size: float, bands: LinearBands, e_folds: float, gravity: float
) -> Array:
    """What the linear field says of the symptoms at k.

    They are the cut, the cut modes and the haloes; and then the scatter of each of the last two.
    """
    reach, chance = bands.collapsed_length, math.sqrt(math.pi) / (k * size)
    cut_modes = k**2 * response_to_cut(bands, spacing)
    haloes = k**2 * spacing * reach * math.sqrt(max(gravity, _FROZEN_GRAVITY))
    scatter = chance * cut_modes, chance * k**2 * spacing * min(reach, spacing)
    return np.array([slowed_growth(k, spacing, e_folds), cut_modes, haloes, *scatter])


def foreseen_error(
    k: float, spacing: float, size: float, bands: LinearBands, e_folds: float, gravity: float
) -> float:
    """About what `measured_errors` will give at k in real space, the series' part aside."""
    each = forecasts(k, spacing, size, bands, e_folds, gravity)
    return float(np.linalg.norm(each * MARGINS))
