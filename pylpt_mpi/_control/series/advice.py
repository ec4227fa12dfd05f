"""Warnings for a result that is less than was asked for, each with what to change."""

import math

import numpy as np

from pylpt_mpi._control.caustic.crossing import DOUBTFUL_ERROR
from pylpt_mpi._control.series.assessment import Assessment
from pylpt_mpi._control.series.choices import StepEnd
from pylpt_mpi._control.series.sums import HIGHEST_AUTOMATIC_ORDER
from pylpt_mpi._control.settings import Options
from pylpt_mpi._state.rounding import rounding_error
from pylpt_mpi._state.state import State

# Rounding is noise at every wavenumber. The grid's estimate, which sums a spectrum on past the
# Nyquist frequency, and the interpolation's can take it for up to this many times as much.
_ROUNDING_EXCESS = 30.0
# Advice aims this far inside the tolerance, since the next run's error is only foreseen.
_ADVICE_MARGIN = 3.0
# With a greater error, the field's spectrum has not begun its exponential fall.
_UNRESOLVED_ERROR = 0.03
# The smoothing length, in cells, that gives an error ε is about this times ln(1/ε) to this power.
# They fit the table of benchmarks/resolution.py.
_SMOOTHING_CELLS, _SMOOTHING_POWER = 0.45, 0.75
# The error falls a little more slowly than exponentially with the grid.
_GRID_MARGIN = 1.05


def about_step(found: Assessment, step: StepEnd) -> list[str]:
    """Warnings about a whole step: no frame shift, a diverging fixed order, an unsure caustic."""
    start, settings = found.schedule.start, found.schedule.settings
    a_valid, crossing = found.partial.validity.a_valid, step.crossing
    warnings = []
    if settings.frame_shift == "off" and start.index == 0:
        warnings.append(
            'frame_shift = "off" breaks the conservation of momentum, and the error estimates do '
            'not count that. Use "momentum" for a result.'
        )
    is_plain = settings.fixed_order and not settings.extrapolates
    if is_plain and start.clock.is_before(a_valid, step.a_end):
        warnings.append(
            f"The step to a = {step.a_end:.5g} runs past the time of validity of a fixed order, "
            f'a = {a_valid:.5g}. Set evolution.order and evolution.steps to "auto", or smooth more.'
        )
    if crossing and crossing.a_error > DOUBTFUL_ERROR * crossing.a and not settings.extrapolates:
        remedy = "A finer grid, with the same field on it, would sharpen it."
        if crossing.of_orders > crossing.of_others:
            remedy = "The series has not converged there, and may show one that is not there. "
            remedy += _more_orders(settings) or "Use more smoothing."
        warnings.append(
            f"The caustic's time is known only to about {crossing.a_error / crossing.a:.0%}. "
            + remedy
        )
    return warnings


def about_state(found: Assessment, step: StepEnd, state: State) -> list[str]:
    """Warnings about one output. Collective.

    For an error above the tolerance, the remedy is chosen by the largest of the `ErrorSources`.
    """
    settings, warnings = found.schedule.settings, []
    if state.crossed_fraction:
        warnings.append(
            f"At a = {state.a:.5g} the particles are extrapolated past the first caustic: "
            f"{state.crossed_fraction:.3%} of the elements have crossed."
        )
    errors = {"series": state.error_estimate, "grid": state.grid_error}
    failing = {name: x for name, x in errors.items() if not x <= settings.tolerance}
    if not (failing and settings.is_held_to_tolerance):
        return warnings
    seen = found.seen(state.a)
    sources = found.sources(state.a, seen, density=settings.wants_grid)
    blame = {name: found.errors.worst(x, state.a, seen) for name, x in vars(sources).items()}
    for name, error in failing.items():
        if not math.isfinite(error):
            remedy = "The series diverges: ask for an earlier time, or more smoothing."
        elif error <= _ROUNDING_EXCESS * blame["rounding"]:
            remedy = f"Rounding is the limit, and no grid or order will lower it. {_settle(error)}"
        elif name == "grid":
            remedy = _grid_remedy(state, settings.tolerance, blame)
        else:
            remedy = _series_remedy(found, step, state, blame)
        owner = "series'" if name == "series" else "grid's"
        warnings.append(
            f"At a = {state.a:.5g} the {owner} error is about {error:.1e}, above the tolerance of "
            f"{settings.tolerance:g}. {remedy}"
        )
    return warnings


