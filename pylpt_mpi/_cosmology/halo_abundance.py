"""What the linear field says of haloes: its rms on the scale of a mass, and how many will form."""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.units import mean_matter

#: The linear δ at which a sphere collapses.
COLLAPSE = 1.686
#: That of the groups which `watson_fit` counts.
WATSON_LINKING_LENGTH = 0.2
# Half of the step in ln V, for the slope of σ.
_STEP = 0.05


def sphere_rms(k: Array, variance: Array, volume: Array) -> tuple[Array, Array]:
    """σ in spheres of each volume, and -d ln σ / d ln V, for a field with this variance at each k.

    σ² = Σ variance W²(kR),    W(x) = 3 (sin x - x cos x) / x³
    """
    volumes = np.multiply.outer(np.exp([-_STEP, 0, _STEP]), volume)
    x = np.multiply.outer(np.cbrt(3 * volumes / (4 * math.pi)), k)
    squares = (3 * (np.sin(x) - x * np.cos(x)) / x**3) ** 2 @ variance + np.finfo(float).tiny
    return np.sqrt(squares[1]), np.log(squares[0] / squares[2]) / (4 * _STEP)


def watson_fit(cosmology: Cosmology, k: Array, variance: Array, mass: Array) -> Array:
    """dn / d ln M of friends-of-friends groups, in (h/Mpc)³ (Watson et al. 2013, equation 12).

    dn / d ln M = (ρ / M) |d ln σ / d ln M| 0.282 [(1.406 / σ)^2.163 + 1] exp(-1.210 / σ²)
    """
    volume = mass / mean_matter(cosmology, 1.0)
    rms, slope = sphere_rms(k, variance, volume)
    rms = np.maximum(rms, 1e-3)  # where there are none
    return np.asarray(
        0.282 * ((1.406 / rms) ** 2.163 + 1) * np.exp(-1.21 / rms**2) * slope / volume
    )
