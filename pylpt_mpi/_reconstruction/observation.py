"""What a reconstruction starts from, and what it finds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._fields.box import PeriodicBox


@dataclass(frozen=True, eq=False)
class Observation:
    """The density that a reconstruction starts from.

    Attributes:
        a: Its scale factor.
        delta: The modes of its contrast, with a mean of zero.
        redshift_space: Whether it is in redshift space, seen along z.
        bias: The linear bias of its tracers.
        samples: Its values at the grid points, if it was given so. They have the Nyquist modes too,
            which `delta` lacks.
        particles: If it was spread from particles, this gives this rank's positions [axis,
            particle] in that same space, and their masses, in pieces.
        count: The number of those particles on all ranks.
        multistream: Whether streams have crossed. It is None if the source does not say.
        error: The relative rms error that the source states.
        warnings: The source's own.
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
