"""Choose a series' order: raise it until the series is accurate enough, or can gain no more.

`SeriesStepper` builds what `first_choice` returns. It then alternates `review` and `next_choice`
until the latter returns None. Instead of a next order, that may ask for a fresh start: on a finer
grid, with less compression, or over a shorter time. Nothing here builds a series, and every
function is collective.
"""

import math
from dataclasses import replace

from pylpt_mpi._control.caustic.crossing import first_crossing
from pylpt_mpi._control.caustic.extrapolation import LEAST_VALUES
from pylpt_mpi._control.clock import SHORTEST_TIMELINE
from pylpt_mpi._control.series import budget, memory, precision, working_grid
from pylpt_mpi._control.series.assessment import Assessment
from pylpt_mpi._control.series.choices import FirstOrder, NextOrder, PartialSeries
from pylpt_mpi._control.series.schedule import Schedule
from pylpt_mpi._control.series.sums import DOUBLE_PRECISION_ERROR, HIGHEST_AUTOMATIC_ORDER
from pylpt_mpi._control.series.tail import LAST_TERMS
from pylpt_mpi._control.series.validity import Validity
from pylpt_mpi._errors import InputError
from pylpt_mpi._lpt.dips import NEAR_COLLAPSE
from pylpt_mpi._lpt.expansion import next_basis
from pylpt_mpi._lpt.sensitivity import Sensitivity

#: The relative error to which a caustic's time is sought.
CAUSTIC_ACCURACY = 2e-3
#: A series is not used where each term is more than this much of the one before.
SAFE_RATIO = 0.85

# A mapped sum is tried on a void this many times deeper than the plain sum can take. Its terms then
# still fall by half.
_MAPPED_REACH = 8.0
# No grid can regrid an unsmoothed field, so its plain sum is tried this far past the time of
# validity.
_UNSMOOTHED_OVERRUN = 1.6
# A timeline is cut back to this multiple of the time to a caustic, if that saves as much again.
_PAST_A_CAUSTIC = 1.25
# Extrapolation in the order magnifies what compression leaves out. For a caustic's time it may
# leave out this much of the first order, and for the density of a peak this much of the last.
_COMPRESSION_FOR_A_CAUSTIC = 1e-6
# Low orders can exaggerate the density's sensitivity, so compression allows for no more than this.
# A series that needed more is made again.
_MOST_FORESEEN_MAGNIFICATION = 30.0
# It is then compressed less by at least this factor, so that fresh starts are few.
_LEAST_TIGHTENING = 30.0
# The working grid is first checked at this order, before the costly ones are spent on it.
_ORDER_THAT_CHECKS_THE_GRID = 3
# A search for a caustic costs about as much as an order, and its error falls ever more slowly.
_ORDERS_THAT_SEARCH = (2, 4, 6, 8, 10, 12, 16, 20, 24)


def first_choice(
    schedule: Schedule, validity: Validity, least_grid: float = 0, tightening: float = 1
) -> FirstOrder:
    """Begin a series, on a timeline that covers all the times that the step might reach.

    A fresh start passes the `least_grid` and the `tightening` that the last try showed to be
    needed.
    """
    settings, clock, horizon = schedule.settings, schedule.clock, schedule.a_planned
    if not settings.fixed_steps and not settings.extrapolates:
        overrun = _UNSMOOTHED_OVERRUN if schedule.start.reaches_nyquist else 1
        reach = overrun if settings.fixed_order else _MAPPED_REACH
        horizon = clock.earliest(horizon, clock.grown(validity.a_valid, reach))
    if horizon == clock.a_start:
        horizon *= SHORTEST_TIMELINE
    return _first_order(schedule, horizon, least_grid, tightening)


