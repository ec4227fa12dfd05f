"""Halo files: a row for each halo, in HDF5, with a snapshot's attributes."""

import math
from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path

import h5py
import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._formats.distributed import Distributed, real_type
from pylpt_mpi._formats.format import Contents, Format
from pylpt_mpi._formats.hdf5 import HEADER_BYTES, open_hdf5, write_hdf5
from pylpt_mpi._formats.native.snapshot import background_of, setting_in
from pylpt_mpi._formats.provenance import (
    accuracy_in,
    holds_haloes,
    provenance,
    require_known_version,
    require_no_cone,
)
from pylpt_mpi._haloes.catalogue import COLUMNS, VECTORS, HaloList
from pylpt_mpi._haloes.finder import HaloFinder
from pylpt_mpi._parallel.layout import share
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import in_block
from pylpt_mpi._state.state import State

FORMAT_VERSION = 1
# A box has at most about one halo of the usual 20 members for so many particles.
_PARTICLES_A_HALO = 200


def write_haloes(
    path: Path, state: State, *, configuration: str, single_precision: bool = False
) -> list[Path]:
    """Collective."""
    haloes, box, real = state.required_haloes(), state.box, real_type(single_precision)

    def dataset(name: str) -> Distributed:
        values = haloes.rows[name].T
        if name in ("position", "centre"):  # rounding must not carry one onto the far face
            values = values.astype(real)
            values[values >= np.float64(box.size)] = 0
        shape = haloes.rows.count, *values.shape[1:]
        block = *haloes.rows.block, *(slice(0, n) for n in shape[1:])
        return Distributed(shape, block, values.__getitem__, np.int64 if name == "count" else real)

    def describe(file: h5py.File) -> None:
        file.attrs.update(format_version=FORMAT_VERSION, a=float(state.a), box_size=box.size)
        file.attrs.update(grid=box.grid, particle_mass=haloes.particle_mass, trusted_mass=math.nan)
        file.attrs.update(background_of(state.cosmology) | provenance(state, configuration))
        file.attrs.update(asdict(haloes.finder) | ({"cut": haloes.cut} if haloes.cut else {}))
        for name, (units, meaning) in COLUMNS.items():
            file[name].attrs.update(units=units, long_name=meaning)
        file["center"] = h5py.SoftLink("/centre")

    write_hdf5(path, box.world, {name: dataset(name) for name in COLUMNS}, describe)
    return [path]


def read_haloes(path: Path, world: World) -> State:
    """An even share of the rows for each rank. Collective."""
    with world.together(), open_hdf5(path) as file:
        stated = dict(file.attrs)
        require_no_cone(path, stated)
        if not holds_haloes(stated):
            raise InputError(
                f"{path} is not a file of haloes. find_haloes finds those of particles."
            )
        require_known_version(path, stated["format_version"], FORMAT_VERSION)
        a, size, cosmology = setting_in(stated, path, grid := int(stated["grid"]))
        own = share(count := len(file["count"]), world.size, world.rank)
        columns = {name: _column(file[name], name in VECTORS, count, own) for name in COLUMNS}
        finder = HaloFinder(**{x.name: np.array(stated[x.name]).item() for x in fields(HaloFinder)})
        rows = in_block([count], (own,), **columns)
        cut = (float(stated["cut"][0]), float(stated["cut"][1])) if "cut" in stated else None
        haloes = HaloList(rows, finder, float(stated["particle_mass"]), cut=cut)
    return State(PeriodicBox(size, grid, world), cosmology, a, haloes=haloes, **accuracy_in(stated))


def is_halo_file(path: Path) -> bool:
    """False also for a file that cannot be opened."""
    with suppress(InputError), open_hdf5(path) as file:
        return holds_haloes(file.attrs)
    return False


def _column(dataset: h5py.Dataset, is_vector: bool, count: int, rows: slice) -> Array:
    if dataset.shape != (shape := (count, 3) if is_vector else (count,)):
        raise InputError(f"In {dataset.file.filename}, {dataset.name} must have the shape {shape}.")
    return np.ascontiguousarray(dataset[rows].T, np.int64 if dataset.name == "/count" else float)


def _size(contents: Contents) -> int:
    row = (len(COLUMNS) + 2 * len(VECTORS)) * real_type(contents.single_precision).itemsize
    return row * contents.rows // _PARTICLES_A_HALO + HEADER_BYTES


FORMAT = Format("haloes", ("haloes",), (".h5",), write_haloes, _size)
