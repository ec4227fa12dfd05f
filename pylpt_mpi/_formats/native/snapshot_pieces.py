"""The particles of one of this program's snapshots, left in the file until a piece is wanted."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.hdf5 import open_hdf5
from pylpt_mpi._formats.native.snapshot import Header, read_header
from pylpt_mpi._formats.particle_rows import TYPE_OF
from pylpt_mpi._parallel.layout import length, share
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.stream import ParticleSet, Piece, cut_up, weighed


def is_snapshot(path: Path) -> bool:
    """False also for a file that cannot be opened."""
    with suppress(InputError), open_hdf5(path) as file:
        return "format_version" in file.attrs
    return False


def open_snapshot(path: Path, world: World) -> tuple[ParticleSet, int]:
    """Its particles, and its grid. Collective."""
    header = world.on_root(lambda: read_header(path))
    if header.species:
        with world.together():
            pieces = {TYPE_OF[name]: _of_list(path, name, world) for name in header.species}
    elif {"displacement", "particle_velocity"} <= {*header.fields}:
        whole = slice(0, header.lattice)
        block = share(header.lattice, world.size, world.rank), whole, whole
        pieces = {TYPE_OF["dark_matter"]: [_of_lattice(path, header, x) for x in cut_up(block)]}
    else:
        raise InputError(f'{path} has no particles. Add "particles" to output.write.')
    populations = {n: weighed(world, str(path), own) for n, own in pieces.items()}
    warnings = header.accuracy["warnings"]
    setting, trusted_k = (header.box_size, header.cosmology, header.a), header.accuracy["trusted_k"]
    return ParticleSet(str(path), *setting, populations, warnings, trusted_k), header.grid


def _of_lattice(path: Path, header: Header, part: tuple[slice, ...]) -> Piece:
    def positions() -> Array:
        moved = _read(path, "displacement", part)
        for component, labels in zip(moved, np.ogrid[part], strict=True):
            component += header.box_size / header.lattice * labels
        return moved.reshape(3, -1)

    def masses() -> Array:
        has_masses = "mass" in header.fields
        return (_read(path, "mass", part) if has_masses else np.ones([*map(length, part)])).ravel()

    return Piece(positions, lambda: _read(path, "velocity", part).reshape(3, -1), masses)


def _of_list(path: Path, species: str, world: World) -> list[Piece]:
    with open_hdf5(path) as file:
        group = file[f"particles/{species}"]
        count, has_masses = len(group["start"]), "mass" in group
        mean = float(group.attrs["share"]) / count

    def piece(rows: slice) -> Piece:
        def vectors(name: str) -> Array:
            return np.ascontiguousarray(_read(path, f"{species}/{name}", (rows, slice(3))).T)

        def masses() -> Array:
            relative = _read(path, f"{species}/mass", (rows,)) if has_masses else None
            return mean * (np.ones(length(rows)) if relative is None else relative)

        return Piece(
            lambda: vectors("start") + vectors("displacement"), lambda: vectors("velocity"), masses
        )

    return [piece(rows) for (rows,) in cut_up([share(count, world.size, world.rank)])]


def _read(path: Path, name: str, part: tuple[slice, ...]) -> Array:
    with open_hdf5(path) as file:
        return np.asarray(file[f"particles/{name}"][..., *part], float)
