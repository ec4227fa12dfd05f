"""The first caustic: the time and place at which the least J reaches zero."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.timeline import VALUE
from pylpt_mpi._evolution import accuracy
from pylpt_mpi._evolution.clock import Clock, start_time
from pylpt_mpi._evolution.instant import Instant
from pylpt_mpi._evolution.validity import time_of_validity_at
from pylpt_mpi._fields.state import Fluid
from pylpt_mpi._lpt.jacobian import Dip, jacobian, least_between_points
from pylpt_mpi._lpt.series import FIELD, GRADIENT, Series

# The least J of the last state before a caustic that counts as valid.
_LAST_VALID_JACOBIAN = 0.05
#: A collapse along all three axes ends the series' validity before J changes sign.
COLLAPSED_JACOBIAN = 0.02

_COLLAPSING_JACOBIAN = 0.12  # at a top-hat's collapse, even the first order has less
_TOP_HAT_ERROR = 0.005  # of a time of validity
_PROBES = 4
_MOST_ITERATIONS = 30


@dataclass(frozen=True)
class Caustic:
    """Its scale factor, with that figure's error from the series, and its position in Mpc/h."""

    a: float
    a_error: float
    position: tuple[float, float, float]


class Volumes:
    """The least J of one series at any time. It remembers, since each time costs transforms.

    A series that `is_coarse` lacks the user's points, so its least J is sought between its own.
    """

    def __init__(self, series: Series, *, with_modes: bool, is_coarse: bool = False) -> None:
        self.series, self._with_modes, self._is_coarse = series, with_modes, is_coarse
        self._clock = Clock(start_time(series.start))
        self._least = {self._clock.a_start: 1.0}
        self._latest: Instant | None = None

    def at(self, a: float) -> Instant:
        """The series at `a`, with all that is known of it if that was the last time asked for."""
        if self._latest is None or self._latest.a != a:
            self._latest = Instant(self.series, a, with_density=self._with_modes)
        return self._latest

    def least(self, a: float) -> float:
        """Looks between the grid points whenever a dip there could come near zero. Collective."""
        if a not in self._least:
            least = self.at(a).jacobian.least
            could_cross = least < 2 * _LAST_VALID_JACOBIAN + self._deepest_dip(a)
            looks = least > -0.3 and (could_cross or self._is_coarse)
            self._least[a] = self._dip(a).jacobian if looks else least
        return self._least[a]

    def crossing(self, a_end: float, level: float = 0.0, precision: float = 1e-6) -> float | None:
        """The first time up to `a_end` at which the least J falls to `level`. Collective."""
        # Unlike the growing mode, a general flow can cross and come apart again.
        probes = _PROBES if isinstance(self.series.start, Fluid) and self._could_cross() else 1
        for probe in range(1, probes + 1):
            if self.least(self._clock.between(a_end, probe / probes)) <= level:
                fraction = _root(
                    lambda x: self.least(self._clock.between(a_end, x)) - level,
                    (probe - 1) / probes,
                    probe / probes,
                    precision,
                )
                return self._clock.between(a_end, fraction)
        return None

    def first_caustic(self, a_end: float, *, needs_crossing: bool) -> float | None:
        """When it forms, if that is by `a_end`. Collective.

        Towards a collapse from all sides the series converges slowly, and its zero comes late. But
        no element without vorticity outlasts its top-hat, whose time of validity is its collapse.
        Unless it `needs_crossing`, that is enough to show a caustic.
        """
        a_cross = self.crossing(a_end)
        a = a_end if a_cross is None else a_cross
        sure = self.series.dealias or not isinstance(self.series.start, Fluid)
        collapsed = _COLLAPSING_JACOBIAN if sure else COLLAPSED_JACOBIAN
        if (needs_crossing and a_cross is None) or self.least(a) > collapsed:
            return None
        a_collapse = time_of_validity_at(self.series.start, a, self._dip(a).label)
        if self._clock.fraction(a_collapse, a) < 1 + _TOP_HAT_ERROR:
            a_collapse = self._clock.earliest(a_collapse, a)
            if self.least(a_collapse) < collapsed:
                return a_collapse
        return a_cross

    def last_valid(self, a_caustic: float) -> float:
        """The latest time before a caustic at which the fields are worth writing. Collective."""
        level = _LAST_VALID_JACOBIAN + max(self.least(a_caustic), 0.0)
        return self.crossing(a_caustic, level, precision=1e-4) or self._clock.a_start

    def caustic(self, a: float, shift: Array) -> Caustic:
        """The caustic that forms at `a`, when the frame has moved by `shift`. Collective."""
        series, mesh = self.series, self.series.mesh
        dip, earlier = self._dip(a), self._clock.between(a, 0.95)
        a_error = abs(a - self._clock.between(a, 1 - _TOP_HAT_ERROR)) * (dip.jacobian > 1e-5)
        if len(series.orders) > 1 and series.orders[-1].fields:
            displacement = series.modes(a, orders=slice(-1))
            lower = least_between_points(mesh, displacement, jacobian(mesh, displacement))
            ratio = min(float(accuracy.at(series, accuracy.convergence_ratio(series), a)), 0.9)
            missing = abs(dip.jacobian - lower.jacobian) * ratio / (1 - ratio)
            fall = abs(self.least(earlier) - dip.jacobian) + 1e-12
            a_error = max(a_error, missing / fall * abs(a - earlier))
        x, y, z = map(float, (dip.position + shift) % mesh.size)
        return Caustic(a, a_error, (x, y, z))

    def _dip(self, a: float) -> Dip:
        instant = self.at(a)
        return least_between_points(self.series.mesh, instant.displacement, instant.jacobian)

    def _deepest_dip(self, a: float) -> float:
        """How far below its value at the grid points J could be, from the flow's wavelength."""
        first = self.series.orders[0]
        strain, size = (
            accuracy.at(self.series, first.size(VALUE, norm), a) for norm in (GRADIENT, FIELD)
        )
        rough = 0.6 if self.series.dealias else 0.0
        wavenumber = float(strain / size) if size > 0 else 0.0
        return max(rough, min(3 * (wavenumber * self.series.mesh.spacing) ** 2, 0.6))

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
