"""The error budget: how the tolerance is shared among a run's steps, and within each.

At an output the series may have 0.7 of the tolerance. The steps that end in a re-expansion share
0.1 of it, in proportion to their lengths, since what they hand on keeps growing. Compression, the
working grid and the interpolation each get a share of whichever of the two applies.
"""

from pylpt_mpi._control.clock import Clock
from pylpt_mpi._control.series.schedule import Schedule

# The series' share of the tolerance at an output. The rest is for earlier steps and the start.
_OUTPUT_SHARE = 0.7
# The share of all re-expansions together. It is small, since their errors grow in later steps.
_HANDED_ON_SHARE = 0.1
# However short a step, and however late in the run, it has these parts of that share.
_LEAST_PART, _LEAST_LATE_PART = 0.1, 0.3
#: Shares of the series' own allowance, for errors that add to it in quadrature.
INTERPOLATION_SHARE = 0.3
WORKING_GRID_SHARE = 0.8
#: Every order leaves something out in compression, so each may leave out only a little.
COMPRESSION_SHARE = 0.12

#: Neither a low order nor a lack of memory is made up for with more steps than this.
MOST_STEPS = 32
# Rounding leaves no less than these, so less is not worth an order, and not worth a step.
_LEAST_ERROR, _LEAST_ERROR_FOR_A_STEP = 1e-14, 1e-12


def at_output(schedule: Schedule) -> float:
    """The relative error that the series may have at an output."""
    return _OUTPUT_SHARE * schedule.settings.tolerance


def most_at_output(schedule: Schedule) -> float:
    """The relative error at an output beyond which a re-expansion is worth trying."""
    return max((1 + _OUTPUT_SHARE) / 2 * schedule.settings.tolerance, _LEAST_ERROR_FOR_A_STEP)


def handed_on(schedule: Schedule, a: float) -> float:
    """The relative error that the series may hand to a next step that starts at `a`."""
    clock, settings, a_last = schedule.clock, schedule.settings, schedule.a_last
    part = max(clock.fraction(a, a_last), _LEAST_PART)
    if settings.fixed_steps:
        part = 1 / settings.fixed_steps
    elif schedule.start.index:
        part *= max(1 - Clock(schedule.start.a_first).fraction(a, a_last), _LEAST_LATE_PART)
    # Backward in time the decaying mode grows as a^(-3/2), while the field may shrink as a.
    growth = float(max(clock.a_start / a_last, 1.0) ** (3 / 2 + 1))
    return max(_HANDED_ON_SHARE * part * settings.tolerance / growth, _LEAST_ERROR)


def allowed(schedule: Schedule, a: float) -> float:
    """The relative error that the series may have, if it is used up to `a`."""
    may_end_there = a == schedule.a_last or not schedule.settings.fixed_steps
    is_written = a in schedule.outputs and may_end_there
    return max(at_output(schedule), _LEAST_ERROR) if is_written else handed_on(schedule, a)
