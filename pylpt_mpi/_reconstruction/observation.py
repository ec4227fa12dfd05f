"""What a reconstruction starts from, and what it finds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._fields.box import PeriodicBox


@dataclass(frozen=True, eq=False)
class Observation:
    """The modes `delta` of a density contrast at scale factor `a`, with a mean of zero.

    It is that of tracers with a linear `bias`, and may be in `redshift_space`, seen along z. If it
    was spread from `particles`, they give this rank's positions [axis, particle] in that same
    space and their masses, in pieces; `count` is their number on all ranks.

    If it was given at the grid points, these `samples` have the Nyquist modes too, which `delta`
    lacks. `multistream` is None if the source does not say. `error` is the relative rms error that
    it states, and `warnings` are its own.
    """

    box: PeriodicBox
    cosmology: Cosmology
    a: float
    delta: Array
    redshift_space: bool = False
    bias: float = 1.0
    samples: Array | None = None
    particles: Callable[[], Iterable[tuple[Array, Array]]] | None = None
    count: int = 0
    multistream: bool | None = None
    error: float = 0.0
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class LinearField:
    """The modes `delta` of the linear density at a = 1, as `method` found them.

    `figures` has the method's settings and errors, by their names in the file.
    """

    delta: Array
    method: str
    figures: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
