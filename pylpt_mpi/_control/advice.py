"""Warnings for a result that is less than was asked for, each with what to change."""

import math

from pylpt_mpi._control.assessment import Assessment
from pylpt_mpi._control.caustic import Caustic
from pylpt_mpi._control.choices import StepChoices
from pylpt_mpi._control.orders import HIGHEST_AUTOMATIC_ORDER
from pylpt_mpi._fields.state import State

_DOUBTFUL_CAUSTIC = 0.02


def about_step(found: Assessment, step: StepChoices, caustic: Caustic | None) -> list[str]:
    start, settings = found.schedule.start, found.schedule.settings
    a_valid = found.partial.validity.a_valid
    warnings = []
    if settings.frame_shift == "off" and start.index == 0:
        warnings.append(
            'frame_shift = "off" breaks the conservation of momentum, and the error estimates do '
            'not count that. Use "momentum" for a result.'
        )
    if start.clock.is_before(a_valid, step.a_end) and not settings.extrapolates:
        remedy = 'more steps, or steps = "auto"' if settings.fixed_steps else "more smoothing"
        warnings.append(
            f"The step to a = {step.a_end:.5g} runs past its time of validity, "
            f"a = {a_valid:.5g}. Use {remedy}."
        )
    if caustic and found.errors.of_caustic(caustic.a) > _DOUBTFUL_CAUSTIC:
        warnings.append(
            "The series has not converged at the caustic, so its time is only a guess, and a "
            f"series that diverges can show one that is not there. {_series_remedy(found, step)}"
        )
    elif caustic and caustic.a_error and caustic.a_error > _DOUBTFUL_CAUSTIC * caustic.a:
        warnings.append(
            f"The caustic's time is known only to about {caustic.a_error / caustic.a:.0%}. "
            "A finer grid, fewer steps or a higher order would sharpen it."
        )
    return warnings


def about_state(found: Assessment, step: StepChoices, state: State) -> list[str]:
    tolerance = found.schedule.settings.tolerance
    warnings = []
    if state.crossed_fraction:
        warnings.append(
            f"At a = {state.a:.5g} the particles are extrapolated past the first caustic: "
            f"{state.crossed_fraction:.3%} of the elements have crossed."
        )
    if not state.error_estimate <= tolerance:
        warnings.append(
            f"At a = {state.a:.5g} the series' error is about {state.error_estimate:.1e}, above "
            f"the tolerance of {tolerance:g}. {_series_remedy(found, step)}"
        )
    if state.grid_error > tolerance:
        warnings.append(
            f"At a = {state.a:.5g} the grid's error is about {state.grid_error:.1e}, above the "
            f"tolerance of {tolerance:g}. {_grid_remedy(state, tolerance)}"
        )
    return warnings


def _series_remedy(found: Assessment, step: StepChoices) -> str:
    settings, order = found.schedule.settings, len(found.series.orders)
    if settings.fixed_order:
        return f'Raise evolution.order from {order}, or set it to "auto".'
    if settings.fixed_steps:
        return f'Raise evolution.steps from {settings.steps}, or set it to "auto".'
    if settings.tolerance < 1e-12:
        return "That is near the limit of double precision: ask for a looser tolerance."
    if order >= HIGHEST_AUTOMATIC_ORDER or step.a_caustic is not None:
        return (
            "A regrid would lose more than it gains here: use more smoothing, a finer grid or an "
            "earlier time."
        )
    return "Ask for a tighter tolerance, or give the run more memory for a higher order."


def _grid_remedy(state: State, tolerance: float) -> str:
    """The error falls exponentially with the number of cells across the smallest feature."""
    mesh = state.mesh
    if state.grid_error > 0.03:
        cells = 0.45 * math.log(1 / tolerance) ** 0.75
        return (
            "The field has structure down to the grid's spacing: smooth it on "
            f"{cells * mesh.spacing:.2g} Mpc/h or more (initial.smoothing), or refine the grid."
        )
    factor = 1.05 * math.log(tolerance) / math.log(state.grid_error)
    return (
        f"A grid of about {8 * math.ceil(factor * mesh.grid / 8)} would do, or a smoothing length "
        f"{factor:.2g} times as large."
    )
