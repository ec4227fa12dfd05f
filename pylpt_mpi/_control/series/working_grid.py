"""The grid on which a series is built: the coarsest that the tolerance allows.

The Lagrangian fields are smoother than the Eulerian ones, so the grid that a user wants for the
output is often finer than the series needs. The choice is a guess from the start's spectrum. What
the series then measures decides whether it stands, or is made again on a finer grid.
"""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.series import budget
from pylpt_mpi._control.series.choices import PartialSeries
from pylpt_mpi._control.series.errors import SeriesErrors
from pylpt_mpi._control.series.measures import STRAIN, STRAIN_RATE, TINY
from pylpt_mpi._control.series.schedule import Schedule
from pylpt_mpi._fft.lengths import MORE_PRIMES, fast_length
from pylpt_mpi._fields.resolution import unresolved
from pylpt_mpi._lpt.sensitivity import Sensitivity

#: The coarsest working grid. A smaller one costs little but the fixed work of each order.
LEAST_GRID = 32
# Nearer than this to the user's grid, the gain is not worth the risk of a second try.
_MOST_OF_THE_USERS = 0.95
# A second try is at least this much finer, so that it is never the same grid.
_LEAST_REFINEMENT = 1.02

# The guess: order n has the first one's spectrum convolved n times. The numbers below were fitted
# to varied problems, and a poor fit costs only time.
_ORDERS_FORESEEN = 12
# Order 2 over order 1, and order n over order n - 1 and over n - 1, for each unit of strain.
_SECOND_ORDER_RATIO, _HIGHER_ORDER_RATIO = 0.4, 0.1
# No order is taken to be more than this much of the one before.
_MOST_ORDER_RATIO = 0.6
# How much the peaks magnify an error in δ, for each unit of strain.
_MAGNIFICATION = 10.0
# A loss below this share of what is allowed need not be seen by the later check.
_NEGLIGIBLE = 1e-3


def choose_grid(schedule: Schedule, first: PartialSeries, least: float) -> int:
    """The coarsest grid of at least `least` that seems enough, from the first order. Collective."""
    users = first.series.box.grid
    needed = users if usable_grid(least, users) == users else needed_grid(schedule, first)
    return usable_grid(max(needed, least), users)


def needed_grid(schedule: Schedule, first: PartialSeries) -> float:
    """The points a side beyond which the foreseen spectrum has less than is allowed. Collective.

    It need not be whole, and is infinite if only the user's grid will do.
    """
    # A named order is meant to be that order on the user's grid.
    if schedule.settings.fixed_order or first.series.dealias:
        return math.inf
    series, a, powers = first.series, schedule.probe_time(first), schedule.start.powers
    strain = float(series.timeline.roughly_at(series.linear_strain, a))
    scale = float(series.timeline.roughly_at(series.density_scale, a))
    if not (powers.any() and scale > 0):
        return 0.0
    allowed = budget.WORKING_GRID_SHARE * budget.allowed(schedule, a)
    allowed /= first.validity.densest * (1 + _MAGNIFICATION * strain)
    power = _foreseen_power(powers.sum(axis=0), strain, scale)
    beyond = np.sqrt(3 * np.cumsum(power[::-1])[::-1]) + TINY
    for half in range(4, len(power)):
        # The check to come must be able to see the loss: a gap between harmonics would hide it.
        if beyond[half] <= allowed:
            seen = unresolved(power[:half])
            if seen <= allowed and beyond[half] <= max(seen, _NEGLIGIBLE * allowed):
                fall = math.log(beyond[half - 1] / beyond[half]) + TINY
                to_spare = math.log(allowed / max(seen, beyond[half])) / fall
                return 2 * (half - min(to_spare, 1 - _NEGLIGIBLE))
    return math.inf


def usable_grid(needed: float, users: int) -> int:
    """The next even size from `needed` that is quick to transform, or else the `users` grid."""
    grid = fast_length(min(max(needed, LEAST_GRID), users), MORE_PRIMES)
    return grid if grid <= _MOST_OF_THE_USERS * users else users


def finer_grid(
    schedule: Schedule, errors: SeriesErrors, a: float, seen: Sensitivity, missed: Array
) -> float | None:
    """The grid to try next, if the series' own has `missed` [measure] too much by `a`."""
    series, last = errors.sums.series, errors.nonlinear_part(a) + TINY
    # A next step would start from δ and ∇u.
    measures = [*errors.written, *(STRAIN, STRAIN_RATE) * (a != schedule.a_last)]

    def excess(x: float, seen: Sensitivity) -> float:
        dropped = errors.carried(series.dropped, x, seen)
        lost = np.hypot(missed * errors.nonlinear_part(x) / last, dropped)
        return errors.worst(lost, x, seen, measures) / budget.allowed(schedule, x)

    # Earlier outputs have less beyond the grid, but may have less within it too.
    earlier = [x for x in schedule.outputs if schedule.clock.is_before(x, a)]
    worst = max([excess(a, seen), *(excess(x, errors.expected(x)) for x in earlier)])
    if worst <= budget.WORKING_GRID_SHARE:
        return None
    # The error falls about exponentially with the grid, from 1 on no grid at all.
    e_folds = max(-math.log(worst * budget.allowed(schedule, a)), 1)
    more = math.log(worst / budget.WORKING_GRID_SHARE) / e_folds
    return series.box.grid * (_LEAST_REFINEMENT + more)


def _foreseen_power(linear: Array, strain: float, scale: float) -> Array:
    """The power by frequency of all orders, over the square of δ's `scale`."""
    both_signs = np.r_[linear[:0:-1], 2 * linear[0], linear[1:]] / (2 * linear.sum())
    order, size = both_signs, 1.0
    total = np.zeros(2 * len(linear))
    total[: len(linear)] = linear / linear.sum()
    for n in range(2, _ORDERS_FORESEEN + 1):
        higher = _HIGHER_ORDER_RATIO * (n - 1) * max(strain, scale)
        size *= min(_SECOND_ORDER_RATIO * strain if n == 2 else higher, _MOST_ORDER_RATIO)
        order = np.convolve(order, both_signs)
        positive = order[len(order) // 2 :][: len(total)]
        total[: len(positive)] += 2 * size**2 * positive
    return total
