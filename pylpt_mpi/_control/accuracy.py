"""The error of a series, from the sizes of its last orders, and of a run, from its steps'."""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.timeline import FORCE, RATE, VALUE
from pylpt_mpi._fields.state import GrowingMode
from pylpt_mpi._lpt.series import FIELD, GRADIENT, Series, linear_response

# What is measured: the (row, norm) of ∇Ψ, which the density follows, then of ∇Ψ', Ψ' and Ψ.
STRAIN, STRAIN_RATE, VELOCITY, DISPLACEMENT = range(4)
_MEASURES = ((VALUE, GRADIENT), (RATE, GRADIENT), (RATE, FIELD), (VALUE, FIELD))

_SAFETY = 1.5
_ROUND_OFF = 3e-15
_TINY = 1e-150


def sizes(series: Series) -> Array:
    """[measure, order, node]."""
    return np.array([[order.size(*measure) for order in series.orders] for measure in _MEASURES])


def scales(series: Series) -> Array:
    """[measure, node]: the rms of δ, ∇u, u and Ψ, as far as the orders' sizes tell."""
    totals = np.linalg.norm(sizes(series), axis=1)
    totals[STRAIN] = series.density_scale
    return np.asarray(totals + _TINY)


def convergence_ratio(series: Series) -> Array:
    """At each node, how much smaller each coming order will be than the one before it."""
    strain = np.maximum.accumulate(sizes(series)[STRAIN], axis=-1)
    order = len(strain)
    if order == 1:
        return _first_ratio(series, strain[0])
    earlier = strain + 30 * _ROUND_OFF * strain[0] + _TINY
    ratio = strain[-1] / earlier[-2]
    if order == 2:
        # Over a short time, Ψ2 is far smaller than a product of two Ψ1.
        ratio = np.maximum(ratio, 0.3 * strain[0])
    else:
        # A symmetry can make every other order small.
        over_two = np.sqrt(strain[-1] / earlier[-3])
        ratio = np.clip(ratio, over_two, 2 * over_two)
    # It still rises with the order; and early on, where all is tiny, compression has blurred it.
    ratio = np.minimum.accumulate(ratio[:0:-1] * (1 + 6 / order**2))[::-1]
    return np.append(0.0, np.minimum(ratio, 10.0))


def _first_ratio(series: Series, strain: Array) -> Array:
    """Ψ2 is a product of two Ψ1. Over a short time it is less: its source is integrated twice."""
    if isinstance(series.start, GrowingMode):
        return strain
    elapsed = np.abs(np.log(series.timeline.a / series.timeline.a_start))
    force = series.orders[0].size(FORCE, GRADIENT)
    return np.asarray(np.minimum(strain, 0.5 * elapsed**2 * (strain + force)))


def truncation(series: Series) -> Array:
    """[measure, node]: the rms of the orders that the series lacks, as a geometric sum."""
    known = np.maximum.accumulate(sizes(series), axis=-1)
    ratio = convergence_ratio(series)
    last = known[:, -1]
    if len(series.orders) > 2:
        last = np.maximum(last, 0.7 * np.minimum(ratio, 1) * known[:, -2])
    return np.asarray(_SAFETY * last * ratio / np.maximum(1 - ratio, 0.1))


def nonlinear_part(series: Series) -> Array:
    """[measure, node]: a bound on the rms of all beyond the first order, J's products included."""
    known = sizes(series)
    total = known[:, 1:].sum(axis=1) + truncation(series)
    total[STRAIN] += known[STRAIN, 0] ** 2
    return np.asarray(total)


def series_errors(series: Series, amplification: Array) -> Array:
    """[measure, node]: absolute errors, with that of δ in the place of the strain's."""
    neglected = np.linalg.norm([_ROUND_OFF, *(order.neglected for order in series.orders)])
    errors = np.hypot(truncation(series), neglected * scales(series))
    errors[STRAIN] *= amplification
    return np.asarray(errors)


def amplification(series: Series, a_probe: float) -> Array:
    """At each node, the error in 1/J for a unit error in ∇Ψ. It was measured at `a_probe`."""
    strain = np.maximum.accumulate(series.orders[0].size(VALUE, GRADIENT)) + _TINY
    progress = strain / at(series, strain, a_probe)
    return np.asarray(max(1.0, series.orders[-1].amplification) ** progress.clip(0, 3))


def carried(series: Series, inherited: Array, amplification: Array) -> Array:
    """[measure, node]: what errors in δ and ∇u at the start become, by linear theory."""
    if isinstance(series.start, GrowingMode):
        grown = inherited[0] / (math.sqrt(series.moments[0, 0]) + _TINY) * scales(series)
        grown[STRAIN] *= amplification
        return np.asarray(grown)
    response = np.abs(linear_response(series.timeline)[:, [VALUE, RATE]])
    density, strain_rate = np.tensordot(inherited, response, 1)
    scale = scales(series)
    # Where the fluid is nearly at rest, judge against the speed that it has, or will have.
    relative = strain_rate / np.maximum(scale[STRAIN_RATE], 0.1 * scale[STRAIN_RATE].max())
    return np.array([density * amplification, strain_rate, *(relative * scale[VELOCITY:])])


def at(series: Series, curves: Array, a: float) -> Array:
    """Positive functions on the nodes, at `a`. Between two nodes they are nearly powers of a."""
    timeline = series.timeline
    elapsed = np.abs(np.log(np.append(timeline.a, a) / timeline.a_start))
    place = np.interp(elapsed[-1], elapsed[:-1], np.arange(len(timeline.a)))
    node = min(int(place), len(timeline.a) - 2)
    before, after = (np.log(curves[..., i] + _TINY**2) for i in (node, node + 1))
    between = before + (place - node) * (after - before)
    return np.where(between > np.log(2 * _TINY**2), np.exp(between), 0.0)
