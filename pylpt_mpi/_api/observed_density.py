"""From whatever a user gives `reconstruct`, to one density. All here is collective."""

import math
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from pylpt_mpi._analysis.fields import GridFields, ParticleFields
from pylpt_mpi._analysis.line_of_sight import Sight
from pylpt_mpi._analysis.particles import SpreadParticles
from pylpt_mpi._api.catalogue import Catalogue
from pylpt_mpi._api.field import Field
from pylpt_mpi._api.haloes import Haloes
from pylpt_mpi._api.particles import Objects, is_particle_file, spread
from pylpt_mpi._api.snapshot import Snapshot
from pylpt_mpi._cosmology.epoch import known_epoch
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import remove_mean
from pylpt_mpi._formats.density import is_own_snapshot, open_density
from pylpt_mpi._formats.native.snapshot import read_header, read_snapshot
from pylpt_mpi._formats.nbody.files import is_nbody_file, read_parts
from pylpt_mpi._formats.provenance import accuracy_in
from pylpt_mpi._initial.samples import contrast_modes
from pylpt_mpi._magnitudes import require_in_range
from pylpt_mpi._parallel.world import World
from pylpt_mpi._reconstruction.observation import Observation
from pylpt_mpi._state.state import State

_RECONSTRUCTION = "A reconstruction"


def observed_density(
    source: object, grid: int | None, redshift_space: bool, line_of_sight: str | None, comm: Any
) -> Observation:
    """Of a snapshot, it is the field on its grid; or its particles, if a `grid` is named."""
    axis = Sight().along(line_of_sight).axis

    def of_particles(held: Objects | SpreadParticles) -> Observation:
        particles = spread(held, grid, line_of_sight=line_of_sight, comm=comm)
        return _of_particles(particles, redshift_space or particles.in_redshift_space)

    def of_snapshot(held: Snapshot | Path, state: State, has_particles: bool) -> Observation:
        if has_particles and (grid is not None or not _has_density(state, redshift_space, axis)):
            seen = of_particles(held)
        else:
            seen = _of_fields(state, grid, redshift_space, axis)
        return replace(
            seen,
            multistream=state.multistream or bool(state.crossed_fraction),
            error=math.hypot(state.error_estimate, state.grid_error),
        )

    if isinstance(source, Snapshot):
        return of_snapshot(source, source._state, bool(source.species))
    if isinstance(source, Field):
        _require_own_grid(grid, source.box.grid, "A Field has no particles")
        return _of_field(source._spread(None, line_of_sight), redshift_space)
    if isinstance(source, SpreadParticles):
        _require_own_grid(grid, source.box.grid, "The particles are spread already")
    if isinstance(source, SpreadParticles | Catalogue | Haloes):
        return of_particles(source)
    if not isinstance(source, str | PathLike):
        raise InputError(
            "source must be a Snapshot, a Catalogue, a Field, Haloes, spread particles or the name "
            f"of a file, not a {type(source).__name__}."
        )
    path, world = Path(source), World(comm)
    if world.on_root(lambda: is_particle_file(path)):
        seen = of_particles(path)
        if not world.on_root(lambda: is_nbody_file(path)):
            return seen
        stated = accuracy_in(read_parts(path, world)[0].stated)
        has_crossed = stated["multistream"] or stated.get("crossed_fraction")
        return replace(seen, multistream=True) if has_crossed else seen
    if world.on_root(lambda: is_own_snapshot(path)):
        header = world.on_root(lambda: read_header(path))
        state = read_snapshot(path, world, particles=False)
        return of_snapshot(path, state, header.has_particles)
    return replace(_of_any_file(path, grid, redshift_space, world), axis=axis)


def _of_field(field: Field, redshift_space: bool) -> Observation:
    """One that is said here to be in redshift space is taken to be so, as a file's density is."""
    epoch = known_epoch(field.cosmology, field.a, _RECONSTRUCTION)
    space = redshift_space or field.in_redshift_space, field._sight.axis
    seen = Observation(field.box._box, *epoch, field._modes, *space)
    return replace(seen, samples=field._samples, warnings=field.warnings)


def _of_any_file(path: Path, grid: int | None, redshift_space: bool, world: World) -> Observation:
    stored = world.on_root(lambda: open_density(path, redshift_space=redshift_space))
    _require_own_grid(grid, stored.delta.grid, f"{path} has no particles")
    box = PeriodicBox(stored.box_size, stored.delta.grid, world)
    # Being band-limited, it may dip below -1 as a linear field does.
    delta, _ = contrast_modes(box, stored.delta, 0.0, linear=True)
    seen = Observation(box, stored.cosmology, stored.a, delta, redshift_space)
    with world.together():
        samples = stored.delta.read(box.block)[0].astype(float)
    return replace(seen, samples=samples, multistream=stored.multistream, warnings=stored.warnings)


def _has_density(state: State, redshift_space: bool, axis: int) -> bool:
    if not redshift_space:
        return state.delta is not None
    has_flow = not (state.multistream or state.delta is None or state.velocity is None)
    return has_flow or (state.redshift_space is not None and axis == 2)


def _of_fields(state: State, grid: int | None, redshift_space: bool, axis: int) -> Observation:
    box, held = state.box, state.redshift_space if redshift_space else state.delta
    _require_own_grid(grid, box.grid, "The snapshot has no particles")
    for name, field in ("density", held), ("density", state.delta), ("velocity", state.velocity):
        require_in_range(f"The snapshot's {name}", field, over_ranks=box.world.max)
    if not _has_density(state, redshift_space, axis):
        word = "redshift_space" if redshift_space else "grid"
        remedy = f"{word!r} or " * (axis == 2 or not redshift_space)
        raise InputError(
            f"The snapshot has neither that density nor particles. Run again with {remedy}"
            "'particles' in output.write."
        )
    held = None if redshift_space and axis != 2 else held
    delta = GridFields(state, axis).redshift_space() if held is None else box.forward(held)
    remove_mean(box, delta)
    seen = Observation(box, state.cosmology, state.a, delta, redshift_space, axis)
    return replace(seen, samples=held, warnings=state.warnings)


def _of_particles(particles: SpreadParticles, redshift_space: bool) -> Observation:
    epoch = known_epoch(particles.cosmology, particles.a, _RECONSTRUCTION)
    space = ParticleFields(particles).in_redshift_space if redshift_space else None
    delta = space.modes if space else particles.delta
    warnings = particles.warnings + (space.warnings if space else ())
    seen = Observation(particles.box, *epoch, delta, redshift_space, particles._sight.axis)
    pieces = partial(particles._points, redshift_space=redshift_space)
    return replace(seen, particles=pieces, count=particles.count, warnings=warnings)


def _require_own_grid(grid: int | None, own: int, reason: str) -> None:
    if grid not in (None, own):
        raise InputError(f"{reason}, so the grid is {own}. Leave the option grid out.")
