"""The loop over a run's steps, and what it asks of any method that takes them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

from pylpt_mpi._control.settings import Settings
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._state.state import State


@dataclass(frozen=True, kw_only=True)
class Caustic:
    """Its scale factor, with that figure's error, and its position in Mpc/h."""

    a: float
    a_error: float | None = None
    position: tuple[float, float, float]


@dataclass(frozen=True)
class StepRecord:
    """What the summary says of a step. `grid` is its series', and `frame_shift` Δx at its end.

    A number that was not finite is read back as None. A particle mesh's step is `multistream`: it
    has no order, and its `grid` is the force's.
    """

    a_start: float
    a_end: float
    order: int | None
    fields: int | None = None
    grid: int | None = None
    dealiased: bool | None = None
    error_estimate: float | None = None
    min_jacobian: float | None = None
    a_valid: float | None = None
    frame_shift: list[float | None] = field(default_factory=list)
    multistream: bool = False


@dataclass(frozen=True)
class Progress:
    """Step `index`, from 0, is at work on that `span` of a.

    A series has reached this `order` and `error`. A particle mesh has `steps_left`, this included.
    """

    index: int
    span: tuple[float, float]
    order: int = 0
    error: float = 0.0
    steps_left: int | None = None


#: Is given a stepper that would take the run up from this very point, and how far that is.
OnProgress = Callable[["Stepper", Progress], None]


class Stepper(Protocol):
    """A run at the start of a step, or partway through one. It is all that a checkpoint holds."""

    @property
    def outputs_done(self) -> int: ...
    def take_step(self, on_progress: OnProgress) -> "TakenStep": ...


class TakenStep(Protocol):
    """A stretch of a run, which gives the state at any time in it. All of it is collective.

    `outputs` are the times in it that are to be written, by their numbers in the run. `successor`
    takes the next step, by this method or by another; None ends the run.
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
    def state(self, a: float) -> State: ...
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
