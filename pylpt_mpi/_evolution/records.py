"""What a step reports of itself: plain numbers, for the log and the summary."""

from dataclasses import dataclass, field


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

    A series has reached this `order` and `error`. A particle mesh has `steps_left`, this included,
    and has done about this share of its work.
    """

    index: int
    span: tuple[float, float]
    order: int = 0
    error: float = 0.0
    steps_left: int | None = None
    work_done: float = 0.0
