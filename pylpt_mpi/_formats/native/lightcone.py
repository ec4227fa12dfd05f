"""A light cone's files, and the parts that they are put together from.

While a run goes on, each finished shell is a file in the folder of parts, and each rank appends its
rows to a file of its own. A checkpoint says how many of those rows count. So a run that is killed
and restarted, on any ranks, has each row once.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, get_args

import h5py
import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import Error, InputError
from pylpt_mpi._formats.distributed import Block, Distributed
from pylpt_mpi._formats.hdf5 import HEADER_BYTES, open_hdf5, write_hdf5
from pylpt_mpi._formats.provenance import require_known_version
from pylpt_mpi._lightcone.geometry import Geometry
from pylpt_mpi._lightcone.maps import UNSEEN, Pixels
from pylpt_mpi._lightcone.options import Part
from pylpt_mpi._lightcone.rows import HALO_COLUMNS, PARTICLE_COLUMNS, row_type
from pylpt_mpi._parallel.files import write_in_parallel
from pylpt_mpi._parallel.layout import length, share
from pylpt_mpi._parallel.world import World

FORMAT_VERSION = 1
PARTS = "lightcone_parts"
# A cone has at most about one halo for so many particles.
_PARTICLES_A_HALO = 200
_DOUBLE = 8


def file_of(folder: Path, part: str) -> Path:
    return folder / f"lightcone_{part}.h5"


def disk_bytes(geometry: Geometry, lattice: int, real: np.dtype[Any]) -> tuple[float, float]:
    """Of the finished files of a cone with `lattice`³ particles in the box, and of their parts."""
    cone, crossings = geometry.cone, geometry.boxes * lattice**3
    maps = (len(cone.z_edges) - 1 + len(cone.z_sources)) * ("maps" in cone.write)
    rows = {
        "particles": cone.fraction * row_type(PARTICLE_COLUMNS, real).itemsize,
        "haloes": row_type(HALO_COLUMNS, real).itemsize / _PARTICLES_A_HALO,
    }
    lists = crossings * sum(rows.get(part, 0) for part in cone.write)
    pixels, in_cap = 12 * cone.nside**2, (1 - np.cos(geometry.radius)) / 2
    finished = lists + maps * pixels * real.itemsize + HEADER_BYTES * len(cone.write)
    return float(finished), float(lists + maps * pixels * in_cap * _DOUBLE)


class Ledger:
    """The rows of one list so far. `counts` are those that count in each of its earlier files."""

    def __init__(self, folder: Path, name: str, world: World, counts: Array) -> None:
        self._folder, self._name, self._world = folder / PARTS, name, world
        self._earlier, self._own, self._is_begun = counts, 0, False

    def append(self, rows: Array) -> None:
        """For any rank by itself. Its first call drops what a killed run left in its file."""
        path = self._path(len(self._earlier) + self._world.rank)
        try:
            with path.open("ab" if self._is_begun else "wb") as file:
                file.write(rows.tobytes())
        except OSError as error:
            raise Error(f"Cannot write {path}: {error.strerror}. Free some space.") from error
        self._own, self._is_begun = self._own + len(rows), True

    def settled(self) -> Array:
        """The counts of all its files, once those rows are on the disk. Collective."""
        with self._world.together():
            if self._is_begun:
                with self._path(len(self._earlier) + self._world.rank).open("ab") as file:
                    os.fsync(file.fileno())
        return np.array([*self._earlier, *self._world.allgather(self._own)], np.int64)

    def columns(self, kind: np.dtype[Any], real: np.dtype[Any]) -> dict[str, Distributed]:
        """All its rows, which are of this `kind`, shared evenly among the ranks. Collective."""
        ends = np.r_[0, np.cumsum(self.settled())]
        own = share(int(ends[-1]), self._world.size, self._world.rank)

        def read(name: str, part: Block) -> Array:
            first, last = own.start + part[0].start, own.start + part[0].stop
            pieces = [
                _read(
                    self._path(int(n)),
                    kind,
                    max(first - ends[n], 0),
                    min(last, ends[n + 1]) - ends[n],
                )
                for n in np.flatnonzero(
                    (ends[:-1] < last) & (ends[1:] > first) & (np.diff(ends) > 0)
                )
            ]
            return np.asarray(np.concatenate([x[name] for x in pieces])[:, *part[1:]])

        return {
            name: Distributed(
                (int(ends[-1]), *kind[name].shape),
                (own, *(slice(0, n) for n in kind[name].shape)),
                partial(read, name),
                real if kind[name].base.kind == "f" else np.int64,
            )
            for name in kind.names or ()
        }

    def _path(self, number: int) -> Path:
        return self._folder / f"{self._name}_{number}.bin"


def write_map_part(folder: Path, name: str, world: World, pixels: Pixels, values: Array) -> None:
    """One finished map, of which this rank has its share of the cap's pixels. Collective."""
    first = share(pixels.count, world.size, world.rank).start
    pieces = [(_DOUBLE * first, values.view(np.uint8).data)] * bool(len(values))
    write_in_parallel(folder / PARTS / f"{name}.bin", world, _DOUBLE * pixels.count, pieces)


