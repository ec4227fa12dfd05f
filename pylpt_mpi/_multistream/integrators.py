"""Steps in time that know perturbation theory, so that a few of them are enough.

Both are a drift, a kick and a drift, in a linear growth factor D. With w = dx/dD and
div g = -δ:

    x += w ΔD/2        w = α w + (1 - α) g / D_mid        x += w ΔD/2

This makes linear growth exact for any α. For the growing mode, α makes the second order exact too.
For a general flow it makes the step symplectic: a leapfrog, as in FastPM (Feng et al. 2016).
"""

from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology, velocity_unit
from pylpt_mpi._cosmology.growth import early_timeline, growth_history, solve_growing
from pylpt_mpi._cosmology.timeline import FORCE, VALUE, Timeline

# f ≈ Ωcb(a)^0.55 (Linder 2005). Any growing solution would do; this is near the growing mode.
_GROWTH_INDEX = 0.55
_BISECTIONS = 52


@dataclass(frozen=True)
class Coefficients:
    """x += first_drift u;  u = memory u + kick g;  x += last_drift u + mean_flow_lag ⟨u⟩.

    u is dx/d ln a. ⟨u⟩ is that of the centre of mass before the step, which so moves exactly.
    """

    first_drift: float
    memory: float
    kick: float
    last_drift: float
    mean_flow_lag: float


class Integrator:
    """For the times from `a_start` to `a_end`, of a flow that `is_growing_mode` or not."""

    def __init__(
        self, cosmology: Cosmology, a_start: float, a_end: float, *, is_growing_mode: bool
    ) -> None:
        self._cosmology, self._span = cosmology, (a_start, a_end)
        self._second_order: Array | None = None
        if is_growing_mode:
            self._timeline = timeline = early_timeline(cosmology, a_end)
            self._growth = growth_history(timeline)
            source = -timeline.gravity * self._growth[VALUE] ** 2
            self._second_order = solve_growing(timeline, source, 2, longitudinal=True)
        else:
            self._timeline = timeline = Timeline(cosmology, a_start, a_end)
            rate = (timeline.gravity[0] / 1.5) ** _GROWTH_INDEX
            self._growth = timeline.solve(0 * timeline.a, longitudinal=True, value=1.0, rate=rate)

    def times(self, steps: int) -> list[float]:
        """Where the steps begin and end: evenly in D, or in ln a for a general flow.

        That has decaying parts, which set its pace at first.
        """
        if self._second_order is None:
            inner = np.geomspace(self._span[0], self._span[1], steps + 1)[1:-1]
        else:
            first, last = self._at(self._growth, self._span)[VALUE]
            wanted = np.linspace(first, last, steps + 1)[1:-1]
            inner, factor = np.full(steps - 1, self._span[0]), self._span[1] / self._span[0]
            for _ in range(_BISECTIONS):
                factor **= 0.5
                inner[self._at(self._growth, inner * factor)[VALUE] < wanted] *= factor
        return [self._span[0], *inner.tolist(), self._span[1]]

    def growth(self, times: tuple[float, ...]) -> Array:
        """D at these times, up to a factor. It exists even where there is no growing mode."""
        return np.asarray(self._at(self._growth, times)[VALUE])

    def coefficients(self, a_from: float, a_to: float) -> Coefficients:
        (d0, d1), (rate0, rate1) = self._at(self._growth, (a_from, a_to))
        half, middle = (d1 - d0) / 2, (d0 + d1) / 2
        first, last = half / rate0, half / rate1
        if self._second_order is None:
            memory, coasting = self._symplectic(a_from, a_to)
            lag = coasting - first - memory * last
        else:
            # BullFrog (Rampf, List & Hahn 2024) is exact to second order too. E ≈ -3/7 D².
            (e0, _), (slope0, slope1) = self._at(self._second_order, (a_from, a_to))
            force = (e0 + slope0 / rate0 * half) / middle - middle
            memory = (slope1 - force * rate1) / (slope0 - force * rate0)
            lag = 0.0  # the growing mode has no mean flow
        return Coefficients(first, memory, (rate1 - memory * rate0) / middle, last, lag)

    def _symplectic(self, a_from: float, a_to: float) -> tuple[float, float]:
        """With no force, a²H u is constant: what is left of u, and how far a unit u has gone."""
        timeline = Timeline(self._cosmology, a_from, a_to)
        coasting = timeline.solve(0 * timeline.a, longitudinal=False, rate=1.0)[VALUE, -1]
        before, after = (a * velocity_unit(self._cosmology, a) for a in (a_from, a_to))
        return before / after, float(coasting)

    def _at(self, history: Array, a: Array | tuple[float, ...]) -> Array:
        return self._timeline.at(history[:FORCE], a)
