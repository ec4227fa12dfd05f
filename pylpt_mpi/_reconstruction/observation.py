"""What a reconstruction starts from, and what it finds."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import gradient
from pylpt_mpi._fields.resolution import vector_power
from pylpt_mpi._interpolation.interpolant import Interpolant
from pylpt_mpi._interpolation.stencil import choose_stencil

# Of a move between the grid points, over its rms: far below what any tracer's noise leaves.
_ACCURACY = 1e-5


@dataclass(frozen=True, eq=False)
class Observation:
    """The density that a reconstruction starts from.

    Attributes:
        a: Its scale factor.
        delta: The modes of its contrast, with a mean of zero.
        redshift_space: Whether it is in redshift space.
        axis: The line of sight.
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
    axis: int = 2
    bias: float = 1.0
    samples: Array | None = None
    particles: Callable[[], Iterable[tuple[Array, Array]]] | None = None
    count: int = 0
    multistream: bool | None = None
    error: float = 0.0
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Move:
    """The gradient of a `potential`, which is stretched by 1 + `rate` along an `axis`."""

    box: PeriodicBox
    potential: Array
    rate: float
    axis: int

    def modes(self, *, is_stretched: bool = True) -> Array:
        """Those of its three components, in Mpc/h."""
        way = gradient(self.box, self.potential)
        way[self.axis] *= 1 + self.rate * is_stretched
        return way

    def at(self, points: Array, *, is_stretched: bool) -> Array:
        """Its values at this rank's points [axis, point], which may be anywhere. Collective."""
        way = self.modes(is_stretched=is_stretched)
        power = vector_power(self.box, way)
        stencil = choose_stencil(power, _ACCURACY * math.sqrt(power.sum()))
        return np.asarray(Interpolant(self.box, way, stencil).at(points)[0])


@dataclass(frozen=True, eq=False)
class LinearField:
    """The modes `delta` of the linear density at a = 1, as `method` found them.

    `figures` has the method's settings and errors, by their names in the file. A method that moves
    the mass once has that `move`.
    """

    delta: Array
    method: str
    figures: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    move: Move | None = None