def whole_maps(
    folder: Path, names: Sequence[str | None], world: World, pixels: Pixels, real: np.dtype[Any]
) -> Distributed:
    """[map, pixel] on the whole sky, from their parts. A map with no name was not finished."""
    own = share(pixels.whole, world.size, world.rank)

    def read(part: Block) -> Array:
        numbers = pixels.numbers(own.start + np.arange(part[1].start, part[1].stop))
        maps, held = np.full((length(part[0]), len(numbers)), UNSEEN), numbers[numbers >= 0]
        for row, name in zip(maps, names[part[0]], strict=True):
            if name and len(held):
                path = folder / PARTS / f"{name}.bin"
                row[numbers >= 0] = _read(path, np.dtype(float), held[0], held[-1] + 1)
        return maps

    return Distributed((len(names), pixels.whole), (slice(0, len(names)), own), read, real)


def write_cone_file(
    path: Path,
    world: World,
    arrays: Mapping[str, Distributed],
    small: Mapping[str, Any],
    labels: Mapping[str, tuple[str, str]],
    attributes: Mapping[str, Any],
) -> None:
    """`small` datasets are on every rank. `labels` have a unit and a meaning. Collective."""

    def describe(file: h5py.File) -> None:
        file.attrs.update({"lightcone_version": FORMAT_VERSION, **attributes})
        file.update(small)
        for name in labels.keys() & file.keys():
            file[name].attrs.update(units=labels[name][0], long_name=labels[name][1])
        if "centre" in file:
            file["center"] = h5py.SoftLink("/centre")

    write_hdf5(path, world, arrays, describe)


class Datasets(Mapping[str, Array]):
    """Those of one file, which lasts as long as its `keeper` does."""

    def __init__(self, path: Path, keeper: object = None) -> None:
        self._path, self._keeper = path, keeper

    @cached_property
    def attrs(self) -> dict[str, Any]:
        with open_hdf5(self._path) as file:
            version = int(file.attrs["lightcone_version"])
            require_known_version(self._path, version, FORMAT_VERSION)
            return dict(file.attrs)

    def row(self, name: str, number: int) -> Array:
        with open_hdf5(self._path) as file:
            if number not in range(-len(file[name]), len(file[name])):
                raise InputError(
                    f"There is no map {number!r} of {name}. The cone has {len(file[name])}, from "
                    f"0: one for each {'of z_sources' if name == 'kappa' else 'shell'}."
                )
            return np.asarray(file[name][int(number)])

    def __getitem__(self, name: str) -> Array:
        with open_hdf5(self._path) as file:
            found = file[name][...] if name in file else None
        if found is None:
            raise KeyError(f"There is no {name!r}, only {', '.join(self)}.")
        return np.asarray(found)

    def __iter__(self) -> Iterator[str]:
        with open_hdf5(self._path) as file:
            return iter([name for name in file if name != "center"])

    def __len__(self) -> int:
        return sum(1 for _ in self)


def cone_files_in(folder: Path) -> dict[str, Path]:
    found = {part: path for part in get_args(Part) if (path := file_of(folder, part)).is_file()}
    if not found:
        raise InputError(
            f"{folder} has no light cone. Give the folder of {file_of(Path(), 'maps')}."
        )
    return found


def _read(path: Path, kind: np.dtype[Any], start: int, stop: int) -> Array:
    rows = np.zeros(0, kind)
    if path.exists():
        rows = np.fromfile(path, kind, int(stop - start), offset=int(start) * kind.itemsize)
    if len(rows) != stop - start:
        raise Error(f"{path} is missing or cut short, so the cone cannot be finished. Run it anew.")
    return rows
