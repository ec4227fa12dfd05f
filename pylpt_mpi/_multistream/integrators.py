"""Steps in time that know perturbation theory, so that a few of them are enough.

Each is a drift, a kick and a drift, in a linear growth factor D. With w = dx/dD and div g = -δ:

    x += w ΔD/2        w = α w + (1 - α) g / D_mid        x += w ΔD/2

This makes linear growth exact for any α. An integrator is a choice of α, and of the steps' times.
It knows no force: `_multistream.substeps.stepped` takes its steps, with their sum.
"""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology, velocity_unit
from pylpt_mpi._cosmology.growth import early_timeline, growth_history, solve_growing
from pylpt_mpi._cosmology.timeline import FORCE, VALUE, Timeline
from pylpt_mpi._multistream.substeps import Coefficients, Span

# f ≈ Ωcb(a)^0.55 (Linder 2005). Any growing solution would do; this is near the growing mode.
_GROWTH_INDEX = 0.55
_BISECTIONS, _POINTS_TO_MIDDLE = 52, 33


class Integrator(ABC):
    """For the times from `a_start` to `a_end`, over which D has this `growth` on a `timeline`."""

    def __init__(self, a_start: float, a_end: float, timeline: Timeline, growth: Array) -> None:
        self._span, self._timeline, self._growth = (a_start, a_end), timeline, growth
        self._cosmology = timeline.cosmology

    @abstractmethod
    def times(self, steps: int) -> list[float]:
        """Where so many steps begin and end."""

    @abstractmethod
    def _memory(self, a_from: float, a_to: float) -> tuple[float, float | None]:
        """A step's `memory`; and if there may be a mean flow, how far a unit u would coast."""

    def growth(self, times: tuple[float, ...]) -> Array:
        """D at these times, up to a factor. It exists even where there is no growing mode."""
        return np.asarray(self._at(self._growth, times)[VALUE])

    def coefficients(self, a_from: float, a_to: float) -> Coefficients:
        (d0, d1), (rate0, rate1) = self._at(self._growth, (a_from, a_to)).tolist()
        memory, coasting = self._memory(a_from, a_to)
        first, last = (d1 - d0) / 2 / rate0, (d1 - d0) / 2 / rate1
        lag = 0.0 if coasting is None else coasting - first - memory * last
        return Coefficients(first, memory, (rate1 - memory * rate0) / ((d0 + d1) / 2), last, lag)

    def span(self, a_from: float, a_to: float, angle: float) -> Span:
        """One step. Its kick comes when D is halfway, which a straight line finds well enough."""
        a = np.geomspace(a_from, a_to, _POINTS_TO_MIDDLE)
        growth = self._at(self._growth, a)[VALUE]
        middle = float(np.interp((growth[0] + growth[-1]) / 2, growth, a))
        return Span(self._cosmology, (a_from, middle, a_to), self.coefficients(a_from, a_to), angle)

    def _at(self, history: Array, a: Array | tuple[float, ...]) -> Array:
        return self._timeline.at(history[:FORCE], a)


@lru_cache(maxsize=4)
def integrator_for(
    cosmology: Cosmology, a_start: float, a_end: float, is_growing_mode: bool
) -> Integrator:
    return (BullFrog if is_growing_mode else Leapfrog)(cosmology, a_start, a_end)


class BullFrog(Integrator):
    """For the growing mode: α makes the second order exact too (Rampf, List & Hahn 2024).

    Its steps are even in D.
    """

    def __init__(self, cosmology: Cosmology, a_start: float, a_end: float) -> None:
        timeline = early_timeline(cosmology, a_end)
        super().__init__(a_start, a_end, timeline, growth_history(timeline))
        source = -timeline.gravity * self._growth[VALUE] ** 2
        self._second_order = solve_growing(timeline, source, 2, longitudinal=True)  # about -3/7 D²

    def times(self, steps: int) -> list[float]:
        first, last = self.growth(self._span)
        wanted = np.linspace(first, last, steps + 1)[1:-1]
        inner, factor = np.full(steps - 1, self._span[0]), self._span[1] / self._span[0]
        for _ in range(_BISECTIONS):
            factor **= 0.5
            inner[self._at(self._growth, inner * factor)[VALUE] < wanted] *= factor
        return [self._span[0], *inner.tolist(), self._span[1]]

    def _memory(self, a_from: float, a_to: float) -> tuple[float, None]:
        (d0, d1), (rate0, rate1) = self._at(self._growth, (a_from, a_to))
        (e0, _), (slope0, slope1) = self._at(self._second_order, (a_from, a_to))
        half, middle = (d1 - d0) / 2, (d0 + d1) / 2
        force = (e0 + slope0 / rate0 * half) / middle - middle
        return float((slope1 - force * rate1) / (slope0 - force * rate0)), None


class Leapfrog(Integrator):
    """For any flow: α makes the step symplectic, as in FastPM (Feng et al. 2016).

    Its steps are even in ln a, since such a flow has decaying parts, which set its pace at first.
    """

    def __init__(self, cosmology: Cosmology, a_start: float, a_end: float) -> None:
        timeline = Timeline(cosmology, a_start, a_end)
        rate = (timeline.gravity[0] / 1.5) ** _GROWTH_INDEX
        growth = timeline.solve(0 * timeline.a, longitudinal=True, value=1.0, rate=rate)
        super().__init__(a_start, a_end, timeline, growth)

    def times(self, steps: int) -> list[float]:
        return [self._span[0], *np.geomspace(*self._span, steps + 1)[1:-1].tolist(), self._span[1]]

    def _memory(self, a_from: float, a_to: float) -> tuple[float, float]:
        """With no force, a²H u is constant."""
        timeline = Timeline(self._cosmology, a_from, a_to)
        coasting = timeline.solve(0 * timeline.a, longitudinal=False, rate=1.0)[VALUE, -1]
        before, after = (a * velocity_unit(self._cosmology, a) for a in (a_from, a_to))
        return float(before / after), float(coasting)
