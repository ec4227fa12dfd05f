"""What linear theory says of how far matter moves, and so of what the ranks must exchange."""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from pylpt_mpi._arrays import Array


def expected_maximum(count: float) -> float:
    """Of so many standard normal numbers, by Blom's formula: Φ⁻¹((n - 3/8) / (n + 1/4))."""
    return NormalDist().inv_cdf((count - 3 / 8) / (count + 1 / 4))


def rms_displacement(power: Callable[[Array], Array], size: float, grid: int) -> float:
    """Along one axis, in Mpc/h: σ² = ∫ P dk / 6π², over the box's shells of k."""
    fundamental = 2 * math.pi / size
    total = float(power(fundamental * np.arange(1, grid // 2)).sum()) * fundamental
    return math.sqrt(total / (6 * math.pi**2))


def share_that_leaves(step: float, width: float) -> float:
    """Of the particles in a slab of this width, after Gaussian moves whose rms is `step`.

    ⟨min(|Δ| / w, 1)⟩ = √(2/π) (1 - exp(-t² / 2)) / t + erfc(t / √2),    t = w / σ
    """
    t = width / step
    return -math.sqrt(2 / math.pi) * math.expm1(-(t**2) / 2) / t + math.erfc(t / math.sqrt(2))
