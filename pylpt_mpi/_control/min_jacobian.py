"""The least Jacobian J = det(1 + ∇Ψ) of a series, as a function of time."""

from collections.abc import Callable

import numpy as np

from pylpt_mpi._control import accuracy
from pylpt_mpi._control.clock import Clock, start_time
from pylpt_mpi._control.series_at_time import SeriesAtTime
from pylpt_mpi._cosmology.timeline import VALUE
from pylpt_mpi._fields.state import Fluid
from pylpt_mpi._lpt.jacobian import Dip, least_between_points
from pylpt_mpi._lpt.series import FIELD, GRADIENT, Series

#: The least J of the last state before a caustic that counts as valid.
LAST_VALID_JACOBIAN = 0.05
#: A collapse along all three axes ends the series' validity before J changes sign.
COLLAPSED_JACOBIAN = 0.02

_PROBES = 4
_MOST_ITERATIONS = 30


class MinJacobian:
    """It remembers, since each time costs transforms. Its methods are collective.

    A series that `is_coarse` lacks the user's points, so its least J is sought between its own.
    One that is looked at `points_only` may have crossed between them.
    """

    def __init__(
        self,
        series: Series,
        *,
        with_modes: bool = False,
        is_coarse: bool = False,
        points_only: bool = False,
    ) -> None:
        self.series, self._is_coarse, self._points_only = series, is_coarse, points_only
        self.clock = Clock(start_time(series.start))
        self._least = {self.clock.a_start: 1.0}
        self._latest = SeriesAtTime(series, self.clock.a_start, with_density=with_modes)

    def at(self, a: float) -> SeriesAtTime:
        """The series at `a`, with all that is known of it if that was the last time asked for."""
        if self._latest.a != a:
            self._latest = SeriesAtTime(self.series, a, with_density=self._latest.with_density)
        return self._latest

    def __call__(self, a: float) -> float:
        """Looks between the grid points whenever a dip there could come near zero."""
        if a not in self._least:
            least = self.at(a).jacobian.least
            could_cross = least < 2 * LAST_VALID_JACOBIAN + self._deepest_dip(a)
            looks = least > -0.3 and (could_cross or self._is_coarse) and not self._points_only
            self._least[a] = self.dip(a).jacobian if looks else least
        return self._least[a]

    def crossing(self, a_end: float, level: float = 0.0, precision: float = 1e-6) -> float | None:
        """The first time up to `a_end` at which the least J falls to `level`."""
        # Unlike the growing mode, a general flow can cross and come apart again.
        probes = _PROBES if isinstance(self.series.start, Fluid) and self._could_cross() else 1
        for probe in range(1, probes + 1):
            if self(self.clock.between(a_end, probe / probes)) <= level:
                fraction = _root(
                    lambda x: self(self.clock.between(a_end, x)) - level,
                    (probe - 1) / probes,
                    probe / probes,
                    precision,
                )
                return self.clock.between(a_end, fraction)
        return None

    def dip(self, a: float) -> Dip:
        then = self.at(a)
        return least_between_points(self.series.mesh, then.displacement, then.jacobian)

    def _deepest_dip(self, a: float) -> float:
        """How far below its value at the grid points J could be, from the flow's wavelength."""
        first = self.series.orders[0]
        strain, size = (
            accuracy.at(self.series, first.size(VALUE, norm), a) for norm in (GRADIENT, FIELD)
        )
        unsmoothed = 0.6 if self.series.dealias else 0.0
        wavenumber = float(strain / size) if size > 0 else 0.0
        return max(unsmoothed, min(3 * (wavenumber * self.series.mesh.spacing) ** 2, 0.6))

    def _could_cross(self) -> bool:
        """No point's strain exceeds the rms by more than the root of the number of points."""
        strain = accuracy.sizes(self.series)[accuracy.STRAIN].sum(axis=0).max()
        return bool(strain * self.series.mesh.grid**1.5 > 1)


def _root(function: Callable[[float], float], low: float, high: float, precision: float) -> float:
    """Regula falsi, Illinois's way, for a function that is positive at `low` and not at `high`.

    SciPy's solvers cost more to import than a small run takes.
    """
    above, below, side = function(low), function(high), 0
    guess = high
    for _ in range(_MOST_ITERATIONS):
        # A series that diverges is far from linear: stay well inside the bracket.
        weight = above / (above - below) if np.isfinite(below) and below > -3 else 0.5
        guess = low + (high - low) * weight
        value = function(guess)
        if abs(value) < precision or high - low < precision * high:
            break
        if value > 0:
            low, above, below, side = guess, value, below / (2 if side > 0 else 1), 1
        else:
            high, below, above, side = guess, value, above / (2 if side < 0 else 1), -1
    return guess