def next_choice(found: Assessment, spare: float) -> NextOrder | FirstOrder | None:
    """What to do next with a series, with `spare` bytes of memory a cell.

    That is one more order, a fresh start, or None if the series is finished. An order that the user
    named and that does not fit raises `InputError`.
    """
    schedule, partial, series = found.schedule, found.partial, found.series
    if _has_enough_orders(found):
        return _less_compressed(found)
    if grid := _finer_grid(found):
        return first_choice(schedule, partial.validity, grid, partial.tightening)
    a_probe, errors = schedule.probe_time(partial), found.errors
    allowed = budget.allowed(schedule, a_probe)
    magnified = min(errors.expected(a_probe).to_strain, _MOST_FORESEEN_MAGNIFICATION)
    gain = errors.sums.gain(a_probe, allowed / magnified)
    accuracy = budget.COMPRESSION_SHARE * allowed / (magnified * gain * partial.tightening)
    if partial.crossing:
        accuracy = min(accuracy, _COMPRESSION_FOR_A_CAUSTIC)
    if partial.peak and a_probe in schedule.outputs:
        last = series.share_of_envelope(series.orders[-1])
        accuracy = min(accuracy, max(_COMPRESSION_FOR_A_CAUSTIC * last, DOUBLE_PRECISION_ERROR))
    basis = next_basis(series, accuracy)
    dtype = precision.next_precision(series, basis, series.rounding_limit(accuracy, gain))
    packed = dtype == "F" and precision.can_pack(series, basis, accuracy)
    choice = NextOrder(accuracy, a_probe, dtype, basis.channels, packed)
    needed = memory.next_order_bytes(schedule, series, choice)
    if needed <= spare:
        return choice
    shorter, order = _shorter_series(found), len(series.orders)
    if shorter is None and (schedule.settings.fixed_order or order < 2):
        raise InputError(
            f"Order {order + 1} needs {needed:.0f} bytes of memory a cell, and {max(spare, 0):.0f} "
            "are free. Use more nodes, a smaller grid, or a lower or automatic order."
        )
    return shorter


def review(found: Assessment) -> PartialSeries:
    """Note a caustic that a new order shows, and give up times that the series cannot reach."""
    schedule, partial, series = found.schedule, found.partial, found.series
    clock, order, horizon = schedule.clock, len(series.orders), series.timeline.a_end
    if schedule.settings.fixed_order:
        return partial
    a_cross = None
    if order == 1 and clock.is_before(partial.validity.a_valid, horizon):
        a_cross = found.min_jacobian.crossing(horizon)
    elif order in _ORDERS_THAT_SEARCH and (
        partial.crossing or series.orders[-1].min_jacobian < NEAR_COLLAPSE
    ):
        partial = replace(partial, crossing=first_crossing(found, horizon))
        if schedule.settings.wants_grid and order >= LAST_TERMS:
            x, y, z = found.min_jacobian.latest.dips[0].label.tolist()
            partial = replace(partial, peak=(x, y, z))
        a_cross = partial.a_cross
    if schedule.settings.fixed_steps:
        return partial
    if a_cross and clock.fraction(a_cross, horizon) * _PAST_A_CAUSTIC**2 < 1:
        return partial.until(clock.between(a_cross, _PAST_A_CAUSTIC))
    if not partial.crossing and _diverges(found, horizon):
        sums = found.errors.sums
        return partial.until(series.timeline.last_time(lambda a: sums.at(a).ratio < SAFE_RATIO))
    return partial


def _first_order(
    schedule: Schedule, horizon: float, least_grid: float, tightening: float
) -> FirstOrder:
    start, settings, grid = schedule.start, schedule.settings, schedule.grid
    return FirstOrder(
        horizon,
        budget.COMPRESSION_SHARE * budget.allowed(schedule, horizon) / tightening,
        start.reaches_nyquist if settings.dealias == "auto" else bool(settings.dealias),
        precision.allowed_rounding(settings, grid),
        min(least_grid, grid),
        tightening,
    )


def _finer_grid(found: Assessment) -> float | None:
    """If the low orders already show that the working grid is too coarse."""
    schedule, partial, errors = found.schedule, found.partial, found.errors
    if partial.series.box.grid == schedule.grid:
        return None
    if partial.crossing is not None:
        return math.inf
    if len(partial.series.orders) != _ORDER_THAT_CHECKS_THE_GRID:
        return None
    a = schedule.probe_time(partial)
    missed = found.at(a).unresolved()
    return working_grid.finer_grid(schedule, errors, a, errors.expected(a), missed)


