"""Choose how accurately a series is interpolated, and count the error that this makes.

The regrid and the particles need the fields between the grid points. The cost of that rises with
the accuracy, so the stencil is the cheapest that the fields' own spectra allow.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.series.at_time import SeriesAtTime
from pylpt_mpi._control.series.measures import STRAIN, STRAIN_RATE, TINY, VELOCITY
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.resolution import curvature, unresolved
from pylpt_mpi._interpolation.stencil import OVERSAMPLINGS, Stencil, choose_stencil

# Interpolating far better than the grid resolves gains nothing: this share of its error will do.
_SHARE_OF_THE_GRIDS_ERROR = 0.2
# With a coarser relative accuracy Newton's method may fail, and a finer one is below rounding.
_COARSEST_ACCURACY, _FINEST_ACCURACY = 1e-4, 1e-15
# Newton's method may stop after a step of this many cells at most, and never needs a shorter one.
_LONGEST_LAST_STEP, _SHORTEST_LAST_STEP = 0.03, 1e-9
# The error of J at its worst point, over the rms.
_WORST_ERROR_OVER_RMS = 300
#: The finest grid for a glass's samples in single precision. Finer ones cost more than they save.
SINGLE_OVERSAMPLING = 1.6


class InterpolationErrors:
    """The error budget for interpolating a `series` to a `grid`. Its methods are collective.

    `allowed` [measure] is the rms error that interpolation may make in J, ∇u, u and Ψ, and `made`
    is what it has made so far. Where the grid's own error is greater, so is the allowance, in
    proportion to `share`. Memory allows a finer grid of at most this `oversampling`.
    """

    def __init__(
        self, series: SeriesAtTime, grid: int, allowed: Array, oversampling: float, share: float
    ) -> None:
        self.series, self._box, self._grid = series, series.series.box, grid
        self._oversampling, self._share = oversampling, share * _SHARE_OF_THE_GRIDS_ERROR
        # An interpolation's error is noise on the scale of the grid.
        self._noise_wavenumber = math.pi / 2 / self._box.spacing
        allowed[VELOCITY] = min(allowed[VELOCITY], allowed[STRAIN_RATE] / self._noise_wavenumber)
        self._allowed, self.made = allowed, np.zeros_like(allowed)

    def stencil(self, *, density: bool) -> Stencil:
        """The cheapest that is accurate enough for Ψ and u, and if asked for the density.

        Its error counts as made.
        """
        world, powers = self._box.world, self.series.powers(density=density)
        with world.stopwatch.timing("regrid"):
            found = world.on_root(lambda: self._cheapest(powers, self._grid))
        self._add({m: found.error(power) for m, power in powers.items()})
        return found

    def stencil_of_like_flow(self, size: float, working_grid: int, grid: int) -> Stencil:
        """The density's stencil for a flow with the same spectra, in another box and grids."""
        ratio, powers = self._box.size / size, {}
        waves = ratio * np.arange(working_grid // 2)
        for measure, power in self.series.powers(density=True).items():
            logarithm = np.interp(waves, range(len(power)), np.log(power + TINY**2), right=-np.inf)
            powers[measure] = ratio * np.exp(logarithm)
        return self._box.world.on_root(lambda: self._cheapest(powers, grid))

    def close_enough(self) -> float:
        """The length of a Newton step after which the regrid may stop, in Mpc/h.

        A last step dX is not checked, and leaves an error of half the field's curvature × dX².
        """
        limits = [
            math.sqrt(2 * self._aim(measure, power) / (curvature(self._box, power) + TINY))
            for measure, power in self.series.powers(density=True).items()
        ]
        cell = self._box.spacing
        return max(min(*limits, _LONGEST_LAST_STEP * cell), _SHORTEST_LAST_STEP * cell)

    def least_trusted_jacobian(self) -> float:
        """The least interpolated J that stands clear of its own error.

        J is a triple product, so in an unsmoothed field its error could exceed J itself.
        """
        return _WORST_ERROR_OVER_RMS * unresolved(self.series.powers(density=True)[STRAIN])

    def add_newton_error(self, last_step: float) -> None:
        """Count the error that an unchecked last Newton step of this length leaves."""
        powers = self.series.powers(density=True)
        self._add({m: curvature(self._box, p) * last_step**2 / 2 for m, p in powers.items()})

    def _cheapest(self, powers: dict[int, Array], grid: int) -> Stencil:
        relative = np.max([power / self._aim(m, power) ** 2 for m, power in powers.items()], axis=0)
        points = (grid / (2 * len(relative))) ** 3
        return choose_stencil(relative, 1.0, self._oversampling, points)

    def _aim(self, measure: int, power: Array) -> float:
        """The rms error to allow in a field."""
        rms = math.sqrt(power.sum())
        aim = max(self._allowed[measure], self._share * unresolved(power))
        # J itself is about 1, however small J - 1 is.
        coarsest = _COARSEST_ACCURACY * (1.0 if measure == STRAIN else rms)
        return max(min(aim, coarsest), _FINEST_ACCURACY * rms, TINY)

    def _add(self, errors: dict[int, float]) -> None:
        for measure, error in errors.items():
            self.made[measure] = math.hypot(self.made[measure], error)
        self.made[STRAIN_RATE] = self.made[VELOCITY] * self._noise_wavenumber


def stencil_for(
    box: PeriodicBox, powers: Sequence[Array], accuracy: float, points: int, *, is_single: bool
) -> tuple[Stencil, float, bool]:
    """A stencil that interpolates fields with these `powers` to so many `points`. Collective.

    It is on the coarsest grid that reaches the `accuracy`, since that grid is most of the memory.
    If the field `is_single`, a finer grid may hold its samples in single precision too, which is
    several times faster. With the stencil come its worst relative error, and whether they may.
    """
    relative = np.max([power / (power.sum() + TINY) for power in powers], axis=0)

    def choose() -> tuple[Stencil, bool]:
        cheapest = partial(choose_stencil, relative, accuracy, points=points / box.grid**3)
        if is_single and relative.any():
            found = cheapest(SINGLE_OVERSAMPLING)
            if found.error(relative) <= accuracy and found.rounding_gain(relative) <= 1:
                return found, True
        for oversampling in OVERSAMPLINGS:
            if (found := cheapest(oversampling)).error(relative) <= accuracy:
                break
        return found, False

    stencil, in_single = box.world.on_root(choose)
    return stencil, stencil.error(relative), in_single
