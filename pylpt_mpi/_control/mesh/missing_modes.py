"""What a random start loses because its grid holds only a part of its spectrum."""

import math
from collections.abc import Callable

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.mesh.linear_bands import LinearBands
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.growth import linear_growth

#: How much more than `one_loop_response` says the missing modes may change the power, in real and
#: in redshift space. Fitted by `python -m benchmarks.mesh_study --fit`.
MARGINS = (1.65, 4.86)

_ONE_LOOP = 61 / 105
# Modes that have long collapsed stop counting, or a blue spectrum's sum would not converge. Finer
# grids show little such damping below σ² = 10.
_COLLAPSE_DAMPING = 0.01
# The integral runs to so many times the grid's edge, on so many points.
_REACH, _NODES = 100.0, 400


def response_to(bands: LinearBands, missing: Array) -> float:
    """ΔP / (P k²), if this share of each of the linear field's bands is `missing`.

    In one-loop theory, modes q far above k blur the field by their displacement:

        ΔP / P = (61/105) k² Σ σ²(band) / (3 q² (1 + c σ⁴(q)))

    σ²(q) is the variance of all bands up to q.
    """
    damping = 1 + _COLLAPSE_DAMPING * np.cumsum(bands.variance) ** 2
    return float(_ONE_LOOP * np.sum(missing * bands.variance / (3 * bands.k**2 * damping)))


def one_loop_response(power: Callable[[Array], Array], size: float, grid: int) -> float:
    """The `response_to` the modes of this P(q) beyond a grid, taken as a sphere of its volume."""
    fundamental = 2 * math.pi / size
    edge = fundamental * (grid - 1) * (3 / (4 * math.pi)) ** (1 / 3)
    q = np.geomspace(fundamental, _REACH * edge, _NODES)
    q = np.sort(np.r_[q, edge])
    middle = np.sqrt(q[1:] * q[:-1])
    variance = power(middle) * middle**2 * np.diff(q) / (2 * math.pi**2)
    return response_to(LinearBands(middle, variance), middle > edge)


def beyond_grid(
    settings: Settings, cosmology: Cosmology, size: float, grid: int, a: float
) -> Array:
    """The power's relative error over k², from the modes that a run's grid lacks at `a`.

    There is one figure for real space and one for redshift space. A start that was not drawn from a
    spectrum is whole as it is, so for that both are 0.
    """
    if (drawn := settings.drawn_from) is None:
        return np.zeros(2)
    growth = linear_growth(cosmology, a)[0]
    return np.multiply(MARGINS, one_loop_response(lambda q: growth**2 * drawn(q), size, grid))
