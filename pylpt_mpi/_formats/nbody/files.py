"""The files that make up an N-body code's snapshot, and whether they are all there."""

from contextlib import suppress
from pathlib import Path

import h5py

from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.nbody.binary import binary_part, is_binary
from pylpt_mpi._formats.nbody.counts import require_all_particles
from pylpt_mpi._formats.nbody.hdf5 import has_header, hdf5_part
from pylpt_mpi._formats.nbody.part import NUMBERED, Subfile
from pylpt_mpi._parallel.layout import share
from pylpt_mpi._parallel.world import World


def is_nbody_file(path: Path) -> bool:
    """Whether this names a file with such a header. It may still prove to be damaged."""
    with suppress(OSError, InputError):
        path = _first_file(path)
        return has_header(path) if h5py.is_hdf5(path) else is_binary(path)
    return False


def read_part(path: Path, *, only_positions: bool = False) -> Subfile:
    """One file's header, and where its particles are. For one rank.

    With `only_positions`, a file in format 1 may hold anything after those.
    """
    try:
        return hdf5_part(path) if h5py.is_hdf5(path) else binary_part(path, only_positions)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def read_parts(path: Path, world: World) -> list[Subfile]:
    """All the files of a snapshot, from any one or from their name without a number. Collective."""
    given = world.on_root(lambda: read_part(_first_file(path)))
    parts = [given]
    match = NUMBERED.fullmatch(given.path.name)
    if given.files > 1 and not match and not _holds_the_totals(given):
        raise InputError(
            f"{given.path} is one of {given.files} files, but its name has no part's number."
        )
    if given.files > 1 and match:
        with world.together():
            parts = [
                _sibling(given, given.path.with_name(f"{match[1]}.{n}{match[3]}"))
                for n in range(given.files)[share(given.files, world.size, world.rank)]
            ]
        parts = [part for own in world.allgather(parts) for part in own]
    require_all_particles(parts)
    return parts


def belongs_to(file: Path, snapshot: Path) -> bool:
    """Whether a `file` that exists is the one that is named, or another part of its snapshot."""
    first = _first_file(snapshot)
    own, given = (NUMBERED.fullmatch(str(x.resolve())) for x in (file, first))
    if own and given and own.group(1, 3) == given.group(1, 3) and is_nbody_file(file):
        return True
    return first.is_file() and file.samefile(first)


def _first_file(path: Path) -> Path:
    stem = str(path).removesuffix(".hdf5")
    names = path, *(Path(stem + ending) for ending in (".hdf5", ".0.hdf5", ".0"))
    return next(filter(Path.is_file, names), path)


def _sibling(given: Subfile, path: Path) -> Subfile:
    if not path.is_file():
        raise InputError(f"{given.path} is one of {given.files} files, and {path} is missing.")
    part = read_part(path)
    for name in ("Time", "BoxSize", "NumFilesPerSnapshot"):
        if part.number(name, 0) != given.number(name, 0):
            raise InputError(f"{path} is not of the same snapshot as {given.path}: see its {name}.")
    return part


def _holds_the_totals(part: Subfile) -> bool:
    """As a file does that was joined from several, and has kept their number."""
    totals = {n: count for n, count in enumerate(part.numbers("NumPart_Total")) if count}
    return totals == {n: stored.count for n, stored in part.types.items()}
