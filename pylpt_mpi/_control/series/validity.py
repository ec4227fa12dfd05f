"""The time of validity T(δ, δ_v), after which a top-hat's series diverges.

Nadkarni-Ghosh & Chernoff (2013, section 2.9) treat each point as a top-hat, and take the least T.
A top-hat's radius obeys 𝒯y = -β ((1 + εδ) / y² - y) / 3, from y = 1 and y' = ε δ_v. T is when the
radius of convergence of y's series in ε falls to 1. Here δ_v = div u / 3.

An automatic step of a fixed order aims to end before T. With an automatic order, T only bounds the
series' timeline.
"""

import math
from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.series.measures import TINY
from pylpt_mpi._cosmology.background import Cosmology, velocity_unit, while_expanding
from pylpt_mpi._cosmology.growth import early_timeline, growth_history, solve_growing
from pylpt_mpi._cosmology.timeline import PANEL_NODES, VALUE, Timeline
from pylpt_mpi._fields.calculus import divergence
from pylpt_mpi._state.start import Fluid, InitialFields

# T is sought up to this factor in a beyond the last output; often there is none.
_SEARCH_FACTOR = 10.0
# A step of fixed order ends when each order of a top-hat is this much of the one before.
_SAFE_TOP_HAT_RATIO = 0.8
# A top-hat is expanded to so many orders.
_ORDERS = 24
# Its ratio is that of the largest of the last few orders to the largest of as few, some way back.
_ORDERS_COMPARED, _ORDERS_BACK = 6, 10
# Only the strongest top-hat in each of so many directions of the (δ, δ_v) plane is expanded.
_DIRECTIONS = 32
# A timeline that can follow the highest order has panels this wide in ln a, and so many at least.
_PANEL_WIDTH, _LEAST_PANELS = 0.25, 16
# Before this node, a polynomial cannot follow the 24th power of time.
_FIRST_TRUSTED_NODE = 4 * PANEL_NODES
# A source is capped here, short of overflow.
_LARGEST_SOURCE = 1e250
# A timeline this short in ln a is not halved again.
_SHORTEST_SEARCH = 1e-9


@dataclass(frozen=True)
class Validity:
    """`a_valid` is T, and `a_safe` is when successive orders still fall by a fifth.

    `densest` is the greatest 1 + δ at the start, and `crest` its strongest top-hat over their rms.
    """

    a_valid: float
    a_safe: float
    densest: float = 1.0
    crest: float = 1.0


def time_of_validity(start: InitialFields, a_last: float) -> Validity:
    """The least T of any grid point, for a run that heads for `a_last`. Collective."""
    box, world = start.box, start.box.world
    delta = box.inverse(start.delta, dtype=start.delta.real.dtype)
    lowest, highest = float(world.min(delta.min())), float(world.max(delta.max()))
    if not isinstance(start, Fluid):
        amplitude = max(highest, -lowest)
        limits = world.on_root(lambda: _growing_limits(start.cosmology, amplitude, a_last))
        return Validity(*limits, crest=amplitude / (box.rms(delta) + TINY))
    unit = 3 * velocity_unit(start.cosmology, start.a)
    delta_v = box.inverse(divergence(box, start.velocity)) / unit
    extremes = world.max(_extremes(delta, delta_v))
    crest = float(extremes.max()) / (math.hypot(box.rms(delta), box.rms(delta_v)) + TINY)
    angles = np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    top_hats = extremes * np.cos(angles), extremes * np.sin(angles)
    limits = world.on_root(lambda: top_hat_limits(start.cosmology, start.a, a_last, *top_hats))
    return Validity(*limits, densest=1 + highest, crest=crest)


