"""Raise a series' order until it is as accurate as its step needs, or can gain no more.

All here is collective. It looks at a series and chooses; it builds none.
"""

import math
from dataclasses import replace

import numpy as np

from pylpt_mpi._control import accuracy, budget, memory, precision, working_grid
from pylpt_mpi._control.choices import FirstOrder, NextOrder, PartialSeries
from pylpt_mpi._control.min_jacobian import COLLAPSED_JACOBIAN, MinJacobian
from pylpt_mpi._control.schedule import Schedule
from pylpt_mpi._control.series_at_time import SeriesAtTime
from pylpt_mpi._control.series_errors import SeriesErrors
from pylpt_mpi._control.validity import Validity
from pylpt_mpi._errors import InputError
from pylpt_mpi._lpt.expansion import next_basis

HIGHEST_AUTOMATIC_ORDER = 24
#: The relative error in ∇Ψ at which a caustic's time is good to about a part in a thousand.
CAUSTIC_ACCURACY = 1e-4

_UNSMOOTHED_OVERRUN = 1.6
_SHORTEST_FOR_MEMORY = 1 / 32  # of the time that is left
_ORDERS_THAT_LOOK_AHEAD = (3, 8)
_ORDER_THAT_CHECKS_THE_GRID = 3


def first_choice(schedule: Schedule, validity: Validity, least_grid: float = 0) -> FirstOrder:
    """A series for all the times that the step might reach."""
    settings, clock, horizon = schedule.settings, schedule.clock, schedule.a_planned
    if not settings.fixed_steps and not settings.extrapolates:
        # No grid can regrid an unsmoothed field, so its series is tried past T: it may converge.
        overrun = _UNSMOOTHED_OVERRUN if schedule.start.reaches_nyquist else 1
        horizon = clock.earliest(horizon, clock.between(validity.a_valid, overrun))
    if horizon == clock.a_start:
        horizon *= 1.001  # the only output is the start itself, but a timeline needs a length
    return _first_order(schedule, horizon, least_grid)


def next_choice(
    schedule: Schedule, partial: PartialSeries, errors: SeriesErrors, spare: float
) -> NextOrder | FirstOrder | None:
    """One more order in `spare` bytes a cell, a fresh start, or None if the series is finished."""
    if _is_enough(schedule, partial, errors):
        return None
    if grid := _finer_grid(schedule, partial, errors):
        return first_choice(schedule, partial.validity, grid)
    series, a_probe = partial.series, schedule.probe_time(partial)
    magnified = min(float(errors.at(errors.amplification, a_probe)), 30.0)
    allowed = budget.COMPRESSION_SHARE * budget.allowed(schedule, a_probe) / magnified
    basis = next_basis(series, allowed)
    dtype = precision.next_precision(series, basis, allowed)
    choice = NextOrder(allowed, a_probe, dtype, basis.channels)
    needed = memory.next_order_bytes(schedule, series, choice)
    if needed <= spare:
        return choice
    shorter, order = _shorter_series(schedule, partial, errors), len(series.orders)
    if shorter is None and (schedule.settings.fixed_order or order < 2):
        raise InputError(
            f"Order {order + 1} needs {needed:.0f} bytes of memory a cell, and {max(spare, 0):.0f} "
            "are free. Use more nodes, a smaller grid, or a lower or automatic order."
        )
    return shorter


def review(schedule: Schedule, partial: PartialSeries) -> PartialSeries:
    """Note a crossing that a new order shows, and give up times that the series cannot reach."""
    clock, series, settings = schedule.clock, partial.series, schedule.settings
    order, horizon = len(series.orders), series.timeline.a_end
    if settings.fixed_order:
        return partial
    ratios = accuracy.convergence_ratio(series)
    if order >= 4 and ratios[-1] > 1.1 and not settings.fixed_steps:
        horizon = float(series.timeline.a[max(int(np.searchsorted(ratios, 0.9)), 1)])
        partial = replace(partial.until(horizon), a_cross=None)
    unseen = schedule.probe_time(partial) != horizon and order in _ORDERS_THAT_LOOK_AHEAD
    if unseen or series.orders[-1].min_jacobian < COLLAPSED_JACOBIAN:
        a_cross = MinJacobian(partial.series).crossing(horizon, precision=3e-3)
        partial = replace(partial, a_cross=a_cross)
        if a_cross and clock.fraction(a_cross, horizon) < 0.7 and not settings.fixed_steps:
            partial = partial.until(clock.between(a_cross, 1.25))
    return partial


def _first_order(schedule: Schedule, horizon: float, least_grid: float) -> FirstOrder:
    start, settings = schedule.start, schedule.settings
    grid = start.fields.mesh.grid
    return FirstOrder(
        horizon,
        budget.COMPRESSION_SHARE * budget.allowed(schedule, horizon),
        start.reaches_nyquist if settings.dealias == "auto" else bool(settings.dealias),
        precision.allowed_rounding(settings, grid),
        min(least_grid, grid),
    )


def _finer_grid(schedule: Schedule, partial: PartialSeries, errors: SeriesErrors) -> float | None:
    """If the low orders already show that the working grid is too coarse."""
    if not working_grid.is_coarse(schedule, partial.series):
        return None
    if partial.a_cross is not None:
        return math.inf
    if len(partial.series.orders) != _ORDER_THAT_CHECKS_THE_GRID:
        return None
    probed = SeriesAtTime(partial.series, schedule.probe_time(partial))
    return working_grid.finer_grid(schedule, errors, probed, probed.unresolved(density=False))


def _is_enough(schedule: Schedule, partial: PartialSeries, errors: SeriesErrors) -> bool:
    series, order = partial.series, len(partial.series.orders)
    if schedule.settings.fixed_order:
        return order >= schedule.settings.fixed_order
    if order < 2 or order >= HIGHEST_AUTOMATIC_ORDER:
        return order >= 2
    a = schedule.probe_time(partial)
    if order >= 8 and errors.at(accuracy.convergence_ratio(series), a) > 1.1:
        return True  # it diverges, and the user has fixed the step
    missing = errors.at(accuracy.truncation(series) * errors.amplification, a)
    if partial.a_cross is None and np.all(missing <= 0.1 * errors.at(errors.own, a)):
        return True  # the orders to come are lost in what rounding and compression have left out
    at_outputs = budget.allowed(schedule, schedule.a_last)
    if any(errors.of_output(x) > at_outputs for x in schedule.outputs_until(a)):
        return False
    if partial.a_cross is not None:
        exact = not series.orders[-1].fields
        return errors.of_caustic(partial.a_cross) < CAUSTIC_ACCURACY and (order >= 6 or exact)
    return a == schedule.a_last or _can_restart(schedule, errors, a)


def _can_restart(schedule: Schedule, errors: SeriesErrors, a: float) -> bool:
    return float(errors.at(errors.of_restart(), a)) <= budget.allowed(schedule, a)


def _shorter_series(
    schedule: Schedule, partial: PartialSeries, errors: SeriesErrors
) -> FirstOrder | None:
    """A fresh start, if this series would be used for little of its timeline.

    Over less time, each order needs fewer terms, so more orders fit.
    """
    settings, clock = schedule.settings, schedule.clock
    half = clock.between(partial.series.timeline.a_end, 0.5)
    if settings.fixed_steps or settings.fixed_order or not clock.a_start:
        return None
    is_too_short = clock.fraction(half, schedule.a_last) < _SHORTEST_FOR_MEMORY
    if is_too_short or _can_restart(schedule, errors, half):
        return None
    return _first_order(schedule, half, partial.series.mesh.grid)
