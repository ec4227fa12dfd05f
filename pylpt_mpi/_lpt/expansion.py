"""Build a series order by order (the paper's section 2.6).

With 𝒯 = d²/ds² + γ d/ds in s = ln a, and β = (3/2) Ω(a), the first order obeys

    (𝒯 - β) div Ψ₁ = -β δ0,    𝒯 curl Ψ₁ = 0,    from Ψ₁ = 0 and Ψ₁' = u0 - ⟨u0⟩.

For the growing mode it is Ψ₁ = -D ∇∇⁻² δ_lin, with D the linear growth factor. Higher orders obey
the same equations, with the sources of `source_kernel` on the right. Each takes three steps:

1. `next_basis` picks the few times at which the sources are needed, and solves the equations in
   time.
2. `evaluate_sources` forms the sources at those times, in one pass over the grid.
3. `compress` merges the result into the fewest terms.
"""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import velocity_unit
from pylpt_mpi._cosmology.growth import early_timeline, growth_history
from pylpt_mpi._cosmology.timeline import RATE, VALUE, Timeline
from pylpt_mpi._fields.calculus import curl, divergence
from pylpt_mpi._fields.coarsen import coarsened
from pylpt_mpi._lpt.compression import compress, worst_so_far
from pylpt_mpi._lpt.gradient_cache import PACKING_ERROR, GradientCache
from pylpt_mpi._lpt.helmholtz import mean_products
from pylpt_mpi._lpt.nodes import TimeBasis, time_basis
from pylpt_mpi._lpt.series import GRADIENT, Series, density_scale, envelope, rms_in_time
from pylpt_mpi._lpt.sketch import sketches
from pylpt_mpi._lpt.sources import evaluate_sources
from pylpt_mpi._lpt.thinning import thinned
from pylpt_mpi._state.start import Fluid, GrowingMode, InitialFields, coarsened_start

# Before any product is seen, allow for a field whose peaks stand far above its rms.
_FIRST_CORRELATION = 10.0


def first_order(
    start: InitialFields, a_end: float, accuracy: float, dealias: bool, rounding: float = 0.0
) -> Series:
    """A series with only the linear displacement, for times up to `a_end`. Collective.

    Compression may leave out `accuracy` of it. `dealias` and `rounding` are as in `Series`.
    """
    if isinstance(start, GrowingMode):
        timeline = early_timeline(start.cosmology, a_end)
        parts, divergences, histories = start.delta[None], 1, -growth_history(timeline)[None]
    else:
        timeline = Timeline(start.cosmology, start.a, a_end)
        parts, divergences, histories = _linear_parts(start), 2, _linear_histories(timeline)
    grams = mean_products(start.box, parts, divergences)
    moments = grams[GRADIENT, :divergences, :divergences]
    strain, rate = (rms_in_time(histories[:, row], grams[GRADIENT]) for row in (VALUE, RATE))
    density = strain if divergences == 1 else density_scale(timeline, moments, strain)
    sizes = envelope(strain, rate, density)
    # Whatever is left out here is missing from every order, and may be of a much larger scale.
    series = Series(start, timeline, dealias, moments, (), rounding=rounding)
    limits = sizes, accuracy / 10, series.rounding_limit(accuracy / 10)
    order = compress(start.box, parts, divergences, grams, histories, *limits)
    return replace(series, orders=(replace(order, correlation=_FIRST_CORRELATION),))


def next_basis(series: Series, accuracy: float) -> TimeBasis:
    """The times at which the next order's sources are needed. Collective."""
    if accuracy not in series.time_bases:
        series.time_bases[accuracy] = series.box.world.on_root(
            lambda: time_basis(thinned(series, accuracy).series, accuracy)
        )
    return cast(TimeBasis, series.time_bases[accuracy])


def next_order(
    series: Series,
    accuracy: float,
    probe: Array,
    dtype: str,
    cache: GradientCache,
    *,
    packed: bool = False,
) -> Series:
    """The series with one more order, complete to `accuracy` of its envelope. Collective.

    Its sources are formed in the complex type `dtype`, from gradients that may be `packed`. On the
    way, it notes the least J and the density's sensitivity in the flow whose terms have the factors
    `probe`.
    """
    last, basis = series.orders[-1], next_basis(series, accuracy)
    if not basis.nodes:
        nothing = last.keeping(np.zeros(len(last.fields), bool))
        nothing = replace(nothing, neglected=0 * last.neglected)
        return replace(series, orders=(*series.orders, nothing))
    lower = thinned(series, accuracy)
    kept = None if series.dealias else cache.of(series.box, lower.series.fields, dtype, packed)
    sources, amplification, min_jacobian = evaluate_sources(
        lower.series, basis, probe[lower.kept], dtype, kept
    )
    loss = math.hypot(lower.loss, packed * PACKING_ERROR * basis.rounding_gain)
    divergences = len(basis.div.mix)
    histories = np.concatenate([basis.div.histories, basis.curl.histories])
    grams = mean_products(series.box, sources, divergences)
    limits = series.envelope, accuracy, series.rounding_limit(accuracy)
    order = compress(series.box, sources, divergences, grams, histories, *limits)
    surprise = series.share_of_envelope(order) / math.hypot(basis.div.size, basis.curl.size)
    unseen = max(surprise, 1 / last.correlation) * np.hypot(
        basis.div.neglected, basis.curl.neglected
    )
    sizes = np.array([order.size(row, GRADIENT) for row in (VALUE, RATE)]) / series.envelope
    left_out = order.neglected, unseen, loss * worst_so_far(sizes)
    order = replace(
        order,
        neglected=np.linalg.norm(left_out, axis=0),
        correlation=max(
            1.0, last.correlation * (surprise if len(series.orders) == 1 else surprise**0.5)
        ),
        amplification=amplification if order.fields else last.amplification,
        min_jacobian=min_jacobian,
    )
    series = replace(series, orders=(*series.orders, order))
    is_coarse = len(series.orders) in series.orders_that_refine
    return series.until(series.timeline.a_end) if is_coarse else series


def on_grid(first: Series, powers: Array, grid: int) -> Series:
    """A series of first order, moved to a coarser grid. Collective.

    `powers` [δ or ∇u, frequency] are its start's, and tell what that grid drops.
    """
    box, (order,) = first.box, first.orders
    start = coarsened_start(first.start, grid)
    fields = tuple(coarsened(box, field, start.box) for field in order.fields)
    dropped = np.sqrt(3 * powers[:, grid // 2 :].sum(axis=1))
    order = replace(order, fields=fields, sketches=sketches(start.box, fields))
    return replace(first, start=start, orders=(order,), dropped=dropped)


def _linear_parts(start: Fluid) -> Array:
    """δ, div u and curl u."""
    parts = np.empty((5, *start.box.modes_shape), complex)
    parts[0], parts[1] = start.delta, divergence(start.box, start.velocity)
    parts[2:] = curl(start.box, start.velocity)
    parts[1:] /= velocity_unit(start.cosmology, start.a)
    return parts


def _linear_histories(timeline: Timeline) -> Array:
    """(𝒯 - β) div Ψ = -β δ and 𝒯 curl Ψ = 0, from Ψ = 0 and Ψ' = u."""
    none = np.zeros_like(timeline.gravity)
    div = timeline.solve(np.stack([-timeline.gravity, none]), longitudinal=True, rate=[0.0, 1.0])
    return np.concatenate([div, timeline.solve(none[None], longitudinal=False, rate=1.0)])
