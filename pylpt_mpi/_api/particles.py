"""Particles to analyse: a snapshot's, a catalogue's, or those of another code's run."""

import math
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, TypeAlias, overload

from pylpt_mpi._analysis.line_of_sight import LineOfSight, Sight
from pylpt_mpi._analysis.particles import SpreadParticles
from pylpt_mpi._api.catalogue import Catalogue, load_catalogue
from pylpt_mpi._api.field import Field
from pylpt_mpi._api.haloes import HALOES, Haloes, load_haloes
from pylpt_mpi._api.snapshot import Snapshot
from pylpt_mpi._checks import as_path, in_lower_case, is_count, is_number, require_type
from pylpt_mpi._cosmology.epoch import known_epoch
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._formats.native.haloes import is_halo_file
from pylpt_mpi._formats.native.snapshot import is_snapshot, open_snapshot
from pylpt_mpi._formats.nbody.files import is_nbody_file
from pylpt_mpi._formats.nbody.reader import open_nbody
from pylpt_mpi._formats.objects.tables import is_object_table
from pylpt_mpi._haloes.catalogue import about_percolation
from pylpt_mpi._haloes.finder import HaloFinder
from pylpt_mpi._haloes.sources import haloes_of_stream
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.species import TYPE_OF
from pylpt_mpi._particles.stream import ParticleStream
from pylpt_mpi._state.state import State

_TYPES = TYPE_OF | {"stars": 4, "black_holes": 5}
_LEAST_GRID = 8
# Galaxies are sparse, and are measured well beyond the Nyquist frequency of their spacing.
_LEAST_CATALOGUE_GRID = 64
_NO_VELOCITIES = "The source has no velocities, so those of its haloes are given as 0."
_STRETCHED = "The source is in redshift space, which stretches haloes, so they link wrongly."

Objects: TypeAlias = Snapshot | Haloes | Catalogue | str | PathLike[str]
Species: TypeAlias = str | int | Sequence[str | int] | None


@overload
def spread(
    source: Field, grid: int | None = None, *, line_of_sight: LineOfSight | None = None
) -> Field: ...
@overload
def spread(
    source: Objects | SpreadParticles,
    grid: int | None = None,
    *,
    species: Species = None,
    line_of_sight: LineOfSight | str | None = None,
    tolerance: float | None = None,
    comm: Any = None,
) -> SpreadParticles: ...
def spread(
    source: Objects | SpreadParticles | Field,
    grid: int | None = None,
    *,
    species: Species = None,
    line_of_sight: LineOfSight | str | None = None,
    tolerance: float | None = None,
    comm: Any = None,
) -> SpreadParticles | Field:
    """The Fourier modes of particles, as a source for the statistics. Collective.

        δ(k) = Σ m exp(-i k·x) / Σ m

    The sum is taken by a non-uniform FFT. So there is no window of mass assignment to correct, and
    the modes hold up to the grid's Nyquist frequency. Use it to choose the grid or the species, or
    to take several statistics of one file: the result keeps its modes.

    Args:
        source: A `Snapshot` with particles, `Haloes`, a `Catalogue`, the file of any of those, or a
            file of Gadget, AREPO or SWIFT. If that is split, name any part, or leave out the part's
            number. A `Field` gives a `Field`, with only the modes of `grid`.
        grid: The points a side, an even number from 8. By default it is a snapshot's own, or gives
            about one point to each particle of the most numerous type. A catalogue's is at least
            64.
        species: One or several of "dark_matter", "gas", "stars", "black_holes" and the numbers of
            Gadget's types. By default it is all the matter, weighted by mass.
        line_of_sight: The axis of redshift space: "x", "y", or by default "z". The result keeps it.
        tolerance: The relative error that the density's power may have in each shell. With one, a
            quicker sum is tried first, and is kept if it can be shown to meet that. By default the
            modes are exact to 1e-5.
        comm: The mpi4py communicator whose ranks share a file. By default it has all ranks.

    Returns:
        The spread particles, with their `a`, `cosmology`, `count`, `shot_noise` and `warnings`.
    """
    species = in_lower_case(species)
    if grid is not None and (not is_count(grid, _LEAST_GRID) or grid % 2):
        raise InputError(f"grid must be an even whole number from {_LEAST_GRID}, not {grid!r}.")
    if tolerance is not None and not (is_number(tolerance) and 0 < tolerance < 1):
        raise InputError(f"tolerance must be above 0 and below 1, not {tolerance!r}.")
    types = None if species is None else _types(species)
    sight = Sight().along(line_of_sight).name
    alike = {"grid": grid, "species": types, "line_of_sight": sight, "tolerance": tolerance}
    world_of(source, comm).require_alike(**alike)
    if isinstance(source, Field) and types is None:
        return source._spread(grid, line_of_sight)
    if isinstance(source, SpreadParticles):
        if grid in (None, source.box.grid) and types is None and tolerance is None:
            return source._seen_along(line_of_sight)
        line_of_sight = source._sight.along(line_of_sight).name
    box, particles = _opened(source, grid, comm, types)
    may_be_moved = not isinstance(source, Snapshot | Haloes)
    made = SpreadParticles(box, particles, _may_be_moved=may_be_moved, _tolerance=tolerance)
    return made._seen_along(line_of_sight)


