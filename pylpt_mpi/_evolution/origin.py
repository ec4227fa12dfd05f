"""All that a run must remember: where its current step starts, and that step's series so far."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import velocity_unit
from pylpt_mpi._evolution.clock import Clock, start_time
from pylpt_mpi._evolution.validity import Validity
from pylpt_mpi._fields.resolution import of_gradient, power_by_frequency, roughness
from pylpt_mpi._fields.state import Fluid, Start
from pylpt_mpi._lpt.series import Series

# The two kinds of error.
SERIES, GRID = range(2)

# With more of its rms than this above half the Nyquist frequency, a field counts as unsmoothed.
_ROUGH = 0.03


@dataclass(frozen=True, eq=False)
class Origin:
    """The start of step `index` of a run that began at `a_first` (0 for the growing mode).

    `rough` says that the run's first field reaches the Nyquist frequency. `displacement` is how far
    each particle has come, if any are followed and this is not the first step. `errors` is
    [series or grid, δ or ∇u], absolute and in rms.
    """

    start: Start
    a_first: float
    rough: bool
    index: int = 0
    displacement: Array | None = None
    mass: Array | None = None
    errors: Array = field(default_factory=lambda: np.zeros((2, 2)))

    @property
    def clock(self) -> Clock:
        return Clock(start_time(self.start))

    @cached_property
    def powers(self) -> Array:
        """[δ or ∇u, frequency]: the start's power. Collective."""
        start, mesh = self.start, self.start.mesh
        powers = np.zeros((2, mesh.grid // 2))
        powers[0] = power_by_frequency(mesh, start.delta)
        if isinstance(start, Fluid):
            unit = velocity_unit(start.cosmology, start.a)
            powers[1] = of_gradient(mesh, power_by_frequency(mesh, start.velocity)) / unit**2
        return powers


@dataclass(frozen=True, eq=False)
class Draft:
    """A series that is still gaining orders. `a_cross` is roughly when its J first reaches 0."""

    series: Series
    validity: Validity
    a_cross: float | None = None


def first_origin(start: Start, *, particles: bool) -> Origin:
    """Collective."""
    fields = [start.delta, start.velocity] if isinstance(start, Fluid) else [start.delta]
    powers = [power_by_frequency(start.mesh, modes) for modes in fields]
    rough = any(roughness(power) > _ROUGH for power in powers)
    mass = 1 + start.mesh.inverse(start.delta) if particles and isinstance(start, Fluid) else None
    return Origin(start, start_time(start), rough, mass=mass)
