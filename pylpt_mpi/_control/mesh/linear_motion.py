"""What linear theory says of how far matter moves, and so of what the ranks must exchange."""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from pylpt_mpi._arrays import Array

# Across the box. Shorter waves hardly move a cut.
_WAVES = 64


def expected_maximum(count: float) -> float:
    """Of so many standard normal numbers, by Blom's formula: Φ⁻¹((n - 3/8) / (n + 1/4))."""
    return NormalDist().inv_cdf((count - 3 / 8) / (count + 1 / 4))


def rms_displacement(power: Callable[[Array], Array], size: float, grid: int) -> float:
    """Along one axis, in Mpc/h: σ² = ∫ P dk / 6π², over the box's shells of k."""
    fundamental = 2 * math.pi / size
    total = float(power(fundamental * np.arange(1, grid // 2)).sum()) * fundamental
    return math.sqrt(total / (6 * math.pi**2))


def farthest_cuts(power: Callable[[Array], Array], size: float, ranks: tuple[int, int]) -> Array:
    """How far the edges of the domains move from those of the blocks, at most, in x and in y.

    A cut keeps the same mass behind it. So it moves by the displacement across it, averaged over
    it, less that at the box's face. For a cut through one of n slabs, in Mpc/h,

        σ² = 2 Σ P(k) ky² / k⁴ sinc²(π nx / n) / L³,    over the modes with kz = 0
    """
    x, y = np.ogrid[-_WAVES : _WAVES + 1, 1 : _WAVES + 1]  # each y stands for -y too
    k = 2 * math.pi / size * np.hypot(x, y)
    terms = 4 * power(k) * (y / np.hypot(x, y) / k) ** 2 / size**3
    rms = [math.sqrt(np.sum(terms * np.sinc(x / slabs) ** 2)) for slabs in (1, ranks[0])]
    cuts = ranks[0], math.prod(ranks) if ranks[1] > 1 else 1
    return np.multiply(rms, [*map(expected_maximum, cuts)])


def share_that_leaves(step: float, width: float) -> float:
    """Of the particles in a slab of this width, after Gaussian moves whose rms is `step`.

    ⟨min(|Δ| / w, 1)⟩ = √(2/π) (1 - exp(-t² / 2)) / t + erfc(t / √2),    t = w / σ
    """
    t = width / step
    return -math.sqrt(2 / math.pi) * math.expm1(-(t**2) / 2) / t + math.erfc(t / math.sqrt(2))
