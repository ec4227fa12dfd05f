"""Raise a series' order until it is as accurate as its step needs, or can gain no more."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pylpt_mpi._errors import InputError
from pylpt_mpi._evolution import accuracy, memory, working_grid
from pylpt_mpi._evolution.budget import Budget, Errors
from pylpt_mpi._evolution.caustic import COLLAPSED_JACOBIAN, Volumes
from pylpt_mpi._evolution.instant import Instant
from pylpt_mpi._evolution.origin import Draft, Origin
from pylpt_mpi._evolution.validity import Validity, time_of_validity
from pylpt_mpi._lpt.compression import gains_from_single_precision, unseen_rounding
from pylpt_mpi._lpt.expansion import first_order, next_basis, next_order, next_precision
from pylpt_mpi._lpt.gradients import GradientCache
from pylpt_mpi._lpt.nodes import TimeBasis
from pylpt_mpi._parallel.team import one_blas_thread

HIGHEST_AUTOMATIC_ORDER = 24
#: The relative error in ∇Ψ at which a caustic's time is good to about a part in a thousand.
CAUSTIC_ACCURACY = 1e-4

# Every order leaves something out in compression, so each may leave out only a little.
_COMPRESSION_SHARE = 0.12
_ROUGH_OVERRUN = 1.6
_SHORTEST_FOR_MEMORY = 1 / 32  # of the time that is left
_ORDERS_THAT_LOOK_AHEAD = (3, 8)
_ORDER_THAT_CHECKS_THE_GRID = 3

OnOrder = Callable[[Origin, Draft, float], None]


@one_blas_thread()
def expand(budget: Budget, draft: Draft | None, on_order: OnOrder) -> Draft:
    """A step's series, from its start or from a draft of it. Collective.

    After each order, `on_order` gets the draft and the relative error that it has reached.
    """
    spare = memory.spare_bytes(budget.origin, budget.settings.memory)
    cache = GradientCache()
    draft = draft or begin(budget)
    while True:
        errors = Errors(budget, draft)
        a_survey = budget.survey_time(draft)
        on_order(budget.origin, draft, errors.of_output(a_survey))
        if _is_enough(budget, draft, errors):
            return draft
        if (finer := _on_a_finer_grid(budget, draft, errors)) is not None:
            draft, cache = finer, GradientCache()
            continue
        magnified = min(float(errors.at(errors.amplification, a_survey)), 30.0)
        allowed = _COMPRESSION_SHARE * budget.allowed(a_survey) / magnified
        basis = next_basis(draft.series, allowed)
        needed = _bytes_for_next(budget, draft, basis, allowed)
        if needed > spare:
            shorter = _on_a_shorter_timeline(budget, draft, errors)
            if shorter is None:
                return _as_high_as_memory_allows(budget, draft, needed, spare)
            draft, cache = shorter, GradientCache()
            continue
        series = next_order(draft.series, basis, allowed, a_survey, cache)
        draft = _review(budget, replace(draft, series=series))


@one_blas_thread()
def begin(budget: Budget, validity: Validity | None = None, least_grid: float = 0) -> Draft:
    """The first order, on the coarsest grid from `least_grid` that seems enough. Collective."""
    origin, settings = budget.origin, budget.settings
    validity = validity or time_of_validity(origin.start, budget.a_last)
    horizon = budget.a_planned
    if not settings.steps and not settings.extrapolate:
        # No grid can regrid a rough field, so its series is tried past T: it may yet converge.
        reach = origin.clock.between(validity.a_valid, _ROUGH_OVERRUN if origin.rough else 1)
        horizon = origin.clock.earliest(horizon, reach)
    if horizon == origin.clock.a_start:
        horizon *= 1.001  # the only output is the start itself, but a timeline needs a length
    return _first_order(budget, validity, horizon, least_grid)


def _first_order(budget: Budget, validity: Validity, horizon: float, least_grid: float) -> Draft:
    origin, settings, grid = budget.origin, budget.settings, budget.origin.start.mesh.grid
    is_mixed = settings.mixed_precision or gains_from_single_precision(grid)
    series = first_order(
        origin.start,
        horizon,
        _COMPRESSION_SHARE * budget.allowed(horizon),
        dealias=origin.rough if settings.dealias is None else settings.dealias,
        rounding=unseen_rounding(single_outputs=settings.single_outputs) if is_mixed else 0.0,
    )
    if working_grid.usable_grid(least_grid, grid) == grid:
        return Draft(series, validity)
    needed = working_grid.needed_grid(budget, Draft(series, validity))
    grid = working_grid.usable_grid(max(needed, least_grid), grid)
    return Draft(working_grid.on_grid(series, origin.powers, grid), validity)


def _on_a_finer_grid(budget: Budget, draft: Draft, errors: Errors) -> Draft | None:
    """A fresh start, if the low orders already show that the working grid is too coarse."""
    if not working_grid.is_coarse(budget, draft):
        return None
    if draft.a_cross is not None:
        return begin(budget, draft.validity, math.inf)
    if len(draft.series.orders) != _ORDER_THAT_CHECKS_THE_GRID:
        return None
    instant = Instant(draft.series, budget.survey_time(draft))
    finer = working_grid.finer_grid(budget, errors, instant, instant.unresolved(density=False))
    return None if finer is None else begin(budget, draft.validity, finer)


def _is_enough(budget: Budget, draft: Draft, errors: Errors) -> bool:
    order = len(draft.series.orders)
    if budget.settings.order is not None:
        return order >= budget.settings.order
    if order < 2 or order >= HIGHEST_AUTOMATIC_ORDER:
        return order >= 2
    a = budget.survey_time(draft)
    ratio = accuracy.at(draft.series, accuracy.convergence_ratio(draft.series), a)
    if order >= 8 and ratio > 1.1:
        return True  # it diverges, and the user has fixed the step
    if _at_a_standstill(draft, errors, a):
        return True
    outputs = [x for x in budget.outputs if not budget.origin.clock.is_before(a, x)]
    if any(errors.of_output(x) > budget.allowed(budget.a_last) for x in outputs):
        return False
    if draft.a_cross is not None:
        exact = not draft.series.orders[-1].fields
        return errors.of_caustic(draft.a_cross) < CAUSTIC_ACCURACY and (order >= 6 or exact)
    return a == budget.a_last or float(errors.at(errors.of_restart(), a)) <= budget.allowed(a)


def _at_a_standstill(draft: Draft, errors: Errors, a: float) -> bool:
    """Whether the orders to come are lost in what rounding and compression have left out."""
    missing = errors.at(accuracy.truncation(draft.series) * errors.amplification, a)
    return draft.a_cross is None and bool(np.all(missing <= 0.1 * errors.at(errors.own, a)))


def _bytes_for_next(budget: Budget, draft: Draft, basis: TimeBasis, allowed: float) -> float:
    """For each cell: to add the next order, and then to make the outputs."""
    series = draft.series
    terms = memory.terms_of(series)
    width = np.dtype(next_precision(series, basis, allowed)).itemsize // 2
    share = memory.share_of_cells(budget.origin, series)
    afterwards = share * (memory.series_bytes(terms) + width * basis.channels)
    afterwards += (
        memory.regrid_bytes(1.0, share=share)
        if budget.settings.grid
        else memory.particle_bytes(share)
    )
    building = memory.order_bytes(terms, basis.channels, width, dealias=series.dealias)
    return max(share * building, afterwards)


def _on_a_shorter_timeline(budget: Budget, draft: Draft, errors: Errors) -> Draft | None:
    """A fresh start, if this series would be used for little of its timeline.

    Over less time, each order needs fewer terms, so more orders fit.
    """
    settings, clock, times = budget.settings, budget.origin.clock, draft.series.timeline.a
    half = clock.between(float(times[-1]), 0.5)
    if settings.steps or settings.order or not clock.a_start:
        return None
    if clock.fraction(half, budget.a_last) < _SHORTEST_FOR_MEMORY:
        return None
    if errors.at(errors.of_restart(), half) <= budget.allowed(half):
        return None
    return _first_order(budget, draft.validity, half, draft.series.mesh.grid)


def _as_high_as_memory_allows(budget: Budget, draft: Draft, needed: float, spare: float) -> Draft:
    order = len(draft.series.orders)
    if budget.settings.order is not None or order < 2:
        raise InputError(
            f"Order {order + 1} needs {needed:.0f} bytes of memory a cell, and {max(spare, 0):.0f} "
            "are free. Use more nodes, a smaller grid, or a lower or automatic order."
        )
    return draft


def _review(budget: Budget, draft: Draft) -> Draft:
    """Note a crossing that the new order shows, and give up times that the series cannot reach."""
    clock, series, settings = budget.origin.clock, draft.series, budget.settings
    order, horizon = len(series.orders), series.timeline.a_end
    if settings.order is not None:
        return draft
    ratios = accuracy.convergence_ratio(series)
    if order >= 4 and ratios[-1] > 1.1 and not settings.steps:
        horizon = float(series.timeline.a[max(int(np.searchsorted(ratios, 0.9)), 1)])
        draft = Draft(series.until(horizon), draft.validity)
    unseen = budget.survey_time(draft) != horizon and order in _ORDERS_THAT_LOOK_AHEAD
    if unseen or series.orders[-1].min_jacobian < COLLAPSED_JACOBIAN:
        a_cross = Volumes(draft.series, with_modes=False).crossing(horizon, precision=3e-3)
        draft = replace(draft, a_cross=a_cross)
        if a_cross is not None and clock.fraction(a_cross, horizon) < 0.7 and not settings.steps:
            draft = replace(draft, series=draft.series.until(clock.between(a_cross, 1.25)))
    return draft
