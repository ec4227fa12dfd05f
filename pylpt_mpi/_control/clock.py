"""Compare and divide times, in a run that may go forward or backward."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._state.start import Fluid, InitialFields

#: The only output may be the start itself, but a timeline needs a length: this factor in a.
SHORTEST_TIMELINE = 1.001


def start_time(start: InitialFields) -> float:
    """The scale factor of a start. The growing mode starts at a = 0."""
    return start.a if isinstance(start, Fluid) else 0.0


@dataclass(frozen=True)
class Clock:
    """Measures the time since `a_start` as |ln(a / a_start)|, or as a itself if `a_start` is 0.

    In a backward run a later time has a smaller a. So compare times with these methods, not with
    `<`.
    """

    a_start: float

    def elapsed(self, a: ArrayLike) -> Array:
        a = np.asarray(a, float)
        return np.asarray(np.abs(np.log(a / self.a_start))) if self.a_start else a

    def between(self, a_end: float, fraction: float) -> float:
        """The scale factor at this fraction of the time from the start to `a_end`."""
        if fraction == 1 or not self.a_start:
            return a_end * fraction
        return float(self.a_start * (a_end / self.a_start) ** fraction)

    def grown(self, a: float, factor: float) -> float:
        """The soonest that the flow at `a` can be this many times as strong.

        A velocity carries it in proportion to the time, and gravity in proportion to a.
        """
        by_gravity = a * factor if a >= self.a_start else a / factor
        return self.earliest(self.between(a, factor), by_gravity)

    def fraction(self, a: float, a_end: float) -> float:
        """The time to `a` over the time to `a_end`: the inverse of `between`."""
        return 1.0 if a_end in (a, self.a_start) else float(self.elapsed(a) / self.elapsed(a_end))

    def earliest(self, *times: float) -> float:
        return min(times, key=lambda a: float(self.elapsed(a)))

    def latest(self, *times: float) -> float:
        return max(times, key=lambda a: float(self.elapsed(a)))

    def is_before(self, a: float, other: float) -> bool:
        return bool(self.elapsed(a) < self.elapsed(other))
