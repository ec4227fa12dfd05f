"""The linear field's variance in bands of k, from which a particle mesh is sized and judged.

It tells how large the haloes will be before any has formed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pylpt_mpi._analysis.spectra import Shells, real_product
from pylpt_mpi._arrays import Array
from pylpt_mpi._control.caustic.foresight import LINEAR_ACCURACY
from pylpt_mpi._control.clock import SHORTEST_TIMELINE
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._lpt.expansion import first_order
from pylpt_mpi._state.start import GrowingMode, InitialFields

#: A linear power spectrum P(k).
Power = Callable[[Array], Array]

# Sheets and filaments make no haloes. A plane wave needs about half the spacings that one would.
_LEAST_ROUNDNESS = 0.5
# A flow is plane if Σλ² / (Σλ)², for the eigenvalues of ⟨kᵢ kⱼ⟩, is above this. Exactly, it is 1.
_LEAST_FLATNESS = 0.99


@dataclass(frozen=True)
class LinearBands:
    """The `variance` of the linear ∇Ψ in each band of wavenumber `k`.

    `roundness` is 1 for an isotropic field, and less for one that varies along few directions.
    """

    k: Array
    variance: Array
    roundness: float = 1.0

    @property
    def rms(self) -> float:
        return math.sqrt(self.variance.sum())

    @property
    def makes_haloes(self) -> bool:
        """A flow along one or two directions makes only sheets and lines."""
        return self.roundness > _LEAST_ROUNDNESS

    @property
    def collapsed_length(self) -> float:
        """The rms displacement of the modes that have collapsed, in Mpc/h: about a halo's reach.

        A band counts by σ² / (1 + σ²), where σ² is the variance of it and of all longer waves.
        """
        within = np.cumsum(self.variance)
        return self.roundness * math.sqrt(np.sum(self.variance / self.k**2 * within / (1 + within)))


def linear_bands(start: InitialFields, a: float) -> LinearBands:
    """The bands of a start's own modes, grown by linear theory to `a`. Collective."""
    shells = Shells.of(start.box)
    if isinstance(start, GrowingMode):
        parts, weight = start.delta[None], np.square(linear_growth(start.cosmology, a)[0])
    else:
        a_end = max(a, SHORTEST_TIMELINE * start.a)
        series = first_order(start, a_end, LINEAR_ACCURACY, dealias=False)
        parts, weight = series.modes(a), shells.k**2
    power = weight * sum(shells.power(modes, modes) for modes in parts)
    roundness = _roundness_of(start.box, parts)
    return LinearBands(shells.k, power * shells.count / shells.volume, roundness)


def average_bands(power: Power, size: float, grid: int) -> LinearBands:
    """The bands of an average field with this linear P(k), for a box that is too large to draw."""
    waves = np.arange(1, grid // 2)
    k = 2 * math.pi / size * waves
    return LinearBands(k, power(k) * 4 * math.pi * waves**2 / size**3)


def _roundness_of(box: PeriodicBox, parts: Array) -> float:
    """The root of the geometric over the arithmetic mean of the eigenvalues of ⟨kᵢ kⱼ⟩."""
    return max(abs(float(np.linalg.det(_directions(box, parts)))) ** (1 / 6), _LEAST_ROUNDNESS)


def is_plane(box: PeriodicBox, modes: Array) -> bool:
    """Whether a field varies along one direction alone. Collective."""
    tensor = _directions(box, modes[None])
    return bool(np.sum(tensor**2) > _LEAST_FLATNESS * np.trace(tensor) ** 2)


def _directions(box: PeriodicBox, parts: Array) -> Array:
    """⟨kᵢ kⱼ⟩, weighted by the power, over the mean of its eigenvalues."""
    x, y, z = (np.vander(k, 3, increasing=True) for k in box.k)
    z = z * box.multiplicity[:, None]
    by_plane = [sum(y.T @ real_product(p, p) @ z for p in parts[:, i]) for i in range(box.grid)]
    moments = box.world.sum(np.tensordot(x, np.array(by_plane), (0, 0)))
    powers = np.eye(3, dtype=int)
    tensor = np.array([[moments[*(i + j)] for j in powers] for i in powers])
    return np.asarray(tensor / (np.trace(tensor) / 3 + np.finfo(float).tiny))
