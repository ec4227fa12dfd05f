"""The loop over a run's steps, and what it asks of any method that takes them.

A run is a chain: a stepper takes a step, and that step names the next stepper. So the series can
hand over to the particle mesh, and nothing here needs to know which is at work.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

from pylpt_mpi._control.mesh.hand_over import HandOver
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._evolution.records import Caustic, Progress, StepRecord
from pylpt_mpi._evolution.series_step import SeriesStep
from pylpt_mpi._evolution.stored import Values
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._haloes.catalogue import HaloList
from pylpt_mpi._lightcone.crossings import Motion
from pylpt_mpi._state.state import State

#: Is given a stepper that would take the run up from this very point, and how far that is.
OnProgress = Callable[["Stepper", Progress], None]


class Stepper(Protocol):
    """A run at the start of a step, or partway through one. It is plain data.

    `hand_over` is its plan for a particle mesh that is still to come. `stored` is all that a
    checkpoint holds of it, and is collective, as `take_step` is.
    """

    @property
    def outputs_done(self) -> int: ...
    @property
    def hand_over(self) -> HandOver | None: ...
    def take_step(self, on_progress: OnProgress) -> "TakenStep": ...
    def stored(self) -> Values: ...


class TakenStep(Protocol):
    """A stretch of a run, which gives the state at any time in it. All of it is collective.

    `outputs` are the times in it that are to be written, by their numbers in the run. `successor`
    takes the next step, by this method or by another; None ends the run. A step has either an
    `expansion`, which is a series, or the particle mesh's `lattice` of so many particles a side.

    A light cone asks for the particles' `motion`, which a mesh has only at the step's two ends; for
    the `haloes` with their trusted mass; for the `trusted_k` at the step's end; and for the
    `accuracy` of the particles, which is a state that need have no fields.
    """

    @property
    def index(self) -> int: ...
    @property
    def box(self) -> PeriodicBox: ...
    @property
    def settings(self) -> Settings: ...
    @property
    def record(self) -> StepRecord: ...
    @property
    def outputs(self) -> dict[int, float]: ...
    @property
    def caustic(self) -> Caustic | None: ...
    @property
    def expansion(self) -> SeriesStep[Stepper] | None: ...
    @property
    def lattice(self) -> int | None: ...
    def state(self, a: float) -> State: ...
    def accuracy(self, a: float) -> State: ...
    def motion(self, a: float) -> Motion: ...
    def haloes(self, a: float) -> tuple[HaloList, float] | None: ...
    def trusted_k(self) -> float: ...
    def warnings(self, state: State | None = None) -> list[str]: ...
    def successor(self) -> Stepper | None: ...


def steps(stepper: Stepper | None, on_progress: OnProgress) -> Iterator[TakenStep]:
    """Each step to the last output or the first caustic. Collective."""
    while stepper is not None:
        step = stepper.take_step(on_progress)
        stepper = None  # it may hold a series that the step has since given up
        yield step
        stepper = step.successor()
        del step  # a series is large: let it go before the next is built
