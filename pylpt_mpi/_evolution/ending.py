"""Where a step ends: at the last output, just before the first caustic, or at a re-expansion.

Few long steps beat many short ones, since every regrid loses what the grid cannot hold of the
Eulerian fields. So a series that falls short is given up only for something better.
"""

import math

import numpy as np

from pylpt_mpi._evolution import accuracy, working_grid
from pylpt_mpi._evolution.accuracy import STRAIN, STRAIN_RATE
from pylpt_mpi._evolution.budget import Budget
from pylpt_mpi._evolution.caustic import Volumes
from pylpt_mpi._evolution.orders import CAUSTIC_ACCURACY
from pylpt_mpi._evolution.origin import GRID, Draft
from pylpt_mpi._evolution.step import Step
from pylpt_mpi._parallel.team import one_blas_thread

# A low order is not made up for with more steps than this.
_MOST_STEPS_FOR_ACCURACY = 32
_SAFE_CONVERGENCE_RATIO = 0.85
_SAFE_FRACTION_TO_A_CAUSTIC = 0.7


@one_blas_thread()
def choose_step(budget: Budget, draft: Draft) -> Step:
    """Collective."""
    farthest = _as_far_as_it_goes(budget, draft)
    if budget.settings.steps or budget.settings.extrapolate:
        return farthest
    if not farthest.is_last:
        return _while_it_is_accurate(farthest)
    shortfall = _shortfall(farthest)
    # Particles of a named order are meant to be that order's, as N-body codes expect.
    if shortfall == 0 or (budget.settings.order and not budget.settings.grid and shortfall < 1):
        return farthest
    shorter = _while_it_is_accurate(farthest)
    return shorter if _regrid_pays(shorter, shortfall) else farthest


def _as_far_as_it_goes(budget: Budget, draft: Draft) -> Step:
    """To the end of the series' timeline, but never past min J = 0 unless asked."""
    clock, is_coarse = budget.origin.clock, working_grid.is_coarse(budget, draft)
    volumes = Volumes(draft.series, with_modes=budget.settings.grid, is_coarse=is_coarse)
    horizon = clock.earliest(draft.series.timeline.a_end, budget.a_last)
    a_caustic = volumes.first_caustic(horizon, needs_crossing=budget.settings.steps is not None)
    if a_caustic is None or budget.settings.extrapolate:
        return Step(budget, draft, volumes, horizon, a_caustic)
    before = [a for a in budget.outputs if clock.is_before(a, a_caustic)]
    return Step(
        budget, draft, volumes, clock.latest(volumes.last_valid(a_caustic), *before), a_caustic
    )


def _shortfall(step: Step) -> float:
    """The worst of the series' errors that are more than was asked; 0 if there is none."""
    budget = step.budget
    errors = [step.errors.of_output(a) for a in step.outputs if a in budget.outputs]
    failing = [error for error in errors if error > max(budget.at_output() / 0.8, 1e-12)]
    if step.a_caustic is not None:
        error = step.errors.of_caustic(step.a_caustic)
        failing += [error] * (error > 3 * CAUSTIC_ACCURACY)
    return max(failing, default=0.0)


def _while_it_is_accurate(farthest: Step) -> Step:
    """A step that ends where the series still meets its share of the tolerance."""
    budget, draft = farthest.budget, farthest.draft
    clock, times = budget.origin.clock, draft.series.timeline.a
    allowed = np.maximum([budget.handed_on(a) for a in times], 1e-13)
    accurate = _last_time(times, farthest.errors.of_restart() <= allowed)
    steps_left = max(_MOST_STEPS_FOR_ACCURACY - budget.origin.index, 1)
    limits = [
        clock.latest(accurate, clock.between(budget.a_last, 1 / steps_left)),
        _last_time(times, accuracy.convergence_ratio(draft.series) < _SAFE_CONVERGENCE_RATIO),
        draft.validity.a_safe,
    ]
    if farthest.a_caustic is not None:
        limits.append(clock.between(farthest.a_caustic, _SAFE_FRACTION_TO_A_CAUSTIC))
    return Step(budget, draft, farthest.volumes, clock.earliest(*limits))


def _last_time(times: np.ndarray, holds: np.ndarray) -> float:
    """The last node up to which a condition holds without a break; never the start itself."""
    broken = np.flatnonzero(~holds[2:])
    return float(times[broken[0] + 1] if len(broken) else times[-1])


def _regrid_pays(step: Step, shortfall: float) -> bool:
    """Whether re-expanding from the end of this step would lose less than `shortfall`."""
    budget, errors, a = step.budget, step.errors, step.a_end
    if step.is_last:
        return False
    scales = errors.at(errors.scales, a)[[STRAIN, STRAIN_RATE]]
    regrids = math.sqrt(1 / budget.origin.clock.fraction(a, budget.a_last))
    # What the Lagrangian grid misses is a floor under the loss, and is known without a regrid.
    if budget.origin.rough and shortfall < 1:
        missed = step.volumes.at(a).unresolved(density=False)[[STRAIN, STRAIN_RATE]]
        if np.max(missed / scales) > shortfall:
            return False
    loss = float(np.max(step.successor.errors[GRID] / scales)) * regrids
    return loss < shortfall or shortfall >= 1 > loss / 10
