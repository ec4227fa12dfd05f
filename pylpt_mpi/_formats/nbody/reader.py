"""The snapshots and initial conditions of Gadget, AREPO and SWIFT, as particles in our units."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import accumulate
from pathlib import Path

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.nbody.box import settle_box
from pylpt_mpi._formats.nbody.extent import sample_positions
from pylpt_mpi._formats.nbody.files import read_part, read_parts
from pylpt_mpi._formats.nbody.parameters import with_parameter_file
from pylpt_mpi._formats.nbody.part import RowReader, Subfile
from pylpt_mpi._formats.nbody.units import require_cosmological_cube
from pylpt_mpi._formats.provenance import PROGRAM, accuracy_in
from pylpt_mpi._parallel.layout import length, share
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Particles, in_block
from pylpt_mpi._particles.species import TYPE_OF
from pylpt_mpi._particles.stream import ROWS_A_PIECE, ParticleStream, weighed

_SWIFT_NEUTRINOS = 6


def open_nbody(path: Path, world: World, *, with_neutrinos: bool = False) -> ParticleStream:
    """Each rank gets an even share of each type, and keeps none of it in memory. Collective.

    The masses and a sample of the positions are read now, to check the box and the units.
    SWIFT's neutrinos are no part of the matter, and are left out unless they are asked for.
    """
    parts = read_parts(path, world)
    first, origin = world.on_root(lambda: with_parameter_file(parts[0])), str(path)
    require_cosmological_cube(first)
    types = sorted({n for part in parts for n in part.types})
    neutrinos = {_SWIFT_NEUTRINOS} & {*types} if first.is_swift else set()
    shares = {
        n: [*_share_of(parts, n, world)] for n in types if with_neutrinos or n not in neutrinos
    }

    held = {(part.path, n): part.types[n].count for n in types for part in parts if n in part.types}
    first_ids = dict(zip(held, accumulate(held.values(), initial=1), strict=False))

    def batches(n: int, size: float, side: float, speed: float) -> list[Particles]:
        """Their IDs count the files' rows, since the files' own need not be there, or unique."""
        return [
            _in_file(part, n, rows, size, side, speed).numbered_from(first_ids[part.path, n])
            for part, rows in shares[n]
        ]

    # The units may follow from the masses, so those come first.
    weights = {n: weighed(world, origin, batches(n, 1.0, 1.0, 1.0)) for n in shares}
    matter = sum(each.mass for n, each in weights.items() if n not in neutrinos)
    sample = sample_positions(world, shares)
    meaning, side = world.on_root(lambda: settle_box([first, *parts[1:]], matter, sample))
    size, warnings = meaning.size, meaning.warnings
    if neutrinos and not with_neutrinos:
        warnings += (f"The neutrinos of {path} are left out. They are species {_SWIFT_NEUTRINOS}.",)
    populations = {
        n: replace(weights[n], batches=batches(n, size, side, meaning.velocity)) for n in shares
    }
    trusted_k = (
        accuracy_in(first.stated)["trusted_k"]
        if PROGRAM in first.stated.get("groups", ())
        else None
    )
    has_velocities = any(x.velocities is not None for part in parts for x in part.types.values())
    setting = origin, size, meaning.cosmology, meaning.a
    return ParticleStream(*setting, populations, warnings, trusted_k, has_velocities, meaning.held)


def open_glass(path: Path) -> Particles:
    """The dark matter of one file, as a tile of a glass. For one rank; the result may be sent."""
    try:
        part, n = read_part(path), TYPE_OF["dark_matter"]
    except InputError as error:
        raise InputError(f"The glass cannot be used. {error}") from error
    if part.files > 1:
        raise InputError(f"The glass {path} is one of {part.files} files. Join them into one.")
    if not (n in part.types and 0 < part.number("BoxSize", 0) < math.inf):
        raise InputError(f"The glass {path} must have a BoxSize, and particles of type 1.")
    return in_unit_box(part, n)


def in_unit_box(part: Subfile, n: int) -> Particles:
    """All of one file's particles of type `n`, unread, with its BoxSize as the unit of length."""
    return _in_file(part, n, slice(0, part.types[n].count), 1.0, part.number("BoxSize"), 1.0)


def _share_of(parts: list[Subfile], n: int, world: World) -> Iterator[tuple[Subfile, slice]]:
    holders = [part for part in parts if n in part.types]
    own, first = share(sum(part.types[n].count for part in holders), world.size, world.rank), 0
    for part in holders:
        count = part.types[n].count
        rows = slice(max(own.start - first, 0), min(own.stop - first, count))
        for cut in chunks(length(rows), ROWS_A_PIECE):
            yield part, slice(rows.start + cut.start, rows.start + cut.stop)
        first += count


def _in_file(
    part: Subfile, n: int, rows: slice, size: float, side: float, speed: float
) -> Particles:
    """Some rows of type `n`, unread. The box's `side` in the file is to become `size`."""
    return in_block(
        [part.types[n].count],
        (rows,),
        position=partial(_positions, part, n, size, side),
        velocity=partial(_velocities, part, n, speed),
        mass=partial(_masses, part, n),
    )


def _positions(part: Subfile, n: int, size: float, side: float, particles: Particles) -> Array:
    values = _require(part, n, part.types[n].positions, "positions")(*particles.block)
    # Gadget-4's integers span the box.
    side = 2.0 ** (8 * values.itemsize) if values.dtype.kind == "u" else side
    # Codes wrap positions lazily, but never by a whole box.
    if values.size and not -side < float(values.min()) <= float(values.max()) < 2 * side:
        raise InputError(f"{part.path} has positions far outside its box, or that are NaN.")
    return _by_axis(values, size / side)


def _velocities(part: Subfile, n: int, speed: float, particles: Particles) -> Array:
    column = _require(part, n, part.types[n].velocities, "velocities")
    return _by_axis(column(*particles.block), speed)


def _masses(part: Subfile, n: int, particles: Particles) -> Array:
    stored, table = part.types[n].masses, part.numbers("MassTable")
    if stored is None and n < len(table) and table[n]:
        return np.full(particles.shape, table[n])
    return _require(part, n, stored, "masses")(*particles.block)


def _by_axis(values: Array, unit: float) -> Array:
    result = np.empty(values.shape[::-1])
    for component, out in zip(values.T, result, strict=True):
        np.multiply(component, unit, out=out, dtype=float)
    return result


def _require(part: Subfile, n: int, column: RowReader | None, name: str) -> RowReader:
    if column is None:
        cause = "gives them an unknown name" if part.is_hdf5 else "is truncated"
        raise InputError(f"{part.path} has no {name} for type {n}: it omits them, or {cause}.")
    return column
