"""The cold fluid that a run starts from: a growing mode, or any density and velocity.

A growing mode is fixed by its linear density alone, and starts at a = 0. Any other flow needs both
fields, at a stated time. Every re-expansion starts from one of that second kind.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.coarsen import coarsened


@dataclass(frozen=True, eq=False)
class GrowingMode:
    """The pure growing mode of a linear field.

    `delta` holds the modes of the linear density extrapolated to a = 1, with a mean of zero.
    `smoothed` says that the user smoothed it, and so wants a flow that the grid resolves.
    `lost` is the rms of what the input had beyond the grid's modes, over its whole rms.
    """

    box: PeriodicBox
    cosmology: Cosmology
    delta: Array
    smoothed: bool = False
    lost: float = 0.0


@dataclass(frozen=True, eq=False)
class Fluid:
    """Any density and velocity at scale factor `a`.

    `delta` holds the modes of the density contrast, with a mean of zero, and `velocity` those of
    the peculiar velocity in km/s, mean flow included. `errors` [series or grid, δ or ∇u] are the
    rms errors that these fields are known to have. The rest is as for a `GrowingMode`.
    """

    box: PeriodicBox
    cosmology: Cosmology
    a: float
    delta: Array
    velocity: Array
    smoothed: bool = False
    lost: float = 0.0
    errors: Array = field(default_factory=lambda: np.zeros((2, 2)))


InitialFields = GrowingMode | Fluid


def coarsened_start(start: InitialFields, grid: int) -> InitialFields:
    """Collective."""
    if grid == start.box.grid:
        return start
    box, coarse = start.box, start.box.with_grid(grid)
    delta = coarsened(box, start.delta, coarse)
    if isinstance(start, Fluid):
        velocity = coarsened(box, start.velocity, coarse)
        return replace(start, box=coarse, delta=delta, velocity=velocity)
    return replace(start, box=coarse, delta=delta)
