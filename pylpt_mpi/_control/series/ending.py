"""Choose where a step ends: at the last output, just before the first caustic, or at a regrid.

The paper (section 2.9) re-expands before each time of validity. Here few long steps are preferred
to many short ones, since every regrid loses what the grid cannot hold of the Eulerian fields. So a
series that misses the tolerance is cut short only if the regrid would lose less than the series
does.
"""

import math
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from pylpt_mpi._control.caustic.crossing import first_crossing
from pylpt_mpi._control.series import budget
from pylpt_mpi._control.series.assessment import Assessment
from pylpt_mpi._control.series.at_time import WORST_ERROR
from pylpt_mpi._control.series.choices import Crossing, StepEnd
from pylpt_mpi._control.series.measures import GRID, STRAIN, STRAIN_RATE, TINY
from pylpt_mpi._control.series.orders import CAUSTIC_ACCURACY, SAFE_RATIO
from pylpt_mpi._control.step_start import StepStart
from pylpt_mpi._fields.vectors import as_vector
from pylpt_mpi._lpt.dips import NEAR_COLLAPSE
from pylpt_mpi._lpt.element import volume_at

# A step that does not end at its caustic stops while the Eulerian fields are still smooth.
_SAFE_FRACTION_TO_A_CAUSTIC = 0.7


def choose_end(found: Assessment, try_regrid: Callable[[StepEnd], StepStart]) -> StepEnd:
    """The end of a step whose series is finished. Collective.

    `try_regrid` gives the next start for a candidate end. That is costly, so it is called only when
    the regrid's measured loss must decide.
    """
    schedule, settings, errors = found.schedule, found.schedule.settings, found.errors
    farthest = _as_far_as_it_goes(found)
    if settings.fixed_steps or settings.extrapolates:
        return farthest
    if not schedule.ends_with(farthest):
        return _while_it_is_accurate(found, farthest)
    shortfall, a_failing = _shortfall(found, farthest)
    # Particles of a named order are meant to be that order's, as N-body codes expect.
    if shortfall == 0 or (settings.fixed_order and not settings.wants_grid and shortfall < 1):
        return farthest
    shorter = _while_it_is_accurate(found, farthest)
    if schedule.ends_with(shorter):
        return farthest
    a = shorter.a_end
    magnified, later_loss = _cost_of_regrid(found, a, a_failing) if a_failing else (1.0, 0.0)
    scales = errors.scales(a, errors.expected(a))[[STRAIN, STRAIN_RATE]]
    # What the Lagrangian grid misses is a floor under the loss, and is known without a regrid.
    if shortfall < 1:
        missed = found.at(a).unresolved()[[STRAIN, STRAIN_RATE]] * schedule.start.reaches_nyquist
        if max(later_loss, *(missed / scales)) > shortfall:
            return farthest
    regrids = math.sqrt(1 / schedule.clock.fraction(a, schedule.a_last))
    loss = float(np.max(try_regrid(shorter).errors[GRID] / scales)) * regrids
    # A series with no correct digit is given up for almost any regrid.
    is_better = loss * magnified < shortfall or (shortfall >= 1 and loss < WORST_ERROR)
    return shorter if is_better else farthest


def _as_far_as_it_goes(found: Assessment) -> StepEnd:
    """To the end of the series' timeline, but never past a caustic unless asked."""
    schedule, clock = found.schedule, found.schedule.clock
    a_end = clock.earliest(found.series.timeline.a_end, schedule.a_last)
    crossing = _crossing_by(found, a_end)
    if crossing is not None and not schedule.settings.extrapolates:
        before = [a for a in schedule.outputs if clock.is_before(a, crossing.a_sure)]
        a_end = clock.latest(crossing.a_last_valid, *before)
    return StepEnd(a_end, crossing)


def _crossing_by(found: Assessment, a_end: float) -> Crossing | None:
    settings, known = found.schedule.settings, found.partial.crossing
    if known and known.order == len(found.series.orders):
        return None if found.schedule.clock.is_before(a_end, known.a_sure) else known
    # As in the paper, named steps of a named order go on until their own J changes sign.
    is_literal = settings.fixed_order and (settings.fixed_steps or settings.extrapolates)
    if is_literal and found.min_jacobian.crossing(a_end) is None:
        return None
    return first_crossing(found, a_end)


def _shortfall(found: Assessment, step: StepEnd) -> tuple[float, float | None]:
    """The series' worst relative error that is more than was asked for, or 0 if none is.

    With it comes its time if it is the error of the step's last density, and otherwise None.
    """
    schedule, errors, crossing = found.schedule, found.errors, step.crossing
    outputs, allowed = schedule.outputs_until(step.a_end), budget.most_at_output(schedule)
    failing: list[tuple[float, float | None]] = []
    for a in outputs:
        is_measured = a == outputs[-1] and schedule.settings.wants_grid
        if (error := errors.of_output(a, found.seen(a, density=is_measured))) > allowed:
            failing.append((error, a if is_measured else None))
    if crossing and crossing.of_orders > max(2 * CAUSTIC_ACCURACY, crossing.of_others):
        failing.append((crossing.of_orders, None))
    return max(failing, default=(0.0, None), key=lambda pair: pair[0])


def _cost_of_regrid(found: Assessment, a_regrid: float, a: float) -> tuple[float, float]:
    """How much δ at `a` would magnify a regrid's loss, and what the next step's grid would miss.

    That step's labels are the positions at the regrid, where a peak has already shrunk. So it sees
    the peak as this step would on a grid that is coarser by the same factor.
    """
    seen, box = found.seen(a), found.series.box
    contrast = found.errors.scales(a, seen)[STRAIN]
    magnified = seen.to_strain * found.errors.sums.at(a).size[STRAIN] / contrast
    if found.min_jacobian(a) > NEAR_COLLAPSE:
        return max(magnified, 1.0), 0.0
    label = found.at(a).dips[0].label
    displacement = as_vector(box, found.at(a).displacement)
    shrunk = math.sqrt(max(found.min_jacobian(a_regrid), 0.0))  # as a cylinder does
    band = shrunk * found.schedule.grid / box.grid
    whole, blurred = (volume_at(box, displacement, label, x) for x in (1.0, band))
    return max(magnified, 1.0), abs(blurred - whole) / max(whole, TINY) * seen.to_peak / contrast


def _while_it_is_accurate(found: Assessment, farthest: StepEnd) -> StepEnd:
    """A step that ends where the series still meets its share of the tolerance."""
    schedule, clock, errors = found.schedule, found.schedule.clock, found.errors
    last_time = found.series.timeline.last_time
    accurate = last_time(lambda a: errors.of_restart(a) <= budget.handed_on(schedule, a))
    steps_left = max(budget.MOST_STEPS - schedule.start.index, 1)
    limits = [
        clock.latest(accurate, clock.between(schedule.a_last, 1 / steps_left)),
        last_time(lambda a: errors.sums.at(a).ratio < SAFE_RATIO),
    ]
    if schedule.settings.fixed_order:
        limits.append(found.partial.validity.a_safe)
    if farthest.crossing is not None:
        limits.append(clock.between(farthest.crossing.a, _SAFE_FRACTION_TO_A_CAUSTIC))
    return replace(farthest, a_end=clock.earliest(*limits), crossing=None)
