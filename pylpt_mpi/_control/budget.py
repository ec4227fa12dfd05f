"""The error budget: how the tolerance is shared among a run's steps, and within each."""

from pylpt_mpi._control.clock import Clock
from pylpt_mpi._control.schedule import Schedule

# Shares of the tolerance. Errors that are handed to a later step go on growing there.
_OUTPUT_SHARE = 0.7
_HANDED_ON_SHARE = 0.1
# Shares of the series' own allowance, for errors that add to it in quadrature.
INTERPOLATION_SHARE = 0.3
WORKING_GRID_SHARE = 0.8
# Every order leaves something out in compression, so each may leave out only a little.
COMPRESSION_SHARE = 0.12

_LEAST_ERROR = 1e-14


def at_output(schedule: Schedule) -> float:
    """The relative error that the series may have at an output."""
    return _OUTPUT_SHARE * schedule.settings.tolerance / _backward_growth(schedule, 1.5)


def handed_on(schedule: Schedule, a: float) -> float:
    """The relative error that the series may hand to a next step that starts at `a`."""
    part, settings = max(schedule.clock.fraction(a, schedule.a_last), 0.1), schedule.settings
    if settings.fixed_steps:
        part = 1 / settings.fixed_steps
    elif schedule.start.index:
        part *= max(1 - Clock(schedule.start.a_first).fraction(a, schedule.a_last), 0.3)
    return _HANDED_ON_SHARE * part * settings.tolerance / _backward_growth(schedule, 2.5)


def allowed(schedule: Schedule, a: float) -> float:
    """The relative error that the series may have, if it is used up to `a`."""
    may_end_there = a == schedule.a_last or not schedule.settings.fixed_steps
    is_written = a in schedule.outputs and may_end_there
    return max(at_output(schedule) if is_written else handed_on(schedule, a), _LEAST_ERROR)


def _backward_growth(schedule: Schedule, power: float) -> float:
    """Backward in time the decaying mode grows as a^-1.5, and the field may shrink as a."""
    return float(max(schedule.clock.a_start / schedule.a_last, 1.0) ** power)