def _has_enough_orders(found: Assessment) -> bool:
    """Whether the outputs, a caustic's time and a next step have all that more orders can give."""
    schedule, errors, crossing = found.schedule, found.errors, found.partial.crossing
    order, a = len(found.series.orders), schedule.probe_time(found.partial)
    if schedule.settings.fixed_order:
        return order >= schedule.settings.fixed_order
    if order < 2 or order >= HIGHEST_AUTOMATIC_ORDER:
        return order >= 2
    if crossing and order < _ORDERS_THAT_SEARCH[-1]:
        floor = max(CAUSTIC_ACCURACY, crossing.of_others * (crossing.order >= LEAST_VALUES))
        if crossing.of_orders > floor:
            return False
    total = errors.sums.at(a)
    if (order >= 2 * LAST_TERMS and _diverges(found, a)) or all(total.tail <= total.rounding):
        return True
    outputs = schedule.outputs_until(a)[::-1]
    if any(_lacks_orders(found, x, errors.expected(x)) for x in outputs):
        return False
    if not (crossing or a == schedule.a_last or _can_restart(found, a)):
        return False
    # That was foreseen at no cost. Now look at the density itself.
    return not (outputs and _lacks_orders(found, outputs[0], found.seen(outputs[0]).at_points()))


def _lacks_orders(found: Assessment, a: float, seen: Sensitivity) -> bool:
    """Whether an output misses its share of the tolerance, and more orders would help."""
    errors = found.errors
    own = errors.of_output(a, seen)
    missing = errors.worst(errors.missing(a, seen), a, seen)
    return own > budget.allowed(found.schedule, found.schedule.a_last) and missing > own / 2


def _less_compressed(found: Assessment) -> FirstOrder | None:
    """A fresh start, if δ has turned out fainter or more sensitive than compression allowed for."""
    schedule, partial, errors = found.schedule, found.partial, found.errors
    outputs = schedule.outputs_until(schedule.probe_time(partial))
    if not outputs or (schedule.settings.fixed_order and not schedule.settings.wants_grid):
        return None
    a, allowed = outputs[-1], budget.allowed(schedule, schedule.a_last)
    seen = found.seen(a).at_points()
    own, compressed = errors.of_output(a, seen), errors.worst(errors.compressed(a, seen), a, seen)
    is_spent = allowed / partial.tightening < _LEAST_TIGHTENING * DOUBLE_PRECISION_ERROR
    if own <= allowed or compressed <= own / 2 or is_spent:
        return None
    more = max(compressed / (budget.COMPRESSION_SHARE * allowed), _LEAST_TIGHTENING)
    horizon, grid = found.series.timeline.a_end, found.series.box.grid
    return _first_order(schedule, horizon, grid, more * partial.tightening)


def _diverges(found: Assessment, a: float) -> bool:
    total = found.errors.sums.at(a)
    return len(found.series.orders) >= LAST_TERMS and total.ratio > 1 / SAFE_RATIO


def _can_restart(found: Assessment, a: float) -> bool:
    return found.errors.of_restart(a) <= budget.allowed(found.schedule, a)


def _shorter_series(found: Assessment) -> FirstOrder | None:
    """A fresh start, if this series would be used for little of its timeline.

    Over less time, each order needs fewer terms, so more orders fit.
    """
    schedule, series = found.schedule, found.series
    settings, clock = schedule.settings, schedule.clock
    half = clock.between(series.timeline.a_end, 1 / 2)
    if settings.fixed_steps or settings.fixed_order or not clock.a_start:
        return None
    is_too_short = clock.fraction(half, schedule.a_last) < 1 / budget.MOST_STEPS
    if is_too_short or _can_restart(found, half):
        return None
    return _first_order(schedule, half, series.box.grid, found.partial.tightening)
