"""Estimate the error in the median mass of a run's haloes. It gives `trusted_mass`.

A halo of n particles has a radius of about n^(1/3) / 9 spacings, whatever the box. So its error
depends mostly on n, and a formula can give it before the run. Each cause has a symptom, and
a fitted margin that is positive if it makes haloes too heavy. The two signs are not left to cancel:

    error = 1.2 max(Σ margin × symptom over the positive, -Σ over the negative)

docs/how-it-works/haloes.md has a table of the symptoms, and the test of the margins.
"""

import math
from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.mesh.linear_bands import Power
from pylpt_mpi._control.mesh.missing_modes import grid_edge
from pylpt_mpi._cosmology.halo_abundance import sphere_rms

#: Fitted by `python -m benchmarks.mesh_study --pairs --fit`.
MARGINS = {"few particles": 0.27, "young groups": -0.34, "softening": 0.837, "long steps": -1.77}
# The margins give the middle of many runs. One run's own median differs from that.
_SAFETY = 1.2
# One field, with its modes cut to a half and a quarter, lost up to about so many times the mass
# that `missing_mass`'s theory gives.
_MISSING_MARGIN = 4.0
_USUAL_LINKING_LENGTH = 0.2
# The numbers of particles among which the least that can be trusted is sought.
_COUNTS = np.geomspace(10, 1e9, 400)
# The integrals over k run to so many times a halo's inverse size, on so many points.
_INTEGRAL_REACH, _INTEGRAL_NODES = 300.0, 3000


@dataclass(frozen=True)
class HaloResolution:
    """What decides how well a run makes its haloes, at one output.

    The `softening` is in spacings. `rms` is that of the start's linear δ at this time, and
    `growth_a_step` is ΔD / D in the latest step.
    """

    linking_length: float
    softening: float
    rms: float
    growth_a_step: float

    def symptoms(self, count: Array) -> dict[str, Array]:
        """The measure of each cause, as a relative change in the mass of so many particles."""
        looseness = self.linking_length / _USUAL_LINKING_LENGTH
        return {
            "few particles": 1 / np.cbrt(count) / min(looseness, 1) ** 2,
            "young groups": count**-0.5 * (looseness / (self.rms + np.finfo(np.float32).eps)) ** 4,
            "softening": self.softening / np.cbrt(count),
            "long steps": np.full(count.shape, self.growth_a_step**3),
        }

    def errors(self, count: Array) -> Array:
        parts = np.array([MARGINS[name] * each for name, each in self.symptoms(count).items()])
        return np.asarray(_SAFETY * np.maximum(parts.clip(0).sum(0), (-parts).clip(0).sum(0)))

    @property
    def error_of_steps(self) -> float:
        """It is the same at every mass."""
        return float(self.errors(np.array([math.inf]))[0])

    def trusted_count(self, tolerance: float) -> float:
        """The fewest particles of a halo that is within the tolerance; infinite if none is."""
        errors = self.errors(_COUNTS)
        return (
            float(np.interp(-tolerance, -errors, _COUNTS)) if errors[-1] < tolerance else math.inf
        )


def growth_a_step(so_far: float, in_all: float, steps: int, is_growing_mode: bool) -> float:
    """ΔD / D, after so many e-folds of D. The growing mode's steps are equal in D."""
    return math.expm1(in_all) / math.exp(so_far) / steps if is_growing_mode else in_all / steps


def missing_mass(spectrum: Power | None, size: float, grid: int, volume: float) -> float:
    """The relative error in the mass of a halo that came from this volume, for lack of small modes.

    A halo forms where the linear field, smoothed on its mass, reaches a threshold (Press &
    Schechter 1974). So if σ(M) is too low by Δσ, the masses are wrong by Δσ / |dσ / d ln M|.
    """
    if spectrum is None:
        return 0.0
    fundamental = 2 * math.pi / size
    edge = grid_edge(size, grid)
    k = np.geomspace(
        fundamental, max(_INTEGRAL_REACH / volume ** (1 / 3), 2 * edge), _INTEGRAL_NODES
    )
    variance, volumes = spectrum(k) * k**3, np.array(volume)
    (whole, slope), (held, _) = (
        sphere_rms(k, x, volumes) for x in (variance, variance * (k < edge))
    )
    return float(_MISSING_MARGIN * np.log(whole / held) / max(float(slope), np.finfo(float).eps))