def top_hat_limits(
    cosmology: Cosmology, a_start: float, a_last: float, delta: Array, delta_v: Array
) -> tuple[float, float]:
    """The earliest `a_valid` and `a_safe` of top-hats that have these δ and δ_v at `a_start`."""
    a_far = _search_end(cosmology, a_last) if a_last >= a_start else a_last / _SEARCH_FACTOR
    while True:
        timeline = _fine_timeline(cosmology, a_start, a_far)
        source = -np.outer(delta, timeline.gravity) / 3
        linear = timeline.solve(source, longitudinal=True, rate=delta_v)[:, VALUE]
        ratios = _ratios(top_hat_series(timeline, linear, delta, growing=False))
        is_resolved = ratios[_FIRST_TRUSTED_NODE] < _SAFE_TOP_HAT_RATIO
        if is_resolved or abs(math.log(a_far / a_start)) < _SHORTEST_SEARCH:
            return _limits(timeline, ratios)
        a_far = a_start * (a_far / a_start) ** (1 / 2)
        # Look again on a shorter timeline, but never end it before T.
        if ratios[len(ratios) // 2] < 1:
            return _limits(timeline, ratios)


def top_hat_series(timeline: Timeline, linear: Array, delta: Array, *, growing: bool) -> Array:
    """The series of a top-hat's radius y, as [order, top-hat, node], from order 0.

    `linear` is its first order, and `delta` its δ at the start. In the `growing` mode no order has
    a decaying part.
    """
    y = np.zeros((_ORDERS + 1, *linear.shape))
    inverse_square = np.zeros_like(y)
    y[0], y[1], inverse_square[0], inverse_square[1] = 1, linear, 1, -2 * linear
    with np.errstate(over="ignore", invalid="ignore"):
        for n in range(2, _ORDERS + 1):
            weights = -1 - np.arange(1, n) / n
            known = np.einsum("k,kij,kij->ij", weights, y[1:n], inverse_square[n - 1 : 0 : -1])
            source = -timeline.gravity / 3 * (known + delta[:, None] * inverse_square[n - 1])
            # An overflow at a late time must not reach the early ones.
            source = np.fmin(np.fmax(source, -_LARGEST_SOURCE), _LARGEST_SOURCE)
            if growing:
                y[n] = solve_growing(timeline, source, n, longitudinal=True)[:, VALUE]
            else:
                y[n] = timeline.solve(source, longitudinal=True)[:, VALUE]
            inverse_square[n] = known - 2 * y[n]
    return y


def _growing_limits(cosmology: Cosmology, amplitude: float, a_last: float) -> tuple[float, float]:
    a_far = _search_end(cosmology, a_last)
    timeline = _fine_timeline(cosmology, early_timeline(cosmology, a_last).a_start, a_far)
    linear = -growth_history(timeline)[None, VALUE] / 3
    # Order n scales as the amplitude's nth power, and so the ratio as the amplitude.
    ratios = _ratios(top_hat_series(timeline, linear, np.zeros(1), growing=True))
    return _limits(timeline, amplitude * ratios)


def _search_end(cosmology: Cosmology, a_last: float) -> float:
    return max(while_expanding(cosmology, a_last * _SEARCH_FACTOR), a_last)


def _fine_timeline(cosmology: Cosmology, a_start: float, a_end: float) -> Timeline:
    panels = math.ceil(abs(math.log(a_end / a_start)) / _PANEL_WIDTH)
    return Timeline(cosmology, a_start, a_end, max(panels, _LEAST_PANELS))


def _ratios(y: Array) -> Array:
    """The greatest ratio of successive orders, at each node: 1 over the radius of convergence.

    A collapse y ∝ (ε_c - ε)^(2/3) puts n^(-5/3) in each order. A pair of complex singularities
    makes the orders oscillate, so the largest of a few are compared.
    """
    sizes = np.abs(y) * np.arange(_ORDERS + 1)[:, None, None] ** (5 / 3)
    early, late = (x[-_ORDERS_COMPARED:].max(axis=0) for x in (sizes[:-_ORDERS_BACK], sizes))
    with np.errstate(invalid="ignore"):
        ratios = np.nan_to_num(late / (early + TINY**2), nan=np.inf).max(axis=0)
    ratios[:_FIRST_TRUSTED_NODE] = 0
    return np.asarray(np.maximum.accumulate(ratios ** (1 / _ORDERS_BACK)))


def _limits(timeline: Timeline, ratios: Array) -> tuple[float, float]:
    def reaches(level: float) -> float:
        node = int(np.searchsorted(ratios, level))
        if node == len(ratios):
            return timeline.a_end
        return float(np.interp(level, ratios[node - 1 : node + 1], timeline.a[node - 1 : node + 1]))

    return reaches(1.0), reaches(_SAFE_TOP_HAT_RATIO)


def _extremes(delta: Array, delta_v: Array) -> Array:
    """The greatest |(δ, δ_v)| in each direction; T is the same for opposite ones."""
    extremes = np.zeros(_DIRECTIONS)
    for density, expansion in zip(delta, delta_v, strict=True):
        direction = np.rint(np.arctan2(expansion, density) * (_DIRECTIONS / np.pi)).astype(int)
        np.maximum.at(
            extremes, direction.ravel() % _DIRECTIONS, np.hypot(density, expansion).ravel()
        )
    return extremes
