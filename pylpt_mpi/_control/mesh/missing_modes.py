"""The error in a random start's power because its grid holds only a part of the spectrum.

The modes beyond the grid would have acted on the longer ones. One-loop perturbation theory gives
the size of that, and a fitted margin makes it a multi-stream output's `grid_error`.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.mesh.linear_bands import LinearBands, Power
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.growth import linear_growth

#: How much more than `one_loop_response` says the missing modes may change the power, in real and
#: in redshift space. Fitted by `python -m benchmarks.mesh_study --fit`.
MARGINS = (1.65, 4.86)

# Modes that have long collapsed stop counting, or a blue spectrum's sum would not converge. Finer
# grids show little such damping below σ² = 10.
_COLLAPSE_DAMPING = 0.01
# The integral runs to so many times the grid's edge, on so many points.
_INTEGRAL_REACH, _INTEGRAL_NODES = 100.0, 400


def response_to(bands: LinearBands, missing: Array) -> float:
    """ΔP / (P k²), if this share of each of the linear field's bands is `missing`.

    In one-loop theory, modes q far above k blur the field by their displacement:

        ΔP / P = (61/105) k² Σ σ²(band) / (3 q² (1 + c σ⁴(q)))

    σ²(q) is the variance of all bands up to q.
    """
    damping = 1 + _COLLAPSE_DAMPING * np.cumsum(bands.variance) ** 2
    return float(61 / 105 * np.sum(missing * bands.variance / (3 * bands.k**2 * damping)))


def grid_edge(size: float, grid: int) -> float:
    """The radius in k of the sphere that has the volume of a grid's modes."""
    return float(2 * math.pi / size * (grid - 1) * (3 / (4 * math.pi)) ** (1 / 3))


def one_loop_response(power: Power, size: float, grid: int) -> float:
    """The `response_to` the modes of this P(q) beyond the `grid_edge`."""
    fundamental = 2 * math.pi / size
    edge = grid_edge(size, grid)
    q = np.geomspace(fundamental, _INTEGRAL_REACH * edge, _INTEGRAL_NODES)
    q = np.sort(np.r_[q, edge])
    middle = np.sqrt(q[1:] * q[:-1])
    variance = power(middle) * middle**2 * np.diff(q) / (2 * math.pi**2)
    return response_to(LinearBands(middle, variance), middle > edge)


def missing_power(
    spectrum: Power | None, cosmology: Cosmology, size: float, grid: int, a: float, k: ArrayLike
) -> Array:
    """The relative error [real or redshift space, ...] in P(k) at `a`, from the missing modes.

    `spectrum` is the linear P(k) at a = 1 that the start was drawn from. A start with none is whole
    as it is, and its error is 0.
    """
    if spectrum is None:
        return np.zeros((2, *np.shape(k)))
    growth = linear_growth(cosmology, a)[0]
    response = one_loop_response(lambda q: growth**2 * spectrum(q), size, grid)
    return np.asarray(np.multiply.outer(np.multiply(MARGINS, response), np.square(k)))
