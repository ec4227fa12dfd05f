"""The least Jacobian J = det(1 + ∇Ψ) of a series over the box, as a function of time.

J is an element's volume over its first, so the flow has a single stream while the least J > 0.
"""

from pylpt_mpi._control.roots import root
from pylpt_mpi._control.series.at_time import SeriesAtTime
from pylpt_mpi._control.series.measures import DISPLACEMENT, STRAIN
from pylpt_mpi._control.series.schedule import Schedule
from pylpt_mpi._control.series.sums import Sums
from pylpt_mpi._lpt.dips import NEAR_COLLAPSE
from pylpt_mpi._state.start import Fluid

# A general flow can cross and come apart again, so it is looked at so many times on the way.
_TIMES_PROBED = 4
# A rough time of crossing is enough here, since `first_crossing` refines it.
_CROSSING_PRECISION = 0.02
# How far J can dip between the points of an unsmoothed field.
_DEEPEST_DIP = 0.6


class MinJacobian:
    """Call it with a scale factor for the least J then. Its methods are collective.

    Each new time costs Fourier transforms, so it keeps every answer. It also searches between the
    grid points: near a caustic, and always on a coarser working grid, which lacks the user's
    points. A series that only feeds the particle mesh is spared that search.
    """

    def __init__(self, schedule: Schedule, sums: Sums) -> None:
        self._sums, self._series, self._clock = sums, sums.series, schedule.clock
        self._is_coarse = sums.series.box.grid < schedule.grid
        self._points_only = schedule.settings.feeds_mesh
        self._at_points = {self._clock.a_start: 1.0}
        self._anywhere = dict(self._at_points)
        #: The series at the last time asked for.
        self.latest = SeriesAtTime(sums, self._clock.a_start, schedule.settings.wants_grid)

    def at(self, a: float) -> SeriesAtTime:
        """The series at `a`, with all that is known of it if that was the last time asked for."""
        if self.latest.a != a:
            self.latest = SeriesAtTime(self._sums, a, self.latest.with_density)
        return self.latest

    def __call__(self, a: float) -> float:
        """The least J anywhere, or at the grid points if none between them could be near zero."""
        if a not in self._anywhere:
            least = self.at_points(a)
            could_cross = least < NEAR_COLLAPSE + self._deepest_dip(a)
            looks = least > 0 and (could_cross or self._is_coarse) and not self._points_only
            self._anywhere[a] = self.at(a).dips[0].value if looks else least
        return self._anywhere[a]

    def at_points(self, a: float) -> float:
        """The least J at the points of the series' own grid."""
        if a not in self._at_points:
            self._at_points[a] = self.at(a).jacobian.least
        return self._at_points[a]

    def crossing(self, a_end: float) -> float | None:
        """Roughly the first time up to `a_end` at which the least J falls to 0."""

        def above(fraction: float) -> float:
            return self.at_points(self._clock.between(a_end, fraction))

        is_general = isinstance(self._series.start, Fluid)
        probes = _TIMES_PROBED if is_general and self._could_cross() else 1
        for probe in range(1, probes + 1):
            if above(probe / probes) <= 0:
                span = (probe - 1) / probes, probe / probes
                return self._clock.between(a_end, root(above, *span, _CROSSING_PRECISION))
        return a_end if self(a_end) <= 0 else None

    def _deepest_dip(self, a: float) -> float:
        """How far below its value at the grid points J could be, from the flow's wavelength."""
        sizes = self._sums.at(a).size
        wavenumber = sizes[STRAIN] / sizes[DISPLACEMENT] if sizes[DISPLACEMENT] > 0 else 0.0
        curved = 3 * float(wavenumber * self._series.box.spacing) ** 2
        return _DEEPEST_DIP if self._series.dealias else min(curved, _DEEPEST_DIP)

    def _could_cross(self) -> bool:
        """No point's strain exceeds the rms by more than the root of the number of points."""
        return bool(self._series.envelope.max() * self._series.box.grid ** (3 / 2) > 1)