def about_single_precision(tolerance: float) -> list[str]:
    """For a file in single precision, of fields that were asked for to this tolerance."""
    error = rounding_error(np.float32)
    if error <= tolerance:
        return []
    return [
        f"A file in single precision has an error of {error:.1e}, above the tolerance of "
        f"{tolerance:g}. Write it in double precision."
    ]


def advised_grid(least: float) -> int:
    """Advice names a multiple of 8, which is a round number and quick to transform."""
    return 8 * math.ceil(least / 8)


def _series_remedy(found: Assessment, step: StepEnd, state: State, blame: dict[str, float]) -> str:
    settings, error = found.schedule.settings, state.error_estimate
    if settings.single_outputs and error <= 2 * rounding_error(np.float32):
        return (
            f'That is the rounding of the files: set output.precision = "double". {_settle(error)}'
        )
    if blame["start"] > max(blame["orders"], blame["shortcuts"]):
        factor = _rounded_up(_ADVICE_MARGIN * error / settings.tolerance)
        return (
            "It comes from the snapshot that this run starts from, whose own error grows on the "
            f"way. Make that again, in double precision, with a tolerance {factor:g} times below "
            "its error_estimate."
        )
    if state.a not in settings.outputs:
        return "This is the last state before the caustic, which is not held to the tolerance."
    if remedy := _more_orders(settings):
        return remedy
    if len(found.series.orders) >= HIGHEST_AUTOMATIC_ORDER or step.crossing is not None:
        return (
            "The series converges too slowly here, and a regrid would lose more than it gains: "
            f"ask for an earlier time, or more smoothing. {_settle(error)}"
        )
    return "Ask for a tighter tolerance, or give the run more memory for a higher order."


def _more_orders(settings: Options) -> str | None:
    """The remedy if the options hold the order back, or else None."""
    if settings.fixed_order and settings.extrapolates:
        return f"Raise evolution.order from {settings.order}, or ask for an earlier time."
    if settings.fixed_order:
        return f'Raise evolution.order from {settings.order}, or set it to "auto".'
    if settings.fixed_steps:
        return f'Change evolution.steps from {settings.steps} to "auto".'
    return None


def _grid_remedy(state: State, tolerance: float, blame: dict[str, float]) -> str:
    """The error falls exponentially with the number of cells across the smallest feature."""
    box, error = state.box, state.grid_error
    if blame["start_grid"] > max(tolerance, error / _ADVICE_MARGIN**2):
        return (
            "The fields that this run starts from were sampled too coarsely, and a finer box.grid "
            "alone cannot mend that. Make them again on a finer grid."
        )
    if error > _UNRESOLVED_ERROR:
        cells = _SMOOTHING_CELLS * math.log(1 / tolerance) ** _SMOOTHING_POWER
        return (
            "The field has structure down to the grid's spacing: smooth it on "
            f"{cells * box.spacing:.2g} Mpc/h or more (initial.smoothing), or refine the grid."
        )
    factor = _GRID_MARGIN * math.log(tolerance) / math.log(error)
    finer = advised_grid(factor * box.grid)
    return f"A grid of about {finer} would do, or a smoothing length {factor:.2g} times as large."


def _settle(error: float) -> str:
    """A sentence that offers a tolerance which this error meets."""
    looser = _rounded_up(_ADVICE_MARGIN * error)
    return f"A tolerance of {looser:g} can be met as it is." if looser < 1 else ""


def _rounded_up(number: float) -> float:
    """Up to one significant digit."""
    unit = 10.0 ** math.floor(math.log10(number))
    return float(f"{math.ceil(number / unit) * unit:.1g}")
