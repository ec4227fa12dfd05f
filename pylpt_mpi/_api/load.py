"""A user's load of particles: what it needs of a run, and what comes back of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import require_type
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._cosmology.background import clustering_matter
from pylpt_mpi._cosmology.spectrum import Spectrum
from pylpt_mpi._errors import InputError
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Particles, joined
from pylpt_mpi._particles.glass_power import glass_power
from pylpt_mpi._particles.load import ParticleLoad, PreparedLoad
from pylpt_mpi._particles.species import Species


@dataclass(frozen=True, eq=False)
class ParticleList:
    """This rank's particles of one species, in no set order, from `Snapshot.particle_list`.

    Attributes:
        start: Where each particle began, in Mpc/h, of shape (3, n).
        displacement: How far it has moved from there, in Mpc/h, of shape (3, n).
        velocity: Its peculiar velocity in km/s, of shape (3, n).
        mass: Its mass over the mean of its species.
        row: Its place among the particles of its species in a file.
        share: The species' share of the matter that clusters.
    """

    start: Array
    displacement: Array
    velocity: Array
    mass: Array
    row: Array
    share: float


def particle_list(species: Species) -> ParticleList:
    """A copy of this rank's part of a species, as a user sees it."""
    names = "start", "displacement", "velocity", "mass", "id"
    batches = [x if "mass" in x else x.with_columns(mass=np.ones(x.shape)) for x in species.batches]
    start, displacement, velocity, mass, ids = joined(batches, names).arrays.values()
    return ParticleList(start, displacement, velocity, mass, ids - species.first_id, species.share)


def with_load(
    settings: Settings, asked: ParticleLoad, world: World, grid: int, spectrum: Spectrum | None
) -> Settings:
    """Refuse a load that does not go with the rest of a run, on a box of this `grid`. Collective.

    There is a `spectrum` only if the start is the growing mode of one.
    """
    require_type("load", asked, ParticleLoad)
    if asked == ParticleLoad():
        return settings
    if not settings.wants_particles:
        raise InputError(
            'The keys of [particles] are set, but no particles are written. Add "particles" or a '
            "format for an N-body code to output.write, or leave them out."
        )
    contrast = _baryon_contrast(spectrum) if asked.baryons else None
    path = asked.glass
    glass = world.on_root(lambda: _open_glass(path)) if path else None
    load = PreparedLoad(asked.grid or grid, asked.load, glass, contrast)
    if history := spectrum.baryon_history if spectrum and contrast else None:
        load = replace(load, baryon_history=history, has_drift=asked.relative_velocity)
    elif asked.relative_velocity:
        raise InputError(
            "particles.relative_velocity needs the species at several times, which one table "
            'does not have. Set initial.boltzmann = "camb".'
        )
    if glass and (side := round(glass.count ** (1 / 3))) ** 3 == glass.count and load.grid % side:
        raise InputError(
            f"The glass {path} has {side}³ particles, so it cannot be tiled to {load.grid}³. Set "
            f"particles.grid to a multiple of {side}."
        )
    if settings.continues:
        settings = _for_a_particle_mesh(settings, load)
    if glass:
        load = replace(load, glass_power=tuple(glass_power(glass, world)))
    return replace(settings, load=None if load.is_one_lattice and load.grid == grid else load)


def _open_glass(path: Path) -> Particles:
    # Few runs need the readers of Gadget's files.
    from pylpt_mpi._formats.nbody.reader import open_glass

    return open_glass(path)


def _baryon_contrast(spectrum: Spectrum | None) -> Callable[[Array], Array]:
    if spectrum is None or spectrum.baryon_contrast is None:
        raise InputError(
            "particles.baryons needs the growing mode of a spectrum that has the transfer "
            "functions of both baryons and dark matter. Give CAMB's or CLASS's transfer table as "
            'initial.path, or set initial.boltzmann = "camb"; and leave initial.a out.'
        )
    cosmology = spectrum.cosmology
    if cosmology.h is None or not 0 < (cosmology.omega_b or 0) < clustering_matter(cosmology):
        raise InputError(
            "particles.baryons needs cosmology.h, and a cosmology.omega_b that is above 0 and "
            "leaves some dark matter."
        )
    return spectrum.baryon_contrast


def _for_a_particle_mesh(settings: Settings, load: PreparedLoad) -> Settings:
    """Its particles are those of the load."""
    if not load.is_one_lattice:
        raise InputError(
            'The particle mesh of at_caustic = "continue" takes one species on a simple lattice. '
            "Leave particles.load and particles.baryons out, or write initial conditions with "
            'at_caustic = "extrapolate".'
        )
    if settings.multistream.particles not in ("auto", load.grid):
        raise InputError(
            f"particles.grid is {load.grid}, but multistream.particles is "
            f"{settings.multistream.particles}. They are the same particles: set only one."
        )
    return replace(settings, multistream=replace(settings.multistream, particles=load.grid))
