"""What a run gives at an output: the fields, the particles, and their errors."""

from dataclasses import dataclass

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._particles.container import Particles, Species, on_lattice


@dataclass(frozen=True, eq=False)
class State:
    """This rank's blocks of the fields at scale factor `a`; None for those not asked for.

    `delta` and `velocity` (km/s) are at the grid points. The errors are relative, in rms: the
    series' and the grid's. `crossed_fraction` is set only for particles that were extrapolated
    without regard to caustics. `redshift_space` is the density contrast of x + ẑ v_z / aH.
    `field_errors` are the `errors` of a `Fluid` that starts from it, and `warnings` are for users.
    Particles that are not one simple lattice are in `species`, and then `particles` is None.

    A `multistream` state is a particle mesh's. It also has the `momentum` (1 + δ) v, its errors are
    those of the power, and `trusted_k` says how far that is within the tolerance.
    `spectrum_trusted_k` also counts the modes of a random start's spectrum that its grid lacks.
    """

    box: PeriodicBox
    cosmology: Cosmology
    a: float
    delta: Array | None = None
    velocity: Array | None = None
    particles: Particles | None = None
    error_estimate: float = 0.0
    grid_error: float = 0.0
    crossed_fraction: float | None = None
    multistream: bool = False
    trusted_k: dict[str, float] | None = None
    momentum: Array | None = None
    redshift_space: Array | None = None
    field_errors: Array | None = None
    warnings: tuple[str, ...] = ()
    species: tuple[Species, ...] = ()
    spectrum_trusted_k: dict[str, float] | None = None

    @property
    def lattice(self) -> PeriodicBox:
        """The points at which the particles began."""
        return (self.particles and self.particles.lattice) or self.box

    @property
    def all_species(self) -> tuple[Species, ...]:
        """The particles, whatever their load."""
        if self.species:
            return self.species
        moved = self.particles or Particles()
        if moved.displacement is None or moved.velocity is None:
            raise InputError('That needs particles. Ask the run for "particles".')
        batch = on_lattice(self.lattice, (0, 0, 0), moved.displacement, moved.velocity, moved.mass)
        return (Species("dark_matter", 1.0, (batch,)),)
