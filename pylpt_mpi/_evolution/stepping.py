"""LPT re-expansion, as in the conclusion of Nadkarni-Ghosh & Chernoff (2013)."""

from collections.abc import Iterator

from pylpt_mpi._errors import Error
from pylpt_mpi._evolution.budget import Budget
from pylpt_mpi._evolution.ending import choose_step
from pylpt_mpi._evolution.orders import OnOrder, begin, expand
from pylpt_mpi._evolution.origin import Draft, Origin
from pylpt_mpi._evolution.settings import Settings
from pylpt_mpi._evolution.step import Step

_MOST_AUTOMATIC_STEPS = 300


def steps(
    origin: Origin,
    settings: Settings,
    draft: Draft | None = None,
    on_order: OnOrder = lambda origin, draft, error: None,
) -> Iterator[Step]:
    """Each step from `origin` to the last output or the first caustic. Collective.

    An origin and a draft that `on_order` was given take a run up again where it was.
    """
    while settings.steps or origin.index < _MOST_AUTOMATIC_STEPS:
        budget = Budget(origin, settings)
        # Expand about the present density and velocity, in the frame where the mean flow is zero.
        draft = expand(budget, draft, on_order)
        # Advance within the time of validity, the tolerance and the first caustic.
        step = choose_step(budget, draft)
        # The series is built on as coarse a grid as seemed enough. Seldom, it was not.
        while grid := step.finer_grid():
            draft = begin(budget, draft.validity, grid)
            del step
            step = choose_step(budget, expand(budget, draft, on_order))
        yield step
        if step.is_last:
            return
        # Shift back to the observer's frame and regrid: those fields start the next expansion.
        origin, draft = step.successor, None
        del step
    raise Error(
        f"{_MOST_AUTOMATIC_STEPS} steps reached only a = {origin.clock.a_start:.5g}: the grid does "
        "not resolve this flow. Use more smoothing, a finer grid or a higher order."
    )
