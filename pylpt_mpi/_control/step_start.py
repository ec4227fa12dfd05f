"""The state of a run at the start of a step."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.clock import Clock, start_time
from pylpt_mpi._cosmology.background import velocity_unit
from pylpt_mpi._fields.resolution import aliasing_share, of_gradient, power_by_frequency
from pylpt_mpi._particles.container import Particles, on_lattice
from pylpt_mpi._particles.load import PreparedLoad
from pylpt_mpi._state.rounding import rounding_errors
from pylpt_mpi._state.start import Fluid, InitialFields

# With more of its rms than this above half the Nyquist frequency, a field counts as unsmoothed.
_MOST_ALIASING_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class StepStart:
    """The `fields` at the start of step `index` of a run that began at `a_first`.

    That is 0 for the growing mode. `reaches_nyquist` says that the run's first field has power near
    the Nyquist frequency. `particles` are there if the run follows them. `errors` are those of the
    earlier steps, [series or grid, δ or ∇u], absolute and in rms. `brought` [kind, δ or ∇u] is what
    has become of those that the run's first fields had.
    """

    fields: InitialFields
    a_first: float
    reaches_nyquist: bool
    index: int = 0
    particles: Particles | None = None
    errors: Array = field(default_factory=lambda: np.zeros((2, 2)))
    brought: Array = field(default_factory=lambda: np.zeros((3, 2)))

    @property
    def clock(self) -> Clock:
        return Clock(start_time(self.fields))

    @property
    def followed(self) -> Particles:
        """The elements that began the run at the grid points.

        They have a `displacement` once they have moved, a `mass` if those are unequal, and
        `baryons`, which is δ_b - δ_c, if gas is to be made of them. If that difference is known
        at every time, they have the `linear` δ in its place.
        """
        return self.particles or on_lattice(self.fields.box)

    @cached_property
    def powers(self) -> Array:
        """[δ or ∇u, frequency]: the power of the fields. Collective."""
        fields, box = self.fields, self.fields.box
        powers = np.zeros((2, box.grid // 2))
        powers[0] = power_by_frequency(box, fields.delta)
        if isinstance(fields, Fluid):
            unit = velocity_unit(fields.cosmology, fields.a)
            powers[1] = of_gradient(box, power_by_frequency(box, fields.velocity)) / unit**2
        return powers


def first_step_start(
    start: InitialFields, *, particles: bool, load: PreparedLoad | None = None
) -> StepStart:
    """Collective."""
    fields = [start.delta, start.velocity] if isinstance(start, Fluid) else [start.delta]
    powers = [power_by_frequency(start.box, modes) for modes in fields]
    shares = [aliasing_share(power) for power in powers]
    mass = 1 + start.box.inverse(start.delta) if particles and isinstance(start, Fluid) else None
    contrast, box = load and load.baryon_contrast, start.box
    linear = box.inverse(start.delta) if load and load.baryon_history else None
    is_constant = contrast and linear is None
    baryons = (
        box.inverse(start.delta * box.isotropic(contrast)) if contrast and is_constant else None
    )
    at_rest = on_lattice(box, mass=mass, baryons=baryons, linear=linear) if particles else None
    first = StepStart(start, start_time(start), max(shares) > _MOST_ALIASING_SHARE, 0, at_rest)
    if not isinstance(start, Fluid):
        return first
    delta, velocity = (math.sqrt(power.sum()) for power in powers)
    rate = velocity / velocity_unit(start.cosmology, start.a)
    rounding = rounding_errors(start.box, delta, rate, np.float64)
    return replace(first, brought=np.vstack([start.errors, rounding]))
