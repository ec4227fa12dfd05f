"""The error in a particle mesh's power: foreseen from the linear field, and then measured.

There are three sources. The force's cut slows the growth of each mode, and the lattice disturbs it:
both fall steeply with the spacing h. Haloes are left too wide and too cold, which falls only as h.
And a step must be short beside the orbits that the force resolves.

scripts/multistream_study.py measures the fitted numbers here, and the estimates' honesty.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.linear_bands import LinearBands

#: The coarse runs beside a run have about this share of its particles and mesh a side.
COARSE_SHARE = 1 / 2

# A force that is short by ε lowers the growth's exponent by 3ε/5, and the power's by twice that.
_GROWTH_RESPONSE = 6 / 5
# The cut's error falls as h⁴ only where it is small, and the lattice's no faster.
_LATTICE_ORDER = 3
# Sheets converge as h², which redshift space does not show if it looks along them. A flow counts as
# sheets or filaments below this roundness.
_SHEET_ORDER, _ROUND = 2, 0.8
# Fitted: the error of the real-space power, times √β, over the excess that cold haloes leave in
# redshift space. Wide haloes give a deficit, which by the virial theorem goes as that excess over
# β; and while they form, the lattice gives an error of the other sign, which goes as the excess.
_REAL_OVER_EXCESS = 0.075
# Fitted: that error over √β k² h and the collapsed length. It is at the high end, since
# in a small box a few haloes decide it.
_HALO_ERROR = 0.028
# Below this β, dark energy has frozen the flow, and redshift space no longer shows the haloes. All
# of the difference in real space is then taken to be theirs.
_LEAST_GRAVITY = 0.2
# Fitted: the excess falls a little more slowly than h.
_EXCESS_MARGIN = 1.3
# Fitted: orbits quicken faster than the spacing shrinks, so a coarse run's steps show too little.
_STEP_MARGIN = 1.5
# Fitted: see `band_error`. That error falls at least as k² below the Nyquist frequency.
_BAND_ERROR = 0.04
# A shell with less than this share of the strongest one's power holds only rounding.
_EMPTY_SHELL = 1e-8

# One-loop theory: modes far above k lower its power by this times k² σ², where σ² is the variance
# of their displacement along one axis.
_ONE_LOOP_RESPONSE = 61 / 105
# Fitted: modes that have collapsed respond less, by 1 + this × σ⁴, for the variance σ² up to them.
_COLLAPSE_DAMPING = 0.2
# Fitted: the most by which finer grids changed the power more than that says.
_RESPONSE_MARGIN = 1.7
_REACH, _NODES = 100.0, 400


@dataclass(frozen=True)
class PowerErrors:
    """Relative errors [real or redshift space, shell] by source, and the shells' width."""

    resolution: Array
    steps: Array
    series: Array
    fundamental: float

    @property
    def total(self) -> Array:
        return np.asarray(np.linalg.norm([self.resolution, self.steps, self.series], axis=0))

    def trusted_k(self, tolerance: float) -> dict[str, float]:
        """Where the first shell that fails begins, or else the Nyquist frequency."""
        holds = np.logical_and.accumulate(self.total <= tolerance, axis=1)
        shells = holds.sum(axis=1) + 0.5 + 0.5 * holds[:, -1]
        real, seen = (self.fundamental * shells).tolist()
        return {"delta": real, "redshift_space": seen}

    def worst(self, k_max: float) -> dict[str, float]:
        """In real space, in any shell up to the one that holds k_max."""
        shells = max(math.ceil(k_max / self.fundamental - 0.5), 1)
        names = ("resolution", "steps", "series", "total")
        return {name: float(getattr(self, name)[0, :shells].max()) for name in names}


