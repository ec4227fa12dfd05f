"""Where a step ends: at the last output, just before the first caustic, or at a re-expansion.

Few long steps beat many short ones, since every regrid loses what the grid cannot hold of the
Eulerian fields. So a series that falls short is given up only for something better.
"""

import math
from collections.abc import Callable

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control import accuracy, budget, caustic
from pylpt_mpi._control.accuracy import STRAIN, STRAIN_RATE
from pylpt_mpi._control.assessment import Assessment
from pylpt_mpi._control.choices import StepChoices
from pylpt_mpi._control.orders import CAUSTIC_ACCURACY
from pylpt_mpi._control.step_start import GRID, StepStart

# A low order is not made up for with more steps than this.
_MOST_STEPS_FOR_ACCURACY = 32
_SAFE_CONVERGENCE_RATIO = 0.85
_SAFE_FRACTION_TO_A_CAUSTIC = 0.7


def choose_end(found: Assessment, try_regrid: Callable[[StepChoices], StepStart]) -> StepChoices:
    """A regrid is tried only where its loss decides. Collective."""
    schedule, settings = found.schedule, found.schedule.settings
    farthest = _as_far_as_it_goes(found)
    if settings.fixed_steps or settings.extrapolates:
        return farthest
    if not schedule.ends_with(farthest):
        return _while_it_is_accurate(found, farthest)
    shortfall = _shortfall(found, farthest)
    # Particles of a named order are meant to be that order's, as N-body codes expect.
    if shortfall == 0 or (settings.fixed_order and not settings.wants_grid and shortfall < 1):
        return farthest
    shorter = _while_it_is_accurate(found, farthest)
    a = shorter.a_end
    scales = found.errors.at(found.errors.scales, a)[[STRAIN, STRAIN_RATE]]
    if schedule.ends_with(shorter):
        return farthest
    # What the Lagrangian grid misses is a floor under the loss, and is known without a regrid.
    if schedule.start.reaches_nyquist and shortfall < 1:
        missed = found.at(a).unresolved(density=False)[[STRAIN, STRAIN_RATE]]
        if np.max(missed / scales) > shortfall:
            return farthest
    regrids = math.sqrt(1 / schedule.clock.fraction(a, schedule.a_last))
    loss = float(np.max(try_regrid(shorter).errors[GRID] / scales)) * regrids
    return shorter if loss < shortfall or shortfall >= 1 > loss / 10 else farthest


def _as_far_as_it_goes(found: Assessment) -> StepChoices:
    """To the end of the series' timeline, but never past min J = 0 unless asked."""
    schedule, clock = found.schedule, found.schedule.clock
    a_end = clock.earliest(found.series.timeline.a_end, schedule.a_last)
    needs_crossing = schedule.settings.fixed_steps is not None
    a_caustic = caustic.first_caustic(found.min_jacobian, a_end, needs_crossing=needs_crossing)
    if a_caustic is not None and not schedule.settings.extrapolates:
        before = [a for a in schedule.outputs if clock.is_before(a, a_caustic)]
        a_end = clock.latest(caustic.last_valid(found.min_jacobian, a_caustic), *before)
    return StepChoices(found.partial.choices, found.partial.a_cross, a_end, a_caustic)


def _shortfall(found: Assessment, step: StepChoices) -> float:
    """The worst of the series' errors that are more than was asked; 0 if there is none."""
    errors = map(found.errors.of_output, found.schedule.outputs_until(step.a_end))
    failing = [x for x in errors if x > max(budget.at_output(found.schedule) / 0.8, 1e-12)]
    if step.a_caustic is not None:
        error = found.errors.of_caustic(step.a_caustic)
        failing += [error] * (error > 3 * CAUSTIC_ACCURACY)
    return max(failing, default=0.0)


def _while_it_is_accurate(found: Assessment, farthest: StepChoices) -> StepChoices:
    """A step that ends where the series still meets its share of the tolerance."""
    schedule, clock, times = found.schedule, found.schedule.clock, found.series.timeline.a
    allowed = np.maximum([budget.handed_on(schedule, a) for a in times], 1e-13)
    accurate = _last_time(times, found.errors.of_restart() <= allowed)
    steps_left = max(_MOST_STEPS_FOR_ACCURACY - schedule.start.index, 1)
    limits = [
        clock.latest(accurate, clock.between(schedule.a_last, 1 / steps_left)),
        _last_time(times, accuracy.convergence_ratio(found.series) < _SAFE_CONVERGENCE_RATIO),
        found.partial.validity.a_safe,
    ]
    if farthest.a_caustic is not None:
        limits.append(clock.between(farthest.a_caustic, _SAFE_FRACTION_TO_A_CAUSTIC))
    return StepChoices(farthest.series, farthest.a_cross, clock.earliest(*limits))


def _last_time(times: Array, holds: Array) -> float:
    """The last node up to which a condition holds without a break; never the start itself."""
    broken = np.flatnonzero(~holds[2:])
    return float(times[broken[0] + 1] if len(broken) else times[-1])
