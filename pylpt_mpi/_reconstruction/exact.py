"""The growing mode whose single-stream flow has a given density. All here is collective.

Mass is conserved, so the element from q has the volume J(q) = det ∂x/∂q = 1 / (1 + δ(x(q))). A
trial field is evolved, and corrected by what each element's volume misses:

    δ_lin(q) += [s(1 / (1 + δ(x(q)))) - s(J(q))] / D(a),    s(J) = (3/2) (1 - J^(2/3))

s is the linear density of a sphere that has shrunk to J (Bernardeau 1994). Any falling function
has the same fixed point, and this one makes the first trial a good one.
"""

import math
from collections.abc import Callable

import numpy as np

from pylpt_mpi._analysis.spectra import unresolved_share
from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._errors import CausticError, InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import gradient, mean_product, remove_mean
from pylpt_mpi._fields.resolution import power_by_frequency
from pylpt_mpi._interpolation.interpolant import Interpolant
from pylpt_mpi._interpolation.stencil import choose_stencil
from pylpt_mpi._reconstruction.anderson import Anderson
from pylpt_mpi._reconstruction.observation import LinearField, Observation

#: From a linear field's modes and a tolerance: x - q at the grid points, and its relative error.
Evolve = Callable[[Array, float], tuple[Array, float]]

TOLERANCE = 1e-4
# A run gains from half a digit to one, so this is enough for any tolerance.
ITERATIONS = 30

_DEPTH = 5
# The tolerance of a run is on the displacement. J is its gradient, whose error is at shorter waves
# and so about this many times larger.
_ERROR_OF_GRADIENT = 10.0
# The shares of the tolerance for the last update, and for the series and the interpolation each.
_UPDATE_SHARE, _FLOW_SHARE = 0.25, 0.1
# A trial may overshoot into a caustic, and is then pulled halfway back. One that does so this
# often is being drawn there.
_MOST_CAUSTICS = 4
# Haloes keep their power up to any Nyquist frequency, and leave a share of order 1 beyond it.
_MOST_UNRESOLVED = 0.05


class NotSingleStreamError(InputError):
    """No single-stream flow has been found with this density."""

    def __init__(self, reason: str) -> None:
        super().__init__(
            f'The method "exact" needs a single stream, but {reason}. Use the method "iterative".'
        )
        self.reason = reason


def spherical_density(seen: Observation) -> Array:
    """The modes of s(1 / (1 + δ)), for a density that may be a single stream's.

    It has lower peaks than δ, so a grid holds it several times better between its points.
    """
    box = seen.box
    if seen.multistream:
        raise NotSingleStreamError("the input is multi-stream")
    delta = box.inverse(seen.delta) if seen.samples is None else seen.samples
    if (least := float(box.world.min(delta.min()))) <= -1:
        raise NotSingleStreamError(
            f"δ falls to {least:.3g}, as it does beside multi-stream haloes that a grid cannot hold"
        )
    modes = box.forward(_spherical(1 / (1 + delta)))
    if seen.multistream is None and unresolved_share(box, modes) > _MOST_UNRESOLVED:
        raise NotSingleStreamError(
            "the density has strong power up to the grid's Nyquist frequency, as a multi-stream "
            "one has, and the input does not say which it is"
        )
    return modes


def exact(
    seen: Observation, target: Array, evolve: Evolve, tolerance: float, iterations: int
) -> LinearField:
    """Invert the flow that has this `spherical_density`, in at most so many runs."""
    box, growth = seen.box, linear_growth(seen.cosmology, seen.a)[0]
    power, accuracy = power_by_frequency(box, target), _FLOW_SHARE * tolerance
    stencil = choose_stencil(power, accuracy * math.sqrt(power.sum()))
    observed = Interpolant(box, [target], stencil)

    def update(displacement: Array) -> Array:
        positions = np.array([q + x for q, x in zip(box.coordinates(), displacement, strict=True)])
        wanted = observed.at(positions.reshape(3, -1)).reshape(box.shape)
        modes = box.forward(wanted - _spherical(_jacobian(box, displacement)))
        remove_mean(box, modes)
        return np.asarray(modes / growth)

    # The first trial needs no run: it is the update of a field that is zero.
    valid, trial = np.zeros_like(target), update(np.zeros((3, *box.shape)))
    mixer, caustics, runs, series_error = Anderson(box, _DEPTH), 0, 0, 0.0
    change = 1.0 if power.any() else 0.0
    while change > _UPDATE_SHARE * tolerance and runs < iterations:
        try:
            displacement, series_error = evolve(trial, accuracy / _ERROR_OF_GRADIENT)
        except CausticError as caustic:
            if (caustics := caustics + 1) == _MOST_CAUSTICS:
                raise NotSingleStreamError(
                    f"the flows that approach this density meet a caustic, at a = {caustic.a:.4g}"
                ) from None
            trial = (valid + trial) / 2
            continue
        step, valid, runs = update(displacement), trial, runs + 1
        change = math.sqrt(mean_product(box, step, step) / mean_product(box, trial, trial))
        trial = mixer.next(trial, step)

    # The samples' aliases come back as short waves of the linear field, so both show them.
    grid_error = max(unresolved_share(box, modes) for modes in (target, trial))
    series_error *= _ERROR_OF_GRADIENT
    figures = {"tolerance": tolerance, "iterations": runs, "grid_error": grid_error}
    figures["error_estimate"] = math.hypot(change, series_error, seen.error)
    warnings = _shortfalls(tolerance, runs, change, series_error, seen.error, grid_error)
    return LinearField(trial, "exact", figures, warnings)


def _spherical(volume: Array) -> Array:
    """s(J). Just short of a caustic, the J of a grid may dip below zero."""
    return np.asarray(1.5 * (1 - np.maximum(volume, 0) ** (2 / 3)))


def _jacobian(box: PeriodicBox, displacement: Array) -> Array:
    rows = [box.inverse(gradient(box, box.forward(component))) for component in displacement]
    for axis, row in enumerate(rows):
        row[axis] += 1
    return np.asarray(np.sum(rows[0] * np.cross(rows[1], rows[2], axis=0), axis=0))


def _shortfalls(
    tolerance: float, runs: int, change: float, series: float, stated: float, grid: float
) -> tuple[str, ...]:
    """A sentence for each error that alone is above the tolerance."""
    sentences = (
        (
            change,
            f"The iteration did not converge: after {runs} runs it still changes the field by "
            "{}. Allow more iterations, or raise the tolerance.",
        ),
        (series, "The series reaches only {}. Raise the tolerance, or give an earlier density."),
        (stated, "The input's own error is {}. Make it again more accurately."),
        (
            grid,
            "The grid does not resolve the density between its points, which costs about {}. "
            "Give the density on a finer grid.",
        ),
    )
    return tuple(
        sentence.format(f"{error:.1e}, against a tolerance of {tolerance:g}")
        for error, sentence in sentences
        if not error <= tolerance
    )