def foreseen_error(
    k: float, spacing: float, bands: LinearBands, e_folds: float, gravity: float
) -> float:
    """What `measured_errors` will give at k, for a force cut at π / spacing and enough steps."""
    slowed = _GROWTH_RESPONSE * (k * spacing / math.pi) ** 4 * e_folds
    lattice = slowed * (COARSE_SHARE**-4 - 1) / (COARSE_SHARE**-_LATTICE_ORDER - 1)
    haloes = _HALO_ERROR * _root_of(gravity) * bands.collapsed_length * spacing * k**2
    return math.hypot(lattice, haloes)


def band_error(strain: float, *, dealias: bool) -> float:
    """The error in the power at the Nyquist frequency, from a hand-over at this rms strain.

    The series lacks its higher orders' modes beyond the grid, or has them as aliases.
    """
    return _BAND_ERROR * strain * (1 if dealias else 2)


def measured_errors(
    powers: list[Array],
    roundness: float,
    ratio: float,
    gravity: float,
    of_series: tuple[float, float],
    fundamental: float,
) -> PowerErrors:
    """From the `powers` [real or redshift space, shell] of a run and of two coarse runs.

    Those have `ratio` times its spacing, and the second has half of the steps. This is Richardson's
    extrapolation, term by term. The haloes' part is taken from redshift space, where it is ten
    times as large, and so cannot hide behind a lattice error of the other sign.
    `of_series` is the hand-over's relative error, and its `band_error`. `roundness` is the
    density's, as in `LinearBands`.
    """
    floor = _EMPTY_SHELL * powers[0].max(axis=1, keepdims=True) + np.finfo(float).tiny
    own, coarse, hasty = (np.log(x + floor) for x in powers)
    real, seen = coarse - own
    resolution = np.ones_like(own)  # if there is no coarser run, nothing is known
    if ratio > 1:
        order = _LATTICE_ORDER if roundness > _ROUND else _SHEET_ORDER
        order = order if gravity > _LEAST_GRAVITY else 1
        lattice = np.abs([real, seen]) / (ratio**order - 1)
        excess = _steadied(np.abs(seen - real)) / (ratio - 1)
        resolution = np.hypot(
            lattice,
            np.outer([_REAL_OVER_EXCESS / _root_of(gravity), _EXCESS_MARGIN], excess),
        )
    of_nyquist = np.arange(1, own.shape[1] + 1) / (own.shape[1] + 1)
    series = np.broadcast_to(np.hypot(of_series[0], of_series[1] * of_nyquist**2), own.shape)
    return PowerErrors(resolution, _STEP_MARGIN * np.abs(hasty - coarse), series, fundamental)


def _root_of(gravity: float) -> float:
    return math.sqrt(max(gravity, _LEAST_GRAVITY))


def _steadied(excess: Array) -> Array:
    """A missing dispersion σ² adds k² σ². A shell of few modes can hide that, but not three."""
    squared = np.arange(1, len(excess) + 1) ** 2
    dispersion = np.convolve(excess / squared, np.ones(3) / 3)[2:]
    return np.asarray(np.maximum(excess, squared * dispersion))


def missing_power(power: Callable[[Array], Array], size: float, grid: int, k: float) -> float:
    """The relative change at k that the modes beyond a grid would make, for this linear P(k).

        ΔP / P = (61/105) k² ∫ dq P(q) / (6π² (1 + c σ⁴(q)))

    over the q outside the grid's cube. That is taken as a sphere of the same volume. The result
    has a margin.
    """
    fundamental = 2 * math.pi / size
    edge = fundamental * (grid - 1) * (3 / (4 * math.pi)) ** (1 / 3)
    q = np.geomspace(fundamental, _REACH * edge, _NODES)
    q = np.sort(np.r_[q, edge])
    middle = np.sqrt(q[1:] * q[:-1])
    displacement = power(middle) * np.diff(q) / (2 * math.pi**2)
    within = np.cumsum(displacement * middle**2)
    felt = np.sum((displacement / 3 / (1 + _COLLAPSE_DAMPING * within**2))[middle > edge])
    return float(_RESPONSE_MARGIN * _ONE_LOOP_RESPONSE * k**2 * felt)
