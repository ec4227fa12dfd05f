"""The growing mode in time: linear growth, and how each higher order leaves a → 0.

With s = ln a and 𝒯 = d²/ds² + γ d/ds, the growth factor solves (𝒯 - β) D = 0. Each higher order
solves that equation with a source. All start so early that no decaying part is left.
"""

from functools import lru_cache

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import (
    Cosmology,
    clustering_matter,
    early_growth_rate,
    early_radiation,
    early_start,
)
from pylpt_mpi._cosmology.timeline import RATE, VALUE, Timeline


def early_timeline(cosmology: Cosmology, a_end: float) -> Timeline:
    """A timeline that starts so early that its start leaves no trace at `a_end`."""
    return Timeline(cosmology, early_start(cosmology, a_end), a_end)


def growth_history(timeline: Timeline) -> Array:
    """D, dD/ds and 𝒯D at the timeline's nodes, as (3, nodes), with D(1) = 1."""
    cosmology, a_end = timeline.cosmology, max(timeline.a_end, 1.0)
    today, history = _growth_until(
        cosmology, min(early_start(cosmology, a_end), timeline.a_start), a_end
    )
    return np.asarray(today.at(history, timeline.a) / today.at(history[VALUE], 1.0))


@lru_cache(maxsize=8)
def _growth_until(cosmology: Cosmology, a_start: float, a_end: float) -> tuple[Timeline, Array]:
    timeline, rate = Timeline(cosmology, a_start, a_end), early_growth_rate(cosmology, a_start)
    return timeline, timeline.solve(0 * timeline.a, longitudinal=True, value=1.0, rate=rate)


@lru_cache(maxsize=64)
def linear_growth(cosmology: Cosmology, a: float) -> tuple[float, float]:
    """The growth factor D, with D(1) = 1, and the growth rate f = d ln D / d ln a."""
    history = growth_history(early_timeline(cosmology, a))[:, -1]
    return float(history[VALUE]), float(history[RATE] / history[VALUE])


def solve_growing(timeline: Timeline, source: Array, order: int, *, longitudinal: bool) -> Array:
    """As `Timeline.solve`, on an early timeline, for the solution that has no transient.

    At the start the source is a power of a, and so is that solution.
    """
    cosmology, a = timeline.cosmology, timeline.a_start
    is_radiation_era = early_radiation(cosmology) > clustering_matter(cosmology) * a
    power = 1.0 if is_radiation_era else order * early_growth_rate(cosmology, a)
    response = power * (power + timeline.drag[0]) - longitudinal * timeline.gravity[0]
    value = source[..., 0] / response
    return timeline.solve(source, longitudinal=longitudinal, value=value, rate=power * value)
