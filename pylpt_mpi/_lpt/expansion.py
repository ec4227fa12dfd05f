"""Build a series order by order (Nadkarni-Ghosh & Chernoff 2013, section 2.6)."""

import math
from dataclasses import replace

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import velocity_unit
from pylpt_mpi._cosmology.growth import early_timeline, growth_history
from pylpt_mpi._cosmology.timeline import RATE, VALUE, Timeline
from pylpt_mpi._fields.calculus import curl, divergence
from pylpt_mpi._fields.state import Fluid, GrowingMode, Start
from pylpt_mpi._lpt.compression import compress, precision
from pylpt_mpi._lpt.gradients import GradientCache
from pylpt_mpi._lpt.helmholtz import mean_products
from pylpt_mpi._lpt.nodes import TimeBasis, time_basis
from pylpt_mpi._lpt.series import GRADIENT, Order, Series, density_scale, envelope, rms_in_time
from pylpt_mpi._lpt.sources import evaluate_sources

# Before any product is seen, allow for a field whose peaks stand far above its rms.
_FIRST_COHERENCE = 10.0
_THIRD_ORDER_ROUNDING = 0.1  # as of a term of this size, times the strain squared


def first_order(
    start: Start, a_end: float, accuracy: float, *, dealias: bool, rounding: float = 0.0
) -> Series:
    """The linear displacement, for times up to `a_end`. Collective."""
    if isinstance(start, GrowingMode):
        timeline = early_timeline(start.cosmology, a_end)
        parts, divergences, histories = start.delta[None], 1, -growth_history(timeline)[None]
    else:
        timeline = Timeline(start.cosmology, start.a, a_end)
        parts, divergences, histories = _linear_parts(start), 2, _linear_histories(timeline)
    grams = mean_products(start.mesh, parts, divergences)
    moments = grams[GRADIENT, :divergences, :divergences]
    strain, rate = (rms_in_time(histories[:, row], grams[GRADIENT]) for row in (VALUE, RATE))
    density = strain if divergences == 1 else density_scale(timeline, moments, strain)
    sizes = envelope(strain, rate, density)
    # Whatever is left out here is missing from every order, and may be of a much larger scale.
    order = compress(
        start.mesh, parts, divergences, grams, histories, sizes, accuracy / 10, rounding
    )
    orders = (replace(order, coherence=_FIRST_COHERENCE),)
    return Series(start, timeline, dealias, moments, orders, rounding=rounding)


def next_basis(series: Series, accuracy: float) -> TimeBasis:
    """The times at which the next order's sources are needed. Collective."""
    return series.mesh.world.on_root(lambda: time_basis(series, accuracy))


def next_order(
    series: Series, basis: TimeBasis, accuracy: float, a_survey: float, cache: GradientCache
) -> Series:
    """The series with one more order, complete to `accuracy` of its envelope. Collective.

    On the way, the order notes the least J and the density's sensitivity at `a_survey`.
    """
    last = series.orders[-1]
    if not basis.nodes:
        nothing = replace(last, fields=(), histories=last.histories[:0], grams=np.zeros((2, 0, 0)))
        return replace(series, orders=(*series.orders, replace(nothing, neglected=0.0)))
    dtype = next_precision(series, basis, accuracy)
    sources = evaluate_sources(series, basis, a_survey, dtype, cache)
    divergences = len(basis.div.mix)
    histories = np.concatenate([basis.div.histories, basis.curl.histories])
    grams = mean_products(series.mesh, sources.modes, divergences)
    order = compress(
        series.mesh,
        sources.modes,
        divergences,
        grams,
        histories,
        series.envelope,
        accuracy,
        series.rounding,
    )
    surprise = _size(series, order) / math.hypot(basis.div.size, basis.curl.size)
    unseen = max(surprise, 1 / last.coherence) * math.hypot(
        basis.div.neglected, basis.curl.neglected
    )
    order = replace(
        order,
        neglected=math.hypot(order.neglected, unseen),
        coherence=max(
            1.0, last.coherence * (surprise if len(series.orders) == 1 else surprise**0.5)
        ),
        amplification=sources.amplification if order.fields else last.amplification,
        min_jacobian=sources.min_jacobian,
    )
    return replace(series, orders=(*series.orders, order))


def next_precision(series: Series, basis: TimeBasis, accuracy: float) -> str:
    """High orders are small, so single precision holds them: half the memory and the traffic."""
    if len(series.orders) < 2:
        return "D"
    before, last = (_size(series, order) for order in series.orders[-2:])
    coming = last * min(1.3 * last / before, 2) if last > 0 < before else 1.0
    if len(series.orders) == 2:
        # Products of Ψ1 alone may cancel, as in a plane wave, but their rounding does not.
        strain = float(series.orders[0].size(VALUE, GRADIENT).max())
        coming = max(coming, _THIRD_ORDER_ROUNDING * strain**2)
    return precision(coming * basis.rounding_gain, min(accuracy, series.rounding))


def _size(series: Series, order: Order) -> float:
    """The most that an order ever is of the envelope."""
    sizes = [order.size(row, GRADIENT) for row in (VALUE, RATE)]
    return float((sizes / series.envelope).max())


def _linear_parts(start: Fluid) -> Array:
    """δ, div u and curl u."""
    parts = np.empty((5, *start.mesh.modes_shape), complex)
    parts[0], parts[1] = start.delta, divergence(start.mesh, start.velocity)
    parts[2:] = curl(start.mesh, start.velocity)
    parts[1:] /= velocity_unit(start.cosmology, start.a)
    return parts


def _linear_histories(timeline: Timeline) -> Array:
    """(𝒯 - β) div Ψ = -β δ and 𝒯 curl Ψ = 0, from Ψ = 0 and Ψ' = u."""
    none = np.zeros_like(timeline.gravity)
    div = timeline.solve(np.stack([-timeline.gravity, none]), longitudinal=True, rate=[0.0, 1.0])
    return np.concatenate([div, timeline.solve(none[None], longitudinal=False, rate=1.0)])
