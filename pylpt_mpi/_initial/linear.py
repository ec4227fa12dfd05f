"""What follows from a linear density: its velocity, and what a grid leaves out of it."""

import math
from collections.abc import Callable

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology, velocity_unit
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import gradient, inverse_laplacian

_REACH = 1e3  # how far past the Nyquist frequency a spectrum is followed
_NODES = 2048


def zeldovich_velocity(box: PeriodicBox, cosmology: Cosmology, a: float, delta: Array) -> Array:
    """The modes of v = -aHf ∇∇⁻²δ, in km/s, for the density's modes at `a`."""
    potential = inverse_laplacian(box, delta)
    potential *= -velocity_unit(cosmology, a) * linear_growth(cosmology, a)[1]
    return gradient(box, potential)


def share_beyond_grid(box: PeriodicBox, power: Callable[[Array], Array]) -> float:
    """The share of an isotropic field's rms that lies outside the grid's cube of modes.

    Sums over modes are taken as integrals, so this is an estimate. A steep tail makes it err high.
    """
    edge = box.fundamental * (box.grid - 1) / 2
    inner = np.geomspace(box.fundamental, edge, _NODES)
    outer = edge * np.exp(math.log(_REACH) * np.linspace(0, 1, _NODES) ** 2)
    # Six caps of a sphere stand out of the cube. They meet at √2, and cover it at √3.
    caps = 3 * (1 - 1 / np.minimum(outer / edge, math.sqrt(2)))
    outside = np.interp(outer / edge, np.sqrt([2, 3]), [0, 1]) * (1 - caps) + caps
    shells = power(outer) * outer**2
    beyond = np.trapezoid(shells * outside, outer)
    whole = np.trapezoid(power(inner) * inner**2, inner) + np.trapezoid(shells, outer)
    return math.sqrt(beyond / whole) if whole > 0 else 0.0
