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
#: The same for the `pair_forecasts`, in real and in redshift space, at the ninth decile.
PAIR_MARGINS = (0.0282, 2.11, 0.001, 0.001, 0.352), (0.0199, 1.02, 0.001, 360.0, 1.1)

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


def pair_forecasts(
    k: float, spacing: float, size: float, bands: LinearBands, e_folds: float, gravity: float
) -> Array:
    """The same with the force between pairs. The lattice's slow growth takes the cut's place."""
    return np.array(
        [(k * spacing) ** 2 * e_folds, *forecasts(k, spacing, size, bands, e_folds, gravity)[1:]]
    )


def foreseen_error(
    k: float,
    spacing: float,
    size: float,
    bands: LinearBands,
    e_folds: float,
    gravity: float,
    space: int | None = None,
) -> float:
    """About what `measured_errors` will give at k, the series' part aside.

    It is for the mesh alone in real space; or with the force between pairs, in this `space`.
    """
    setting = k, spacing, size, bands, e_folds, gravity
    if space is None:
        return float(np.linalg.norm(forecasts(*setting) * MARGINS))
    return float(np.linalg.norm(pair_forecasts(*setting) * PAIR_MARGINS[space]))
