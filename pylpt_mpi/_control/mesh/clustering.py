"""What linear theory says of a rank's particles: how many it holds, and how many leave it.

A block is (L / px) × (L / py) × L, in a box of side L. `power` is the linear P(k) at the time.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from pylpt_mpi._arrays import Array

Power = Callable[[Array], Array]

# Of a block's window, along each axis. Those beyond hold about 1% of its weight.
_LOBES = 8


def block_variance(power: Power, size: float, grid: int, ranks: tuple[int, int]) -> float:
    """The variance of the mean δ in a block, whose window leaves only the modes with kz = 0.

    σ² = Σ P(k) sinc²(π nx / px) sinc²(π ny / py) / L³,    k = 2π |n| / L
    """
    x, y = np.ix_(*(np.arange(min(_LOBES * parts, grid // 2)) for parts in ranks))
    # Each n > 0 stands for -n too.
    wx, wy = (np.sinc(n / p) ** 2 * np.where(n, 2, 1) for n, p in zip((x, y), ranks, strict=True))
    return float(np.sum(wx * wy * power(2 * math.pi / size * np.hypot(x, y))) / size**3)


def fullest_load(variance: float, ranks: int) -> float:
    """The particles of the fullest block over the mean, for a lognormal density of this variance.

    exp(s z - s² / 2),    s² = ln(1 + σ²),    z = `expected_maximum` × √(P / (P - 1))

    The last factor is there because the P blocks' contrasts add up to zero.
    """
    if ranks == 1:
        return 1.0
    s = math.sqrt(math.log1p(variance))
    return math.exp(s * expected_maximum(ranks) * math.sqrt(ranks / (ranks - 1)) - s**2 / 2)


def expected_maximum(count: float) -> float:
    """Of so many standard normal numbers, by Blom's formula: Φ⁻¹((n - 3/8) / (n + 1/4))."""
    return NormalDist().inv_cdf((count - 3 / 8) / (count + 1 / 4))


def rms_displacement(power: Power, size: float, grid: int) -> float:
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
