"""What a run gives at an output: the fields, the particles, and their errors."""

from dataclasses import dataclass

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._haloes.catalogue import HaloList
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.species import Species
from pylpt_mpi._particles.stream import ParticleStream, populations_of

NO_VELOCITY = "This snapshot has no velocity on its grid. Leave multistream.velocity = false out."


@dataclass(frozen=True, eq=False)
class State:
    """This rank's blocks of the fields at scale factor `a`; None for those not asked for.

    `delta` and `velocity` (km/s) are at the grid points. The errors are relative, in rms: the
    series' and the grid's. `crossed_fraction` is set only for particles that were extrapolated
    without regard to caustics. `redshift_space` is the density contrast of x + ẑ v_z / aH.
    `field_errors` are the `errors` of a `Fluid` that starts from it, and `warnings` are for users.
    `species` has the particles, if any were asked for, and `deformation` their ∂x_i/∂q_j.

    A `multistream` state is a particle mesh's. It also has the `momentum` (1 + δ) v, its errors are
    those of the power, and `trusted_k` says how far that is within the tolerance.
    `spectrum_trusted_k` also counts the modes of a random start's spectrum that its grid lacks.
    `quadrupole_trusted_k` is for the quadrupole, and `trusted_mass` for the `haloes`.
    `percolating` is the share of the particles that those leave out, if there is any.
    """

    box: PeriodicBox
    cosmology: Cosmology
    a: float
    delta: Array | None = None
    velocity: Array | None = None
    species: tuple[Species, ...] = ()
    error_estimate: float = 0.0
    grid_error: float = 0.0
    crossed_fraction: float | None = None
    multistream: bool = False
    trusted_k: dict[str, float] | None = None
    momentum: Array | None = None
    redshift_space: Array | None = None
    field_errors: Array | None = None
    warnings: tuple[str, ...] = ()
    spectrum_trusted_k: dict[str, float] | None = None
    quadrupole_trusted_k: float | None = None
    haloes: HaloList | None = None
    trusted_mass: float | None = None
    percolating: float | None = None
    deformation: Array | None = None

    @property
    def on_lattice(self) -> Particles | None:
        """The particles, if they all began on one simple lattice."""
        batches = [batch for species in self.species for batch in species.batches]
        return batches[0] if len(batches) == 1 and len(batches[0].whole) == 3 else None

    @property
    def lattice(self) -> PeriodicBox:
        """The points of that lattice; or if there is none, those of the grid."""
        return self.box.with_grid(self.on_lattice.whole[0]) if self.on_lattice else self.box

    def stream(self) -> ParticleStream:
        """Its particles, as any other source of them has them. Collective."""
        origin, stated = "The snapshot", (self.warnings, self.trusted_k)
        populations = populations_of(self.box.world, origin, self.required_species())
        return ParticleStream(origin, self.box.size, self.cosmology, self.a, populations, *stated)

    def required_haloes(self) -> HaloList:
        if self.haloes is None:
            raise InputError(
                "This snapshot has no haloes: it was not made with haloes=HaloFinder(). If it has "
                "particles, find_haloes finds them. A run's own are in a file for load_haloes."
            )
        return self.haloes

    def required_species(self) -> tuple[Species, ...]:
        """For work that cannot be done without particles."""
        first = self.species[0].batches[0] if self.species else ()
        if "displacement" not in first or "velocity" not in first:
            raise InputError('That needs particles. Ask the run for "particles".')
        return self.species
