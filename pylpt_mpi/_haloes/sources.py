"""The particles of a run or of a file, as the finder takes them. All here is collective."""

import math

import numpy as np

from pylpt_mpi._cosmology.background import Cosmology, velocity_unit
from pylpt_mpi._cosmology.epoch import known_epoch
from pylpt_mpi._cosmology.units import mean_matter
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._haloes.catalogue import HaloList, Setting, found_in
from pylpt_mpi._haloes.finder import HaloFinder
from pylpt_mpi._magnitudes import require_in_range
from pylpt_mpi._parallel.layout import rank_grid
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Particles, joined
from pylpt_mpi._particles.domains import even_domains
from pylpt_mpi._particles.sites import at_positions
from pylpt_mpi._particles.species import TYPE_OF
from pylpt_mpi._particles.stream import ParticleStream

# On a lattice of so many sites a side, a position keeps 39 bits.
_SITES = 2**15
# Gadget's types for the heavy dark matter around a zoomed region.
_BOUNDARY_TYPES = 2, 3
_NAMES = "site", "displacement", "mass", "velocity", "id", "follows"


def haloes_of_run(
    lattice: PeriodicBox, particles: Particles, cosmology: Cosmology, a: float, finder: HaloFinder
) -> HaloList:
    """Of the moving particles of a lattice."""
    speed = lattice.spacing * velocity_unit(cosmology, a)
    matter = mean_matter(cosmology, lattice.size)
    columns = {**particles.columns, "velocity": particles["rate"]}
    columns["follows"] = np.zeros(particles.held, bool)
    return found_in(
        Particles({name: columns[name] for name in _NAMES}, particles.shape),
        even_domains(lattice.world, lattice.ranks, lattice.grid),
        Setting(lattice.size, cosmology, a, matter, speed, lattice.spacing),
        finder,
    )


def haloes_of_stream(world: World, stream: ParticleStream, finder: HaloFinder) -> HaloList:
    """The dark matter links, or if there is none the most numerous type. The others follow.

    Its mean spacing is the side of a cube that holds one particle's mass of dark matter. That is
    also right for a zoomed run.
    """
    types, (cosmology, a) = stream.populations, known_epoch(stream.cosmology, stream.a, "A halo")
    linking = TYPE_OF["dark_matter"]
    linking = linking if linking in types else max(types, key=lambda n: types[n].count)
    mass, count = (sum(getattr(x, name) for x in types.values()) for name in ("mass", "count"))
    if not types[linking].mass > 0:
        raise InputError(f"The particles of {stream.origin} have no mass.")
    dark = sum(types[n].mass for n in {linking, *_BOUNDARY_TYPES} & {*types})
    # These two come of sums that depend on the ranks in their last digits.
    share, held = (
        float(np.float32(x)) for x in (types[linking].mass / dark, stream.share_of_matter)
    )
    spacing = stream.size * (share / types[linking].count) ** (1 / 3)
    matter = held * mean_matter(cosmology, stream.size)
    return found_in(
        _loaded(world, stream, linking, 2.0 ** round(math.log2(mass / count))),
        even_domains(world, rank_grid(_SITES, world.size, "pencil"), _SITES),
        Setting(stream.size, cosmology, a, matter, 1.0, spacing),
        finder,
    )


def _loaded(world: World, stream: ParticleStream, linking: int, unit: float) -> Particles:
    def read(piece: Particles) -> Particles:
        found = {name: piece.read(name) for name in ("position", "mass")}
        found["velocity"] = (
            piece.read("velocity") if stream.has_velocities else np.zeros((3, piece.held))
        )
        for name, values in found.items():
            if not np.isfinite(values).all():
                raise InputError(f"In {stream.origin}, a particle's {name} is NaN or infinite.")
        if found["mass"].min(initial=0) < 0:
            raise InputError(f"{stream.origin} has negative weights, which a halo cannot have.")
        require_in_range(f"One of the velocities in {stream.origin}", found["velocity"])
        return Particles(found | {"id": piece.listed("id")}, (piece.held,))

    pieces = []
    for n in stream.populations:
        for piece in stream.only([n]).each_piece(world, read):
            own = at_positions(world, stream.size, _SITES, piece["position"], piece["mass"] / unit)
            velocity, follows = (
                piece["velocity"].astype(np.float32),
                np.full(own.held, n != linking),
            )
            pieces.append(own.with_columns(velocity=velocity, id=piece["id"], follows=follows))
    return joined(pieces, _NAMES)
