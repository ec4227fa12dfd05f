"""The units of length, speed and mass, and how much matter a box holds."""

import math

from pylpt_mpi._cosmology.background import HUBBLE, Cosmology, clustering_matter

# The units of the formats, in cgs, but for factors of h and a.
MEGAPARSEC = 3.0856775814913673e24
KILOMETRE_PER_SECOND = 1e5
MASS_UNIT = 1.98841e43  # 10¹⁰ suns

_NEWTON, _SUNS = 6.6743e-8, 1e10
#: In (10¹⁰ suns / h) / (Mpc/h)³.
CRITICAL_DENSITY = (
    3 * (HUBBLE * KILOMETRE_PER_SECOND) ** 2 * MEGAPARSEC / (8 * math.pi * _NEWTON * MASS_UNIT)
)


def mean_matter(cosmology: Cosmology, side: float) -> float:
    """The mean mass of the matter that clusters, in M☉/h, in a cube of this side in Mpc/h."""
    return _SUNS * CRITICAL_DENSITY * clustering_matter(cosmology) * side**3
