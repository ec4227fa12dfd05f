"""The cheapest compact kernel that interpolates given fields to a given accuracy.

Interpolation is a type-2 non-uniform FFT: divide the modes by the kernel's transform, go to a grid
that may be finer, and gather with the kernel. A library must assume a flat spectrum. Ours are
known, and fall steeply, so a narrower kernel or a coarser grid will often do.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import product, starmap

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fft.lengths import fast_length
from pylpt_mpi._interpolation import kernel_shapes
from pylpt_mpi._interpolation.kernel_shapes import OFFSETS

MAX_WIDTH = 16
OVERSAMPLINGS = (1.0, 1.125, 1.25, 1.4, 1.6, 2.0)

_ROUNDING = 1e-17  # which dividing by the kernel's transform magnifies
_STEPS = 4  # the interval between two oversamplings is tried in so many parts
# Beyond this oversampling the samples are most of a run's memory. They then count so many times
# their cost in time, since a wider kernel on a coarser grid is within a few percent as fast.
_LEAN_OVERSAMPLING, _PRICE_OF_MEMORY = 1.5, 3.3


@dataclass(frozen=True)
class Stencil:
    """A kernel `width` points wide, on a grid of `size` points a side.

    `polynomials` [power, tap] gives each tap's weight in the offset from -1 to 1, highest power
    first. `transform` is the kernel's, at frequencies from 0, and `noise` is the share of each
    frequency's power that comes back as error.
    """

    size: int
    width: int
    polynomials: Array
    transform: Array
    noise: Array

    def error(self, power: Array) -> float:
        """A bound on the rms error in a field that has this power by frequency."""
        return math.sqrt(self.noise @ power)

    def rounding_gain(self, power: Array) -> float:
        """How much of the samples' relative rounding is in the result, for such a field.

        The samples are the field over the kernel's transform, and the taps average their errors.
        """
        boost = (self.transform[0] / self.transform) ** 2
        taps = self.polynomials[-1] / self.transform[0]
        # The three axes are taken as alike and independent.
        return float((boost @ power / power.sum() * (taps @ taps)) ** 1.5)


def choose_stencil(
    power: Array, accuracy: float, max_oversampling: float = math.inf, points: float = 1.0
) -> Stencil:
    """The cheapest stencil whose rms error is within `accuracy`; or if none is, the best.

    `power` is the field's mean square in each frequency, from `resolution.power_by_frequency`. The
    stencil's grid is at most `max_oversampling` times as fine as the field's. It will be used at so
    many `points` for each of the field's own, which weighs a wider kernel against a finer grid.
    """
    grid = 2 * len(power)
    sizes = {
        grid if factor == 1 else fast_length(factor * grid)
        for factor in OVERSAMPLINGS
        if factor == 1 or factor <= max_oversampling
    }
    choices = sorted(
        product(sorted(sizes), range(4, MAX_WIDTH + 1)),
        key=lambda choice: _cost(choice[0] / grid, choice[1], points),
    )
    shape = cache(partial(_best_shape, power))
    for size, width in choices:
        # A width that fails on the finest grid need not be tried on the others.
        if all(shape(n, width).error(power) <= accuracy for n in (max(sizes), size)):
            # From one oversampling to the next is a third of the memory, so try sizes between.
            below = max([grid - 1, *(n for n in sizes if n < size)])
            between = sorted(
                {fast_length(below + (size - below) * n / _STEPS) for n in range(1, _STEPS)}
            )
            enough = (n for n in between if n < size and shape(n, width).error(power) <= accuracy)
            return shape(next(enough, size), width)
    return min(starmap(shape, choices), key=lambda stencil: stencil.error(power))


@lru_cache(maxsize=8)
def flat_stencil(size: int, width: int, grid: int) -> Stencil:
    """The best of this size and width for a flat spectrum on a `grid`, as that of points is."""
    return _best_shape(np.ones(grid // 2), size, width)


def cubic_spline(size: int, grid: int) -> Stencil:
    """The B-spline of four points, for the frequencies of a `grid`. Its slope is smooth too."""
    polynomials = np.zeros((4, MAX_WIDTH))
    polynomials[:, :4] = np.array(
        [(-1, 3, -3, 1), (3, -3, -3, 3), (-3, -15, 15, 3), (1, 23, 23, 1)]
    )
    waves = np.arange(grid // 2) / size
    return Stencil(size, 4, polynomials / 48, np.sinc(waves) ** 4, (waves / (1 - waves)) ** 8)


def _cost(oversampling: float, width: int, points: float) -> float:
    """Nanoseconds a cell, roughly: the transforms, fetching their samples, and the gathering."""
    fetched = width * oversampling**2 * min(points ** (1 / 3), oversampling)
    price = _PRICE_OF_MEMORY if oversampling > _LEAN_OVERSAMPLING else 1
    return 60 * price * oversampling**3 + 6 * fetched + points * width**3


def _best_shape(power: Array, size: int, width: int) -> Stencil:
    """The kernel of this width that has the least error for this power.

    A wave comes back with a gain that varies with the offset. The mean gain is the kernel's
    transform, and is divided out. The variation is the error.
    """
    fits, weights = kernel_shapes.candidates(width)
    phases = kernel_shapes.distances(width, OFFSETS)[..., None] * np.arange(len(power))
    gains = weights @ np.exp(2j * np.pi / size * phases)  # [offset, shape, frequency]
    # Offsets of t and 1 - t have conjugate gains.
    transforms = np.trapezoid(gains.real, OFFSETS, axis=0) / OFFSETS[-1]
    # Small displacements give all points one offset, which may be the worst, on all three axes.
    worst = np.abs(gains / transforms - 1).max(axis=0)
    boost = (transforms[:, :1] / transforms) ** 2
    noise = 5 * worst**2 + _ROUNDING**2 * boost.max(axis=1, keepdims=True) ** 2 * boost
    best = int(np.argmin(noise @ power))
    polynomials = np.zeros((fits.shape[1], MAX_WIDTH))
    polynomials[::-1, :width] = fits[best]
    return Stencil(size, width, polynomials, transforms[best], noise[best])