def find_haloes(
    source: Snapshot | Catalogue | SpreadParticles | str | PathLike[str],
    finder: HaloFinder | None = None,
    *,
    comm: Any = None,
) -> Haloes:
    """The haloes of any particles. It may be spelt `find_halos`. Collective.

    The dark matter is linked, as friends of friends. Each particle of another type, such as gas,
    joins the group of its nearest one of dark matter, if that is within the linking length. The
    catalogue is the same on any ranks. Its `trusted_mass` is NaN, since only a run can know that.

    Args:
        source: A `Snapshot` with particles, its file, or a file of Gadget, AREPO or SWIFT. For
            some of their species alone, pass what `spread` makes of those. A `Catalogue` or its
            table is taken to hold all the matter, with masses in proportion to its weights.
        finder: The linking length and the fewest members. By default they are 0.2 and 20.
        comm: The mpi4py communicator whose ranks share a file. By default it has all ranks.

    Raises:
        InputError: If the linking length percolates, so that a group reaches round the box.
    """
    finder = HaloFinder() if finder is None else finder
    require_type("finder", finder, HaloFinder)
    box, stream = _opened(source, None, comm)
    if stream.origin == HALOES:
        raise InputError("These are haloes already. To read a file of them, use load_haloes.")
    cosmology, a = known_epoch(stream.cosmology, stream.a, "A halo's mass")
    found = haloes_of_stream(box.world, stream, finder)
    if percolation := about_percolation(finder, found.percolating):
        raise InputError(*percolation)
    warnings = stream.warnings + (_NO_VELOCITIES,) * (not stream.has_velocities)
    warnings += (_STRETCHED,) * stream.in_redshift_space
    state = State(box, cosmology, a, haloes=found, warnings=warnings, trusted_k=stream.trusted_k)
    return Haloes(replace(state, error_estimate=math.nan, grid_error=math.nan))


def world_of(source: object, comm: Any) -> World:
    """The ranks that hold a source, or that will read its file. Collective."""
    if isinstance(source, Snapshot | Haloes):
        return source._state.box.world
    if isinstance(source, Field):
        return source.box._box.world
    if isinstance(source, SpreadParticles):
        return source.box.world
    return source._world if isinstance(source, Catalogue) else World(comm)


def _opened(
    source: object,
    grid: int | None,
    comm: Any,
    types: list[int] | None = None,
) -> tuple[PeriodicBox, ParticleStream]:
    """Some types of a source's particles, or else all its matter; and a grid to measure them on."""
    if isinstance(source, Snapshot | Haloes):
        particles = source._as_stream() if isinstance(source, Haloes) else source._state.stream()
        return _box_beside(source._state.box, grid, comm), _only(types, particles)
    if isinstance(source, SpreadParticles):
        return _box_beside(source.box, grid, comm), _only(types, source._particles)
    if isinstance(source, Catalogue):
        own_grid = grid or max(_grid_for(source.total), _LEAST_CATALOGUE_GRID)
        box = PeriodicBox(source.box_size, own_grid, source._world)
        return _box_beside(box, None, comm), _only(types, source._as_stream())
    if not isinstance(source, str | PathLike):
        raise InputError(
            "This needs particles: a Snapshot, Haloes, a Catalogue or a file's path, not a "
            f"{type(source).__name__}. Make a Catalogue of an array of positions."
        )
    path, world = as_path(source), World(comm)
    if world.on_root(lambda: is_object_table(path)):
        return _opened(load_catalogue(path, comm=comm), grid, None, types)
    if world.on_root(lambda: is_halo_file(path)):
        return _opened(load_haloes(path, comm=comm), grid, None, types)
    if world.on_root(lambda: is_snapshot(path)):
        particles, own_grid = open_snapshot(path, world)
        particles = _only(types, particles)
    else:
        particles = _only(types, open_nbody(path, world, with_neutrinos=types is not None))
        own_grid = _grid_for(max(each.count for each in particles.populations.values()))
    return PeriodicBox(particles.size, grid or own_grid, world), particles


def is_particle_file(path: str | PathLike[str]) -> bool:
    """Whether this names haloes, a table, or a file of Gadget's or SWIFT's. For one rank."""
    return any(test(as_path(path)) for test in (is_nbody_file, is_halo_file, is_object_table))


def _grid_for(count: int) -> int:
    return max(2 * round(math.cbrt(count) / 2), _LEAST_GRID)


def _box_beside(own: PeriodicBox, grid: int | None, comm: Any) -> PeriodicBox:
    if comm is not None and World(comm).comm != own.world.comm:
        raise InputError("A source is spread by the ranks that hold it. Leave comm out.")
    return own.beside(grid or own.grid)


def _types(species: object) -> list[int]:
    given: list[Any] = [*species] if isinstance(species, list | tuple | range) else [species]
    types = [_TYPES.get(each) if isinstance(each, str) else each for each in given]
    if not types or not all(is_count(each, 0) for each in types):
        raise InputError(
            f"species must be among {tuple(_TYPES)}, or numbers of types, not {species!r}."
        )
    return sorted({int(each or 0) for each in types})


def _only(types: list[int] | None, particles: ParticleStream) -> ParticleStream:
    if types is None:
        return particles
    if absent := [n for n in types if n not in particles.populations]:
        names = {n: f"{n} ({name})" for name, n in _TYPES.items()}
        lacked, held = (
            ", ".join(names.get(n, str(n)) for n in these)
            for these in (absent, particles.populations)
        )
        raise InputError(f"{particles.origin} has no particles of type {lacked}, only of {held}.")
    return particles.only(types)
