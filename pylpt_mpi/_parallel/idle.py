"""Work on some of a job's ranks, while the others leave their cores and the network alone."""

import math
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

from pylpt_mpi._errors import Error
from pylpt_mpi._parallel.world import World

Result = TypeVar("Result")

# Seconds between two looks at the barrier. A look takes microseconds.
_NAP = 0.002


def on_first_ranks(world: World, ranks: int, work: Callable[[World], Result]) -> Result:
    """Run `work` on so many of the `ranks`, while the others sleep. Collective.

    Every rank gets the root's result, or its `Error`. It is for timing a job on fewer ranks.
    """
    result, failure = None, None
    if (active := world.first(ranks)) is not None:
        try:
            result = work(active)
        except Error as error:
            failure = error
    all_arrive(world.comm)
    with world.together():
        if failure is not None:
            raise failure
    return cast(Result, world.broadcast(result))


def all_arrive(comm: Any, patience: float = math.inf) -> bool:
    """A barrier that leaves the core free, and gives up after so many seconds.

    In MPI's own, a rank as a rule spins.
    """
    barrier, deadline = comm and comm.Ibarrier(), time.monotonic() + patience
    while comm and not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(_NAP)
    return True
